"""Build the decision tree, in one process or from the points of all ranks.

Across ranks, the cuts near the root are chosen from histograms until no mixed cell holds more than an even
share of the points. Each such cell is then finished on one rank, and the branches are made known to all.
"""

from typing import Any, NamedTuple

import numpy as np

from drama_py.contact.induction import BY_PART, EQUALLY_GOOD, LEAF, induce
from drama_py.contact.tree import Tree, tree_of
from drama_py.exchange.team import Team, collective, team_of
from drama_py.geometry.cloud import bins_of, boxes, coordinates, half_widths, in_common_dimension
from drama_py.mesh.checks import integers, one_each

BINS = 64
MOST_PARTS = 1 << 24  # The kernels keep a counter for every part number.
SPARE_LEVELS = 6  # beyond those that halving needs, after which cells are halved


@collective
def build_tree(points: Any, owners: Any = None, *, comm: Any = None) -> Tree:
    """The tree over contact nodes, cut by the splitting index until each leaf holds one part.

    In one process, `owners` gives the part of each point. With `comm` the call is collective: each rank passes
    the points it owns and no `owners`, and all get the same tree, whose parts are the ranks.

    There may be no points.

    Raises:
        ValueError: if a coordinate is not finite, or unless exactly one of `owners` and `comm` is given.
    """
    team = team_of(comm)
    with team.agreeing():
        points = coordinates(points)
        if (owners is None) == (comm is None):
            raise ValueError("give either owners, in one process, or comm, whose ranks own the points they pass")
    if owners is None:
        return tree_over_ranks(in_common_dimension(points, team), team)
    owners = one_each(integers(owners, "owners", 0, MOST_PARTS - 1, np.int32), len(points), "owners", "points")
    return tree_of(*induce(points, owners, len(points)), owners)


class _Level(NamedTuple):
    tree: Tree  # its nodes alone, with children numbered in the whole tree
    unfinished: np.ndarray  # per node: how many points it has if one rank is to finish it, else 0
    holder: np.ndarray  # the rank with most of them


