"""The calls that move a mesh without balancing it."""

from typing import Any

import numpy as np

from drama_py.distributed.layout import Layout
from drama_py.distributed.shared_nodes import check_same_owners, find_shared_nodes
from drama_py.exchange.team import Team, collective, team_of
from drama_py.mesh.checks import whole_number
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition
from drama_py.migration.move import Migration, checked_ranks
from drama_py.migration.ordering import BY_ID, checked_order


@collective
def migrate(
    mesh: Mesh, destinations: Any, node_owners: Any = None, *, comm: Any, order: str | None = None
) -> Migration:
    """Send every local element to the rank given for it, whatever its constraints say. Collective.

    `node_owners` gives every local node's new owner, the same on all its copies; by default they are derived.
    `order="local"` puts the new piece in an order that suits a solver.
    """
    team = team_of(comm)
    return _checked_migration(find_shared_nodes(mesh, team), team, destinations, node_owners, order)


def _checked_migration(layout: Layout, team: Team, destinations: Any, owners: Any, order: Any) -> Migration:
    mesh = layout.mesh
    given, some_order, some_none = team.max(
        [owners is not None and mesh.node_count > 0, order is not None, order is None]
    )
    with team.agreeing():
        checked_order(order)
        destinations = checked_ranks(destinations, "destinations", mesh.element_count, "elements", team)
        if given and owners is None and mesh.node_count:
            raise ValueError("node_owners is None here, but given on another rank")
        if given:
            owners = checked_ranks([] if owners is None else owners, "node_owners", mesh.node_count, "nodes", team)
    if some_order and some_none:
        team.require_same(order=order)
    if given:
        check_same_owners(layout, owners, team)
    return Migration(layout, team, destinations, owners if given else None, order=order)


def _root(root: Any, team: Team) -> int:
    with team.agreeing():
        root = whole_number(root, "root", 0, team.size - 1)
    team.require_same(root=root)
    return root


@collective
def spread(
    mesh: Mesh | None, partition: Partition | None = None, *, comm: Any, root: int = 0, order: str | None = None
) -> Migration:
    """Deal out the root's whole mesh by its partition, or without one in equal runs of elements. Collective.

    What the other ranks pass is ignored. Missing ids become the indices in the whole mesh.
    """
    team = team_of(comm)
    root = _root(root, team)
    layout = find_shared_nodes(mesh if team.rank == root else Mesh(None, []), team)  # type: ignore[arg-type]
    count = layout.mesh.element_count
    destinations, owners = np.arange(count) * team.size // max(count, 1), None
    with team.agreeing():
        if team.rank == root and partition is not None:
            if not isinstance(partition, Partition):
                raise ValueError(f"partition is a {type(partition).__name__}, not a Partition")
            if partition.parts > team.size:
                raise ValueError(f"the partition has {partition.parts} parts, but there are only {team.size} ranks")
            destinations, owners = partition.elements, partition.nodes
    return _checked_migration(layout, team, destinations, owners, order)


@collective
def collect(mesh: Mesh, *, comm: Any, root: int = 0) -> Migration:
    """Bring all pieces to the root, with each block and the nodes in the order of their ids. Collective.

    The result's `numbering.elements.new_to_old.ranks` says where each element was.
    """
    team = team_of(comm)
    root = _root(root, team)
    layout = find_shared_nodes(mesh, team)
    elements, nodes = np.full(layout.mesh.element_count, root), np.full(layout.mesh.node_count, root)
    return Migration(layout, team, elements, nodes, order=BY_ID)
