"""Move a mesh's elements and nodes to other ranks, and the application's data after them."""

from functools import cached_property
from typing import Any

import numpy as np

from costmodel import CostModel
from drama_py.compiled.jit import lean_kernel
from drama_py.distributed.directory import Places, indices_on
from drama_py.distributed.named_neighbours import moved_pairs
from drama_py.distributed.shared_nodes import Layout, check_same_owners, mark
from drama_py.distributed.shipping import Rows, carried_blocks, carried_mesh, joined, ship
from drama_py.distributed.transfer import Transfer
from drama_py.exchange.buffers import rows_like
from drama_py.exchange.plan import Plan
from drama_py.exchange.team import Team
from drama_py.halos.halo import Halo
from drama_py.halos.phases import PhaseHalo, halo_of_phase
from drama_py.mesh.checks import integers, one_each
from drama_py.mesh.mesh import Mesh
from drama_py.migration.node_owners import new_node_owners
from drama_py.migration.numbering import LocalNumbering


class Migration:
    """A rank's new piece, and the means to bring its data along. Making one is collective; reading attributes is not.

    Within each block, and among the nodes, what stays keeps its order and what arrives follows.

    Args:
        element_destinations: the new rank of every local element.
        node_owners: the new owner of every local node, the same on all its copies, or None to derive them.
            An owner holds its node even where none of its elements uses it.
        by_id: order each block, and the nodes, by global id instead.

    Attributes:
        mesh: the new piece, with ids and node owners.
        halo: over all shared nodes of the new piece.
    """

    def __init__(
        self, layout: Layout, team: Team, element_destinations: Any, node_owners: Any = None, *, by_id: bool = False
    ) -> None:
        self._team = team
        self._destinations, self._heirs = _checked(layout, team, element_destinations, node_owners)
        blocks, nodes = _arrange(layout, team, self._destinations, self._heirs)
        if by_id:
            blocks, nodes = _sorted_by_id(layout, team, blocks, nodes)
        self._elements = Transfer(team, joined([rows.origins for rows in blocks]), layout.mesh.element_count)
        self._nodes = Transfer(team, nodes, layout.mesh.node_count)
        built = carried_blocks(layout.mesh.blocks, [rows.nodes for rows in blocks], self._elements)
        del blocks
        self.mesh: Mesh = carried_mesh(layout, built, self._heirs, self._nodes)
        self.mesh.neighbours = moved_pairs(layout.mesh, self._destinations, team)
        self._layout = _new_layout(self.mesh, team)
        self.halo = Halo(self._layout.node_plan, self.mesh.node_count)
        # Asked now, so that a rank may read `numbering` without the others.
        self._element_arrivals = self._elements.plan.to_originals(self._elements.plan.copies)
        self._asked = np.flatnonzero((self._heirs != team.rank) | (layout.node_owners != team.rank))
        asked_ids = layout.node_ids[self._asked]
        self._node_arrivals = indices_on(team, self._heirs[self._asked], asked_ids, self._layout.node_ids)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(rank {self._team.rank} of {self._team.size}, {self.mesh})"

    def move_elements(self, *arrays: Any) -> Any:
        """Turn one row per old local element into one per new. Collective.

        An array has any fixed-size dtype and trailing shape, or is a `Ragged`. Several arrays give a tuple.
        """
        return self._elements.move(arrays, "elements")

    def move_nodes(self, *arrays: Any) -> Any:
        """Like `move_elements`, from each node's old owner to all its new holders. Collective."""
        return self._nodes.move(arrays, "nodes")

    def phase_halo(self, costs: CostModel, phase: str) -> PhaseHalo:
        """The part of the new piece's halo that the named phase needs. Collective."""
        return halo_of_phase(self._layout, self._team, costs, phase)

    @cached_property
    def numbering(self) -> LocalNumbering:
        """The maps between old and new indices, and the lists for codes that do their own messaging."""
        elements, nodes = _staying_indices(self._elements), _staying_indices(self._nodes)
        elements[self._elements.plan.originals] = self._element_arrivals
        nodes[self._asked] = self._node_arrivals
        return LocalNumbering(
            self.mesh,
            self._elements.moves(Places(self._destinations, elements)),
            self._nodes.moves(Places(self._heirs, nodes)),
        )


def _staying_indices(transfer: Transfer) -> np.ndarray:
    indices, (old, new) = np.empty(transfer.old_count, np.int32), transfer.staying()
    indices[old] = new
    return indices


