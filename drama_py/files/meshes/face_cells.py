"""Cells from their faces, as finite-volume formats give them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drama_py.compiled.rows import ranges
from drama_py.mesh.cells import Cells
from drama_py.mesh.checks import Labels, integers
from drama_py.mesh.matching import scrambled
from drama_py.mesh.shapes import FAMILIES, POLYHEDRON, family

# By the numbers of triangles, quadrilaterals and all faces: the shape, and the corners of its first face.
_SOLIDS = {(4, 0, 4): ("tetra", 3), (4, 1, 5): ("pyramid", 4), (2, 3, 5): ("wedge", 3), (0, 6, 6): ("hexahedron", 4)}


class Faces(NamedTuple):
    """Face `f` has `lengths[f]` nodes in order round it. `sides` has a row of face and cell for each side in use."""

    lengths: np.ndarray
    nodes: np.ndarray
    sides: np.ndarray


def cells_of(faces: Faces, points: np.ndarray, types: Labels | None = None) -> list[Cells]:
    """The cells, numbered as in `faces.sides`. A solid may be inside out."""
    integers(faces.lengths, "the faces' lengths", 0, len(faces.nodes))
    integers(faces.nodes, "the faces' nodes", 0, len(points) - 1)
    integers(faces.sides[:, 0], "the cells' faces", 0, len(faces.lengths) - 1)
    integers(faces.lengths[faces.sides[:, 0]], "the lengths of the cells' faces", 2)
    integers(faces.sides[:, 1], "the faces' cells", 0, len(faces.sides) if types is None else len(types.codes) - 1)
    if faces.lengths.sum() != len(faces.nodes) or not len(faces.sides):
        raise ValueError("the faces' lengths do not add up to their nodes" if len(faces.sides) else "it holds no cells")
    face, cell = faces.sides[np.argsort(faces.sides[:, 1], kind="stable")].T
    counts = np.bincount(cell, minlength=0 if types is None else len(types.codes))
    if counts.min() < 3:
        raise ValueError(f"cell {counts.argmin()} has only {counts.min()} faces")
    table = _Table(faces, face, counts)
    found = list(table.polygons(points) if (faces.lengths[face] == 2).all() else table.solids())
    return [Cells(shape, nodes, types and Labels(types.names, types.codes[rows]), rows) for shape, nodes, rows in found]


def neighbours_of(cells: list[Cells], faces: Faces, places: np.ndarray | None = None) -> np.ndarray | None:
    """The positions of the face neighbours of which one is a polyhedron, since a mesh does not keep its faces.

    `places` gives the position of each cell of `faces` where `cells` has others too.
    """
    general = [kind.positions for kind in cells if kind.shape == POLYHEDRON and len(kind.nodes)]
    if not general:
        return None
    users = faces.sides[:, 1] if places is None else places[faces.sides[:, 1]]
    polyhedral = np.isin(users, np.concatenate(general))
    # The sum of its scrambled nodes names a face of any length, in any order.
    totals = np.append(np.uint64(0), np.cumsum(scrambled(faces.nodes)))
    sums = np.diff(totals[np.append(0, np.cumsum(faces.lengths))])
    keys, owners = [sums[faces.sides[polyhedral, 0]]], [users[polyhedral]]
    for kind in cells:
        shape = FAMILIES.get(family(kind.shape))
        for face in shape.faces if shape and shape.dimension == 3 and kind.nodes.shape[1] >= shape.corners else ():
            keys.append(scrambled(kind.nodes[:, face]).sum(axis=1))
            owners.append(kind.positions)
    key, owner = np.concatenate(keys), np.concatenate(owners)
    order = np.argsort(key, kind="stable")
    shared = np.flatnonzero((np.diff(key[order]) == 0) & (order[:-1] < len(keys[0])))
    pairs = owner[np.column_stack([order[shared], order[shared + 1]])]
    return pairs[pairs[:, 0] != pairs[:, 1]]


class _Table:
    def __init__(self, faces: Faces, face: np.ndarray, counts: np.ndarray) -> None:
        """`face` lists the faces of one cell after another, `counts` of each."""
        self._nodes, self._counts, self._first = faces.nodes, counts, np.cumsum(counts) - counts
        self._lengths, self._starts = faces.lengths[face], (np.cumsum(faces.lengths) - faces.lengths)[face]

    def _corners(self, rows: np.ndarray, faces: int, width: int) -> np.ndarray:
        """[cell, face, corner], where a short face repeats its last node."""
        own = self._first[rows, None] + np.arange(faces)
        return self._nodes[self._starts[own, None] + np.minimum(np.arange(width), self._lengths[own, None] - 1)]

    def polygons(self, points: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        for count in np.unique(self._counts).tolist():
            rows = np.flatnonzero(self._counts == count)
            edges = self._corners(rows, count, 2)
            ring = [edges[:, 0, 0], edges[:, 0, 1]]
            while len(ring) < count:
                onward = (edges == ring[-1][:, None, None]).any(axis=2) & (edges != ring[-2][:, None, None]).all(axis=2)
                if not onward.any(axis=1).all():
                    raise ValueError(f"the edges of cell {rows[np.argmin(onward.any(axis=1))]} do not close")
                ring.append(edges[np.arange(len(rows)), onward.argmax(axis=1)].sum(axis=1) - ring[-1])
            nodes = np.column_stack(ring)
            x, y = points[nodes, 0], points[nodes, 1]
            clockwise = (x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(axis=1) < 0
            shape = {3: "triangle", 4: "quad"}.get(count, "polygon")
            yield shape, np.where(clockwise[:, None], nodes[:, ::-1], nodes), rows

    def solids(self) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        triangles, quads = (np.add.reduceat((self._lengths == size).astype(int), self._first) for size in (3, 4))
        general = np.ones(len(self._counts), bool)
        for (three, four, count), (shape, base) in _SOLIDS.items():
            rows = np.flatnonzero((triangles == three) & (quads == four) & (self._counts == count))
            nodes, sound = _solid(self._corners(rows, count, 4), base, shape in ("wedge", "hexahedron"))
            general[rows[sound]] = False
            yield shape, nodes[sound], rows[sound]
        rows = np.flatnonzero(general)
        own = ranges(self._first[rows], self._counts[rows])
        cells = np.repeat(np.repeat(np.arange(len(rows)), self._counts[rows]), self._lengths[own])
        keys = np.unique(cells << 32 | self._nodes[ranges(self._starts[own], self._lengths[own])])
        sizes = np.bincount(keys >> 32)
        for size in np.unique(sizes).tolist():
            yield POLYHEDRON, (keys[sizes[keys >> 32] == size] & 0xFFFFFFFF).reshape(-1, size), rows[sizes == size]


def _solid(faces: np.ndarray, corners: int, prism: bool) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of each cell, from a face of so many corners and the edges that leave it; and whether they fit."""
    cells, width = np.arange(len(faces)), 4 * faces.shape[1]
    base = faces[cells, np.argmax((faces[:, :, 2] == faces[:, :, 3]) == (corners == 3), axis=1), :corners]
    one, other = faces.reshape(-1, width), np.roll(faces, 1, axis=2).reshape(-1, width)
    tails, heads = np.hstack([one, other]), np.hstack([other, one])
    leaving = np.logical_and.reduce([heads != corner[:, None] for corner in base.T])
    top = [heads[cells, np.argmax(leaving & (tails == corner[:, None]), axis=1)] for corner in base.T]
    nodes = np.column_stack([base, *(top if prism else top[:1])])
    complete = np.logical_or.reduce([one == node[:, None] for node in nodes.T]).all(axis=1)
    return nodes, complete & (np.diff(np.sort(nodes), axis=1) > 0).all(axis=1)
