"""One partition for both phases, with boundaries that a small tree can describe."""

import math
import warnings
from typing import Any

import numpy as np

from drama_py.balance.result import ImbalanceWarning
from drama_py.balance.settings import DEFAULT_STEPS, DEFAULT_TOLERANCE, checked_settings
from drama_py.contact.boxes import NodesInBoxes
from drama_py.contact.leaves import most_voted, straighten
from drama_py.contact.surface import Surface, checked_surface, present_points
from drama_py.exchange.team import collective
from drama_py.mesh.checks import reals, whole_number
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition

# The limits on a leaf default to nodes / parts ** exponent. Karypis advises 1 to 1.5, and 2 to 2.5.
PURE_EXPONENT = 1.5
MIXED_EXPONENT = 2.25


@collective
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
    """A partition that balances the nodes and the contact nodes, with axis-parallel boundaries. Collective.

    The nodal graph is partitioned, a tree over all nodes gives each of its leaves to one part,
    and the graph of leaves is balanced again. An element goes to the part with most of its nodes.
    Under MPI, all that is given or returned by node or by element is for this rank's piece.

    Args:
        points: the present coordinates, by default those of the mesh.
        current: the partition to update after motion and erosion, so that little moves.
        weights: two for each node, its work in each phase. By default 1, and 1 for a contact node.
        contact_edge_weight: the cost of cutting an edge between two contact nodes; other edges cost 1.
        largest_pure, largest_mixed: the most nodes in a leaf of one part, and in a leaf of several.
            Leaves that cannot be balanced, or only with over 5% more cut, are made smaller.

    Raises:
        ValueError: on every rank, if `weights` has the wrong shape, or `current` has no node owners or too many parts.

    Warns:
        ImbalanceWarning: if the nodes or the contact nodes end above their limit.
    """
    team, mesh = checked_surface(surface)._team, surface.mesh
    with team.agreeing() as same:
        parts = checked_settings(parts, tolerance, DEFAULT_STEPS, effort, seed).parts
        points, owners = present_points(surface, points), _current_owners(current, mesh, parts)
        contact_edge_weight = whole_number(contact_edge_weight, "contact_edge_weight", 1)
        weights = _checked_weights(weights, mesh.node_count)
        limits = _checked_limit(largest_pure, "largest_pure"), _checked_limit(largest_mixed, "largest_mixed")
        same.update(parts=parts, tolerance=tolerance, contact_edge_weight=contact_edge_weight, effort=effort, seed=seed)
        same.update({"the limits on a leaf": limits, "whether current is given": current is not None})
    if any(block.fixed is not None or block.groups is not None for block in mesh.blocks):
        warnings.warn("friendly_partition places nodes, so it ignores the elements' fixed= and groups=", stacklevel=3)
    boxes = NodesInBoxes(surface, points)
    nodes = boxes.weighted_graph(weights, contact_edge_weight)
    pure = limits[0] or math.ceil(boxes.total / parts**PURE_EXPONENT)
    mixed = limits[1] or math.ceil(boxes.total / parts**MIXED_EXPONENT)
    options: dict[str, Any] = {"effort": effort, "seed": seed}
    start = None if current is None else boxes.from_pieces(owners)
    # Half of the tolerance is kept for the straightening, unless work would have to move just for that.
    balanced = start is not None and nodes.imbalance(start, parts).max() <= 1 + tolerance
    rough = nodes.partitioned(parts, start, tolerance if balanced else tolerance / 2, **options)
    straight = straighten(nodes, boxes.from_pieces(points), rough, parts, pure, mixed, tolerance, **options)
    boxes.to_pieces(straight, owners)
    for phase, imbalance in zip(("mesh", "contact"), nodes.imbalance(straight, parts), strict=True):
        if imbalance > 1 + tolerance + 1e-9:
            message = f"the {phase} phase has imbalance {imbalance:.3f}, above the ceiling of {1 + tolerance:g}"
            warnings.warn(f"{message}: its work is too coarse for {parts} parts", ImbalanceWarning, stacklevel=3)
    return Partition(_element_owners(mesh, boxes.touches, owners), owners, parts)


def _checked_limit(given: int | None, name: str) -> int | None:
    return None if given is None else whole_number(given, name, 1)


def _checked_weights(weights: Any, count: int) -> np.ndarray | None:
    if weights is None:
        return None
    weights = reals(weights, "weights", negative=False)
    if weights.shape != (count, 2) and (count or weights.size):
        raise ValueError(f"weights has shape {weights.shape}; it needs two for each of the {count} nodes")
    return weights.reshape(count, 2)


def _current_owners(current: Partition | None, mesh: Mesh, parts: int) -> np.ndarray:
    if current is None:
        return np.zeros(mesh.node_count, np.int32)
    if not isinstance(current, Partition) or current.nodes is None or current.parts > parts:
        raise ValueError(f"current must be a Partition with node owners and at most {parts} parts")
    current.check_fits(mesh)
    return current.nodes.copy()


def _element_owners(mesh: Mesh, touches: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Contact nodes break ties, which keeps a segment with its own corners, and then chance does."""
    if not mesh.element_count:
        return np.zeros(0, np.int32)
    starts, nodes = mesh.incidence()
    votes = np.ones(mesh.node_count) + np.random.default_rng(0).random(mesh.node_count) / 1e4
    votes[touches] += 1e-2
    chosen = most_voted(np.repeat(np.arange(mesh.element_count), np.diff(starts)), owners[nodes], votes[nodes])
    for start, block in zip(mesh.block_starts, mesh.blocks, strict=False):
        if block.follows is not None:
            chosen[start : start + len(block)] = owners[block.nodes[:, block.follows]]
    return chosen