def _checked(layout: Layout, team: Team, destinations: Any, owners: Any) -> tuple[np.ndarray, np.ndarray]:
    def ranks(values: Any, name: str, count: int, items: str) -> np.ndarray:
        return one_each(integers(values, name, 0, team.size - 1, np.int32), count, name, items)

    mesh, given = layout.mesh, team.max(owners is not None and layout.mesh.node_count > 0)
    with team.agreeing():
        destinations = ranks(destinations, "destinations", mesh.element_count, "elements")
        if given and owners is None and mesh.node_count:
            raise ValueError("node_owners is None here, but given on another rank")
        if given:
            owners = ranks([] if owners is None else owners, "node_owners", mesh.node_count, "nodes")
    if not given:
        return destinations, new_node_owners(layout, destinations)
    check_same_owners(layout, owners, team)
    return destinations, owners


def _leaving(ranks: np.ndarray, mask: np.ndarray) -> Places:
    indices = np.flatnonzero(mask).astype(np.int32)
    return Places(ranks[indices], indices)


def _arrange(layout: Layout, team: Team, destinations: np.ndarray, owners: np.ndarray) -> tuple[list[Rows], Places]:
    """The new piece's blocks, and where its nodes come from. Collective."""
    mesh, me = layout.mesh, team.rank
    bequeathed = _leaving(owners, (layout.node_owners == me) & (owners != me))
    shipment = ship(layout, team, _leaving(destinations, destinations != me), bequeathed)
    held = np.zeros(mesh.node_count + len(shipment.new_nodes.ranks), np.uint8)
    held[: mesh.node_count] = owners == me
    held[shipment.needed] = 1
    blocks = [
        _staying_then_arrived(block.nodes, destinations[start : start + len(block)] == me, int(start), me, arrived)
        for start, block, arrived in zip(mesh.block_starts, mesh.blocks, shipment.blocks, strict=False)
    ]
    for rows in blocks:
        mark(rows.nodes.ravel(), held, 1)
    numbers = np.cumsum(held, dtype=np.int32)
    numbers -= 1
    for rows in blocks:
        _renumber(rows.nodes.ravel(), numbers)
    return blocks, joined([layout.owner_places(np.flatnonzero(held[: mesh.node_count].view(bool))), shipment.new_nodes])


def _staying_then_arrived(nodes: np.ndarray, stays: np.ndarray, start: int, rank: int, arrived: Rows) -> Rows:
    staying = np.flatnonzero(stays)
    kept, count = len(staying), len(staying) + len(arrived.nodes)
    rows = Rows(Places(np.full(count, rank, np.int32), np.empty(count, np.int32)), rows_like(nodes, count))
    nodes.take(staying, axis=0, out=rows.nodes[:kept], mode="clip")  # The default mode copies through a buffer.
    np.add(staying, start, out=rows.origins.indices[:kept], casting="unsafe")
    rows.nodes[kept:], rows.origins.ranks[kept:], rows.origins.indices[kept:] = arrived.nodes, *arrived.origins
    return rows


@lean_kernel
def _renumber(nodes: np.ndarray, numbers: np.ndarray) -> None:
    """In place, where indexing would first widen all the connectivity to int64."""
    for position in range(len(nodes)):
        nodes[position] = numbers[nodes[position]]


def _sorted_by_id(layout: Layout, team: Team, blocks: list[Rows], nodes: Places) -> tuple[list[Rows], Places]:
    def order(places: Places, ids: np.ndarray) -> tuple[np.ndarray, Places]:
        rows = np.argsort(Transfer(team, places, len(ids)).carry(ids))
        return rows, Places(places.ranks[rows], places.indices[rows])

    node_order, nodes = order(nodes, layout.node_ids)
    numbers, ordered = np.argsort(node_order).astype(np.int32), []
    for block in blocks:
        rows, origins = order(block.origins, layout.element_ids)
        ordered.append(Rows(origins, numbers[block.nodes[rows]]))
    return ordered, nodes


def _new_layout(mesh: Mesh, team: Team) -> Layout:
    owners, ids = mesh.node_owners, mesh.node_ids
    assert owners is not None and ids is not None
    copies = np.flatnonzero(owners != team.rank)
    return Layout(mesh, owners, Plan(team, copies, owners[copies], indices_on(team, owners[copies], ids[copies], ids)))
