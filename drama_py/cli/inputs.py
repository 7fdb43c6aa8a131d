"""Read what a command was given."""

from pathlib import Path

import numpy as np

from costmodel import CostModel, Machine
from drama_py.cli import console
from drama_py.files.contents import Contents, Graph
from drama_py.files.owners import read_mesh_owners, read_owners
from drama_py.files.reading import load
from drama_py.mesh.partition import Partition


def read_input(file: Path, format: str | None, costs: Path | None, machine: Path | None = None) -> Contents | Graph:
    """The file's graph, or its mesh with the costs to use."""
    model = None if costs is None else CostModel.load(costs)  # A slip in this small file should show at once.
    network = None if machine is None else Machine.load(machine)
    with console.progress(f"reading {file.name}"):
        found = load(file, format)[1]
    if isinstance(found, Graph):
        refuse_for_graph(file, costs=costs, machine=machine)
        return found
    for remark in found.remarks():
        console.remark(f"warning: {file}: {remark}")
    if not found.mesh.element_count:
        raise ValueError(f"{file} holds no elements")
    found.costs = model or found.costs
    if network is not None:
        priced = [name for block in found.mesh.blocks if not block.weightless for name in block.labels.names]
        found.costs = (found.costs or CostModel.uniform(priced, found.mesh.node_labels.names)).replace(machine=network)
    return found


def refuse_for_graph(file: Path, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"--{name.replace('_', '-')} is for meshes, but {file} is a graph")


def _part_count(parts: int | None, vector: Path, *owners: np.ndarray | None) -> int:
    """As given; else the N of a name such as beam.epart.N, since the last parts may be empty; else as many as occur."""
    needed = 1 + max(int(own.max(initial=0)) for own in owners if own is not None)
    if parts is not None and parts < needed:
        raise ValueError(f"--parts is {parts}, but the owners go up to part {needed - 1}")
    *_, kind, number = ["", *vector.name.removesuffix(".gz").split(".")]
    named = int(number) if kind in ("part", "epart") and number.isdecimal() and len(number) < 8 else 0
    return parts or max(needed, named)


def current_partition(
    file: Path, contents: Contents, owners: Path | None, node_owners: Path | None, parts: int | None
) -> Partition:
    mesh, stored = contents.mesh, contents.partition
    nodes = None if node_owners is None else read_mesh_owners(node_owners, mesh.node_count, mesh.node_ids)
    if owners is not None:
        elements = read_mesh_owners(owners, mesh.element_count, mesh.element_ids)
        return Partition(elements, nodes, _part_count(parts, owners, elements, nodes))
    if stored is None:
        raise ValueError(f"{file} holds no partition; run `drama partition` on it first, or give --owners")
    nodes = stored.nodes if nodes is None else nodes
    return Partition(
        stored.elements, nodes, _part_count(stored.parts if parts is None else parts, file, stored.elements, nodes)
    )


def current_vertex_owners(file: Path, graph: Graph, owners: Path | None, parts: int | None) -> tuple[np.ndarray, int]:
    if owners is None:
        raise ValueError(f"{file} is a graph; give its present partition with --owners")
    vector = read_owners(owners, graph.adjacency.shape[0])
    return vector, _part_count(parts, owners, vector)
