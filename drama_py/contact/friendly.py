"""One partition for both phases, with boundaries that a small tree can describe."""

import warnings
from typing import Any

import numpy as np

from drama_py.balance.plain_graphs import partition_graph
from drama_py.balance.result import ImbalanceWarning
from drama_py.balance.settings import DEFAULT_TOLERANCE
from drama_py.contact.induction import LEAF, induce
from drama_py.contact.surface import Surface, checked_surface, present_points
from drama_py.mesh.checks import reals, whole_number
from drama_py.mesh.graphs import nodal_graph
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition

# The limits on a leaf default to nodes / parts ** exponent. Karypis advises 1 to 1.5, and 2 to 2.5.
PURE_EXPONENT = 1.45
MIXED_EXPONENT = 2.25
FINER = 4  # by how much both limits shrink when the leaves prove too coarse to balance


def friendly_partition(
    surface: Surface,
    parts: int,
    points: Any = None,
    *,
    current: Partition | None = None,
    weights: Any = None,
    tolerance: float = DEFAULT_TOLERANCE,
    contact_edge_weight: int = 5,
    largest_pure: int | None = None,
    largest_mixed: int | None = None,
    effort: str = "default",
    seed: int = 0,
) -> Partition:
    """A partition that balances the nodes and the contact nodes, with axis-parallel boundaries. One process only.

    The nodal graph is partitioned, a tree over all nodes gives each of its leaves to one part,
    and the graph of leaves is balanced again. An element goes to the part with most of its nodes.

    Args:
        points: the present coordinates, by default those of the mesh.
        current: the partition to update after motion and erosion, so that little moves.
        weights: two for each node, its work in each phase. By default 1, and 1 for a contact node.
        contact_edge_weight: the cost of cutting an edge between two contact nodes; other edges cost 1.
        largest_pure, largest_mixed: the most nodes in a leaf of one part, and in a leaf of several.
    """
    if checked_surface(surface)._team.size > 1:
        raise ValueError(
            "friendly_partition needs the whole mesh in one process, but this surface is spread over ranks"
        )
    parts, points = whole_number(parts, "parts", 1), present_points(surface, points)
    owners = _current_owners(current, surface.mesh, parts)
    nodes, graph, weights = _weighted_graph(
        surface, weights, whole_number(contact_edge_weight, "contact_edge_weight", 1)
    )
    pure = _limit(largest_pure, "largest_pure", len(nodes) / parts**PURE_EXPONENT)
    mixed = _limit(largest_mixed, "largest_mixed", len(nodes) / parts**MIXED_EXPONENT)
    options: dict[str, Any] = {"tolerance": tolerance, "effort": effort, "seed": seed}
    rough = partition_graph(
        graph, parts, weights=weights, current=None if current is None else owners[nodes], **options
    )
    owners[nodes] = rough
    ceiling = np.maximum(_imbalance(rough, weights, parts), 1 + tolerance)
    while len(nodes) and max(pure, mixed) > 1:
        leaves = _leaves(points[nodes], rough, pure, mixed)
        leaf_graph, leaf_weights, majority = _collapsed(graph, weights, rough, leaves)
        if len(majority) >= parts:
            with warnings.catch_warnings(
                action="ignore", category=ImbalanceWarning
            ):  # Leaves that cannot be balanced are made finer.
                straight = partition_graph(leaf_graph, parts, weights=leaf_weights, current=majority, **options)
            if (_imbalance(straight, leaf_weights, parts) <= ceiling).all():
                owners[nodes] = straight[leaves]
                break
        pure, mixed = pure // FINER, mixed // FINER
    return Partition(_element_owners(surface, owners), owners, parts)


def _limit(given: int | None, name: str, default: float) -> int:
    return max(1, round(default)) if given is None else whole_number(given, name, 1)


def _current_owners(current: Partition | None, mesh: Mesh, parts: int) -> np.ndarray:
    if current is None:
        return np.zeros(mesh.node_count, np.int32)
    if not isinstance(current, Partition) or current.nodes is None or current.parts > parts:
        raise ValueError(f"current must be a Partition with node owners and at most {parts} parts")
    current.check_fits(mesh)
    return current.nodes.copy()