def tree_over_ranks(points: np.ndarray, team: Team) -> Tree:
    """`build_tree` for checked points. Collective."""
    total = team.sum(len(points))
    if not total:
        return tree_of(*induce(points, np.zeros(0, np.int32), 1), np.zeros(0, np.int32))
    share = -(-total // team.size)
    keys = np.column_stack([points, np.full(len(points), team.rank)])  # The rank parts coincident points.
    node_of = np.zeros(len(points), np.intp)
    levels: list[_Level] = []
    first, sizes = 0, np.array([total])
    while len(sizes):
        rows = np.flatnonzero(node_of >= first)
        cells, count = node_of[rows] - first, len(sizes)
        low, high = boxes(keys[rows], cells, count, team)
        pure = low[:, -1] == high[:, -1]
        large = ~pure & (sizes > share)
        child = np.where(large, first + count + 2 * (np.cumsum(large) - 1), LEAF)
        axis, child_sizes = np.full(count, LEAF), sizes[:0]
        holder = team.max(np.bincount(cells, minlength=count) * team.size + team.rank) % team.size
        if large.any():
            rows, cells = rows[large[cells]], cells[large[cells]]
            halve = len(levels) >= team.size.bit_length() + SPARE_LEVELS
            among_large = (np.cumsum(large) - 1)[cells]
            axis[large], above, child_sizes = _cut(keys[rows], among_large, low[large], high[large], halve, team)
            node_of[rows] = child[cells] + above
        nodes = Tree(low[:, :-1], high[:, :-1], child, axis, np.where(pure, low[:, -1], -1))
        levels.append(_Level(nodes, np.where(pure | large, 0, sizes), holder))
        first, sizes = first + count, child_sizes
    return _finish(levels, points, node_of, share, team)


def _cut(
    keys: np.ndarray, cells: np.ndarray, low: np.ndarray, high: np.ndarray, halve: bool, team: Team
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's axis, whether each point is above the cut, and the sizes of the children. Collective.

    A part is a rank, so the index's sum of squares over parts is a sum over ranks of one number each.
    """
    count, width = low.shape
    spread = half_widths(low, high)
    bins = bins_of(keys, low[cells], spread[cells], BINS)
    slots = (cells[:, None] * width + np.arange(width)) * BINS + bins
    mine = np.bincount(slots.ravel(), minlength=count * width * BINS).reshape(count, width, BINS).cumsum(axis=2)
    below, squares_below, squares_above = team.sum(np.array([mine, mine**2, (mine[:, :, -1:] - mine) ** 2]))
    size = below[:, :, -1:]
    possible = (below > 0) & (below < size)
    possible[:, -1] &= ~possible[:, :-1].any(axis=(1, 2))[:, None]
    merit = np.minimum(below, size - below) if halve else np.sqrt(squares_below) + np.sqrt(squares_above)
    merit = np.where(possible, merit, 0)
    best = merit >= merit.max(axis=(1, 2), keepdims=True) * (1 - EQUALLY_GOOD)
    filled = np.diff(below, prepend=0) > 0
    since_filled = np.arange(BINS) - np.maximum.accumulate(filled * np.arange(BINS), axis=2)
    gap = (since_filled + 1) / BINS * spread[:, :, None]
    axis, last = np.divmod(np.where(best, gap, -1).reshape(count, -1).argmax(axis=1), BINS)
    lower = below[np.arange(count), axis, last]
    above = bins[np.arange(len(cells)), axis[cells]] > last[cells]
    return np.where(axis == width - 1, BY_PART, axis), above, np.column_stack([lower, size[:, 0, 0] - lower]).ravel()


def _finishers(sizes: np.ndarray, holders: np.ndarray, share: int, ranks: int) -> np.ndarray:
    """A rank for each unfinished node, the one that holds most of it if that keeps it within an even share."""
    load, chosen = np.zeros(ranks, np.int64), np.full(len(sizes), -1)
    for node in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]:
        chosen[node] = holders[node] if load[holders[node]] + sizes[node] <= share else load.argmin()
        load[chosen[node]] += sizes[node]
    return chosen


def _columns(tree: Tree) -> tuple[np.ndarray, ...]:
    return tree.low, tree.high, tree.first_child, tree.axis, tree.part


def _finish(levels: list[_Level], points: np.ndarray, node_of: np.ndarray, share: int, team: Team) -> Tree:
    """Grow a branch from each unfinished node, and graft all ranks' branches onto the top of the tree."""
    top = np.concatenate([np.column_stack(_columns(level.tree)) for level in levels])
    sizes = np.concatenate([level.unfinished for level in levels])
    finisher = _finishers(sizes, np.concatenate([level.holder for level in levels]), share, team.size)
    sent = finisher[node_of] >= 0
    delivery = team.deliver(finisher[node_of[sent]], np.column_stack([points[sent], node_of[sent]]))
    (arrived,) = delivery.arrays
    stumps, roots = np.unique(arrived[:, -1], return_inverse=True)
    branches = tree_of(*induce(arrived[:, :-1], delivery.sources, len(arrived), roots=roots), delivery.sources)
    shift = len(top) + team.offset(len(branches) - len(stumps)) - len(stumps)
    places = np.concatenate([stumps, shift + np.arange(len(stumps), len(branches))])
    branches.first_child[branches.first_child != LEAF] += shift
    grafts = team.gather_all(np.column_stack([*_columns(branches), places]))
    table = np.resize(top, (len(top) + len(grafts) - np.count_nonzero(sizes), top.shape[1]))
    table[grafts[:, -1].astype(np.intp)] = grafts[:, :-1]
    low, high = (np.ascontiguousarray(corner) for corner in np.hsplit(table[:, :-3], 2))
    return Tree(low, high, *np.array(table[:, -3:].T, np.int32, order="C"))
