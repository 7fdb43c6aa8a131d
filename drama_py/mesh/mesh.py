"""A mesh: points and blocks of elements. Under MPI, one rank's piece."""

import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from drama_py.mesh.cells import blocks_of, meshio_cells
from drama_py.mesh.centres import mean_centres
from drama_py.mesh.checks import INT32_MAX, Label, Labels, abridged, integers, labels, one_each, reals
from drama_py.mesh.corner_order import corner_order_fault
from drama_py.mesh.elements import FREE, Elements
from drama_py.mesh.matching import MISSING, positions
from drama_py.mesh.weights import Weights, checked_weights


class Mesh:
    """Points and blocks of elements. The arguments are checked and copied; treat a mesh as immutable.

    Under MPI each rank makes a mesh of its own piece, which is not collective. `Mesh(None, [])` is an empty mesh.

    Args:
        points: one row of coordinates per node, or None where no geometry is needed.
        blocks: the elements, numbered through the blocks in this order.
        node_types: the label that costs refer to, or one per node. Defaults to "node".
        node_ids: global ids, which under MPI say which nodes are shared.
        node_owners: under MPI, the rank that owns each node.
        node_weights: a factor on each node's operations in every phase, or a dict of those by phase name.
        neighbours: pairs of real elements that count as face neighbours though they share no face, as across
            a periodic boundary. Give them by id if the elements have ids, and they may then lie on other ranks.
            Elements that do share a face may be listed too, to give that face a weight.
        neighbour_weights: for each of those pairs, a factor on the costs' `element_element` bytes between the two.

    Raises:
        ValueError: if an element uses a node that does not exist, a coordinate is not finite, or an array has the wrong
            length. The message names the entry.

    Examples:
        >>> points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0]]
        >>> quads = drama.Elements("quad", [[0, 1, 2, 3]], "steel")
        >>> triangles = drama.Elements("triangle", [[1, 4, 2]], "foam")
        >>> drama.Mesh(points, [quads, triangles]).element_types.tolist()
        ['steel', 'foam']
    """

    _corner_fault = ""  # why the elements' faces and edges cannot be trusted

    def __init__(
        self,
        points: Any,
        blocks: Iterable[Elements],
        *,
        node_types: Any = None,
        node_ids: Any = None,
        node_owners: Any = None,
        node_weights: Any = None,
        neighbours: Any = None,
        neighbour_weights: Any = None,
    ) -> None:
        self.blocks = (blocks,) if isinstance(blocks, Elements) else tuple(blocks)
        for position, block in enumerate(self.blocks):
            if not isinstance(block, Elements):
                raise ValueError(f"blocks[{position}] is a {type(block).__name__}, not an Elements")
        self.points = None if points is None else _coordinates(points)
        self.block_starts = np.cumsum([0, *map(len, self.blocks)])
        self.element_count = int(self.block_starts[-1])
        self.node_count = count = self._count_nodes(node_ids, node_owners, node_types)
        self.node_labels = labels("node" if node_types is None else node_types, count, "node_types", "nodes")
        self.node_ids = self.node_owners = None
        if node_ids is not None:
            self.node_ids = one_each(integers(node_ids, "node_ids"), count, "node_ids", "nodes")
        if node_owners is not None:
            owners = integers(node_owners, "node_owners", 0, INT32_MAX, np.int32)
            self.node_owners = one_each(owners, count, "node_owners", "nodes")
        self.node_weights: Weights = checked_weights(node_weights, count, "node_weights", "node", self.node_ids)
        self.neighbours = None if neighbours is None else _pairs(neighbours)
        self.neighbour_weights = _pair_weights(neighbour_weights, self.neighbours)
        # Only a mesh with both kinds of id can be a piece, whose pairs may lead to other ranks.
        check_neighbours(self, whole=count > 0 and (self.node_ids is None or not self.names_neighbours_by_id()))
        if fault := corner_order_fault(self.blocks, self.points):
            # Costs through nodes are right in any order, so it becomes an error only where sides are asked for.
            self._corner_fault = fault
            warnings.warn(fault, stacklevel=2)

    @classmethod
    def from_meshio(cls, source: Any) -> "Mesh":
        """Convert a `meshio.Mesh`. Its materials, physical groups or cell sets become the element types.

        Boundary faces are weightless and stay with their cell. An element's id is its position among the cells.
        """
        cells = meshio_cells(source)
        return cls(source.points, blocks_of(cells, len(source.points)))

    def _count_nodes(self, *per_node: Any) -> int:
        given: list[Any] = [self.points, *per_node]
        lengths = [len(a) for a in given if not isinstance(a, Labels) and np.ndim(a)]
        lengths += [len(a.codes) for a in per_node if isinstance(a, Labels)]
        needed = [int(block.nodes.max(initial=-1)) + 1 for block in self.blocks]
        count = lengths[0] if lengths else max(needed, default=0)
        for position, block in enumerate(self.blocks):
            if needed[position] > count:
                row, column = np.argwhere(block.nodes >= count)[0]
                raise ValueError(
                    f"element {row} of block {position} ({block.shape}) uses node {block.nodes[row, column]}, "
                    f"which is out of range: there are {count} nodes, numbered from 0"
                )
        check_size(self.blocks, count)
        return count

    def names_neighbours_by_id(self) -> bool:
        """Whether `neighbours` holds ids, as it does where all real elements have them."""
        real = [block for block in self.blocks if len(block) and not block.virtual]
        return all(block.ids is not None for block in real or filter(len, self.blocks))

    def __repr__(self) -> str:
        return f"Mesh({self.node_count} nodes, {abridged(self.blocks, 4)})"

    def real_elements(self) -> np.ndarray:
        """A mask of the elements that are not virtual."""
        return np.repeat(np.array([not block.virtual for block in self.blocks], bool), np.diff(self.block_starts))

    def neighbour_indices(self) -> np.ndarray:
        """`neighbours` as int32 element indices, with -1 for an element that is not in this mesh."""
        pairs = np.zeros((0, 2), np.int64) if self.neighbours is None else self.neighbours
        if not len(pairs) or not self.names_neighbours_by_id():
            return np.where((pairs >= 0) & (pairs < self.element_count), pairs, MISSING).astype(np.int32)
        indices = np.full(pairs.size, MISSING, np.int32)
        for start, block in zip(self.block_starts, self.blocks, strict=False):
            if block.ids is not None:
                found = positions(block.ids, pairs.ravel())
                indices[found != MISSING] = start + found[found != MISSING]
        return indices.reshape(-1, 2)

    @cached_property
    def element_labels(self) -> Labels:
        """The types of all elements."""
        index: dict[Label, int] = {}
        codes = [np.zeros(0, np.int32)]
        for block in self.blocks:
            table = [index.setdefault(name, len(index)) for name in block.labels.names]
            unchanged = table == list(range(len(table)))
            codes.append(block.labels.codes if unchanged else np.array(table, np.int32)[block.labels.codes])
        return Labels(tuple(index), codes[1] if len(codes) == 2 else np.concatenate(codes))

    @property
    def element_types(self) -> np.ndarray:
        return self.element_labels.expand()

    @property
    def node_types(self) -> np.ndarray:
        return self.node_labels.expand()

    @cached_property
    def element_ids(self) -> np.ndarray | None:
        """The global ids of all elements, or None unless every block that holds elements has them."""
        if any(block.ids is None and len(block) for block in self.blocks):
            return None
        return np.concatenate([np.zeros(0, np.int64), *(block.ids for block in self.blocks if block.ids is not None)])

    def constraint(self, name: str) -> np.ndarray | None:
        """The blocks' "fixed" or "groups" as one entry per element, or None where no block has any."""
        columns = [getattr(block, name) for block in self.blocks]
        if all(column is None for column in columns):
            return None
        filled = (np.full(len(b), FREE) if c is None else c for b, c in zip(self.blocks, columns, strict=True))
        return np.concatenate(list(filled))

    def incidence(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of element `e` are `nodes[starts[e]:starts[e + 1]]`; returns (starts, nodes) as int32."""
        starts, offset = [np.zeros(1, np.int32)], 0
        for block in self.blocks:
            width = block.nodes.shape[1]
            starts.append(np.arange(offset + width, offset + block.nodes.size + 1, width, dtype=np.int32))
            offset += block.nodes.size
        return np.concatenate(starts), np.concatenate([np.zeros(0, np.int32), *(b.nodes.ravel() for b in self.blocks)])

    def centres(self) -> np.ndarray:
        """The mean of each element's points."""
        if self.points is None:
            raise ValueError("this needs coordinates, but the mesh was made with points=None")
        each = np.arange(self.element_count, dtype=np.int32)
        return mean_centres(self.points, (block.nodes for block in self.blocks), each, len(each))


def check_size(blocks: Iterable[Elements], node_count: int) -> None:
    if sum(block.nodes.size for block in blocks) + 2 * node_count >= INT32_MAX:
        raise ValueError("the mesh has over 2^31 element-node links; spread it over more ranks")


def check_neighbours(mesh: Mesh, whole: bool) -> None:
    """The ends of `neighbours` must be real elements, and in a `whole` mesh all its own."""
    if mesh.neighbours is None:
        return
    indices = mesh.neighbour_indices()
    for row, end in np.argwhere(~np.append(mesh.real_elements(), not whole)[indices])[:1]:
        if indices[row, end] != MISSING:
            cause = "a virtual element, which has no faces"
        elif mesh.names_neighbours_by_id():
            cause = "the id of no element; where the elements have ids, pairs are given by id"
        else:
            cause = f"out of range: there are {mesh.element_count} elements, numbered from 0"
        raise ValueError(f"neighbours[{row}, {end}] is {mesh.neighbours[row, end]}, {cause}")


def _pairs(neighbours: Any) -> np.ndarray:
    pairs = integers(neighbours, "neighbours")
    if pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2):
        raise ValueError(f"neighbours has shape {pairs.shape}; it needs one row of two elements per pair")
    return pairs.reshape(-1, 2)


def _pair_weights(weights: Any, pairs: np.ndarray | None) -> np.ndarray | None:
    if weights is not None and (pairs is None or isinstance(weights, Mapping)):
        raise ValueError("neighbour_weights needs neighbours, and one number for each of those pairs")
    checked = checked_weights(weights, 0 if pairs is None else len(pairs), "neighbour_weights", "pair", None)
    return checked if isinstance(checked, np.ndarray) else None


def _coordinates(points: Any) -> np.ndarray:
    array = reals(points, "points")
    if array.ndim == 1:
        return array.reshape(len(array), 1 if len(array) else 3)
    if array.ndim != 2 or not 1 <= array.shape[1] <= 3:
        raise ValueError(f"points has shape {array.shape}; it needs one row of 1 to 3 coordinates per node")
    return array
