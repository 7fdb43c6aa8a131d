"""VTU files: any that holds an unstructured grid, and ours, which hold a whole mesh and its partition."""

import json
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from costmodel.textfile import PathLike, replacing
from drama_py.files.contents import Contents
from drama_py.files.meshes.vtk_cells import CODES, POLY_VERTEX, split_cells
from drama_py.files.meshes.vtk_xml import OPENING, VtkFile, write_array
from drama_py.mesh.cells import TYPE_ARRAYS, are_labels, blocks_of
from drama_py.mesh.checks import INT64, Label, Labels, integers, labels, whole_number
from drama_py.mesh.elements import Elements
from drama_py.mesh.ids import IdIndex, first_repeat
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition
from drama_py.mesh.shapes import family

VERSION = 1
MANIFEST = "drama"  # field data: JSON that says what the arrays alone cannot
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


def write_vtu(path: PathLike, mesh: Mesh, partition: Partition | None = None) -> None:
    """Write a mesh and its owners for ParaView. `read_partitioned` gives both back exactly."""
    cell_data, point_data = _data(mesh, partition)
    drawn = [_drawn(block) for block in mesh.blocks]
    sizes = [len(block) for block in mesh.blocks]
    points = np.zeros((mesh.node_count, 3))
    if mesh.points is not None:
        points[:, : mesh.points.shape[1]] = mesh.points
    fields = {MANIFEST: np.frombuffer(json.dumps(_manifest(mesh, partition)).encode(), np.uint8)}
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
        (f"{OPENING}<UnstructuredGrid>\n<FieldData>\n", fields),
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
    cells, points = (
        {name: values for name, values in data.items() if values is not None} for data in (cell_data, point_data)
    )
    return cells, points


def _manifest(mesh: Mesh, partition: Partition | None) -> dict[str, Any]:
    """It is JSON in base64, so no name that a user chose ever stands in the XML."""
    blocks = [
        {"shape": block.shape, "count": len(block), "nodes": block.nodes.shape[1]}
        | {"follows": block.follows, "weightless": block.weightless}
        | {"has": [attribute for attribute in _COLUMNS if getattr(block, attribute) is not None]}
        for block in mesh.blocks
    ]
    return {
        "version": VERSION,
        "parts": None if partition is None else partition.parts,
        "dimension": None if mesh.points is None else mesh.points.shape[1],
        "element_types": mesh.element_labels.names,
        "node_types": mesh.node_labels.names,
        "blocks": blocks,
    }


class _Piece(NamedTuple):
    points: np.ndarray
    codes: np.ndarray
    ends: np.ndarray
    nodes: np.ndarray
    element: Element


def read_vtu(path: Path, content: bytes) -> Contents:
    try:
        file = VtkFile(content)
        pieces = [_piece(file, element) for element in file.root.findall("UnstructuredGrid/Piece")]
        if not pieces:
            raise ValueError("it holds no unstructured grid")
        fields = _arrays(file.root, "UnstructuredGrid/FieldData")
        if MANIFEST not in fields:
            return _foreign(file, pieces)
        try:
            return _ours(file, pieces[0], fields)
        except (KeyError, TypeError, IndexError, AttributeError, json.JSONDecodeError, UnicodeError):
            raise ValueError(f"its field data {MANIFEST!r} is damaged") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _arrays(parent: Element, section: str) -> dict[str, Element]:
    return {array.get("Name", ""): array for array in parent.findall(f"{section}/DataArray")}


def _piece(file: VtkFile, element: Element) -> _Piece:
    claims = [element.get(name, "").strip() for name in ("NumberOfPoints", "NumberOfCells")]
    if not all(claim.isdecimal() for claim in claims):
        raise ValueError("a piece does not say how many points and cells it has")
    node_count, cell_count = map(int, claims)
    points, arrays = np.zeros((0, 3)), _arrays(element, "Cells")
    codes = ends = nodes = np.zeros(0, np.int64)
    if node_count:
        points = file.values(element.find("Points/DataArray"), 3 * node_count, "Points").reshape(-1, 3)
    if cell_count:
        codes, ends = (
            integers(file.values(arrays.get(name), cell_count, name), name, 0) for name in ("types", "offsets")
        )
        if (np.diff(ends) < 0).any():
            raise ValueError("the cells' offsets do not ascend")
        nodes = file.values(arrays.get("connectivity"), int(ends[-1]), "connectivity")
        nodes = integers(nodes, "connectivity", 0, node_count - 1, np.int32)
    return _Piece(points, codes, ends, nodes, element)


