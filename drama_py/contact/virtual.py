"""Virtual elements whose nodes are named by global id, and the nodes of other ranks that a piece gains with them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from drama_py.contact.surface import checked_node_ids
from drama_py.distributed.arguments import agreed, checked_rows
from drama_py.distributed.directory import Places, elect, id_set, meet
from drama_py.distributed.outline import weighted_phases
from drama_py.distributed.shared_nodes import find_shared_nodes
from drama_py.exchange.plan import Plan
from drama_py.exchange.team import Team, collective, team_of
from drama_py.halos.calls import node_halo
from drama_py.mesh.checks import INT64, Label, Labels, integers
from drama_py.mesh.elements import Elements
from drama_py.mesh.matching import MISSING, positions
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.weights import in_phases, map_weights, weight_columns

Extend = Callable[[np.ndarray], np.ndarray]  # appends the rows of the gained nodes to a node array; collective


@collective
def add_virtual_elements(
    mesh: Mesh,
    node_ids: Any,
    type: Label = "contact",
    *,
    follows: int | None = None,
    ids: Any = None,
    weights: Any = None,
    comm: Any = None,
) -> "Extension":
    """Add virtual elements, such as the pairs of your own contact search, on nodes of any rank. Collective.

    They become the last block, and an older virtual block of this `type` is left out.

    Args:
        node_ids: a row of global node ids for each element. A short row repeats its last id.
        follows, weights: as for `Elements`.
        ids: the elements' global ids. By default they get unused ones.

    Raises:
        ValueError: on every rank, if no rank has a node with one of the ids.
    """
    team = team_of(comm)
    with team.agreeing() as same:
        if not isinstance(mesh, Mesh):
            raise ValueError(f"mesh is a {mesh.__class__.__name__}, not a Mesh")
        same.update(type=type, follows=follows)
    if team.size > 1 and team.max(not mesh.blocks):  # Such a piece needs the others' blocks before it gets one more.
        mesh = find_shared_nodes(mesh, team).mesh
    nodes, gained = find_nodes(mesh, node_ids, team)
    blocks = blocks_without(mesh, type)
    unused = unused_ids(blocks, len(nodes), team)
    with team.agreeing():
        added = Elements("virtual", nodes, type, ids=unused if ids is None else ids, follows=follows, weights=weights)
    return Extension(mesh, [*blocks, added], gained, team)


class Extension:
    """What `add_virtual_elements` returns.

    Attributes:
        mesh: the new piece. The old nodes keep their numbers, and those that it lacked follow them.
        halo: over all shared nodes of the new piece.
    """

    def __init__(self, old: Mesh, blocks: list[Elements], gained: Places, team: Team) -> None:
        self._team, self._count = team, old.node_count
        self._plan = Plan(team, np.arange(len(gained.ranks)), *gained)
        points = old.points
        if dimension := team.max(points.shape[1] if points is not None and len(points) else 0):
            points = points if old.node_count else np.zeros((0, dimension))
            (points,) = agreed(team, lambda: {"points": _given_points(points)})
        self.mesh = extended_mesh(old, blocks, points if dimension else None, self._extended, team)
        self.halo = node_halo(self.mesh, comm=team)

    def __repr__(self) -> str:
        return f"Extension({self.mesh.node_count - self._count} nodes gained)"

    @collective
    def extend(self, values: Any) -> np.ndarray:
        """From a row for each node of the old piece to one for each node of the new. Collective."""
        (values,) = agreed(self._team, lambda: {"values": checked_rows(values, self._count, "values", "nodes")})
        return self._extended(values)

    def _extended(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, self._plan.fetch(values)])


def _given_points(points: np.ndarray | None) -> np.ndarray:
    if points is None:
        raise ValueError("the piece has no points, but another rank's has")
    return points


def find_nodes(mesh: Mesh, node_ids: Any, team: Team) -> tuple[np.ndarray, Places]:
    """The local numbers of rows of global ids, and where the nodes are that the piece lacks. Collective.

    Those are numbered on from the piece's own. Ids meet as bits, so no rank hears of all nodes.
    """
    with team.agreeing():
        own, wanted = checked_node_ids(mesh, team), integers(node_ids, "the node ids")
        if wanted.ndim != 2 and wanted.size:
            raise ValueError(f"the node ids have shape {wanted.shape}; they need one row for each element")
    nodes = positions(own, wanted.ravel())
    lacking, places = np.unique(wanted.ravel()[nodes == MISSING], return_inverse=True)
    nodes[nodes == MISSING] = mesh.node_count + places
    ranks, indices = np.full((2, len(lacking)), MISSING, np.int32)
    if team.size > 1:
        (shared,) = meet(team, [id_set(np.concatenate([own, lacking]), "node id")])
        held = positions(own, shared.ids)
        sources, asked = elect(team, shared.ids, held, _claims(mesh, team)[held]), held == MISSING
        rows = np.searchsorted(lacking, shared.ids[asked])
        ranks[rows], indices[rows] = sources.ranks[asked], sources.indices[asked]
    with team.agreeing():
        for absent in lacking[indices == MISSING][:1]:
            raise ValueError(f"a virtual element names the node id {absent}, which no node has")
    return nodes.reshape(wanted.shape), Places(ranks, indices)


def _claims(mesh: Mesh, team: Team) -> np.ndarray:
    """How well each node's values here can be trusted, and after them a 0 for a node that is missing."""
    claims = np.append(np.ones(mesh.node_count, np.int64), 0)
    for block in mesh.blocks:
        if not block.virtual:
            claims[block.nodes] = 2
    if mesh.node_owners is not None:
        claims[:-1][mesh.node_owners == team.rank] = 3
    return claims


