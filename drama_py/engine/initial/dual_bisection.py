"""Halve a graph and a machine together, so that each half of the graph lies by the neighbours that it needs.

This is dual recursive bisection. An edge that leaves a block pulls its vertex toward the half of the
block's domain that is nearer to the edge's other end.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from drama_py.engine.coarsening.hierarchy import Hierarchy, coarsen
from drama_py.engine.initial.bisection import bisect_blocks
from drama_py.engine.initial.recursive_bisection import decorrelated
from drama_py.engine.presets import Effort
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.refinement.objective import new_objective
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import NOWHERE, Graph, Level, whole
from drama_py.engine.structures.network import Network, halves

BLOCK_VERTICES = 64  # a block is halved on the first level where it has so many
TRIES = 3  # times the usual number, since a try may also lie the wrong way round
SWEEPS = 8


class Anchors(NamedTuple):
    """What vertices save by being on certain parts, such as their homes."""

    vertices: np.ndarray
    parts: np.ndarray
    savings: np.ndarray


def anchors_of(graph: Graph, goal: Goal) -> Anchors:
    """A vertex at home saves its migration. A fixed one saves more than its edges could."""
    pinned = graph.fixed >= 0
    vertices = np.flatnonzero(pinned | (graph.home >= 0))
    savings = np.where(pinned, 10 * graph.weights.sum() / len(pinned) + 1, goal.move_cost * graph.state)
    return Anchors(vertices, np.where(pinned, graph.fixed, graph.home)[vertices], savings[vertices])


def partition_onto_machine(level: Level, goal: Goal, effort: Effort, seed: int) -> np.ndarray:
    """Owners for a whole graph, from scratch, that keep the distance-weighted cut low."""
    network, nowhere = goal.network, np.full(level.own, NOWHERE, np.int32)
    assert network is not None
    order, depths = network.domains
    free = whole(level.graph._replace(home=nowhere, fixed=nowhere, halo=level.graph.halo[:, :0].copy()))
    size, shares = int(BLOCK_VERTICES * goal.phases**0.5), goal.shares[order]
    hierarchy = coarsen(free, goal.totals, np.zeros(level.own, np.int64), size, effort.members, seed)
    anchors = _on_every_level(anchors_of(level.graph, goal), hierarchy)
    blocks, depth = np.zeros(hierarchy.levels[-1].own, np.int32), 0
    for index, current in reversed(list(enumerate(hierarchy.levels))):
        if index < len(hierarchy.clusters):
            blocks = _refine(current, blocks[hierarchy.clusters[index]], depths[depth], goal, network, seed)
        while depth + 1 < len(depths) and (index == 0 or current.own >= size * (len(depths[depth]) - 1)):
            halver = Halver(decorrelated(current), anchors[index], network, shares, depth, blocks)
            blocks, depth = halver.run(TRIES * effort.bisections, derive_seed(seed, depth)), depth + 1
            if depth + 1 < len(depths):
                blocks = _refine(current, blocks, depths[depth], goal, network, seed)
    return order[blocks].astype(np.int32)


def _on_every_level(anchors: Anchors, hierarchy: Hierarchy) -> list[Anchors]:
    levels = [anchors]
    for clusters in hierarchy.clusters:
        levels.append(anchors._replace(vertices=clusters[levels[-1].vertices]))
    return levels


def _runs(bounds: np.ndarray) -> np.ndarray:
    return np.column_stack([bounds[:-1], bounds[1:]])


def _refine(
    level: Level, blocks: np.ndarray, bounds: np.ndarray, goal: Goal, network: Network, seed: int
) -> np.ndarray:
    """Anneal all blocks together, with the gaps between their domains as distances."""
    count, runs, distance = len(bounds) - 1, _runs(bounds), network.matrix
    if count == 1:
        return blocks
    if len(distance):
        distance = network.gaps(np.repeat(runs, count, axis=0), np.tile(runs, (count, 1))).reshape(count, count)
        distance = distance / distance[distance > 0].min()
    shares = np.add.reduceat(goal.shares[network.domains.order], bounds[:-1])
    coarser = replace(
        goal,
        rates=shares,
        ceilings=np.outer(shares, goal.totals),
        timed=False,
        move_cost=0.0,
        distance=distance,
        latency=0.0,
    )
    refiner = GraphRefiner(level, coarser, new_objective(coarser), blocks, seed)
    refiner.anneal(SWEEPS)
    return refiner.owners


class Halver:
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
        self.sources = np.repeat(np.arange(len(blocks)), np.diff(graph.starts))
        self.cut = np.flatnonzero(blocks[self.sources] != blocks[graph.neighbours])

    def run(self, tries: int, seed: int, exact: bool = False) -> np.ndarray:
        """The new block of each vertex. If `exact`, a domain gets just one vertex for each of its parts."""
        waves, uppers = self._waves(), np.arange(self.count, 2 * self.count, dtype=np.int32)
        for wave in range(waves.max() + 1):
            due = (waves == wave) & (self.upper_shares > 0)
            if due.any():
                pulls, sides = self._pulls(due), self.blocks.copy()
                bisect_blocks(self.graph, sides, uppers, due * self.upper_shares, tries, derive_seed(seed, wave), pulls)
                members, above = np.flatnonzero(due[self.blocks]), sides >= self.count
                above = self._counted_out(members, above, pulls) if exact else above[members]
                self.domains[members] = self.lower[self.blocks[members]] + above
        return (np.where(self.domains < self.count, self.lower[self.blocks], self.domains) - self.count).astype(
            np.int32
        )

    def _waves(self) -> np.ndarray:
        """When each block is halved: outward from the first, so that it can line up with a neighbour that is."""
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
        ties = graph.weights * np.where(above[graph.neighbours], 1, -1)
        ties[self.cut] = 0
        liking = pulls + np.bincount(self.sources, ties, len(blocks))
        order = np.lexsort((liking[members], above[members], blocks[members]))
        lined_up, result = blocks[members[order]], np.empty(len(members), bool)
        ranks = np.arange(len(members)) - np.searchsorted(lined_up, lined_up)
        result[order] = ranks >= np.diff(self.runs[self.lower[lined_up]])[:, 0]
        return result