def _ours(file: VtkFile, piece: _Piece, fields: dict[str, Element]) -> Contents:
    manifest = json.loads(file.values(fields[MANIFEST]).astype(np.uint8).tobytes())
    if manifest["version"] != VERSION:
        raise ValueError(f"it has version {manifest['version']!r}, but this release reads version {VERSION}")
    counts = [whole_number(entry["count"], "a block's count", 0) for entry in manifest["blocks"]]
    if sum(counts) != len(piece.codes):
        raise ValueError(f"it was written with {sum(counts)} cells and now has {len(piece.codes)}")
    cell_data, point_data = (
        {name: file.values(array, count) for name, array in _arrays(piece.element, section).items() if name in names}
        for section, count, names in (
            ("CellData", len(piece.codes), ("owner", "type", *_COLUMNS.values())),
            ("PointData", len(piece.points), ("owner", "type", "id", "rank")),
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
        used, codes = np.unique(types.codes[rows], return_inverse=True)
        own = Labels(tuple(types.names[code] for code in used), codes)
        blocks.append(
            Elements(entry["shape"], nodes, own, follows=entry["follows"], weightless=entry["weightless"], **columns)
        )
        first += count
    mesh = Mesh(
        None if manifest["dimension"] is None else piece.points[:, : manifest["dimension"]],
        blocks,
        node_types=_types(manifest["node_types"], point_data["type"]),
        node_ids=point_data.get("id"),
        node_owners=point_data.get("rank"),
    )
    parts = manifest["parts"]
    return Contents(mesh, None if parts is None else Partition(cell_data["owner"], point_data.get("owner"), parts))


def _types(names: list[Label], numbers: np.ndarray) -> Labels:
    codes = IdIndex(type_numbers(tuple(names))).find(integers(numbers, "type"))
    if codes.min(initial=0) < 0 or not all(type(name) in (str, int) for name in names):
        raise ValueError("the array 'type' holds a number that stands for no type")
    return Labels(tuple(names), codes)


def _foreign(file: VtkFile, pieces: list[_Piece]) -> Contents:
    node_counts, cell_counts = [len(piece.points) for piece in pieces], [len(piece.codes) for piece in pieces]

    def column(section: str, names: tuple[str, ...], counts: list[int]) -> np.ndarray | None:
        """The first of the named arrays that every piece has and that holds whole numbers."""
        arrays = [{name.lower(): array for name, array in _arrays(piece.element, section).items()} for piece in pieces]
        for name in names:
            if all(name in own for own in arrays):
                values = np.concatenate([file.values(own[name]) for own in arrays])
                if are_labels(values, sum(counts)):
                    return integers(values, name)
        return None

    def ids(section: str, names: tuple[str, ...], counts: list[int]) -> np.ndarray | None:
        marked = pieces[0].element.find(f"{section}[@GlobalIds]")
        found = column(section, names if marked is None else (marked.attrib["GlobalIds"].lower(), *names), counts)
        return None if found is None or first_repeat(found) else found

    tags = column("CellData", (*TYPE_ARRAYS, "type"), cell_counts)
    lengths = np.concatenate([np.diff(piece.ends, prepend=0) for piece in pieces])
    nodes = np.concatenate(
        [piece.nodes + first for piece, first in zip(pieces, np.cumsum([0, *node_counts]), strict=False)]
    )
    codes = np.concatenate([piece.codes for piece in pieces])
    types = None if tags is None else labels(tags, len(codes), "types", "cells")
    cells, known, skipped = split_cells(codes, np.cumsum(lengths) - lengths, lengths, nodes, types)
    element_ids = ids("CellData", ("globalelementid", "globalcellids", "id"), cell_counts)
    blocks = blocks_of(cells, sum(node_counts), np.flatnonzero(known) if element_ids is None else element_ids[known])
    node_ids = ids("PointData", ("globalnodeid", "globalpointids", "id"), node_counts)
    mesh = Mesh(np.concatenate([piece.points for piece in pieces]), blocks, node_ids=node_ids)
    notes = [f"its {len(pieces)} pieces are read as bodies that share no nodes"] if len(pieces) > 1 else []
    return Contents(mesh, skipped=dict(skipped), notes=notes)
