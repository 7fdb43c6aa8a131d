"""Choose the nodes' new owners when only the elements' destinations are given."""

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.distributed.layout import Layout
from drama_py.mesh.matching import MULTIPLIER

# A claim is an int64: these reasons in rising order of weight, above 24 bits of chance, above the rank.
KEEPS, USED, FOLLOWED, REAL = 1 << 56, 1 << 57, 1 << 58, 1 << 59
RANK_BITS = (1 << 32) - 1


@lean_kernel
def _claim(
    nodes: np.ndarray,
    destinations: np.ndarray,
    reasons: int,
    ids: np.ndarray,
    owners: np.ndarray,
    followers: np.ndarray,
    claims: np.ndarray,
) -> None:
    for element in range(len(nodes)):
        rank = np.int64(destinations[element])
        for node in nodes[element]:
            mixed = (ids[node] * MULTIPLIER + rank) * MULTIPLIER
            chance = (((mixed ^ (mixed >> 32)) * MULTIPLIER) >> 8) & (0xFFFFFF << 32)
            claim = reasons | (KEEPS if owners[node] == rank else 0) | (FOLLOWED if followers[node] == rank else 0)
            claims[node] = max(claims[node], claim | chance | rank)


def new_node_owners(layout: Layout, destinations: np.ndarray) -> np.ndarray:
    """The new owner of every local node, the same on all its copies. Collective.

    It is a rank whose real elements will use the node, else one whose virtual elements will, else the old owner.
    Among equals, the destination of an element that follows the node comes first, and then the old owner.
    """
    mesh, plan = layout.mesh, layout.node_plan
    by_block = list(zip(mesh.blocks, np.split(destinations, mesh.block_starts[1:-1]), strict=False))
    followers = np.full(mesh.node_count, -1, np.int32)
    for block, ranks in by_block:
        if block.follows is not None:
            np.maximum.at(followers, block.nodes[:, block.follows], ranks)
    if any(block.follows is not None for block in mesh.blocks):
        plan.reduce(followers, np.maximum)
        plan.update(followers)
    claims = layout.node_owners.astype(np.int64)
    for block, ranks in by_block:
        reasons = USED if block.virtual else USED | REAL
        _claim(block.nodes, ranks, reasons, layout.node_ids, layout.node_owners, followers, claims)
    plan.reduce(claims, np.maximum)
    plan.update(claims)
    return (claims & RANK_BITS).astype(np.int32)
