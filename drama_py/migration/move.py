"""Move a mesh's elements and nodes to other ranks, and the application's data after them.

Building the new piece takes three synchronisations: one to ship the elements, and the two of `connect`. Putting it
in another order repeats those two.
"""

from typing import Any

import numpy as np

from costmodel import CostModel
from drama_py.distributed.directory import Places
from drama_py.distributed.layout import Layout
from drama_py.distributed.named_neighbours import move_pairs
from drama_py.distributed.remembered import remember
from drama_py.distributed.transfer import Ragged, Transfer
from drama_py.exchange.caching import cached_property
from drama_py.exchange.team import Team, collective
from drama_py.halos.ghosts import ghost_ranks
from drama_py.halos.halo import Halo
from drama_py.halos.phases import PhaseHalo, halo_of_phase
from drama_py.mesh.checks import integers, one_each
from drama_py.mesh.columns import mesh_like, node_columns, subset
from drama_py.mesh.mesh import Mesh
from drama_py.migration.arranging import arrange
from drama_py.migration.connecting import connect
from drama_py.migration.node_owners import new_node_owners
from drama_py.migration.numbering import LocalNumbering
from drama_py.migration.ordering import BY_ID, LOCAL, LocalOrder, Order, local_order, order_by_id


class Migration:
    """A rank's new piece, and the means to bring its data along. Making one is collective; reading attributes is not.

    The arguments are taken to be right on all ranks; `migrate` checks a user's.

    Args:
        element_destinations: the new rank of every local element.
        node_owners: the new owner of every local node, the same on all its copies, or None on all ranks to derive
            them. An owner holds its node even where none of its elements uses it.
        order: one of `ordering`'s. By default what stays keeps its order and what arrives follows.

    Attributes:
        mesh: the new piece, with ids and node owners.
        halo: over all shared nodes of the new piece.
    """

    def __init__(
        self,
        layout: Layout,
        team: Team,
        element_destinations: Any,
        node_owners: Any = None,
        *,
        order: str | None = None,
    ) -> None:
        self._team, old = team, layout.mesh
        self._destinations = np.array(element_destinations, np.int32)
        if node_owners is None:
            node_owners = new_node_owners(layout, self._destinations)
        self._new_owners = np.array(node_owners, np.int32)
        blocks, elements, nodes = arrange(layout, team, self._destinations, self._new_owners)
        ties, columns = connect(
            layout, self._new_owners, elements, nodes, node_columns(old) | {"owners": self._new_owners}
        )
        self.mesh: Mesh = mesh_like(old, blocks, columns, len(nodes.ranks))
        move_pairs(old, self.mesh, self._destinations, team)
        rows = None
        if order is not None:
            shared = Layout(self.mesh, columns["owners"], ties.node_plan).shared()
            rows = order_by_id(self.mesh) if order == BY_ID else local_order(self.mesh, team.rank, shared)
            self.mesh = subset(self.mesh, rows.elements, rows.nodes)
            ties, _ = connect(layout, self._new_owners, elements.take(rows.elements), nodes.take(rows.nodes), {})
        self._elements, self._nodes, self._element_arrivals, self._node_arrivals, plan = ties
        assert self.mesh.node_owners is not None
        self._layout, self.halo = Layout(self.mesh, self.mesh.node_owners, plan), Halo(plan, self.mesh.node_count)
        self._order = _numbered(self._layout, team, rows) if rows and order == LOCAL else None
        remember(self._layout, team)
        if layout.prepared and (len(ties.element_arrivals[0]) or self.mesh.element_count != old.element_count):
            layout.prepared.outdate()

    def __repr__(self) -> str:
        return f"{type(self).__name__}(rank {self._team.rank} of {self._team.size}, {self.mesh})"

    @collective
    def move_elements(self, *arrays: Any) -> Any:
        """Take arrays with a row for each element of the old piece, and return them for the new piece. Collective.

        An array has any fixed-size dtype and trailing shape, or is a `Ragged`. Several arrays give a tuple. A rank
        that had no elements may pass `[]`. The arrays that you pass are not changed.

        Raises:
            ValueError: on every rank, if an array has the wrong number of rows, or its dtype or trailing shape differs
                between ranks.
        """
        return self._elements.move(arrays, "elements")

    @collective
    def move_nodes(self, *arrays: Any) -> Any:
        """Like `move_elements`, for nodes. Every new holder of a node gets its old owner's row. Collective."""
        return self._nodes.move(arrays, "nodes")

    @collective
    def move_elements_back(self, *arrays: Any) -> Any:
        """The inverse of `move_elements`: rows of the new piece become rows of the old one. Collective."""
        return self._elements_back.move(arrays, "new elements")

    @collective
    def move_nodes_back(self, *arrays: Any) -> Any:
        """The inverse of `move_nodes`. Every old holder of a node gets its new owner's row. Collective."""
        return self._nodes_back.move(arrays, "new nodes")

    @collective
    def ghost_destinations(self, layers: int = 1, by: str = "face", *, virtual: bool = False) -> Ragged:
        """For each old local element, the ranks on whose new pieces `ghost_layers` would add it. Collective.

        Element `i` has the next `counts[i]` ranks of `values`, ascending.
        """
        return self.move_elements_back(ghost_ranks(self._layout, self._team, layers, by, virtual))

    @collective
    def phase_halo(self, costs: CostModel, phase: str) -> PhaseHalo:
        """The part of the new piece's halo that the named phase needs. Collective."""
        return halo_of_phase(self._layout, self._team, costs, phase)

    @cached_property
    def _elements_back(self) -> Transfer:
        indices, (old, new) = np.empty(self._elements.old_count, np.int32), self._elements.staying()
        indices[old] = new
        old, new = self._element_arrivals
        indices[old] = new
        return Transfer(self._team, Places(self._destinations, indices), self.mesh.element_count)

    @cached_property
    def _nodes_back(self) -> Transfer:
        return Transfer(self._team, Places(self._new_owners, self._node_arrivals), self.mesh.node_count)

    @cached_property
    def numbering(self) -> LocalNumbering:
        """The maps between old and new indices, and the lists for codes that do their own messaging."""
        elements, nodes = self._elements.moves(self._elements_back.origins), self._nodes.moves(self._nodes_back.origins)
        return LocalNumbering(self.mesh, elements, nodes, order=self._order)


def transfers_of(migration: Migration) -> tuple[Transfer, Transfer]:
    """Those of the elements and of the nodes, for a caller that fills arrays of its own."""
    return migration._elements, migration._nodes


def checked_ranks(values: Any, name: str, count: int, items: str, team: Team) -> np.ndarray:
    """A copy with one rank of the team for each item. Not collective."""
    return one_each(integers(values, name, 0, team.size - 1, np.int32), count, name, items)


def _numbered(layout: Layout, team: Team, order: Order) -> LocalOrder:
    """Owned nodes come first, so a node's number is its owner's first plus its index there. Collective."""
    counts = team.gather_equal(np.array([layout.mesh.element_count, order.ranges[1]], np.int64))
    first_elements, first_nodes = (counts.cumsum(axis=0) - counts).T
    elements = first_elements[team.rank] + np.arange(layout.mesh.element_count)
    return LocalOrder(*order.ranges, elements, first_nodes[layout.node_owners] + layout.owner_indices())
