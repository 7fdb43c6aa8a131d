"""A partition from scratch: blocks are halved as the levels grow fine enough, and refined together between."""

from dataclasses import replace

import numpy as np

from drama_py.engine.coarsening.hierarchy import coarsen
from drama_py.engine.initial.bisection import bisect_blocks
from drama_py.engine.presets import Effort
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.refinement.objective import new_objective
from drama_py.engine.refinement.scales import scales_of
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import NOWHERE, Graph, Level, whole

BLOCK_SIZE = 48  # vertices at which a block is halved
BLOCK_SWEEPS = 8


def partition_afresh(level: Level, goal: Goal, effort: Effort, seed: int) -> np.ndarray:
    """Owners for a whole graph, ignoring homes and fixed vertices. Parts with near numbers lie near each other."""
    nowhere = np.full(level.own, NOWHERE, np.int32)
    free = whole(level.graph._replace(home=nowhere, fixed=nowhere, halo=level.graph.halo[:, :0].copy()))
    block_size = int(BLOCK_SIZE * goal.phases**0.5)
    hierarchy = coarsen(free, goal.totals, np.zeros(level.own, np.int64), block_size, effort.members, seed)
    bounds = np.array([0, goal.parts])  # Block b stands for the parts bounds[b] to bounds[b + 1].
    before = np.append(0, np.cumsum(goal.shares))
    owners = np.zeros(hierarchy.levels[-1].own, np.int32)
    for depth in reversed(range(len(hierarchy.levels))):
        current = hierarchy.levels[depth]
        if depth < len(hierarchy.clusters):
            owners = _refine_blocks(
                current, owners[hierarchy.clusters[depth]], np.diff(before[bounds]), goal, effort, seed
            )
        while len(bounds) <= goal.parts and (depth == 0 or current.own >= block_size * (len(bounds) - 1)):
            middles = (bounds[:-1] + bounds[1:] + 1) // 2
            upper_share = (before[bounds[1:]] - before[middles]) / np.diff(before[bounds])
            halved = np.union1d(bounds, middles)
            owners = np.searchsorted(halved, bounds[:-1]).astype(np.int32)[owners]
            shares = np.zeros(len(halved) - 1)
            shares[np.searchsorted(halved, bounds[:-1])] = upper_share
            uppers = np.arange(1, len(halved), dtype=np.int32)
            bisect_blocks(
                decorrelated(current), owners, uppers, shares, effort.bisections, derive_seed(seed, len(bounds))
            )
            bounds = halved
    return owners


def decorrelated(level: Level) -> Graph:
    """The graph with its phases mixed into independent ones, whose work may be negative."""
    graph = level.graph
    if graph.work.shape[1] == 1:
        return graph
    metric = scales_of(graph.weights, graph.state, graph.work, level.team).metric
    return graph._replace(work=np.einsum("vp,pq->vq", graph.work, np.linalg.cholesky(metric), order="C"))


def _refine_blocks(
    level: Level, owners: np.ndarray, shares: np.ndarray, goal: Goal, effort: Effort, seed: int
) -> np.ndarray:
    if len(shares) == 1:
        return owners
    # Blocks get half of the slack: the rest is for the halvings to come.
    slack = 1.0 if goal.timed else (1 + goal.ceilings.sum(axis=0) / goal.totals) / 2
    ceilings = np.outer(shares, goal.totals * slack)
    blocks = replace(
        goal,
        rates=shares,
        ceilings=ceilings,
        timed=False,
        move_cost=0.0,
        distance=goal.distance[:0, :0].copy(),
        latency=0.0,
    )
    refiner = GraphRefiner(level, blocks, new_objective(blocks), owners, seed)
    refiner.anneal(min(BLOCK_SWEEPS, effort.sweeps))
    return refiner.owners