def blocks_without(mesh: Mesh, type: Label) -> list[Elements]:
    return [block for block in mesh.blocks if not (block.virtual and block.labels.names == (type,))]


def unused_ids(blocks: list[Elements], count: int, team: Team) -> np.ndarray | None:
    """Element ids that no block on any rank uses, if the blocks have ids at all. Collective."""
    given = [block.ids for block in blocks if block.ids is not None]
    used = np.concatenate([np.zeros(1, np.int64), *given])
    if not team.max(len(given)):
        return None
    total, highest, lowest = team.sum(count), team.max(used.max()), team.min(used.min())
    first = highest + 1 if highest + total < INT64.max else lowest - total
    if first < INT64.min:
        raise ValueError("the element ids leave no room above or below them for the virtual elements' ids")
    return first + team.offset(count) + np.arange(count)


def extended_mesh(mesh: Mesh, blocks: list[Elements], points: np.ndarray | None, extend: Extend, team: Team) -> Mesh:
    """The mesh with these blocks and points, and with all that belongs to the nodes that it gains. Collective."""
    ids, owners, labels = mesh.node_ids, mesh.node_owners, mesh.node_labels
    if team.size > 1:
        ids = extend(np.zeros(0, np.int64) if ids is None else ids)
        known = team.min(owners is not None or not mesh.node_count)
        owners = extend(np.zeros(0, np.int32) if owners is None else owners) if known else None
    everyones = team.gather_json([labels.names if len(labels.codes) else [], list(weight_columns(mesh.node_weights))])
    names = tuple(dict.fromkeys(name for theirs, _ in everyones for name in theirs)) or labels.names
    codes = np.array([names.index(name) if name in names else 0 for name in labels.names], np.int32)[labels.codes]
    phases = weighted_phases("node_weights", {rank: theirs for rank, (_, theirs) in enumerate(everyones)})
    return Mesh(
        None if points is None else extend(points),
        blocks,
        node_types=Labels(names, extend(codes)),
        node_ids=ids,
        node_owners=owners,
        node_weights=map_weights(in_phases(mesh.node_weights, phases, mesh.node_count), extend),
        neighbours=_kept_neighbours(mesh, blocks),
        neighbour_weights=mesh.neighbour_weights,
    )


def _kept_neighbours(mesh: Mesh, blocks: list[Elements]) -> np.ndarray | None:
    """The mesh's `neighbours` for these blocks. Indices shift where a virtual block before them was left out."""
    if mesh.neighbours is None or mesh.names_neighbours_by_id():
        return mesh.neighbours
    kept = np.repeat([block in blocks for block in mesh.blocks], np.diff(mesh.block_starts))
    return (np.cumsum(kept) - 1)[mesh.neighbours]
