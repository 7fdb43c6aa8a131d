"""Faces across ranks: which elements meet there, and who owns each face."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drama_py.distributed.directory import elect, partners
from drama_py.distributed.layout import Layout
from drama_py.distributed.named_neighbours import locate_elements
from drama_py.distributed.shared_nodes import find_shared_nodes
from drama_py.exchange.plan import Plan
from drama_py.exchange.team import Team, collective, team_of
from drama_py.halos.halo import Halo
from drama_py.mesh.checks import INT64
from drama_py.mesh.matching import distinct
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.sides import PAD, Sides, faces_of


class RemoteNeighbours(NamedTuple):
    """Pairs of a local element and another rank's, each once, sorted by these int32 columns."""

    elements: np.ndarray
    ranks: np.ndarray
    indices: np.ndarray


@dataclass(frozen=True, eq=False)
class Faces:
    """The distinct faces of a piece's elements. Entry `i` says that `elements[i]` has `faces[i]` as side `sides[i]`."""

    corners: np.ndarray  # for each face its local corner nodes, ascending, padded with -1
    owners: np.ndarray  # for each face the rank that holds the element of lowest id on it
    halo: Halo  # over arrays with one row for each face
    elements: np.ndarray
    sides: np.ndarray
    faces: np.ndarray


def global_keys(corners: np.ndarray, layout: Layout) -> np.ndarray:
    """Sets of local nodes as ascending global ids. Padding repeats the highest, since any int64 can be an id."""
    ids = layout.node_ids[corners]
    highest = np.where(corners == PAD, INT64.min, ids).max(axis=1, keepdims=True)
    return np.sort(np.where(corners == PAD, highest, ids), axis=1)


def remote_neighbours(sides: Sides, layout: Layout, team: Team) -> RemoteNeighbours:
    """The elements of other ranks that have one of these sides too. Collective."""
    elements, theirs = partners(team, global_keys(sides.nodes, layout), sides.elements)
    return RemoteNeighbours(elements, *theirs)


def with_named_neighbours(found: RemoteNeighbours, layout: Layout, team: Team) -> RemoteNeighbours:
    """`found` and those of the mesh's `neighbours` that lead to other ranks. Collective."""
    mesh = layout.mesh
    if mesh.neighbours is None:
        return found
    indices = mesh.neighbour_indices()
    rows, ends = np.nonzero(indices < 0)
    named = np.column_stack([indices[rows, 1 - ends], *locate_elements(mesh, mesh.neighbours[rows, ends], team)])
    return RemoteNeighbours(*np.unique(np.concatenate([np.column_stack(found), named]), axis=0).T.copy())


def remote_face_neighbours(layout: Layout, team: Team) -> RemoteNeighbours:
    """The edges of the whole mesh's dual graph that lead from this rank to another. Collective.

    Those across hanging nodes are among them only if the layout has been through `with_hanging_faces`.
    """
    found = remote_neighbours(faces_of(layout.mesh, among=layout.shared()), layout, team)
    return with_named_neighbours(found, layout, team)


@collective
def number_faces(mesh: Mesh, *, comm: Any = None) -> Faces:
    """Number the faces of this rank's elements and give each face one owner among the ranks. Collective.

    On one rank, that rank owns all faces. An empty piece has none.

    Raises:
        ValueError: on every rank, if the pieces do not fit together.
    """
    team = team_of(comm)
    layout = find_shared_nodes(mesh, team)
    sides = faces_of(layout.mesh)
    leads, faces = distinct(sides.nodes)
    corners = sides.nodes[leads]
    claims = np.full(len(corners), INT64.min)
    np.maximum.at(claims, faces, ~layout.element_ids[sides.elements])
    shared = np.flatnonzero((layout.shared()[corners] | (corners == PAD)).all(axis=1))
    winners = elect(team, global_keys(corners[shared], layout), shared, claims[shared])
    owners = np.full(len(corners), team.rank, np.int32)
    owners[shared] = winners.ranks
    copies = winners.ranks != team.rank
    halo = Halo(Plan(team, shared[copies], winners.ranks[copies], winners.indices[copies]), len(corners), "faces")
    return Faces(corners, owners, halo, sides.elements, sides.places, faces)