def _weighted_graph(surface: Surface, weights: Any, contact_edge_weight: int) -> tuple[np.ndarray, Any, np.ndarray]:
    """The nodes that elements still use, their graph, and their two weights."""
    mesh = surface.mesh
    masks = (surface.alive[start : start + len(block)] for start, block in zip(mesh.block_starts, mesh.blocks))  # noqa: B905
    blocks = [block.take(mask) for block, mask in zip(mesh.blocks, masks, strict=True) if not block.virtual]
    used, touches = np.zeros((2, mesh.node_count), bool)
    for block in blocks:
        used[block.nodes] = True
    touches[surface.nodes] = True
    weights = np.column_stack([used, touches]) if weights is None else weights
    weights = reals(weights, "weights", negative=False)
    if weights.shape != (mesh.node_count, 2):
        raise ValueError(f"weights has shape {weights.shape}; it needs two for each of the {mesh.node_count} nodes")
    nodes = np.flatnonzero(used)
    graph, touches = nodal_graph(Mesh(mesh.points, blocks))[nodes][:, nodes], touches[nodes]
    graph.data[np.repeat(touches, np.diff(graph.indptr)) & touches[graph.indices]] = contact_edge_weight
    return nodes, graph, weights[nodes]


def _imbalance(owners: np.ndarray, weights: np.ndarray, parts: int) -> np.ndarray:
    loads = np.array([np.bincount(owners, column, parts) for column in weights.T], float)
    return loads.max(axis=1) * parts / np.maximum(loads.sum(axis=1), np.finfo(float).tiny)


def _leaves(points: np.ndarray, owners: np.ndarray, largest_pure: int, largest_mixed: int) -> np.ndarray:
    """The leaf of each point."""
    cells, order = induce(points, owners, largest_pure, largest_mixed)
    opens_leaf, leaves = np.zeros((2, len(points)), np.int32)
    opens_leaf[cells.start[cells.first_child == LEAF]] = 1
    leaves[order] = np.cumsum(opens_leaf) - 1
    return leaves


def _collapsed(graph: Any, weights: np.ndarray, owners: np.ndarray, leaves: np.ndarray) -> tuple[Any, Any, np.ndarray]:
    """The graph of leaves, their weights, and the part that has most of each."""
    from scipy.sparse import csr_array, diags_array

    members = csr_array((np.ones(len(leaves), np.int64), (leaves, np.arange(len(leaves)))))
    joined = members @ graph @ members.T
    joined = joined - diags_array(joined.diagonal(), dtype=joined.dtype)
    return joined, members @ weights, _most_voted(leaves, owners, np.ones(len(leaves)))


def _most_voted(groups: np.ndarray, parts: np.ndarray, votes: np.ndarray) -> np.ndarray:
    """For each group, of which none is empty, the part with the most votes."""
    from scipy.sparse import csr_array

    tally = csr_array((votes, (groups, parts)))
    starts = tally.indptr[:-1]
    winning = tally.data == np.repeat(np.maximum.reduceat(tally.data, starts), np.diff(tally.indptr))
    return np.maximum.reduceat(np.where(winning, tally.indices, -1), starts)


def _element_owners(surface: Surface, owners: np.ndarray) -> np.ndarray:
    """Contact nodes break ties, which keeps a segment with its own corners, and then chance does."""
    mesh = surface.mesh
    if not mesh.element_count:
        return np.zeros(0, np.int32)
    starts, nodes = mesh.incidence()
    votes = np.ones(mesh.node_count) + np.random.default_rng(0).random(mesh.node_count) / 1e4
    votes[surface.nodes] += 1e-2
    chosen = _most_voted(np.repeat(np.arange(mesh.element_count), np.diff(starts)), owners[nodes], votes[nodes])
    for start, block in zip(mesh.block_starts, mesh.blocks, strict=False):
        if block.follows is not None:
            chosen[start : start + len(block)] = owners[block.nodes[:, block.follows]]
    return chosen
