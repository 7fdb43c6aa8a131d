"""Find the neighbours across hanging nodes, where several fine faces meet one coarse face.

Only faces that match no other take part. From a corner of each, a search spreads over the smaller ones that lie in
it. They are its neighbours if they cover it and use all its corner nodes, so bodies that merely touch, and the two
sides of a crack, stay apart.
"""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step
from drama_py.mesh.matching import users_of
from drama_py.mesh.sides import PAD, Sides
from drama_py.mesh.vectors import Vector, cross, dot, vector_at

SLACK = 0.05  # how far a fine face may lie outside the coarse one, in its own size; and the error in their total area
CORNERS = 4


class Outlines(NamedTuple):
    """Faces in space. The corners go round each; a triangle or an edge repeats its last."""

    ids: np.ndarray  # int64 (faces, CORNERS): the corner nodes' global ids
    corners: np.ndarray  # (faces, CORNERS * 3)
    extents: np.ndarray  # (faces, 3): the normal times the area, or the vector along an edge

    def rows(self, chosen: np.ndarray) -> "Outlines":
        return Outlines(*(column[chosen] for column in self))


class OpenFaces(NamedTuple):
    """A piece's unmatched faces. Those at node `n` are `at_nodes[starts[n]:starts[n + 1]]`."""

    elements: np.ndarray
    nodes: np.ndarray  # int32 (faces, CORNERS), like the outlines' corners
    outlines: Outlines
    starts: np.ndarray
    at_nodes: np.ndarray


@step
def _between(points: np.ndarray, start: int, end: int) -> Vector:
    return points[end] - points[start], points[end + 1] - points[start + 1], points[end + 2] - points[start + 2]


@step
def _is_edge(faces: Outlines, face: int) -> bool:
    return faces.ids[face, 1] == faces.ids[face, 2]


