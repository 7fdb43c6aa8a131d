"""A mesh's contact surface: its segments and contact nodes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from drama_py.contact.segments import segments_of
from drama_py.distributed.directory import meeting_ranks
from drama_py.exchange.team import Team, collective, team_of
from drama_py.geometry.cloud import coordinates, in_common_dimension
from drama_py.mesh.checks import Label, labels, one_each
from drama_py.mesh.matching import MISSING, first_equal, positions
from drama_py.mesh.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Surface:
    """What `find_surface` returns. It holds while nodes move, until elements erode or migrate.

    Attributes:
        segments: four nodes each, in order round the segment and facing outwards on a solid.
            A triangle, or an edge in 2D, repeats its last node.
        elements: the element of each segment.
        nodes: the contact nodes, ascending. Under MPI, those that this rank owns.
        alive: whether each element is still there.
    """

    mesh: Mesh
    segments: np.ndarray
    elements: np.ndarray
    nodes: np.ndarray
    alive: np.ndarray
    _ids: np.ndarray
    _dimension: int
    _team: Team

    def __repr__(self) -> str:
        return f"Surface({len(self.segments)} segments, {len(self.nodes)} contact nodes)"


@collective
def find_surface(mesh: Mesh, types: Any = None, *, alive: Any = None, comm: Any = None) -> Surface:
    """The outer faces of solids, and the shells; in 2D, the outer edges and the lines. Collective.

    The contact nodes are the segments' corners and the nodes of beams and particles.

    Args:
        types: the element type or types that take part. By default all do, except weightless blocks.
        alive: a boolean for each element, false for those that have eroded.
        comm: each rank passes its own piece. Faces between ranks are not outer.

    Returns:
        The surface, which is empty on a rank that has none of those elements.

    Raises:
        ValueError: on every rank, if the mesh lacks points in 2D or 3D, or `types` names a type that it does not have.
    """
    team = team_of(comm)
    with team.agreeing():
        if not isinstance(mesh, Mesh):
            raise ValueError(f"mesh is a {type(mesh).__name__}, not a Mesh")
        points = coordinates(mesh.points if mesh.node_count else [], "mesh.points")
        wanted = None if types is None else _type_names(types)
        alive = _mask(alive, mesh.element_count)
        ids = checked_node_ids(mesh, team)
    team.require_same(types=wanted)
    dimension = in_common_dimension(points, team).shape[1]
    if dimension == 1:
        raise ValueError("contact needs points with 2 or 3 coordinates, not 1")
    chosen = alive & _of_types(mesh, wanted, team)
    elements, segments = segments_of(mesh, dimension, alive, chosen, ids, team)
    touches = np.zeros(mesh.node_count, bool)
    touches[segments] = True
    for start, block in zip(mesh.block_starts, mesh.blocks, strict=False):
        if not block.virtual and block.topology.dimension < dimension - 1:
            touches[block.nodes[chosen[start : start + len(block)]]] = True
    nodes = np.flatnonzero(touches) if team.size == 1 else _owned(mesh, np.flatnonzero(touches), ids, team)
    return Surface(mesh, segments, elements, nodes.astype(np.int32), alive, ids, dimension, team)


def checked_surface(surface: Surface) -> Surface:
    if not isinstance(surface, Surface):
        raise ValueError(f"surface is a {type(surface).__name__}; it must be what find_surface returns")
    return surface


def present_points(surface: Surface, points: Any) -> np.ndarray:
    """Checked coordinates for all the nodes of the surface's mesh, by default its own. Not collective."""
    shape = surface.mesh.node_count, surface._dimension
    if points is None and not shape[0]:
        return np.zeros(shape)
    points = coordinates(surface.mesh.points if points is None else points)
    if points.shape != shape and (len(points) or shape[0]):
        raise ValueError(f"points has shape {points.shape}, but the mesh's has shape {shape}")
    return points.reshape(shape)


def _type_names(types: Any) -> list[Label]:
    listed = list(types) if isinstance(types, list | tuple | set | frozenset | np.ndarray) else [types]
    return sorted(labels(listed, len(listed), "types", "types").names, key=repr)


def _mask(alive: Any, count: int) -> np.ndarray:
    mask = np.ones(count, bool) if alive is None else np.array(alive)
    if mask.size and mask.dtype != bool:
        raise ValueError(f"alive must hold a boolean for each element, not {mask.dtype}")
    return one_each(mask.astype(bool), count, "alive", "elements")


def checked_node_ids(mesh: Mesh, team: Team) -> np.ndarray:
    if team.size > 1 and mesh.node_owners is not None and mesh.node_owners.max(initial=0) >= team.size:
        raise ValueError(f"node_owners names rank {mesh.node_owners.max()}, but there are {team.size} ranks")
    if mesh.node_ids is None:
        if team.size > 1 and mesh.node_count:
            raise ValueError("the mesh needs node_ids, which say which nodes the ranks share")
        return np.arange(mesh.node_count)
    repeated = first_equal(mesh.node_ids) != np.arange(mesh.node_count)
    if repeated.any():
        raise ValueError(f"node_ids holds {mesh.node_ids[repeated][0]} more than once")
    return mesh.node_ids


def _of_types(mesh: Mesh, wanted: list[Label] | None, team: Team) -> np.ndarray:
    if wanted is None:
        return np.repeat(np.array([not block.weightless for block in mesh.blocks], bool), np.diff(mesh.block_starts))
    names, codes = mesh.element_labels
    known = {name for theirs in team.gather_json(names) for name in theirs}
    for name in wanted:
        if name not in known:
            raise ValueError(f"types names {name!r}, but the mesh's element types are {sorted(known, key=repr)}")
    return np.array([name in wanted for name in names], bool)[codes]


def _owned(mesh: Mesh, touching: np.ndarray, ids: np.ndarray, team: Team) -> np.ndarray:
    """This rank's contact nodes: those of `node_owners`, or else those that no lower rank has on its surface."""
    if team.max(mesh.node_owners is None and mesh.node_count > 0):
        meeting = team.deliver(meeting_ranks(ids[touching], team), ids[touching])
        return touching[meeting.reply(first_equal(meeting.arrays[0]) == np.arange(len(meeting.sources)))]
    # An owner may meet the surface at this one node, and so not know that it is a contact node.
    owners = np.zeros(0, np.int32) if mesh.node_owners is None else mesh.node_owners[touching]
    (claimed,) = team.deliver(owners, ids[touching]).arrays
    nodes = positions(ids, claimed)
    with team.agreeing():
        disowned = nodes == MISSING
        if mesh.node_owners is not None:
            disowned[~disowned] = mesh.node_owners[nodes[~disowned]] != team.rank
        if disowned.any():
            raise ValueError(
                f"another rank's node_owners gives node id {claimed[disowned][0]} to this one, but not ours"
            )
    return np.unique(nodes)
