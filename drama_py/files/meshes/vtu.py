"""VTU files: any that holds an unstructured grid, and ours, which hold a whole mesh and its partition."""

import json
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from costmodel import CostModel
from drama_py.files.contents import Contents
from drama_py.files.costs import as_text, from_text
from drama_py.files.meshes.vtk_cells import CODES, LAGRANGE_HEXAHEDRON, POLY_VERTEX
from drama_py.files.meshes.vtk_pieces import Piece, arrays_in, foreign_mesh, read_piece
from drama_py.files.meshes.vtk_xml import OPENING, VtkFile, write_array
from drama_py.mesh.checks import INT64, Label, Labels, integers, whole_number
from drama_py.mesh.element_times import element_times
from drama_py.mesh.elements import Elements
from drama_py.mesh.ids import IdIndex
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition
from drama_py.mesh.shapes import family
from drama_py.mesh.weights import weight_columns, weights_from
from drama_text.textfile import PathLike, replacing

VERSION = 3  # Version 1 lacks the costs, weights and neighbours, and version 2 the neighbours' weights.
MANIFEST = "drama"  # field data: JSON that says what the arrays alone cannot
_NEIGHBOURS, _PAIR_WEIGHTS = f"{MANIFEST}_neighbours", f"{MANIFEST}_neighbour_weights"
_COLUMNS = {"ids": "id", "fixed": "fixed", "groups": "group"}  # a block's attributes and their arrays


