"""Weighted recursive coordinate bisection, fresh or as an update that moves little."""

from typing import Any

import numpy as np

from drama_py.exchange.team import Team
from drama_py.geometry.cloud import boxes, half_widths
from drama_py.geometry.cuts import Cells, checked, cut, quota_of, sort_keys
from drama_py.mesh.checks import integers, one_each

NEW = -1  # in `current`: a point that has no owner yet


def bisect(points: Any, weights: Any, shares: Any, team: Team, current: Any = None) -> np.ndarray:
    """The part of each of this rank's points, as int32. Collective; no point leaves its rank.

    Part `i` gets weight in proportion to `shares[i]`, and at least one point if there are enough.
    A fresh cut crosses the longest side of its cell. With `current` owners (-1 for a new point), each cut takes
    the direction and the sides that move the fewest points. That finds again the cuts of an earlier bisection,
    however its parts have been renumbered since, and only shifts them.
    """
    points, weights, shares = checked(points, weights, shares, team)
    team.require_same(**{"whether current is given": current is not None})
    if current is None:
        return _fresh(points, weights, shares, team)
    with team.agreeing():
        current = one_each(integers(current, "current", NEW, len(shares) - 1), len(points), "current", "points")
    return _update(points, weights, shares, current, team)


def _axes_by_length(points: np.ndarray, cells: Cells, team: Team) -> np.ndarray:
    widths = half_widths(*boxes(points, cells.of_point, len(cells.starts), team))
    return np.argsort(-widths, axis=1, kind="stable").T


def _fresh(points: np.ndarray, weights: np.ndarray, shares: np.ndarray, team: Team) -> np.ndarray:
    keys, cells = sort_keys(points, team), Cells.whole(len(shares), len(points))
    while cells.sizes.max() > 1:
        middles = cells.starts + cells.sizes // 2
        quota = quota_of(cells, middles, weights, shares, team)
        longest = _axes_by_length(points, cells, team)[0]
        cells = cells.split(middles, cut(keys, points.shape[1], longest, cells.of_point, quota, team))
    return cells.of_point.astype(np.int32)


def _update(points: np.ndarray, weights: np.ndarray, shares: np.ndarray, current: np.ndarray, team: Team) -> np.ndarray:
    """Along the axis of an old cut, the parts that lay below it are those with the lowest centres."""
    parts, dimension = len(shares), points.shape[1]
    centres = _centres(points, current, parts, team)
    keys, cells = sort_keys(points, team, current), Cells.whole(parts, len(points))
    part_in_slot = np.arange(parts)
    while cells.sizes.max() > 1:
        middles = cells.starts + cells.sizes // 2
        cell_of_slot = np.repeat(np.arange(len(middles)), cells.sizes)
        at_home = (current != NEW) & (cell_of_slot[np.argsort(part_in_slot)][current] == cells.of_point)
        best_above, fewest_moved = np.ones(len(points), bool), np.full(len(middles), np.inf)
        for axes in _axes_by_length(points, cells, team):
            order = _lined_up(part_in_slot, cell_of_slot, centres, axes[cell_of_slot])
            quota = quota_of(cells, middles, weights, shares[order], team)
            above = cut(keys, dimension, axes, cells.of_point, quota, team)
            was_above = (np.arange(parts) >= middles[cell_of_slot])[np.argsort(order)][current]
            moved = team.sum(np.bincount(cells.of_point[at_home & (above != was_above)], minlength=len(middles)))
            better = moved < fewest_moved
            fewest_moved = np.minimum(moved, fewest_moved)
            best_above = np.where(better[cells.of_point], above, best_above)
            part_in_slot = np.where(better[cell_of_slot], order, part_in_slot)
        cells = cells.split(middles, best_above)
    return part_in_slot[cells.of_point].astype(np.int32)


def _centres(points: np.ndarray, owners: np.ndarray, parts: int, team: Team) -> np.ndarray:
    """The mean point of each part. An empty part is put in the middle of the others."""
    terms = (None, *points.T)
    sums = team.sum(np.array([np.bincount(owners + 1, term, parts + 1)[1:] for term in terms], float)).T
    sums[sums[:, 0] == 0] = sums.sum(axis=0)
    known = owners != NEW
    low, high = boxes(points[known], owners[known], parts, team)
    means = sums[:, 1:] / np.maximum(sums[:, :1], 1)
    return np.where(low == high, low, means)  # Rounding must not order parts that lie in one plane.


def _lined_up(parts: np.ndarray, cells: np.ndarray, centres: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """The parts of each cell in the order in which `cut` would take their centres."""
    dimension = centres.shape[1]
    along = [centres[parts, (axes + stage) % dimension] for stage in range(dimension)]
    return parts[np.lexsort([parts, *reversed(along), cells])]
