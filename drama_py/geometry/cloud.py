"""Checked points, and the boxes round groups of them over all ranks."""

from typing import Any

import numpy as np

from drama_py.exchange.team import Team
from drama_py.mesh.checks import reals


def coordinates(points: Any, name: str = "points") -> np.ndarray:
    """A float64 copy of finite points. Not collective."""
    if points is None:
        raise ValueError(f"this needs coordinates, but {name} is None")
    array = reals(points, name)
    if array.shape == (0,):
        return array.reshape(0, 3)
    if array.ndim != 2 or not 1 <= array.shape[1] <= 3:
        raise ValueError(f"{name} has shape {array.shape}; it needs one row of 1 to 3 coordinates per point")
    return array


def in_common_dimension(points: np.ndarray, team: Team) -> np.ndarray:
    """`points`, as wide as the other ranks' if there are none here. Collective."""
    width = points.shape[1]
    widest, narrowest, offered = team.max([width, -width, width] if len(points) else [0, -3, width]).tolist()
    if widest > -narrowest:
        raise ValueError(f"points has {-narrowest} coordinates on one rank but {widest} on another")
    return points if len(points) else np.zeros((0, widest or offered))


def boxes(points: np.ndarray, cells: np.ndarray, count: int, team: Team) -> tuple[np.ndarray, np.ndarray]:
    """The low and high corners of each of `count` cells; infinite and inside out where it is empty. Collective."""
    corners = np.full((2, points.shape[1], count), -np.inf)
    for axis, column in enumerate(points.T):
        np.maximum.at(corners[0, axis], cells, -column)
        np.maximum.at(corners[1, axis], cells, column)
    corners = team.max(corners)
    return -corners[0].T, corners[1].T


def half_widths(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Halved before they are subtracted, so that no finite coordinates overflow. Zero for an empty cell."""
    return np.maximum(high / 2 - low / 2, 0)


def bins_of(values: np.ndarray, low: np.ndarray, half_width: np.ndarray, bins: int) -> np.ndarray:
    """Which of `bins` equal steps across its own range each value is in. The two ends never share one."""
    position = (values / 2 - low / 2) / np.where(half_width > 0, half_width, 1)
    return np.minimum((position * bins).astype(np.intp), bins - 1)
