"""Cells as mesh generators list them, turned into blocks of elements.

Such lists hold boundary faces beside the cells. Those become weightless and are tied to their cell.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from drama_py.compiled.rows import ranges
from drama_py.mesh.checks import INT32_MAX, Label, Labels, integers, labels
from drama_py.mesh.elements import FREE, Elements
from drama_py.mesh.shapes import POLYHEDRON, VIRTUAL, nodes_per_element, shape_of

# Cell data that says what a cell is made of, in small letters; the first that a mesh has gives the types.
TYPE_ARRAYS = (
    *("gmsh:physical", "cell_tags", "medit:ref", "su2:tag", "tetgen:ref", "ugrid:ref", "netgen:index"),
    *("avsucd:material", "nastran:ref", "material", "materialid", "materialids", "material_id", "mat_id", "matid"),
    *("attribute", "partid", "part_id", "blockid", "block_id", "objectid", "elementblockids", "cellentityids"),
    *("region", "regionid", "subdomain"),
)
MOST_BLOCKS = 100  # A list that changes shape more often than this is sorted by shape.
_FACES_AT_ONCE = 200_000
_ALIASES = {"tetra4": "tetra", "pixel": "quad", "voxel": "hexahedron"}
_CORNER_ORDER = {"pixel": [0, 1, 3, 2], "voxel": [0, 1, 3, 2, 4, 5, 7, 6]}


class Cells(NamedTuple):
    """Cells of one shape and length."""

    shape: str
    nodes: np.ndarray
    types: Any  # one label, one each, or Labels
    positions: np.ndarray  # of each cell in the whole list


def joined_labels(pieces: Sequence[Labels]) -> Labels:
    """The labels of several lists of items, one list after another, without the names that none has."""
    index: dict[Label, int] = {}
    codes = [np.zeros(0, np.int32)]
    for names, own in pieces:
        table = np.zeros(len(names), np.int32)
        for used in np.flatnonzero(np.bincount(own)).tolist():
            table[used] = index.setdefault(names[used], len(index))
        codes.append(table[own])
    return Labels(tuple(index), np.concatenate(codes))


def blocks_of(
    cells: Sequence[Cells], node_count: int, ids: np.ndarray | None = None, faces: bool = True
) -> list[Elements]:
    """The cells as blocks, in the order of the list where that takes few blocks.

    Args:
        ids: one for each position in the list. The positions themselves by default.
        faces: whether a cell that lies on one of a higher dimension is a boundary face.
    """
    kinds = _by_kind(cells, node_count)
    hosts = _hosts(kinds, node_count) if faces else [np.full(len(kind.nodes), FREE) for kind in kinds]
    groups = np.full(sum(map(len, hosts)), FREE)
    for kind, host in zip(kinds, hosts, strict=True):
        groups[kind.positions[host != FREE]] = groups[host[host != FREE]] = host[host != FREE]
    real = {name for kind, host in zip(kinds, hosts, strict=True) for name in _names_used(kind.types, host == FREE)}
    blocks = []
    for kind, rows, weightless in _runs(kinds, hosts):
        names, positions = kind.types.names, kind.positions[rows]
        if weightless:  # Pricing a material must not price the faces that happen to have its number.
            names = tuple(f"boundary {name}" if name in real else name for name in names)
        blocks.append(
            Elements(
                kind.shape,
                kind.nodes[rows],
                joined_labels([Labels(names, kind.types.codes[rows])]),
                ids=positions if ids is None else ids[positions],
                groups=groups[positions] if groups[positions].max() != FREE else None,
                weightless=weightless,
            )
        )
    return blocks


def _names_used(types: Labels, rows: np.ndarray) -> list[Label]:
    return [types.names[code] for code in np.flatnonzero(np.bincount(types.codes[rows]))]


def _by_kind(cells: Sequence[Cells], node_count: int) -> list[Cells]:
    """One checked entry for each shape and length."""
    alike: dict[tuple[str, int], list[Cells]] = {}
    for shape, given, types, positions in cells:
        if not len(given):
            continue
        if shape.startswith("VTK_BEZIER"):
            raise ValueError(f"{shape} cells are not supported")
        if shape.startswith((POLYHEDRON, "penta_prism", "hexa_prism")):
            listed = np.ndim(given[0][0]) > 0  # meshio gives a polyhedron as its faces.
            shape, given = (
                POLYHEDRON,
                np.array([np.unique(np.concatenate(faces)) for faces in given] if listed else given),
            )
        nodes = integers(given, f"the {shape} cells' nodes", 0, min(node_count - 1, INT32_MAX), np.int32)
        width = nodes_per_element(_ALIASES.get(shape, shape))
        if nodes.ndim != 2 or nodes.shape[1] != (width or nodes.shape[1]) or not nodes.size:
            raise ValueError(f"the {shape} cells' nodes have shape {nodes.shape}, which does not fit that cell")
        nodes = nodes[:, _CORNER_ORDER[shape]] if shape in _CORNER_ORDER else nodes
        shape = _ALIASES.get(shape, shape)
        typed = labels(shape if types is None else types, len(nodes), "types", f"{shape} cells")
        alike.setdefault((shape, nodes.shape[1]), []).append(Cells(shape, nodes, typed, positions))
    return [
        Cells(
            shape,
            np.concatenate([piece.nodes for piece in pieces]),
            joined_labels([piece.types for piece in pieces]),
            np.concatenate([piece.positions for piece in pieces]),
        )
        for (shape, _), pieces in alike.items()
    ]


def _runs(kinds: list[Cells], hosts: list[np.ndarray]) -> list[tuple[Cells, np.ndarray, bool]]:
    """The rows of each block to be, and whether they are boundary faces."""
    whole = [
        (kind, rows[np.argsort(kind.positions[rows], kind="stable")], weightless)
        for kind, host in zip(kinds, hosts, strict=True)
        for weightless in (False, True)
        if len(rows := np.flatnonzero((host != FREE) == weightless))
    ]
    breaks = [np.flatnonzero(np.diff(kind.positions[rows]) != 1) + 1 for kind, rows, _ in whole]
    if len(whole) + sum(map(len, breaks)) <= MOST_BLOCKS:
        split = zip(whole, breaks, strict=True)
        whole = [(kind, run, weightless) for (kind, rows, weightless), at in split for run in np.split(rows, at)]
    return sorted(whole, key=lambda block: block[0].positions[block[1][0]])


def _hosts(kinds: list[Cells], node_count: int) -> list[np.ndarray]:
    """For each cell, the position of a real cell of a higher dimension that has all its corners, or FREE."""
    hosts = [np.full(len(kind.nodes), FREE) for kind in kinds]
    shapes = [shape_of(kind.shape, kind.nodes.shape[1]) for kind in kinds]
    order = sorted(range(len(kinds)), key=lambda index: -shapes[index].dimension)
    for low in order:
        for high in order:
            open_rows = np.flatnonzero(hosts[low] == FREE)
            if shapes[high].dimension > shapes[low].dimension and kinds[low].shape != VIRTUAL and len(open_rows):
                real = np.flatnonzero(hosts[high] == FREE)
                corners = kinds[low].nodes[open_rows, : shapes[low].corners]
                for face, cell in containing(corners, kinds[high].nodes[real], node_count):
                    hosts[low][open_rows[face]] = kinds[high].positions[real[cell]]
    return hosts


def containing(faces: np.ndarray, cells: np.ndarray, node_count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows of `faces`, each with the first row of `cells` that has all its nodes."""
    wanted = np.zeros(node_count, bool)
    wanted[faces[:, 0]] = True
    users, columns = np.nonzero(wanted[cells])
    used = cells[users, columns]
    users = users[np.argsort(used, kind="stable")]
    degrees = np.bincount(used, minlength=node_count)
    starts = np.cumsum(degrees) - degrees
    for first in range(0, len(faces), _FACES_AT_ONCE):
        anchors = faces[first : first + _FACES_AT_ONCE, 0]
        counts = degrees[anchors]
        face = first + np.repeat(np.arange(len(anchors)), counts)
        cell = users[ranges(starts[anchors], counts)]
        for column in range(1, faces.shape[1]):
            inside = (cells[cell] == faces[face, column, None]).any(axis=1)
            face, cell = face[inside], cell[inside]
        found, earliest = np.unique(face, return_index=True)
        yield found, cell[earliest]


