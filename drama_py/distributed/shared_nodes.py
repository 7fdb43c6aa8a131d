"""Check the ranks' pieces of a mesh, and find from global ids which nodes they share."""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.distributed.directory import IdSet, Places, elect, id_set, shared_ids
from drama_py.distributed.named_neighbours import pairs_of_piece
from drama_py.distributed.outline import conform
from drama_py.exchange.plan import Plan
from drama_py.exchange.team import Team
from drama_py.mesh.matching import positions, scrambled
from drama_py.mesh.mesh import Mesh

# What speaks for a rank as the owner of a node, as bits in rising order of weight.
USED, FOLLOWED, REAL, NAMED = 1, 2, 4, 8


class Layout(NamedTuple):
    """One rank's piece and its ties to the others."""

    mesh: Mesh  # with ids; blocks, type codes and the presence of optional columns are the same on every rank
    node_owners: np.ndarray  # int32: a rank for each local node
    node_plan: Plan  # from the local nodes that other ranks own to their indices there

    @property
    def node_ids(self) -> np.ndarray:
        assert self.mesh.node_ids is not None
        return self.mesh.node_ids

    @property
    def element_ids(self) -> np.ndarray:
        assert self.mesh.element_ids is not None
        return self.mesh.element_ids

    def shared(self) -> np.ndarray:
        """A mask of the local nodes that another rank holds too."""
        mask = np.zeros(self.mesh.node_count, bool)
        mask[self.node_plan.copies] = mask[self.node_plan.originals] = True
        return mask

    def owner_places(self, nodes: np.ndarray) -> Places:
        """The owner of each of these local nodes, and the node's index there."""
        indices = np.arange(self.mesh.node_count, dtype=np.int32)
        indices[self.node_plan.copies] = self.node_plan.owner_indices
        return Places(self.node_owners[nodes], indices[nodes])


def find_shared_nodes(mesh: Mesh, team: Team) -> Layout:
    """Check the pieces and give every node one owner. Collective; a fault raises a ValueError on every rank.

    Without `Mesh.node_owners`, a shared node goes to a rank whose real elements use it. Among those, one that
    holds an element following the node comes first; a hash of the id spreads the rest evenly.
    """
    with team.agreeing():
        if not isinstance(mesh, Mesh):
            raise ValueError(f"mesh is a {type(mesh).__name__}, not a Mesh")
    mesh = conform(mesh, team)
    assert mesh.node_ids is not None
    with team.agreeing():
        elements, nodes = _element_ids(mesh), id_set(mesh.node_ids, "node id")
    _refuse_shared_elements(elements, team)
    if mesh.neighbours is not None:
        mesh.neighbours = pairs_of_piece(mesh, team)
    ids = shared_ids(nodes, team)
    shared = positions(mesh.node_ids, ids)
    winners = elect(team, ids, shared, _claims(mesh, shared, ids, team.rank))
    owners = np.full(mesh.node_count, team.rank, np.int32)
    owners[shared] = winners.ranks
    copies = winners.ranks != team.rank
    layout = Layout(mesh, owners, Plan(team, shared[copies], winners.ranks[copies], winners.indices[copies]))
    _check_copies(layout, team)
    return layout


def _element_ids(mesh: Mesh) -> IdSet:
    columns = [block.ids for block in mesh.blocks if block.ids is not None and len(block)]
    # Not `mesh.element_ids`, which would keep a second copy of them for as long as the mesh lives.
    return id_set(columns[0] if len(columns) == 1 else np.concatenate([np.zeros(0, np.int64), *columns]), "element id")


def _refuse_shared_elements(elements: IdSet, team: Team) -> None:
    repeated = shared_ids(elements, team)
    if team.max(len(repeated)):
        lowest = team.min(repeated[0] if len(repeated) else np.iinfo(np.int64).max)
        first, second = np.flatnonzero(team.gather_all([lowest in repeated]))[:2]
        raise ValueError(f"element id {lowest} occurs twice: on rank {first} and on rank {second}")


@lean_kernel
def mark(nodes: np.ndarray, flags: np.ndarray, bits: int) -> None:
    """Set `bits` in the uint8 flags of the int32 `nodes`."""
    for node in nodes:
        flags[node] |= bits


def _claims(mesh: Mesh, shared: np.ndarray, ids: np.ndarray, rank: int) -> np.ndarray:
    if mesh.node_owners is not None:
        return np.where(mesh.node_owners[shared] == rank, NAMED, 0)
    reasons = np.zeros(mesh.node_count, np.uint8)
    for block in mesh.blocks if len(shared) else ():
        mark(block.nodes.ravel(), reasons, USED if block.virtual else USED | REAL)
        if block.follows is not None:
            mark(block.nodes[:, block.follows].copy(), reasons, FOLLOWED)
    chance = scrambled(scrambled(ids) + np.uint64(rank)) >> np.uint64(32)
    return reasons[shared].astype(np.int64) << 32 | chance.astype(np.int64)


def _check_copies(layout: Layout, team: Team) -> None:
    """All copies of a node must have one type and, where owners are given, name the one that claimed it."""
    mesh, plan, ids = layout.mesh, layout.node_plan, layout.node_ids
    names, codes = mesh.node_labels
    theirs = plan.fetch(codes) if len(names) > 1 else codes[plan.copies]
    with team.agreeing():
        for copy in np.flatnonzero(theirs != codes[plan.copies])[:1]:
            node = plan.copies[copy]
            raise ValueError(
                f"node_types disagree: node id {ids[node]} is {names[codes[node]]!r} here, "
                f"but {names[theirs[copy]]!r} on rank {plan.owner_ranks[copy]}"
            )
    if mesh.node_owners is not None:
        check_same_owners(layout, mesh.node_owners, team)
        with team.agreeing():
            for node in np.flatnonzero(mesh.node_owners != layout.node_owners)[:1]:
                raise ValueError(
                    f"node_owners gives node id {ids[node]} to rank {mesh.node_owners[node]}, which does not hold it"
                )


def check_same_owners(layout: Layout, owners: np.ndarray, team: Team) -> None:
    """Raise a ValueError on every rank unless all copies of each node name the same owner. Collective."""
    plan = layout.node_plan
    theirs = plan.fetch(owners)
    with team.agreeing():
        for copy in np.flatnonzero(theirs != owners[plan.copies])[:1]:
            node = plan.copies[copy]
            raise ValueError(
                f"node_owners disagree: node id {layout.node_ids[node]} belongs to rank {owners[node]} here, "
                f"but rank {plan.owner_ranks[copy]} gives it to rank {theirs[copy]}"
            )
