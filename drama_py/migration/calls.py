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
    """Send each local element to the rank in `destinations`, ignoring `fixed` and `groups`. Collective.

    A rank may hold nothing before or afterwards. On one rank, the result has a copy of the mesh with ids and owners.

    Args:
        node_owners: the new owner of each local node, the same on all ranks that hold it. By default a node goes to
            one of the ranks that use it.
        order: "local" orders the new piece for a solver, as in `rebalance`.

    Returns:
        The new piece as `mesh`, with the `halo`, `numbering` and `move_*` methods of a `RankResult`.

    Raises:
        ValueError: on every rank, if a destination is no rank, an array has the wrong length, or the pieces do not
            fit together.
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
    """Distribute the root's whole mesh by a partition, or without one in equal ranges of elements. Collective.

    What the other ranks pass is ignored. Missing ids become the indices in the whole mesh. The result is like that of
    `migrate`, and a rank that gets no elements has an empty piece.

    Raises:
        ValueError: on every rank, if the root has no mesh, or the partition does not fit the mesh or the ranks.

    Examples:
        >>> from mpi4py import MPI
        >>> comm = MPI.COMM_WORLD
        >>> rod = drama.Mesh(None, [drama.Elements("line", [[0, 1], [1, 2], [2, 3]])])
        >>> moved = drama.spread(rod, comm=comm)
        >>> stress = moved.move_elements([5.0, 6.0, 7.0] if comm.rank == 0 else [])
        >>> stress.tolist() == (5 + moved.mesh.element_ids).tolist()
        True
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
    """Gather all pieces on the root, with each block and the nodes in the order of their ids. Collective.

    The result is like that of `migrate`, and its mesh is empty on the other ranks. Its
    `numbering.elements.new_to_old.ranks` says where each element was.

    Raises:
        ValueError: on every rank, if `root` is no rank or differs between ranks, or the pieces do not fit together.
    """
    team = team_of(comm)
    root = _root(root, team)
    layout = find_shared_nodes(mesh, team)
    elements, nodes = np.full(layout.mesh.element_count, root), np.full(layout.mesh.node_count, root)
    return Migration(layout, team, elements, nodes, order=BY_ID)
