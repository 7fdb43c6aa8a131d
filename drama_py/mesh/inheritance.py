"""Carry a partition over to a refined, coarsened or remade mesh."""

from typing import Any

import numpy as np

from drama_py.mesh.checks import integers, one_each
from drama_py.mesh.locating import containing_elements
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition

NO_PARENT = -1


def inherit(old: Mesh, partition: Partition, new: Mesh, parents: Any = None) -> Partition:
    """The partition of `new` in which each element has its parent's owner: the place to `rebalance` from.

    A node that both meshes have, by id or else by position, keeps its owner if that part still uses it.
    Any other node goes to a part that does. This is for one process; under MPI children are simply
    born on their parent's rank.

    Args:
        old: the mesh before.
        partition: its partition.
        new: the mesh after.
        parents: for each new element, the old one it came from. One with -1 joins the owner of its first node.
            By default a real element's parent is the one that contains its centre, and a virtual one has none.

    Raises:
        ValueError: if the partition does not fit `old`, or `parents` is left out and a mesh has no points.
    """
    partition.check_fits(old)
    if parents is None:
        parents = containing_elements(old, new)
    parents = integers(parents, "parents", NO_PARENT, old.element_count - 1)
    one_each(parents, new.element_count, "parents", "new elements")
    elements = np.append(partition.elements, NO_PARENT)[parents]

    starts, nodes = new.incidence()
    real = new.real_elements()
    users = np.repeat(np.where(real, elements, NO_PARENT), np.diff(starts))
    used, users = nodes[users >= 0], users[users >= 0]
    kept = _old_node_owners(old, partition, new)
    owners = np.maximum(kept, 0)
    owners[used] = partition.parts
    np.minimum.at(owners, used, users)
    still_used = used[users == kept[used]]
    owners[still_used] = kept[still_used]

    for start, block in zip(new.block_starts, new.blocks, strict=False):
        rows = elements[start : start + len(block)]
        led = (rows == NO_PARENT) | (block.follows is not None)
        rows[led] = owners[block.nodes[led, block.follows or 0]]
    return Partition(elements, owners, partition.parts)


def _old_node_owners(old: Mesh, partition: Partition, new: Mesh) -> np.ndarray:
    """For each new node, the owner it had, or -1."""
    owners = np.full(new.node_count, -1)
    if partition.nodes is None or not old.node_count:
        return owners
    if old.node_ids is not None and new.node_ids is not None:
        _, before, after = np.intersect1d(old.node_ids, new.node_ids, return_indices=True)
        owners[after] = partition.nodes[before]
    elif old.points is not None and new.points is not None and old.points.shape[1] == new.points.shape[1]:
        from scipy.spatial import KDTree

        distance, nearest = KDTree(old.points).query(new.points)
        same = distance <= 1e-12 * np.abs(old.points).max()
        owners[same] = partition.nodes[nearest[same]]
    return owners
