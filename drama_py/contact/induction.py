"""Grow trees of axis-parallel cuts over points held in one place, by Karypis's splitting index."""

import math
from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step

LEAF = -1  # as the first child and as the axis
BY_PART = -2  # as the axis: the points coincide, so they are parted by their owners
EQUALLY_GOOD = 1e-13  # the rounding in an index, relative to its size
# The index peels thoroughly mixed points off one at a time. Halving below this depth keeps the work near n log n.
DEEPEST = 48


class Cells(NamedTuple):
    """The nodes of a tree, roots first. A cell's two children are next to each other."""

    low: np.ndarray  # the corners of the box round the cell's own points
    high: np.ndarray
    first_child: np.ndarray
    axis: np.ndarray
    start: np.ndarray  # the cell's points are order[start:end]
    end: np.ndarray


class _Work(NamedTuple):
    points: np.ndarray
    owners: np.ndarray
    orders: np.ndarray  # a row for each axis: the points, cell by cell, sorted along it
    in_cell: np.ndarray  # points per part
    passed: np.ndarray  # those of them below the cut being tried
    goes_low: np.ndarray
    spare: np.ndarray
    depth: np.ndarray


def induce(
    points: np.ndarray, owners: np.ndarray, largest_pure: int, largest_mixed: int = 1, roots: np.ndarray | None = None
) -> tuple[Cells, np.ndarray]:
    """Cut until a cell of one part has at most `largest_pure` points and any other at most `largest_mixed`.

    `roots` numbers the tree that each point belongs to, without gaps; by default there is one.
    Returns the cells and the order of the points.
    """
    count, dimension = points.shape
    orders = np.argsort(points.T, axis=1)
    sizes = np.array([count] if count else [], int) if roots is None else np.bincount(roots)
    if roots is not None:
        orders = np.take_along_axis(orders, np.argsort(roots[orders], axis=1, kind="stable"), axis=1)
    room, parts = 2 * count, int(owners.max(initial=0)) + 1
    first_child, axis, start, end, depth = np.zeros((5, room), np.int32)
    low, high = np.empty((2, room, dimension))
    cells = Cells(low, high, first_child, axis, start, end)
    end[: len(sizes)] = np.cumsum(sizes)
    start[: len(sizes)] = np.cumsum(sizes) - sizes
    work = _Work(
        np.array(points, np.float64, order="C"),
        np.array(owners, np.int32),
        np.array(orders, np.int32, order="C"),
        np.zeros(parts, np.int64),
        np.zeros(parts, np.int64),
        np.empty(count, np.bool_),
        np.empty(count, np.int32),
        depth,
    )
    used = _grow(work, cells, len(sizes), max(1, int(largest_pure)), max(1, int(largest_mixed)))
    return Cells(*(column[:used].copy() for column in cells)), work.orders[0]


@lean_kernel
def _grow(work: _Work, cells: Cells, used: int, largest_pure: int, largest_mixed: int) -> int:
    cell = 0
    while cell < used:
        start, end = cells.start[cell], cells.end[cell]
        longest = _measure(work, cells, cell)
        squares = 0
        for position in range(start, end):
            part = work.owners[work.orders[0, position]]
            squares += 2 * work.in_cell[part] + 1
            work.in_cell[part] += 1
        pure = squares == (end - start) * (end - start)
        cells.first_child[cell] = cells.axis[cell] = LEAF
        if end - start > (largest_pure if pure else largest_mixed):
            if longest == BY_PART:
                axis = longest
                _mark_by_part(work, start, end, pure)
            else:
                halve = pure or work.depth[cell] >= DEEPEST
                axis, last = _middle_cut(work, start, end, longest) if halve else _purest_cut(work, start, end, squares)
                for position in range(start, end):
                    work.goes_low[work.orders[axis, position]] = position <= last
            middle = _separate(work, start, end)
            cells.first_child[cell], cells.axis[cell] = used, axis
            cells.start[used], cells.end[used] = start, middle
            cells.start[used + 1], cells.end[used + 1] = middle, end
            work.depth[used] = work.depth[used + 1] = work.depth[cell] + 1
            used += 2
        for position in range(start, end):
            work.in_cell[work.owners[work.orders[0, position]]] = 0
        cell += 1
    return used


@step
def _measure(work: _Work, cells: Cells, cell: int) -> int:
    """Set the cell's box, and return its longest axis, or BY_PART if it is a point."""
    longest, length = BY_PART, 0.0
    for axis in range(len(work.orders)):
        low = cells.low[cell, axis] = work.points[work.orders[axis, cells.start[cell]], axis]
        high = cells.high[cell, axis] = work.points[work.orders[axis, cells.end[cell] - 1], axis]
        if high - low > length:
            longest, length = axis, high - low
    return longest


@step
def _gap_after(work: _Work, axis: int, position: int) -> float:
    return work.points[work.orders[axis, position + 1], axis] - work.points[work.orders[axis, position], axis]


@step
def _purest_cut(work: _Work, start: int, end: int, squares: int) -> tuple[int, int]:
    """The axis, and the last position below the cut, with the highest index and then the widest gap.

    The index adds, for the two sides, the root of the summed squares of each part's count there.
    """
    best_axis, best_last, best_index, best_gap = 0, 0, 0.0, 0.0
    for axis in range(len(work.orders)):
        below, above = 0, squares
        for position in range(start, end - 1):
            part = work.owners[work.orders[axis, position]]
            below += 2 * work.passed[part] + 1
            above -= 2 * (work.in_cell[part] - work.passed[part]) - 1
            work.passed[part] += 1
            index = math.sqrt(below) + math.sqrt(above)
            if index >= best_index * (1 - EQUALLY_GOOD):
                gap = _gap_after(work, axis, position)
                if gap > (0.0 if index > best_index * (1 + EQUALLY_GOOD) else best_gap):
                    best_axis, best_last, best_index, best_gap = axis, position, index, gap
        for position in range(start, end):
            work.passed[work.owners[work.orders[axis, position]]] = 0
    return best_axis, best_last


@step
def _middle_cut(work: _Work, start: int, end: int, axis: int) -> tuple[int, int]:
    """The gap nearest to the median. The cell has some length along the axis, so there is one."""
    down = up = (start + end) // 2 - 1
    while True:
        if down >= start and _gap_after(work, axis, down) > 0:
            return axis, down
        down, up = down - 1, up + 1
        if up < end - 1 and _gap_after(work, axis, up) > 0:
            return axis, up


@step
def _mark_by_part(work: _Work, start: int, end: int, pure: bool) -> None:
    """Send the lower-numbered parts of coincident points low, or half of the points if they are of one part."""
    total = 0
    for position in range(start, end):
        total += work.owners[work.orders[0, position]]
    for position in range(start, end):
        point = work.orders[0, position]
        work.goes_low[point] = position < (start + end) // 2 if pure else work.owners[point] * (end - start) < total


@step
def _separate(work: _Work, start: int, end: int) -> int:
    """Put the low points first in every order, each side still sorted, and return where the others start."""
    middle = start + 0
    for axis in range(len(work.orders)):
        middle, waiting = start + 0, 0
        for position in range(start, end):
            point = work.orders[axis, position]
            work.orders[axis, middle] = work.spare[waiting] = point  # No branch: it would be mispredicted.
            middle += work.goes_low[point]
            waiting += 1 - work.goes_low[point]
        for position in range(waiting):
            work.orders[axis, middle + position] = work.spare[position]
    return middle
