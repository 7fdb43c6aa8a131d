"""The local numbering of each part before and after a rebalance, and the lists that lead from one to the other."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from drama_py.distributed.directory import Places
from drama_py.distributed.transfer import Moves
from drama_py.exchange.route import order_by_rank
from drama_py.mesh.checks import Labels
from drama_py.mesh.matching import distinct
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition
from drama_py.mesh.weights import map_weights


@dataclass(frozen=True, eq=False)
class LocalNumbering:
    """What a rebalance means for one rank or part."""

    mesh: Mesh  # the new piece
    elements: Moves
    nodes: Moves


@dataclass(frozen=True, eq=False)
class PartNumbering(LocalNumbering):
    """In one process a part also knows its rows' indices in the whole mesh. They ascend."""

    old_elements: np.ndarray
    old_nodes: np.ndarray
    new_elements: np.ndarray
    new_nodes: np.ndarray


class _Holdings:
    """The items that each part holds, as sorted keys of (part, item), and every item's place at its owner."""

    def __init__(self, keys: np.ndarray, owners: np.ndarray) -> None:
        self.keys, self.owners = keys, owners

    def span(self, part: int) -> slice:
        return slice(*np.searchsorted(self.keys, [part << 32, part + 1 << 32]))

    def of(self, part: int) -> np.ndarray:
        return self.keys[self.span(part)].astype(np.int32)

    @cached_property
    def indices(self) -> np.ndarray:
        """Every item's local index at its owner."""
        parts, items = (self.keys >> 32).astype(np.int32), self.keys.astype(np.int32)
        starts = np.flatnonzero(np.diff(parts, prepend=-1))
        local = np.arange(len(parts)) - np.repeat(starts, np.diff(starts, append=len(parts)))
        owned = self.owners[items] == parts
        indices = np.empty(len(self.owners), np.int32)
        indices[items[owned]] = local[owned]
        return indices

    def places(self, items: np.ndarray) -> Places:
        return Places(self.owners[items], self.indices[items])


def _keys(parts: np.ndarray, items: np.ndarray) -> np.ndarray:
    return parts.astype(np.int64) << 32 | items


def _element_holdings(partition: Partition) -> _Holdings:
    owners = partition.elements
    return _Holdings(np.sort(_keys(owners, np.arange(len(owners)))), owners)


def _node_holdings(mesh: Mesh, partition: Partition) -> _Holdings:
    owners = partition.nodes
    assert owners is not None
    keys = [_keys(owners, np.arange(len(owners)))]
    for block, parts in zip(mesh.blocks, np.split(partition.elements, mesh.block_starts[1:-1]), strict=False):
        rows, columns = np.nonzero(owners[block.nodes] != parts[:, np.newaxis])
        copies = _keys(parts[rows], block.nodes[rows, columns])
        keys.append(copies[distinct(copies)[0]])
    ascending = np.sort(np.concatenate(keys))
    return _Holdings(ascending[np.diff(ascending, prepend=-1) > 0], owners)


def _grouped(parts: np.ndarray, values: np.ndarray) -> dict[int, np.ndarray]:
    order = order_by_rank(parts, int(parts.max(initial=0)))
    if order is not None:
        parts, values = parts[order], values[order]
    starts = np.flatnonzero(np.diff(parts, prepend=-1))
    return dict(zip(parts[starts].tolist(), np.split(values, starts[1:]), strict=False))


class _Change:
    """Elements or nodes, before and after."""

    def __init__(self, old: _Holdings, new: _Holdings) -> None:
        self.old, self.new = old, new
        self._by_source = _grouped(old.owners[new.keys.astype(np.int32)], new.keys)

    def moves(self, part: int) -> Moves:
        origins = self.old.places(self.new.of(part))
        leaving = self._by_source.get(part, self.new.keys[:0])
        return Moves(
            old_to_new=self.new.places(self.old.of(part)),
            new_to_old=origins,
            sends=_grouped(leaving >> 32, self.old.indices[leaving.astype(np.int32)]),
            receives=_grouped(origins.ranks, np.arange(len(origins.ranks), dtype=np.int32)),
        )


class Numbering(Sequence[PartNumbering]):
    """In one process, what a change of partition means for each part: `numbering[part]` is worked out when asked for.

    A part holds its elements, the nodes that they use and the nodes that it owns, in the order of the whole mesh.
    """

    def __init__(self, mesh: Mesh, old: Partition, new: Partition) -> None:
        for partition in (old, new):
            partition.check_fits(mesh)
            if partition.nodes is None:
                raise ValueError("a numbering needs partitions with node owners")
        self._mesh = mesh
        self._old, self._new = (Partition(given.elements, given.nodes, given.parts) for given in (old, new))

    def __len__(self) -> int:
        return max(self._old.parts, self._new.parts)

    def __repr__(self) -> str:
        return f"Numbering({self._mesh.element_count} elements in {len(self)} parts)"

    @cached_property
    def _elements(self) -> _Change:
        return _Change(_element_holdings(self._old), _element_holdings(self._new))

    @cached_property
    def _nodes(self) -> _Change:
        return _Change(_node_holdings(self._mesh, self._old), _node_holdings(self._mesh, self._new))

    def __getitem__(self, part: Any) -> Any:
        part = range(len(self))[part]
        if isinstance(part, range):
            return [self[each] for each in part]
        elements, nodes = self._elements.new.of(part), self._nodes.new.of(part)
        return PartNumbering(
            mesh=self._piece(part, elements, nodes),
            elements=self._elements.moves(part),
            nodes=self._nodes.moves(part),
            old_elements=self._elements.old.of(part),
            old_nodes=self._nodes.old.of(part),
            new_elements=elements,
            new_nodes=nodes,
        )

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The mesh's `neighbours` by the ids that the pieces have, and the parts of their ends."""
        mesh, indices = self._mesh, self._mesh.neighbour_indices()
        pairs = indices if mesh.element_ids is None or mesh.neighbours is None else mesh.neighbours
        return pairs, np.append(self._new.elements, -1)[indices]

    def _neighbours(self, part: int) -> np.ndarray | None:
        pairs, parts = self._pairs
        return None if self._mesh.neighbours is None else pairs[(parts == part).any(axis=1)]

    def _piece(self, part: int, elements: np.ndarray, nodes: np.ndarray) -> Mesh:
        mesh, blocks = self._mesh, []
        by_block = np.split(elements, np.searchsorted(elements, mesh.block_starts[1:-1]))
        for start, block, held in zip(mesh.block_starts, mesh.blocks, by_block, strict=False):
            blocks.append(block.take(held - start, np.searchsorted(nodes, block.nodes[held - start])))
            if mesh.element_ids is None or block.ids is None:
                blocks[-1].ids = held.astype(np.int64)
        return Mesh(
            None if mesh.points is None else mesh.points[nodes],
            blocks,
            node_types=Labels(mesh.node_labels.names, mesh.node_labels.codes[nodes]),
            node_ids=nodes if mesh.node_ids is None else mesh.node_ids[nodes],
            node_owners=self._nodes.new.owners[nodes],
            node_weights=map_weights(mesh.node_weights, lambda column: column[nodes]),
            neighbours=self._neighbours(part),
        )
