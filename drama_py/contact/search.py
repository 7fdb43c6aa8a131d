"""The global search: every segment goes to the ranks whose contact nodes it might touch."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from drama_py.contact.building import tree_over_ranks
from drama_py.contact.surface import Surface, checked_surface, present_points
from drama_py.contact.tree import Tree, hits, length
from drama_py.exchange.team import collective


@dataclass(frozen=True, eq=False)
class Segments:
    """The segments, this rank's own among them, that might touch this rank's contact nodes.

    Attributes:
        points: the coordinates of their four corners.
        node_ids: the global ids of those corners.
        ranks: the rank that each came from, ascending.
        rows: which of that rank's `surface.segments` it is.
        nodes: its corners as that rank numbers them.
        tree: the tree that chose them.
    """

    points: np.ndarray
    node_ids: np.ndarray
    ranks: np.ndarray
    rows: np.ndarray
    nodes: np.ndarray
    tree: Tree

    def __len__(self) -> int:
        return len(self.rows)


@collective
def deliver_segments(surface: Surface, margin: float = 0.0, points: Any = None) -> Segments:
    """Build a new tree, and send each segment to every rank that its box, grown by `margin`, can reach. Collective.

    `points` are the present coordinates of all the piece's nodes, by default those of the mesh.

    Raises:
        ValueError: on every rank, if the margin is negative or a coordinate is not finite.
    """
    team = checked_surface(surface)._team
    with team.agreeing():
        points, margin = present_points(surface, points), length(margin, "margin")
    team.require_same(margin=margin)
    return deliver_checked(surface, points, margin)


def deliver_checked(surface: Surface, points: np.ndarray, margin: float) -> Segments:
    """`deliver_segments` for arguments that are checked already."""
    team, corners = surface._team, points.take(surface.segments, axis=0)
    tree = tree_over_ranks(points.take(surface.nodes, axis=0), team)
    rows, ranks = np.concatenate([np.zeros((2, 0), np.int32), *hits(tree, *bounds(corners), margin)], axis=1)
    nodes = surface.segments.take(rows, axis=0)
    delivery = team.deliver(ranks, corners.take(rows, axis=0), surface._ids.take(nodes), rows, nodes)
    corners, ids, rows, nodes = delivery.arrays
    return Segments(corners, ids, delivery.sources, rows, nodes, tree)


def bounds(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The low and high corners of segments' boxes. NumPy reduces a short middle axis several times slower."""
    a, b, c, d = corners.swapaxes(0, 1)
    return np.minimum(np.minimum(a, b), np.minimum(c, d)), np.maximum(np.maximum(a, b), np.maximum(c, d))