def meshio_cells(source: Any) -> list[Cells]:
    """The cells of a `meshio.Mesh`, typed by its materials, physical groups or cell sets."""
    if not all(hasattr(source, name) for name in ("points", "cells", "cell_data", "cell_sets", "field_data")):
        raise ValueError(f"expected a meshio.Mesh, not a {type(source).__name__}")
    starts = np.cumsum([0, *map(len, source.cells)])
    arrays = {str(name).lower(): name for name in source.cell_data}
    tagged = next((arrays[name] for name in TYPE_ARRAYS if name in arrays and _are_tags(source, arrays[name])), None)
    cells = []
    for index, block in enumerate(source.cells):
        types = _set_names(source, index) if tagged is None else _tag_names(source, tagged, index)
        cells.append(Cells(block.type, block.data, types, np.arange(starts[index], starts[index + 1])))
    return cells


def are_labels(values: np.ndarray, count: int) -> bool:
    """Whether an array of cell data gives each of `count` cells a whole number."""
    return (
        values.size == count
        and values.dtype.kind in "iuf"
        and bool(np.isfinite(values).all() and (values % 1 == 0).all())
    )


def _are_tags(source: Any, name: str) -> bool:
    columns = [np.asarray(column) for column in source.cell_data[name]]
    fitting = len(columns) == len(source.cells) and all(map(are_labels, columns, map(len, source.cells)))
    return fitting and any(column.any() for column in columns)  # All zeros means that none was given.


def _tag_names(source: Any, array: str, index: int) -> Labels:
    block = source.cells[index]
    tags, codes = labels(np.ravel(source.cell_data[array][index]), len(block), array, "cells")
    names: dict[Any, str] = {}
    if array == "gmsh:physical":  # Each dimension numbers its groups anew.
        entries = ((name, np.ravel(entry)) for name, entry in source.field_data.items())
        names = {entry[0]: name for name, entry in entries if len(entry) == 2 and entry[1] == block.dim}
    elif array == "cell_tags":  # A MED family is a combination of groups.
        names = {tag: "+".join(groups) for tag, groups in getattr(source, "cell_tags", {}).items() if groups}
    return Labels(tuple(names.get(tag, tag) for tag in tags), codes)


def _set_names(source: Any, index: int) -> Labels | None:
    """Each cell's smallest set, or its shape if it is in none."""
    sets = {name: rows for name, rows in source.cell_sets.items() if not str(name).startswith("gmsh:")}
    if not sets:
        return None
    sizes = {name: sum(np.size(own) for own in rows if own is not None) for name, rows in sets.items()}
    names = sorted(sets, key=lambda name: -sizes[name])
    codes = np.zeros(len(source.cells[index]), np.int32)
    for code, name in enumerate(names, 1):
        if index < len(sets[name]) and sets[name][index] is not None:
            codes[integers(sets[name][index], f"cell set {name!r}", 0, len(codes) - 1)] = code
    return Labels((source.cells[index].type, *map(str, names)), codes)
