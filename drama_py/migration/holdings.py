"""In one process, the elements or the nodes that each part holds."""

from functools import cached_property

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.compiled.rows import take
from drama_py.distributed.directory import Places
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition


@lean_kernel
def _deal(
    owners: np.ndarray,
    copies: np.ndarray,
    starts: np.ndarray,
    counts: np.ndarray,
    items: np.ndarray,
    indices: np.ndarray,
) -> None:
    """Hand the items in ascending order to their owners, and to those of `copies`, each an item << 32 | part."""
    copy = 0
    for item in range(len(owners)):
        part = owners[item]
        items[starts[part] + counts[part]], indices[item] = item, counts[part]
        counts[part] += 1
        while copy < len(copies) and copies[copy] >> 32 == item:
            part = copies[copy] & 0xFFFFFFFF
            items[starts[part] + counts[part]] = item
            counts[part] += 1
            copy += 1


class Holdings:
    """Each part holds the items that it owns and some copies of others.

    Attributes:
        parts: those that may hold anything, ascending. Nothing here grows with the number of empty parts.
        items: what they hold, part after part.
        indices: every item's local index at its owner.
    """

    def __init__(self, owners: np.ndarray, parts: int, copies: np.ndarray) -> None:
        self.owners, slots, holders = owners, owners, copies & 0xFFFFFFFF
        self.parts = np.arange(parts) if parts <= len(owners) else np.union1d(owners, holders)
        if parts > len(owners):
            slots, holders = self.parts.searchsorted(owners).astype(np.int32), self.parts.searchsorted(holders)
            copies = copies >> 32 << 32 | holders
        self._owned = np.bincount(slots, minlength=len(self.parts))
        self._starts = np.append(0, np.cumsum(self._owned + np.bincount(holders, minlength=len(self.parts))))
        self.items, self.indices = np.empty(self._starts[-1], np.int32), np.empty(len(owners), np.int32)
        _deal(slots, copies, self._starts, np.zeros(len(self.parts), np.int32), self.items, self.indices)

    def of(self, part: int) -> np.ndarray:
        """A view of the part's items."""
        first, last = self._starts[self.parts.searchsorted([part, part + 1])]
        return self.items[first:last]

    def holders(self) -> np.ndarray:
        """The part for each entry of `items`."""
        return self.parts.astype(np.int32).repeat(np.diff(self._starts))

    def holders_at(self, positions: np.ndarray) -> np.ndarray:
        return self.parts[self._starts.searchsorted(positions, "right") - 1]

    def places(self, items: np.ndarray) -> Places:
        return Places(take(self.owners, items), take(self.indices, items))

    def reorder(self, part: int, order: np.ndarray) -> None:
        items = self.of(part)
        items[:] = items[order]
        owned = (self.owners[items] == part).nonzero()[0]
        self.indices[items[owned]] = owned

    @cached_property
    def _first_numbers(self) -> np.ndarray:
        return np.cumsum(self._owned) - self._owned

    def numbers(self, items: np.ndarray) -> np.ndarray:
        """Numbers that are consecutive by owner, provided that every part has its own items first."""
        return self._first_numbers[self.parts.searchsorted(self.owners[items])] + self.indices[items]


def element_holdings(partition: Partition) -> Holdings:
    return Holdings(partition.elements, partition.parts, np.zeros(0, np.int64))


@lean_kernel
def _list_copies(nodes: np.ndarray, parts: np.ndarray, owners: np.ndarray, last: np.ndarray, copies: np.ndarray) -> int:
    """The uses of a node by a part that does not own it, except where that part was the `last` such user too."""
    count = 0
    for element in range(len(nodes)):
        part = parts[element]
        for column in range(nodes.shape[1]):
            node = nodes[element, column]
            if owners[node] != part and last[node] != part:
                last[node], copies[count] = part, np.int64(node) << 32 | part
                count += 1
    return count


def node_holdings(mesh: Mesh, partition: Partition) -> Holdings:
    assert partition.nodes is not None
    last, found = np.full(mesh.node_count, -1, np.int32), [np.zeros(0, np.int64)]
    for start, block in zip(mesh.block_starts, mesh.blocks, strict=False):
        copies = np.empty(block.nodes.size, np.int64)  # Only the pages that get written take memory.
        parts = partition.elements[start : start + len(block)]
        found.append(copies[: _list_copies(block.nodes, parts, partition.nodes, last, copies)].copy())
    copies = np.sort(np.concatenate(found))
    return Holdings(partition.nodes, partition.parts, copies[np.diff(copies, prepend=-1) > 0])
