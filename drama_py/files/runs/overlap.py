"""Carry values between two meshes of one body: element by element where they share elements, else by position."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from drama_py.mesh.matching import MISSING, first_equal, positions, scrambled
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.vectors import in_space

_SAME_PLACE = 1e-3  # in an element's radii; results are often written in single precision


class Body:
    """The elements of some pieces that do work of their own, laid end to end."""

    def __init__(self, pieces: Sequence[Mesh]) -> None:
        self.pieces = pieces
        blocks = [block for mesh in pieces for block in mesh.blocks]
        working = [not (block.virtual or block.weightless) for block in blocks]
        self.rows = np.flatnonzero(np.repeat(np.array(working, bool), list(map(len, blocks))))
        self.located = all(mesh.points is not None for mesh in pieces)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def centres(self) -> np.ndarray:
        own = [mesh.centres() for mesh in self.pieces]
        return np.concatenate([in_space(each) for each in own])[self.rows]

    @cached_property
    def radii(self) -> np.ndarray:
        """From each element's centre to its farthest node. A particle reaches to the nearest other element."""
        from scipy.spatial import KDTree

        found = []
        for mesh in self.pieces:
            assert mesh.points is not None
            for block, centres in zip(mesh.blocks, np.split(mesh.centres(), mesh.block_starts[1:-1]), strict=True):
                squares = (((mesh.points[column] - centres) ** 2).sum(axis=1) for column in block.nodes.T)
                found.append(np.sqrt(np.maximum.reduce(list(squares))))
        radii = np.concatenate(found)[self.rows]
        if len(radii) > 1 and (points := radii == 0).any():
            radii[points] = KDTree(self.centres).query(self.centres[points], [2])[0][:, 0]
        return radii

    @cached_property
    def keys(self) -> np.ndarray:
        """A number for each element that depends only on its piece and on which nodes it has."""
        found = []
        for rank, mesh in enumerate(self.pieces):
            names = np.arange(mesh.node_count) + (mesh.node_count << 32) if mesh.node_ids is None else mesh.node_ids
            mixed = scrambled(scrambled(names) + np.uint64(rank))
            found += [mixed[block.nodes].sum(axis=1) for block in mesh.blocks]
        return np.concatenate(found)[self.rows].view(np.int64)

    def extent(self) -> str:
        return " to ".join(
            f"({', '.join(f'{x:.3g}' for x in end)})" for end in (self.centres.min(0), self.centres.max(0))
        )


class Overlap(NamedTuple):
    """Pairs of elements that lie in the same place, one of the source and one of the target."""

    sources: np.ndarray
    targets: np.ndarray
    size: int  # of the target

    def share(self, amounts: np.ndarray) -> np.ndarray:
        """Each source element's amount, divided among its targets. The total is kept."""
        return np.bincount(self.targets, amounts[self.sources] / np.bincount(self.sources)[self.sources], self.size)

    def mean(self, values: np.ndarray, default: float) -> np.ndarray:
        """For each target element, the mean over its sources."""
        counts = np.bincount(self.targets, minlength=self.size)
        sums = np.bincount(self.targets, values[self.sources], self.size)
        return np.where(counts > 0, sums / np.maximum(counts, 1), default)

    def unmatched(self, source_size: int) -> tuple[float, float]:
        """The shares of the source's and of the target's elements that are in no pair."""
        ends = ((self.sources, source_size), (self.targets, self.size))
        one, other = (1 - np.count_nonzero(np.bincount(rows)) / max(size, 1) for rows, size in ends)
        return float(one), float(other)


def by_nodes(source: Body, target: Body) -> Overlap | None:
    """The pairs if every source element is one of the target's, wherever it has moved."""
    if len(source) == len(target) and np.array_equal(source.keys, target.keys):
        return Overlap(np.arange(len(source)), np.arange(len(source)), len(target))
    if (positions(target.keys, source.keys) == MISSING).any():
        return None
    # Elements on the same nodes, such as the plies of a laminate, are told apart no further.
    twins = positions(source.keys, target.keys)
    later = np.flatnonzero(first_equal(source.keys) != np.arange(len(source)))
    sources = np.append(twins[twins != MISSING], later)
    targets = np.append(np.flatnonzero(twins != MISSING), positions(target.keys, source.keys[later]))
    return Overlap(sources, targets, len(target))


def by_position(source: Body, target: Body) -> tuple[Overlap, bool]:
    """Pair each element with the nearest of the other mesh, if it is within reach. Also says whether all coincide.

    Looking from both sides serves a finer and a coarser target alike, and leaves no holes between similar meshes.
    """
    from scipy.spatial import KDTree

    there, nearest_target = KDTree(target.centres).query(source.centres)
    back, nearest_source = KDTree(source.centres).query(target.centres)
    landed = np.flatnonzero(there <= source.radii + target.radii[nearest_target])
    covered = np.flatnonzero(back <= source.radii[nearest_source] * (1 + _SAME_PLACE))
    covered = covered[nearest_target[nearest_source[covered]] != covered]  # The others are pairs already.
    sources, targets = np.append(landed, nearest_source[covered]), np.append(nearest_target[landed], covered)
    return Overlap(sources, targets, len(target)), bool((there <= _SAME_PLACE * source.radii).all())


def same_nodes(source: Mesh, target: Mesh) -> np.ndarray:
    """For each node of the source, that of the target with its id, its number or its place; or MISSING."""
    from scipy.spatial import KDTree

    if source.node_count == target.node_count or source.points is None or target.points is None:
        own, theirs = (np.arange(m.node_count) if m.node_ids is None else m.node_ids for m in (source, target))
        if (
            (found := positions(theirs, own)).min(initial=0) != MISSING
            or source.points is None
            or target.points is None
        ):
            return found
    width = min(source.points.shape[1], target.points.shape[1])
    return KDTree(target.points[:, :width]).query(source.points[:, :width])[1]
