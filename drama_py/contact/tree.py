"""The decision tree that says where each part's contact nodes lie, and its search."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step
from drama_py.contact.induction import LEAF, Cells
from drama_py.mesh.checks import reals

BATCH = 1 << 18  # hits found at a time


class Reach(NamedTuple):
    """Box `boxes[i]` can reach part `parts[i]`. Sorted by box; no pair comes twice."""

    boxes: np.ndarray
    parts: np.ndarray


@dataclass(frozen=True, eq=False)
class Tree:
    """A binary tree of axis-parallel cuts, each of whose leaves holds points of one part. Node 0 is the root.

    Attributes:
        low, high: the corners of the box round each node's own points, which is tighter than the cuts alone.
        first_child: the child below the cut, or -1 for a leaf. The other child follows it.
        axis: the axis that is cut; -1 for a leaf, -2 where coincident points are parted by their owners.
        part: a leaf's part; -1 for other nodes.
    """

    low: np.ndarray
    high: np.ndarray
    first_child: np.ndarray
    axis: np.ndarray
    part: np.ndarray

    def __len__(self) -> int:
        return len(self.part)

    def __repr__(self) -> str:
        return f"Tree({len(self)} nodes)"

    def reach(self, low: Any, high: Any, margin: float = 0.0) -> Reach:
        """The parts that each box, grown by `margin` on every side, can reach. Not collective.

        `low` and `high` hold a corner for each box. No part with a point in or on a grown box is left out.
        """
        low, high, margin = reals(low, "low"), reals(high, "high"), length(margin, "margin")
        if low.shape != high.shape:
            raise ValueError(f"low has shape {low.shape}, but high has shape {high.shape}")
        if low.shape != (0,) and (low.ndim != 2 or (len(self) and low.shape[1] != self.low.shape[1])):
            raise ValueError(f"low has shape {low.shape}; it needs one row of {self.low.shape[1]} coordinates per box")
        if (low > high).any():
            raise ValueError(f"box {np.argwhere(low > high)[0, 0]} has its low corner above its high corner")
        return Reach(*np.concatenate([np.zeros((2, 0), np.int32), *hits(self, low, high, margin)], axis=1))


def length(value: Any, name: str) -> float:
    """A margin or gap as a checked number."""
    array = reals(value, name, negative=False)
    if array.ndim:
        raise ValueError(f"{name} has shape {array.shape}; it must be one number")
    return float(array)


def tree_of(cells: Cells, order: np.ndarray, labels: np.ndarray) -> Tree:
    """The tree in which each leaf carries the label of its first point."""
    part = np.where(cells.first_child == LEAF, labels[order[cells.start]], -1).astype(np.int32)
    return Tree(cells.low, cells.high, cells.first_child, cells.axis, part)


class _Search(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    first_child: np.ndarray
    part: np.ndarray
    box_low: np.ndarray
    box_high: np.ndarray
    last_box: np.ndarray  # per part: the last box that reached it
    stack: np.ndarray


def hits(tree: Tree, low: np.ndarray, high: np.ndarray, margin: float) -> Iterator[np.ndarray]:
    """Batches of a row of boxes over a row of the parts they reach. A box is never spread over two batches."""
    if not len(tree):
        return
    last_box = np.full(int(tree.part.max()) + 1, -1, np.int32)
    boxes = np.ascontiguousarray(low), np.ascontiguousarray(high)
    search = _Search(tree.low, tree.high, tree.first_child, tree.part, *boxes, last_box, np.empty_like(tree.part))
    box = 0
    while box < len(low):
        found = np.empty((2, BATCH + len(last_box)), np.int32)
        box, count = _descend(search, box, margin, found)
        yield found[:, :count]


@lean_kernel
def _descend(search: _Search, box: int, margin: float, found: np.ndarray) -> tuple[int, int]:
    """Search from `box` on while `found` has room for any answer. Returns the next box and the number of hits."""
    count = 0
    while box < len(search.box_low) and count + len(search.last_box) < found.shape[1]:
        search.stack[0], waiting = 0, 1
        while waiting:
            waiting -= 1
            node = search.stack[waiting]
            if _apart(search, node, box, margin):
                continue
            child = search.first_child[node]
            if child != LEAF:
                search.stack[waiting], search.stack[waiting + 1] = child + 1, child
                waiting += 2
            elif search.last_box[search.part[node]] != box:
                search.last_box[search.part[node]] = box
                found[0, count], found[1, count] = box, search.part[node]
                count += 1
        box += 1
    return box, count


@step
def _apart(search: _Search, node: int, box: int, margin: float) -> bool:
    """Compares differences with the margin, as a distance does: a box grown first could round the other way."""
    apart = False
    for axis in range(search.low.shape[1]):
        apart |= search.low[node, axis] - search.box_high[box, axis] > margin
        apart |= search.box_low[box, axis] - search.high[node, axis] > margin
    return apart