def type_numbers(names: tuple[Label, ...]) -> np.ndarray:
    """The number that stands for each type: a type that is a number is itself, and names count on from the highest."""
    own = [name for name in names if isinstance(name, int) and abs(name) < INT64.max // 2]
    spare = iter(range(max([0, *own]) + 1, INT64.max))
    kept = set(own)
    return np.array([name if name in kept else next(spare) for name in names], np.int64)


def _drawn(block: Elements) -> tuple[int, int]:
    """A block's VTK cell code, and how many of its nodes that cell has: only the corners if VTK lacks the shape."""
    if block.virtual or block.shape in CODES:
        return CODES.get(block.shape, POLY_VERTEX), block.nodes.shape[1]
    return CODES[family(block.shape)], block.topology.corners


def write_vtu(path: PathLike, mesh: Mesh, partition: Partition | None = None, costs: CostModel | None = None) -> None:
    """Write a mesh and its owners for ParaView. `read_partitioned` and `read_costs` give all back exactly.

    Raises:
        ValueError: if the partition does not fit the mesh.
        OSError: if the file cannot be written. An older file of that name is then left as it was.
    """
    write_contents(path, Contents(mesh, partition, costs))


def write_contents(path: PathLike, contents: Contents) -> None:
    mesh = contents.mesh
    cell_data, point_data = _data(mesh, contents.partition)
    if contents.costs is not None:
        cell_data |= _cost_arrays(element_times(mesh, contents.costs))
    drawn = [_drawn(block) for block in mesh.blocks]
    sizes = [len(block) for block in mesh.blocks]
    points = np.zeros((mesh.node_count, 3))
    if mesh.points is not None:
        points[:, : mesh.points.shape[1]] = mesh.points
    fields = {MANIFEST: np.frombuffer(json.dumps(_manifest(contents)).encode(), np.uint8)}
    if mesh.neighbours is not None and len(mesh.neighbours):
        fields[_NEIGHBOURS] = mesh.neighbours.ravel()
        if mesh.neighbour_weights is not None:
            fields[_PAIR_WEIGHTS] = mesh.neighbour_weights
    # VTK reorders these cells in a file below version 2.1, but meshio opens none above 1.0.
    opening = OPENING.format(version="2.1" if any(b.shape == LAGRANGE_HEXAHEDRON for b in mesh.blocks) else "1.0")
    corners = [np.zeros(0, np.int32)]
    for index, (block, (_, width)) in enumerate(zip(mesh.blocks, drawn, strict=True)):
        corners.append(block.nodes[:, :width].ravel())
        if block.nodes[:, width:].size:
            fields[f"{MANIFEST}_nodes_{index}"] = block.nodes[:, width:].ravel()
    cells: dict[str, np.ndarray] = {
        "connectivity": np.concatenate(corners),
        "offsets": np.cumsum(np.repeat([width for _, width in drawn], sizes), dtype=np.int32),
        "types": np.repeat([code for code, _ in drawn], sizes).astype(np.uint8),
    }
    piece = f'<Piece NumberOfPoints="{mesh.node_count}" NumberOfCells="{mesh.element_count}">\n'
    sections: tuple[tuple[str, dict[str, np.ndarray]], ...] = (
        (f"{opening}<UnstructuredGrid>\n<FieldData>\n", fields),
        (f"</FieldData>\n{piece}<PointData>\n", point_data),
        (f'</PointData>\n<CellData Scalars="{next(iter(cell_data))}">\n', cell_data),
        ("</CellData>\n<Points>\n", {"Points": points}),
        ("</Points>\n<Cells>\n", cells),
    )
    with replacing(path) as temporary, temporary.open("wb") as file:
        for markup, arrays in sections:
            file.write(markup.encode())
            for name, values in arrays.items():
                write_array(file, name, values)
        file.write(b"</Cells>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _data(mesh: Mesh, partition: Partition | None) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    if partition is not None:
        partition.check_fits(mesh)
    cell_data = {
        "owner": None if partition is None else partition.elements,
        "type": type_numbers(mesh.element_labels.names)[mesh.element_labels.codes],
    }
    for attribute, name in _COLUMNS.items():
        columns = [(getattr(block, attribute), len(block)) for block in mesh.blocks]
        if any(column is not None for column, _ in columns):
            cell_data[name] = np.concatenate(
                [np.full(size, -1) if column is None else column for column, size in columns]
            )
    point_data = {
        "owner": None if partition is None else partition.nodes,
        "type": type_numbers(mesh.node_labels.names)[mesh.node_labels.codes],
        "id": mesh.node_ids,
        "rank": mesh.node_owners,
    }
    for position, phase in enumerate(_weighted_phases(mesh)):
        weights = [weight_columns(block.weights).get(phase, np.ones(len(block))) for block in mesh.blocks]
        cell_data[_weight_array(position)] = np.concatenate(weights)
    for position, column in enumerate(weight_columns(mesh.node_weights).values()):
        point_data[_weight_array(position)] = column
    cells, points = (
        {name: values for name, values in data.items() if values is not None} for data in (cell_data, point_data)
    )
    return cells, points


def _cost_arrays(seconds: np.ndarray) -> dict[str, np.ndarray]:
    """They are there to colour by, and are never read back."""
    by_phase = {f"cost_{number}": row for number, row in enumerate(seconds, 1) if len(seconds) > 1}
    return {name: row.astype(np.float32) for name, row in ({"cost": seconds.sum(axis=0)} | by_phase).items()}


def _weighted_phases(mesh: Mesh) -> list[str]:
    return list(dict.fromkeys(phase for block in mesh.blocks for phase in weight_columns(block.weights)))


def _weight_array(position: int) -> str:
    return f"weight_{position + 1}" if position else "weight"


def _manifest(contents: Contents) -> dict[str, Any]:
    """It is JSON in base64, so no name that a user chose ever stands in the XML."""
    mesh, partition = contents.mesh, contents.partition
    blocks = [
        {"shape": block.shape, "count": len(block), "nodes": block.nodes.shape[1]}
        | {"follows": block.follows, "weightless": block.weightless, "weights": list(weight_columns(block.weights))}
        | {"has": [attribute for attribute in _COLUMNS if getattr(block, attribute) is not None]}
        for block in mesh.blocks
    ]
    return {
        "version": 2 if mesh.neighbour_weights is None else VERSION,  # Earlier releases open what they can.
        "parts": None if partition is None else partition.parts,
        "dimension": None if mesh.points is None else mesh.points.shape[1],
        "element_types": mesh.element_labels.names,
        "node_types": mesh.node_labels.names,
        "blocks": blocks,
        "element_weights": _weighted_phases(mesh),
        "node_weights": list(weight_columns(mesh.node_weights)),
        "neighbours": None if mesh.neighbours is None else len(mesh.neighbours),
        "added": contents.added,
        "costs": None if contents.costs is None else as_text(contents.costs),
    }


def read_vtu(path: Path, content: bytes) -> Contents:
    try:
        file = VtkFile(content)
        pieces = [
            read_piece(file, each)
            for grid in ("UnstructuredGrid", "PolyData")
            for each in file.root.findall(f"{grid}/Piece")
        ]
        if not pieces:
            raise ValueError("it holds no unstructured grid; save it as one in ParaView, after Merge Blocks")
        fields = arrays_in(file.root, "UnstructuredGrid/FieldData")
        if MANIFEST not in fields:
            return foreign_mesh(file, pieces)
        try:
            return _ours(file, pieces[0], fields)
        except (KeyError, TypeError, IndexError, AttributeError, json.JSONDecodeError, UnicodeError):
            raise ValueError(f"its field data {MANIFEST!r} is damaged") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _ours(file: VtkFile, piece: Piece, fields: dict[str, Element]) -> Contents:
    manifest = json.loads(file.values(fields[MANIFEST]).astype(np.uint8).tobytes())
    if manifest["version"] not in range(1, VERSION + 1):
        raise ValueError(f"it has version {manifest['version']!r}, but this release reads up to version {VERSION}")
    counts = [whole_number(entry["count"], "a block's count", 0) for entry in manifest["blocks"]]
    if sum(counts) != len(piece.codes):
        raise ValueError(f"it was written with {sum(counts)} cells and now has {len(piece.codes)}")
    weighted, node_weighted = (
        {phase: _weight_array(position) for position, phase in enumerate(manifest.get(key, ()))}
        for key in ("element_weights", "node_weights")
    )
    cell_data, point_data = (
        {name: file.values(array, count) for name, array in arrays_in(piece.element, section).items() if name in names}
        for section, count, names in (
            ("CellData", len(piece.codes), ("owner", "type", *_COLUMNS.values(), *weighted.values())),
            ("PointData", len(piece.points), ("owner", "type", "id", "rank", *node_weighted.values())),
        )
    )
    types, blocks, first = _types(manifest["element_types"], cell_data["type"]), [], 0
    starts = np.append(0, piece.ends)
    for index, (entry, count) in enumerate(zip(manifest["blocks"], counts, strict=True)):
        rows, width = slice(first, first + count), whole_number(entry["nodes"], "a block's nodes", 1)
        nodes = piece.nodes[starts[first] : starts[first + count]].reshape(count, -1 if count else width)
        if nodes.shape[1] < width:
            name = f"{MANIFEST}_nodes_{index}"
            nodes = np.hstack(
                [nodes, file.values(fields.get(name), count * (width - nodes.shape[1]), name).reshape(count, -1)]
            )
        columns = {attribute: cell_data[_COLUMNS[attribute]][rows] for attribute in entry["has"]}
        weights = weights_from({phase: cell_data[weighted[phase]][rows] for phase in entry.get("weights", ())})
        used, codes = np.unique(types.codes[rows], return_inverse=True)
        own = Labels(tuple(types.names[code] for code in used), codes)
        blocks.append(
            Elements(
                entry["shape"],
                nodes,
                own,
                follows=entry["follows"],
                weightless=entry["weightless"],
                weights=weights,
                **columns,
            )
        )
        first += count
    pairs = manifest.get("neighbours")
    if pairs is not None:
        pairs = file.values(fields.get(_NEIGHBOURS), 2 * pairs, _NEIGHBOURS).reshape(-1, 2) if pairs else []
    mesh = Mesh(
        None if manifest["dimension"] is None else piece.points[:, : manifest["dimension"]],
        blocks,
        node_types=_types(manifest["node_types"], point_data["type"]),
        node_ids=point_data.get("id"),
        node_owners=point_data.get("rank"),
        node_weights=weights_from({phase: point_data[name] for phase, name in node_weighted.items()}),
        neighbours=pairs,
        neighbour_weights=file.values(fields[_PAIR_WEIGHTS]) if _PAIR_WEIGHTS in fields else None,
    )
    parts = manifest["parts"]
    return Contents(
        mesh,
        None if parts is None else Partition(cell_data["owner"], point_data.get("owner"), parts),
        None if manifest.get("costs") is None else from_text(manifest["costs"]),
        added=whole_number(manifest.get("added", 0), "the number of added elements", 0, mesh.element_count),
    )


def _types(names: list[Label], numbers: np.ndarray) -> Labels:
    codes = IdIndex(type_numbers(tuple(names))).find(integers(numbers, "type"))
    if codes.min(initial=0) < 0 or not all(type(name) in (str, int) for name in names):
        raise ValueError("the array 'type' holds a number that stands for no type")
    return Labels(tuple(names), codes)
