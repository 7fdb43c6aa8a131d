"""A block of elements of one shape."""

from typing import Any

import numpy as np

from drama_py.mesh.checks import INT32_MAX, Labels, abridged, integers, labels, one_each, whole_number
from drama_py.mesh.shapes import VIRTUAL, Shape, nodes_per_element, shape_of
from drama_py.mesh.weights import Weights, checked_weights, map_weights

FREE = -1  # in `fixed` and `groups`: no constraint on this element
STAY = -2  # in `fixed`: on whichever part the element is now


class Elements:
    """A block of elements of one shape, which may be empty. The arguments are checked and copied.

    Args:
        shape: a meshio cell name, or "virtual" for a dependency such as a contact pair.
        nodes: one row of node indices per element. Virtual elements may differ in length:
            short rows are padded by repeating their last node, which costs nothing.
        type: the label that costs refer to, or one per element. Defaults to the shape.
        ids: global ids, unique over all blocks and ranks.
        follows: for virtual elements, a column of `nodes`. Each element stays with the owner of that node.
        fixed: the part each element must be on, -1 where it is free; or booleans, true for
            elements that must stay where they are.
        groups: elements with the same number, in any block or rank, share a part; -1 for none.
        weightless: the elements cost nothing unless a phase prices their type, like boundary faces.
        weights: a factor on each element's operations in every phase, or a dict of those by phase name.

    Raises:
        ValueError: if the shape is unknown, a row has the wrong number of nodes, an index or a weight is negative, or
            an array has the wrong length.
    """

    def __init__(
        self,
        shape: str,
        nodes: Any,
        type: Any = None,
        *,
        ids: Any = None,
        follows: int | None = None,
        fixed: Any = None,
        groups: Any = None,
        weightless: bool = False,
        weights: Any = None,
    ) -> None:
        self.shape = shape
        self.nodes = _connectivity(shape, nodes, follows)
        count, items = len(self.nodes), f"{shape} elements"
        self.labels: Labels = labels(shape if type is None else type, count, "type", items)
        self.ids = None if ids is None else one_each(integers(ids, "ids"), count, "ids", items)
        self.fixed = None if fixed is None else _each(_fixed_parts(fixed), count, "fixed", items)
        self.groups = None if groups is None else _each(integers(groups, "groups", FREE), count, "groups", items)
        self.weightless = bool(weightless)
        self.weights: Weights = checked_weights(weights, count, "weights", f"{shape} element", self.ids)
        self.follows = None
        if follows is not None:
            if shape != VIRTUAL:
                raise ValueError(f"follows is for virtual elements, not for {items}")
            if self.groups is not None:
                raise ValueError("elements that follow a node cannot also be in groups")
            self.follows = whole_number(follows, "follows", 0, self.nodes.shape[1] - 1)

    def __len__(self) -> int:
        return len(self.nodes)

    def __repr__(self) -> str:
        return f"Elements({self.shape!r}, {len(self)} elements, types {abridged(self.labels.names)})"

    @property
    def type(self) -> np.ndarray:
        """The label of every element."""
        return self.labels.expand()

    @property
    def virtual(self) -> bool:
        return self.shape == VIRTUAL

    @property
    def topology(self) -> Shape:
        return shape_of(self.shape, self.nodes.shape[1])

    def take(self, rows: Any, nodes: Any = None) -> "Elements":
        """A block of the chosen rows with their types, ids, constraints and weights. `nodes` replaces their nodes."""
        ids, fixed, groups = (
            None if column is None else column[rows] for column in (self.ids, self.fixed, self.groups)
        )
        return Elements(
            self.shape,
            self.nodes[rows] if nodes is None else nodes,
            Labels(self.labels.names, self.labels.codes[rows]),
            ids=ids,
            follows=self.follows,
            fixed=fixed,
            groups=groups,
            weightless=self.weightless,
            weights=map_weights(self.weights, lambda column: column[rows]),
        )


def _connectivity(shape: str, nodes: Any, follows: Any) -> np.ndarray:
    width = nodes_per_element(shape)
    if width is None and isinstance(nodes, list | tuple) and all(np.ndim(row) == 1 and len(row) for row in nodes):
        longest = max(map(len, nodes), default=0)
        nodes = [[*row, *[row[-1]] * (longest - len(row))] for row in nodes]
    array = integers(nodes, f"{shape} nodes", 0, INT32_MAX, np.int32)
    fewest = 1 if shape == VIRTUAL else max(1, shape_of(shape, 3).corners)
    if array.ndim and not len(array):
        given = array.shape[1] if array.ndim == 2 else 0
        return array.reshape(0, width or max(given, fewest, follows + 1 if isinstance(follows, int) else 0))
    if array.ndim != 2 or array.shape[1] != (width or array.shape[1]) or array.shape[1] < fewest:
        expected = width if width and width >= fewest else f"{fewest} or more"
        raise ValueError(f"{shape} nodes has shape {array.shape}; it needs one row of {expected} nodes per element")
    return array


def _fixed_parts(fixed: Any) -> np.ndarray:
    if np.asarray(fixed).dtype == bool:
        return np.where(fixed, STAY, FREE).astype(np.int32)
    return integers(fixed, "fixed", STAY, INT32_MAX, np.int32)


def _each(values: np.ndarray, count: int, name: str, items: str) -> np.ndarray:
    return np.full(count, values) if values.ndim == 0 else one_each(values, count, name, items)
