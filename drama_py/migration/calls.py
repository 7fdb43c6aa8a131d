"""The calls that move a mesh without balancing it."""

from typing import Any

import numpy as np

from drama_py.distributed.shared_nodes import find_shared_nodes
from drama_py.exchange.team import Team, collective, team_of
from drama_py.mesh.checks import whole_number
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition
from drama_py.migration.move import Migration


@collective
def migrate(mesh: Mesh, destinations: Any, node_owners: Any = None, *, comm: Any) -> Migration:
    """Send every local element to the rank given for it, whatever its constraints say. Collective.

    `node_owners` gives every local node's new owner, the same on all its copies; by default they are derived.
    """
    team = team_of(comm)
    return Migration(find_shared_nodes(mesh, team), team, destinations, node_owners)


def _root(root: Any, team: Team) -> int:
    with team.agreeing():
        root = whole_number(root, "root", 0, team.size - 1)
    team.require_same(root=root)
    return root


@collective
def spread(mesh: Mesh | None, partition: Partition | None = None, *, comm: Any, root: int = 0) -> Migration:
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
    return Migration(layout, team, destinations, owners)


@collective
def collect(mesh: Mesh, *, comm: Any, root: int = 0) -> Migration:
    """Bring all pieces to the root, with each block and the nodes in the order of their ids. Collective.

    The result's `numbering.elements.new_to_old.ranks` says where each element was.
    """
    team = team_of(comm)
    root = _root(root, team)
    layout = find_shared_nodes(mesh, team)
    elements, nodes = np.full(layout.mesh.element_count, root), np.full(layout.mesh.node_count, root)
    return Migration(layout, team, elements, nodes, by_id=True)
