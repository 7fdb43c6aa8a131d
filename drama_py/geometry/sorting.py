"""Geometric sorting: slabs along one axis, each cut into rows along the next, and so on."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from drama_py.exchange.team import Team
from drama_py.geometry.cloud import boxes, half_widths
from drama_py.geometry.cuts import Cells, checked, cut, quota_of, sort_keys


def sort_onto_grid(points: Any, weights: Any, shares: Any, team: Team) -> np.ndarray:
    """The part of each of this rank's points, as int32. Collective; no point leaves its rank.

    Part `i` gets weight in proportion to `shares[i]`, and at least one point if there are enough. Parts are
    numbered through the grid with its last index running fastest. It is the grid whose cuts have the least area.
    """
    points, weights, shares = checked(points, weights, shares, team)
    parts, dimension = len(shares), points.shape[1]
    cells = Cells.whole(parts, len(points))
    widths = half_widths(*boxes(points, cells.of_point, 1, team))[0]
    by_length = np.argsort(-widths, kind="stable")
    sides = _best_grid(parts, widths[by_length])
    keys, slab = sort_keys(points, team), parts
    for axis, side in zip(by_length, sides, strict=True):
        slab //= side
        while cells.sizes.max() > slab:
            middles = cells.starts + cells.sizes // slab // 2 * slab
            quota = quota_of(cells, middles, weights, shares, team)
            cells = cells.split(middles, cut(keys, dimension, np.full(len(middles), axis), cells.of_point, quota, team))
    return cells.of_point.astype(np.int32)


def _grids(parts: int, dimension: int, longest: int) -> Iterator[tuple[int, ...]]:
    """Every way to write `parts` as a product of `dimension` falling factors."""
    if dimension == 0:
        yield from [()] if parts == 1 else []
        return
    for side in range(min(parts, longest), 0, -1):
        if parts % side == 0:
            yield from ((side, *rest) for rest in _grids(parts // side, dimension - 1, side))


def _best_grid(parts: int, widths: np.ndarray) -> tuple[int, ...]:
    """A cut across a side has an area of the box's volume over that side's length."""
    relative = np.maximum(widths / (widths[0] or 1), 1e-12)
    return min(_grids(parts, len(widths), parts), key=lambda sides: ((np.array(sides) - 1) / relative).sum())