@lean_kernel
def _trace(nodes: np.ndarray, points: np.ndarray, corners: np.ndarray, extents: np.ndarray) -> None:
    """Put each face's ascending nodes in their order round it, and fill in its outline."""
    for face in range(len(nodes)):
        row, outline = nodes[face], corners[face]
        for at in range(2, CORNERS):
            row[at] = row[at - 1] if row[at] == PAD else row[at]
        largest, opposite = -1.0, 2
        for attempt in range(2):
            for at in range(3 * CORNERS):
                outline[at] = points[row[at // 3], at % 3] if at % 3 < points.shape[1] else 0.0
            if attempt or row[2] == row[3]:
                break
            for other in range(1, CORNERS):  # The true diagonals span the largest area.
                normal = cross(
                    _between(outline, 0, 3 * other), _between(outline, 3 * (other % 3 + 1), 3 * ((other + 1) % 3 + 1))
                )
                if dot(normal, normal) > largest:
                    largest, opposite = dot(normal, normal), other
            row[2], row[opposite] = row[opposite], row[2]
        normal = cross(_between(outline, 0, 6), _between(outline, 3, 9))
        for axis in range(3):
            extents[face, axis] = _between(outline, 0, 3)[axis] if row[1] == row[2] else normal[axis] / 2


def open_faces(sides: Sides, unmatched: np.ndarray, points: np.ndarray, node_ids: np.ndarray | None) -> OpenFaces:
    """The sides that the mask picks, other than the ends of lines."""
    rows = np.flatnonzero(unmatched)
    rows = rows[sides.nodes[rows, 1] != PAD] if sides.nodes.shape[1] > 1 else rows[:0]
    nodes = np.full((len(rows), CORNERS), PAD, np.int32)
    nodes[:, : sides.nodes.shape[1]] = sides.nodes.take(rows, axis=0)
    corners, extents = np.empty((len(rows), 3 * CORNERS)), np.empty((len(rows), 3))
    _trace(nodes, points, corners, extents)
    outlines = Outlines(nodes.astype(np.int64) if node_ids is None else node_ids[nodes], corners, extents)
    starts = np.arange(0, nodes.size + 1, CORNERS, dtype=np.int32)
    at_nodes = users_of(starts, nodes.ravel(), np.ones(len(rows), bool), len(points))
    return OpenFaces(sides.elements[rows], nodes, outlines, *at_nodes)


@step
def _share_of(fine: Outlines, face: int, coarse: Outlines, target: int) -> float:
    """The share of the coarse face that a smaller one covers, or 0 unless it lies within."""
    extent, own, is_edge = vector_at(coarse.extents, target), vector_at(fine.extents, face), _is_edge(coarse, target)
    if is_edge != _is_edge(fine, face) or not 0 < dot(own, own) < (1 - SLACK) ** 2 * dot(extent, extent):
        return 0.0
    size, own_size = np.sqrt(dot(extent, extent)), np.sqrt(dot(own, own))
    outline, points, slack = (
        coarse.corners[target],
        fine.corners[face],
        SLACK * (own_size if is_edge else np.sqrt(own_size)),
    )
    unit = extent[0] / size, extent[1] / size, extent[2] / size
    warp = dot(_between(outline, 0, 3), unit)  # The corners lie by turns in two planes this far apart.
    for at in range(0, 3 * CORNERS, 3):
        for corner in range(0, 3 if is_edge else 3 * CORNERS, 3):
            offset = (
                points[at] - outline[corner],
                points[at + 1] - outline[corner + 1],
                points[at + 2] - outline[corner + 2],
            )
            along = dot(offset, unit)
            if is_edge:
                aside = cross(offset, unit)
                outside = abs(along - size / 2) > size / 2 + slack or dot(aside, aside) > slack * slack
            else:
                side = _between(outline, corner, (corner + 3) % (3 * CORNERS))
                outside = dot(cross(side, offset), unit) < -slack * np.sqrt(dot(side, side))
                outside |= corner == 0 and abs(along - warp / 2) > abs(warp) / 2 + slack
            if outside:
                return 0.0
    return abs(dot(own, unit)) / size


@lean_kernel
def _spread(
    faces: OpenFaces, coarse: Outlines, entries: np.ndarray, scratch: tuple, found: np.ndarray, shares: np.ndarray
) -> int:
    """List each coarse face with the fine ones in it, as far as there is room. Returns how many there are."""
    (tried, stack), count = scratch, 0
    for target in range(len(entries)):
        stack[0], depth = entries[target], 1
        while depth:
            depth -= 1
            node = stack[depth]
            for use in range(faces.starts[node], faces.starts[node + 1]):
                face = faces.at_nodes[use]
                share = 0.0 if tried[face] == target else _share_of(faces.outlines, face, coarse, target)
                tried[face] = target
                if share > 0:
                    if count < len(shares):
                        found[count, 0], found[count, 1], shares[count] = target, face, share
                    count += 1
                    for corner in range(CORNERS):
                        stack[depth + corner] = faces.nodes[face, corner]
                    depth += CORNERS
    return count


def faces_within(faces: OpenFaces, coarse: Outlines, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Spread into each coarse face from a local node: the coarse face, a fine one in it, and the share covered."""
    room = len(faces.nodes)
    while True:
        found, shares = np.empty((room, 2), np.int32), np.empty(room)
        scratch = np.full(len(faces.nodes), -1, np.int32), np.empty(CORNERS * len(faces.nodes) + 1, np.int32)
        count = _spread(faces, coarse, np.ascontiguousarray(entries), scratch, found, shares)
        if count <= room:
            return found[:count, 0], found[:count, 1], shares[:count]
        room = count


def covering(coarse: Outlines, targets: np.ndarray, fine_ids: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """A mask of the fine faces that, with the others of the same target, cover it and use all its corners."""
    count, used = len(coarse.ids), (coarse.ids[targets, :, np.newaxis] == fine_ids[:, np.newaxis]).any(axis=2)
    whole = abs(np.bincount(targets, shares, count) - 1) < SLACK
    for corner in used.T:
        whole &= np.bincount(targets[corner], minlength=count) > 0
    return whole[targets]


def hanging_pairs(faces: OpenFaces) -> tuple[np.ndarray, np.ndarray]:
    """The coarse and the fine element of every pair that lies wholly within this mesh."""
    coarse, fine, shares = faces_within(faces, faces.outlines, faces.nodes[:, 0])
    kept = covering(faces.outlines, coarse, faces.outlines.ids[fine], shares)
    return faces.elements[coarse[kept]], faces.elements[fine[kept]]
