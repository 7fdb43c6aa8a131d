"""Cut many cells of weighted points in two at once. Only histograms pass between ranks."""

from typing import Any, NamedTuple

import numpy as np

from drama_py.exchange.team import Team
from drama_py.geometry.cloud import bins_of, boxes, coordinates, half_widths, in_common_dimension
from drama_py.mesh.checks import one_each, reals

BINS = 64


class Cells(NamedTuple):
    """Each cell is a run of slots, one for each part that will come out of it."""

    starts: np.ndarray
    ends: np.ndarray
    of_point: np.ndarray

    @classmethod
    def whole(cls, parts: int, points: int) -> "Cells":
        return cls(np.array([0]), np.array([parts]), np.zeros(points, np.intp))

    @property
    def sizes(self) -> np.ndarray:
        return self.ends - self.starts

    def split(self, middles: np.ndarray, above: np.ndarray) -> "Cells":
        """The halves below and above each middle slot, less those that have no slots."""
        starts, ends = np.column_stack([self.starts, middles]).ravel(), np.column_stack([middles, self.ends]).ravel()
        kept = ends > starts
        return Cells(starts[kept], ends[kept], (np.cumsum(kept) - 1)[2 * self.of_point + above])


class Quota(NamedTuple):
    """What the lower side of each cell is to get."""

    weights: np.ndarray  # per point
    weight: np.ndarray
    fewest: np.ndarray  # points, so that no part is left without one
    most: np.ndarray


def checked(points: Any, weights: Any, shares: Any, team: Team) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The arguments that all geometric methods take, or the same ValueError on every rank. Collective."""
    with team.agreeing():
        points = coordinates(points)
        weights = one_each(reals(weights, "weights", negative=False), len(points), "weights", "points")
        shares = reals(shares, "shares", negative=False)
        if shares.ndim != 1 or not len(shares) or not shares.all():
            raise ValueError("shares must hold one positive number for each part")
    team.require_same(shares=shares)
    return in_common_dimension(points, team), weights, shares / shares.max()


def sort_keys(points: np.ndarray, team: Team, *tie_breakers: np.ndarray) -> np.ndarray:
    """A column for each coordinate and tie-breaker, and a serial number in which no two points agree. Collective."""
    return np.column_stack([points, *tie_breakers, team.offset(len(points)) + np.arange(len(points))])


def quota_of(cells: Cells, middles: np.ndarray, weights: np.ndarray, shares: np.ndarray, team: Team) -> Quota:
    """The due of the slots before each middle, whose `shares` are given slot by slot. Collective."""
    count = len(middles)
    total, points = team.sum([np.bincount(cells.of_point, terms, count).astype(float) for terms in (weights, None)])
    weightless = total == 0
    if weightless.any():
        weights, total = np.where(weightless[cells.of_point], 1.0, weights), np.where(weightless, points, total)
    before = np.concatenate([[0], np.cumsum(shares)])
    fraction = (before[middles] - before[cells.starts]) / (before[cells.ends] - before[cells.starts])
    lower, upper = middles - cells.starts, cells.ends - middles
    enough = points >= cells.sizes
    scarce = np.round(points * lower / cells.sizes)
    most = np.where(lower > 0, np.where(enough, points - upper, scarce), 0)
    return Quota(weights, fraction * total, np.where(enough, lower, scarce), most)


def cut(keys: np.ndarray, dimension: int, axes: np.ndarray, cells: np.ndarray, quota: Quota, team: Team) -> np.ndarray:
    """Whether each point lies above its cell's cut across `axes[cell]`. Collective.

    Each round keeps only the bin in which the quota runs out, until one point is left. Points that tie
    are told apart by the other axes and then by the later keys, so a plane of them is itself cut straight.
    """
    count, width = len(axes), keys.shape[1]
    above = np.ones(len(keys), bool)
    stage = np.zeros(count, np.intp)
    below = np.zeros((2, count))  # the weight and the number of points known to lie below
    undecided, each = np.flatnonzero(quota.most[cells] > 0), np.arange(count)
    while True:
        cell = cells[undecided]
        values = keys.take(undecided * width + np.where(stage < dimension, (axes + stage) % dimension, stage)[cell])
        low, high = (corner[:, 0] for corner in boxes(values[:, None], cell, count, team))
        spread = half_widths(low, high)
        stage = np.minimum(stage + (spread == 0), width - 1)
        bins = bins_of(values, low[cell], spread[cell], BINS)
        tallies = [np.bincount(cell * BINS + bins, terms, count * BINS) for terms in (quota.weights[undecided], None)]
        held = team.sum(np.array(tallies, float)).reshape(2, count, BINS)
        running = below[:, :, None] + held.cumsum(axis=2)
        chosen = _bin_that_overflows(running, quota)
        above[undecided[bins < chosen[cell]]] = False
        undecided = undecided[bins == chosen[cell]]
        weight, points = left = held[:, each, chosen]
        below = running[:, each, chosen] - left
        if points.max() <= 1:
            nearer = below[0] + weight / 2 < quota.weight
            stays_below = (below[1] < quota.fewest) | (nearer & (below[1] < quota.most))
            above[undecided] = ~stays_below[cells[undecided]]
            return above


def _bin_that_overflows(running: np.ndarray, quota: Quota) -> np.ndarray:
    """The first bin of each cell with a point that the lower side has no room for, or else the last with any."""
    weight, points = running
    full = ((weight > quota.weight[:, None]) & (points > quota.fewest[:, None])) | (points > quota.most[:, None])
    return (full | (points == points[:, -1:])).argmax(axis=1)
