"""One partition for both phases, with boundaries that a small tree can describe."""

import math
import warnings
from typing import Any

import numpy as np

from drama_py.balance.result import ImbalanceWarning
from drama_py.balance.settings import DEFAULT_STEPS, DEFAULT_TOLERANCE, checked_settings
from drama_py.contact.leaves import Weighted, most_voted, straighten
from drama_py.contact.surface import Surface, checked_surface, present_points
from drama_py.mesh.checks import reals, whole_number
from drama_py.mesh.graphs import nodal_graph
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition

# The limits on a leaf default to nodes / parts ** exponent. Karypis advises 1 to 1.5, and 2 to 2.5.
PURE_EXPONENT = 1.5
MIXED_EXPONENT = 2.25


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
            Leaves that cannot be balanced, or only with over 5% more cut, are made smaller.
    """
    if checked_surface(surface)._team.size > 1:
        raise ValueError("friendly_partition needs the whole mesh in one process, not a surface spread over ranks")
    parts = checked_settings(parts, tolerance, DEFAULT_STEPS, effort, seed).parts
    if any(block.fixed is not None or block.groups is not None for block in surface.mesh.blocks):
        warnings.warn("friendly_partition places nodes, so it ignores the elements' fixed= and groups=", stacklevel=2)
    points, owners = present_points(surface, points), _current_owners(current, surface.mesh, parts)
    used, nodes = _weighted_graph(surface, weights, whole_number(contact_edge_weight, "contact_edge_weight", 1))
    pure = _limit(largest_pure, "largest_pure", len(used) / parts**PURE_EXPONENT)
    mixed = _limit(largest_mixed, "largest_mixed", len(used) / parts**MIXED_EXPONENT)
    options: dict[str, Any] = {"effort": effort, "seed": seed}
    start = None if current is None else owners[used]
    # Half of the tolerance is kept for the straightening, unless work would have to move just for that.
    balanced = start is not None and nodes.imbalance(start, parts).max() <= 1 + tolerance
    rough = nodes.partitioned(parts, start, tolerance if balanced else tolerance / 2, **options)
    owners[used] = straighten(nodes, points[used], rough, parts, pure, mixed, tolerance, **options)
    for phase, imbalance in zip(("mesh", "contact"), nodes.imbalance(owners[used], parts), strict=True):
        if imbalance > 1 + tolerance + 1e-9:
            message = f"the {phase} phase has imbalance {imbalance:.3f}, above the ceiling of {1 + tolerance:g}"
            warnings.warn(f"{message}: its work is too coarse for {parts} parts", ImbalanceWarning, stacklevel=2)
    return Partition(_element_owners(surface, owners), owners, parts)


def _limit(given: int | None, name: str, default: float) -> int:
    return math.ceil(default) if given is None else whole_number(given, name, 1)


def _current_owners(current: Partition | None, mesh: Mesh, parts: int) -> np.ndarray:
    if current is None:
        return np.zeros(mesh.node_count, np.int32)
    if not isinstance(current, Partition) or current.nodes is None or current.parts > parts:
        raise ValueError(f"current must be a Partition with node owners and at most {parts} parts")
    current.check_fits(mesh)
    return current.nodes.copy()


def _weighted_graph(surface: Surface, weights: Any, contact_edge_weight: int) -> tuple[np.ndarray, Weighted]:
    """The nodes that elements still use, their graph, and their two weights."""
    mesh = surface.mesh
    masks = np.split(surface.alive, mesh.block_starts[1:-1])
    blocks = [block.take(mask) for block, mask in zip(mesh.blocks, masks, strict=False) if not block.virtual]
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
    return nodes, Weighted(graph, weights[nodes])


def _element_owners(surface: Surface, owners: np.ndarray) -> np.ndarray:
    """Contact nodes break ties, which keeps a segment with its own corners, and then chance does."""
    mesh = surface.mesh
    if not mesh.element_count:
        return np.zeros(0, np.int32)
    starts, nodes = mesh.incidence()
    votes = np.ones(mesh.node_count) + np.random.default_rng(0).random(mesh.node_count) / 1e4
    votes[surface.nodes] += 1e-2
    chosen = most_voted(np.repeat(np.arange(mesh.element_count), np.diff(starts)), owners[nodes], votes[nodes])
    for start, block in zip(mesh.block_starts, mesh.blocks, strict=False):
        if block.follows is not None:
            chosen[start : start + len(block)] = owners[block.nodes[:, block.follows]]
    return chosen
