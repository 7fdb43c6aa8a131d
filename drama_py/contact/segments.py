"""The segments of one piece of a mesh: outer faces of solids, and shells."""

from typing import NamedTuple

import numpy as np

from drama_py.distributed.directory import meeting_ranks
from drama_py.exchange.team import Team
from drama_py.mesh.elements import Elements
from drama_py.mesh.matching import first_equal
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.shapes import FAMILIES, Corners, family
from drama_py.mesh.sides import PAD, Sides, faces_of

CORNERS = 4


class Facets(NamedTuple):
    elements: np.ndarray
    nodes: np.ndarray  # rows of four in order round the segment; a triangle or an edge repeats its last node


def segments_of(
    mesh: Mesh, dimension: int, present: np.ndarray, chosen: np.ndarray, ids: np.ndarray, team: Team
) -> Facets:
    """The segments of the `chosen` elements. A face is outer unless a `present` solid on any rank covers it."""
    solid = np.array([block.topology.dimension == dimension for block in mesh.blocks], bool)
    faces = _outer_faces(mesh, present & np.repeat(solid, np.diff(mesh.block_starts)), ids, team)
    found = [Facets(np.zeros(0, np.int32), np.zeros((0, CORNERS), np.int32))]
    for start, block in zip(mesh.block_starts, mesh.blocks, strict=False):
        if block.topology.dimension == dimension:
            mine = chosen[faces.elements] & (faces.elements >= start) & (faces.elements < start + len(block))
            elements = faces.elements[mine]
            found.append(Facets(elements, _face_corners(block, elements - start, faces.places[mine])))
        elif block.topology.dimension == dimension - 1:
            rows, fan = np.flatnonzero(chosen[start : start + len(block)]), _fan(block.topology.corners)
            found.append(Facets(np.repeat(start + rows, len(fan)), block.nodes[rows][:, fan].reshape(-1, CORNERS)))
    elements, nodes = (np.concatenate(column).astype(np.int32) for column in zip(*found, strict=True))
    return Facets(elements, _repeats_last(nodes))


def _outer_faces(mesh: Mesh, solid: np.ndarray, ids: np.ndarray, team: Team) -> Sides:
    """The faces that only one solid has. Those that look outer here meet on a rank picked by their ids."""
    faces = faces_of(mesh if solid.any() else Mesh(None, []))
    rows = np.flatnonzero(solid[faces.elements])
    rows = rows[_alone(faces.nodes if len(rows) == len(faces.nodes) else faces.nodes[rows])]
    if team.size > 1:
        nodes = faces.nodes[rows][:, np.minimum(np.arange(CORNERS), faces.nodes.shape[1] - 1)]
        keys = np.sort(ids[np.where(nodes == PAD, nodes[:, :1], nodes)], axis=1)
        # Ranks number a face's nodes differently, so what pads its key must be chosen by id.
        keys[:, 1:] = np.where(keys[:, 1:] == keys[:, :-1], keys[:, -1:], keys[:, 1:])
        keys.sort(axis=1)
        meeting = team.deliver(meeting_ranks(keys, team), keys)
        rows = rows[meeting.reply(_alone(meeting.arrays[0]))]
    return Sides(*(column[rows] for column in faces))


def _alone(keys: np.ndarray) -> np.ndarray:
    return np.bincount(first_equal(keys), minlength=len(keys)) == 1


def _table(faces: Corners) -> np.ndarray:
    return np.array([face + face[-1:] * (CORNERS - len(face)) for face in faces])


def _face_corners(block: Elements, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    nodes, columns = block.nodes[rows], _table(block.topology.faces)[places]
    if family(block.shape) == "hexahedron":
        tetra = (nodes[:, 4:8] == nodes[:, 3:4]).all(axis=1)  # `faces_of` numbers their faces as a tetrahedron's.
        columns[tetra] = _table(FAMILIES["tetra"].faces)[places[tetra]]
    return np.take_along_axis(nodes, columns, axis=1)


def _fan(corners: int) -> np.ndarray:
    """A shell's corners as one segment, or a larger polygon's as several."""
    return np.minimum([(0, first, first + 1, first + 2) for first in range(1, max(2, corners - 1), 2)], corners - 1)


def _repeats_last(nodes: np.ndarray) -> np.ndarray:
    """Collapsed quadrilaterals such as a b b c, rewritten as a b c c."""
    repeated = np.zeros(nodes.shape, bool)
    repeated[:, 1:] = nodes[:, 1:] == nodes[:, :-1]
    repeated[:, -1] |= nodes[:, -1] == nodes[:, 0]
    kept = np.minimum(np.arange(CORNERS), CORNERS - 1 - repeated.sum(axis=1, keepdims=True))
    return np.take_along_axis(nodes, np.take_along_axis(np.argsort(repeated, axis=1, kind="stable"), kept, 1), 1)
