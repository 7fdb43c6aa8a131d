"""`drama info`: what a file holds."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from costmodel import CostModel
from costmodel.plaintext import printable, table
from drama_py.cli import console, options
from drama_py.cli.figures import JSON_VERSION
from drama_py.cli.inputs import refuse_for_graph
from drama_py.cli.outputs import refuse_overwriting
from drama_py.files.contents import Contents, Graph
from drama_py.files.formats import is_vector_name
from drama_py.files.meshes.vtu import type_numbers
from drama_py.files.owners import read_owners
from drama_py.files.reading import load

Summary = tuple[dict[str, Any], str]  # as JSON and as text


def info(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A solver deck, a mesh, a graph or a partition vector.")],
    write_costs: Annotated[
        Path | None, typer.Option("--write-costs", metavar="FILE", help="Write a costs file to start from.")
    ] = None,
    format: options.Format = None,
    json: options.Json = False,
) -> None:
    """Show what is read from a file, by type."""
    refuse_overwriting(write_costs, file)
    if format == "owners" or (format is None and is_vector_name(file)):
        if write_costs is not None:
            raise ValueError(f"--write-costs is for meshes, but {file} is a partition vector")
        format, (document, text) = "owners", _vector(read_owners(file))
    else:
        with console.progress(f"reading {file.name}"):
            format, found = load(file, format)
        if isinstance(found, Graph):
            refuse_for_graph(file, write_costs=write_costs)
        document, text = _graph(found) if isinstance(found, Graph) else _mesh(found)
        if write_costs is not None and isinstance(found, Contents):
            _starter_costs(found).save(write_costs)
            text += f"\nWrote {printable(write_costs)}; edit its numbers to suit your solver."
    if json:
        console.show_json({"version": JSON_VERSION, "format": format} | document)
    else:
        console.show(f"{format}: {text}")


def _starter_costs(contents: Contents) -> CostModel:
    """What applies without a costs file, spelt out."""
    mesh = contents.mesh
    priced = [name for block in mesh.blocks if not block.weightless for name in block.labels.names]
    return contents.costs or CostModel.uniform(priced, mesh.node_labels.names)


def _mesh(contents: Contents) -> Summary:
    mesh, counts = contents.mesh, Counter[tuple[Any, str, bool]]()
    for block in mesh.blocks:
        for name, count in zip(block.labels.names, np.bincount(block.labels.codes).tolist(), strict=False):
            counts[name, block.shape, block.weightless] += count
    numbers = dict(zip(mesh.element_labels.names, type_numbers(mesh.element_labels.names).tolist(), strict=True))
    types = [
        {"type": name, "number": numbers[name], "shape": shape, "count": count, "weightless": weightless}
        for (name, shape, weightless), count in sorted(counts.items(), key=lambda entry: numbers[entry[0][0]])
        if count
    ]
    parts = contents.partition and contents.partition.parts
    document = {"nodes": mesh.node_count, "elements": mesh.element_count, "parts": parts, "types": types}
    lines = [f"{mesh.node_count} nodes, {mesh.element_count} elements" + f", {parts} parts" * bool(parts)]
    rows = [
        [printable(row["type"]), row["shape"], str(row["count"]), str(row["number"]), "weightless" * row["weightless"]]
        for row in types
    ]
    if rows:
        lines.append(table([["type", "shape", "count", "number in VTU", ""], *rows], left=(0, 1, 4)))
    lines += [f"Note: {printable(remark)}." for remark in contents.remarks()]
    return document | {"skipped": contents.skipped, "notes": contents.notes}, "\n".join(lines)


def _graph(graph: Graph) -> Summary:
    vertices, edges = graph.adjacency.shape[0], graph.adjacency.nnz // 2
    weights, weighed = 0 if graph.weights is None else graph.weights.shape[1], bool((graph.adjacency.data != 1).any())
    text = f"{vertices} vertices, {edges} {'weighted ' * weighed}edges" + f"; weights per vertex: {weights}" * bool(
        weights
    )
    return {"vertices": vertices, "edges": edges, "vertex_weights": weights, "edge_weights": weighed}, text


def _vector(owners: np.ndarray) -> Summary:
    sizes = np.bincount(owners).tolist()
    text = f"{len(owners)} owners in {len(sizes)} parts of {min(sizes, default=0)} to {max(sizes, default=0)}"
    return {"owners": len(owners), "parts": len(sizes), "sizes": sizes}, text
