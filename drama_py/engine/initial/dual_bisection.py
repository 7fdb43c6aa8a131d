"""Halve a graph and a machine together, so that each half of the graph lies by the neighbours that it needs.

This is dual recursive bisection. An edge that leaves a block pulls its vertex toward the half of the
block's domain that is nearer to the edge's other end.
"""

from typing import NamedTuple

import numpy as np

from drama_py.engine.initial.bisection import Split, bisect_blocks
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.structures.domains import halves
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Graph, edge_sources
from drama_py.engine.structures.network import Network

FIXED_SAVING = 10  # times the edges of a mean vertex


class Anchors(NamedTuple):
    """What vertices save by being on certain parts, such as their homes."""

    vertices: np.ndarray
    parts: np.ndarray
    savings: np.ndarray


def anchors_of(graph: Graph, goal: Goal) -> Anchors:
    """A vertex at home saves its migration. A fixed one saves more than its edges could."""
    pinned = graph.fixed >= 0
    vertices = np.flatnonzero(pinned | (graph.home >= 0))
    savings = np.where(pinned, FIXED_SAVING * graph.weights.sum() / len(pinned) + 1, goal.move_cost * graph.state)
    return Anchors(vertices, np.where(pinned, graph.fixed, graph.home)[vertices], savings[vertices])


def _runs(bounds: np.ndarray) -> np.ndarray:
    return np.column_stack([bounds[:-1], bounds[1:]])


def domain_distances(network: Network, bounds: np.ndarray) -> np.ndarray:
    """The gaps between the domains of one depth, in units of the shortest; empty if the network has no matrix."""
    if not len(network.matrix):
        return network.matrix
    count, runs = len(bounds) - 1, _runs(bounds)
    distance = network.gaps(np.repeat(runs, count, axis=0), np.tile(runs, (count, 1))).reshape(count, count)
    return distance / distance[distance > 0].min()


class DualBisection:
    """Takes the `blocks` of a graph from the domains of one depth to those of the next."""

    def __init__(
        self, graph: Graph, anchors: Anchors, network: Network, shares: np.ndarray, depth: int, blocks: np.ndarray
    ) -> None:
        self.graph, self.anchors, self.network, self.blocks = graph, anchors, network, blocks
        bounds, halved = network.domains.bounds[depth : depth + 2]
        self.count, (split, lower, upper) = len(bounds) - 1, halves(bounds, halved)
        # Domains are numbered through both depths, since a neighbour may or may not be halved yet.
        self.runs = np.vstack([_runs(bounds), _runs(halved)])
        self.lower = self.count + np.searchsorted(halved, bounds[:-1])
        self.domains = blocks.astype(np.int64)
        before = np.append(0, np.cumsum(shares))
        self.upper_shares, self.widths = np.zeros(self.count), np.ones(self.count)
        self.upper_shares[split] = np.diff(before[upper])[:, 0] / np.diff(before[bounds])[split]
        self.widths[split] = network.gaps(lower, upper)
        self.sources = edge_sources(graph)
        self.cut = np.flatnonzero(blocks[self.sources] != blocks[graph.neighbours])

    def run(self, tries: int, seed: int, exact: bool = False) -> np.ndarray:
        """The new block of each vertex. If `exact`, a domain gets just one vertex for each of its parts."""
        waves, uppers = self._waves(), np.arange(self.count, 2 * self.count, dtype=np.int32)
        for wave in range(waves.max() + 1):
            due = (waves == wave) & (self.upper_shares > 0)
            if due.any():
                pulls, sides = self._pulls(due), self.blocks.copy()
                bisect_blocks(
                    self.graph, sides, Split(uppers, due * self.upper_shares, pulls), tries, derive_seed(seed, wave)
                )
                members, above = np.flatnonzero(due[self.blocks]), sides >= self.count
                above = self._counted_out(members, above, pulls) if exact else above[members]
                self.domains[members] = self.lower[self.blocks[members]] + above
        return (np.where(self.domains < self.count, self.lower[self.blocks], self.domains) - self.count).astype(
            np.int32
        )

    def _waves(self) -> np.ndarray:
        """When each block is halved: outward from the first, so that it can line up with a neighbour that is."""
        import scipy.sparse as sp
        from scipy.sparse.csgraph import connected_components, dijkstra

        ends = self.blocks[self.sources[self.cut]], self.blocks[self.graph.neighbours[self.cut]]
        touching = sp.csr_array((np.ones(len(self.cut)), ends), shape=(self.count, self.count))
        firsts = np.unique(connected_components(touching, directed=False)[1], return_index=True)[1]
        return dijkstra(touching, indices=firsts, unweighted=True, min_only=True).astype(np.intp)

    def _pulls(self, due: np.ndarray) -> np.ndarray:
        """What each vertex of the blocks that are due saves in the upper half, in edges cut between the halves."""
        graph, blocks, runs = self.graph, self.blocks, self.runs
        edges = self.cut[due[blocks[self.sources[self.cut]]]]
        sources = self.sources[edges]
        pairs, pair = np.unique(
            self.lower[blocks[sources]] * len(runs) + self.domains[graph.neighbours[edges]], return_inverse=True
        )
        lower, outside = np.divmod(pairs, len(runs))
        nearer = self.network.gaps(runs[lower], runs[outside]) - self.network.gaps(runs[lower + 1], runs[outside])
        pulls = np.bincount(sources, graph.weights[edges] * nearer[pair], len(blocks)).astype(np.float64)
        vertices, parts, savings = self.anchors
        positions, block = self.network.positions[parts], blocks[vertices]
        inside = (runs[block, 0] <= positions) & (positions < runs[block, 1])
        signs = np.where(positions >= runs[self.lower[block], 1], 1, -1) * inside
        return (pulls + np.bincount(vertices, signs * savings, len(blocks))) / self.widths[blocks]

    def _counted_out(self, members: np.ndarray, above: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        """Which `members` are above once those that mind least have changed sides to make the counts right."""
        graph, blocks = self.graph, self.blocks
        connectivity = graph.weights * np.where(above[graph.neighbours], 1, -1)
        connectivity[self.cut] = 0
        liking = pulls + np.bincount(self.sources, connectivity, len(blocks))
        order = np.lexsort((liking[members], above[members], blocks[members]))
        lined_up, result = blocks[members[order]], np.empty(len(members), bool)
        ranks = np.arange(len(members)) - np.searchsorted(lined_up, lined_up)
        result[order] = ranks >= np.diff(self.runs[self.lower[lined_up]])[:, 0]
        return result
