"""The ways to get a balanced partition of the coarsest graph, which one process holds whole."""

from collections.abc import Callable

import numpy as np

from drama_py.engine.diffusion.on_graph import diffuse_on_graph
from drama_py.engine.initial.nearest import nearest_parts
from drama_py.engine.initial.recursive_bisection import bisect_recursively
from drama_py.engine.initial.remapping import best_numbers
from drama_py.engine.mapping.placement import part_graph_of_owners, place
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Level

Start = Callable[[Level, Goal, int], GraphRefiner]
Division = Callable[[Level, Goal, int], np.ndarray]

FIXED_WEIGHT = 10  # mean vertices that a fixed one counts for when parts are numbered
# The penalty's weight in the first round of jumps. The less of the work is done already, the more gently they begin.
AFTER_BISECTION, AFTER_FLOW, FROM_HOMES = 0.3, 0.1, 0.01


def from_scratch(level: Level, goal: Goal, seed: int, divide: Division | None = None) -> GraphRefiner:
    """Partition afresh, and number the parts after the homes and the fixed vertices in them, and the network."""
    graph, network, pinned = level.graph, goal.network, level.graph.fixed >= 0
    owners, laid_out = (divide or bisect_recursively)(level, goal, seed), network is not None and not divide
    numbers = np.arange(goal.parts, dtype=np.int32)
    if not laid_out:
        weights = np.where(pinned, FIXED_WEIGHT * graph.state.mean() + 1, graph.state)
        numbers = best_numbers(owners, np.where(pinned, graph.fixed, graph.home), weights, goal.shares)
    if network is not None:
        numbers = place(part_graph_of_owners(level, goal, owners), network, numbers, seed, anew=not laid_out)
    refiner = GraphRefiner(level, goal, np.where(pinned, graph.fixed, numbers[owners]), seed)
    return _with_jumps(refiner, AFTER_BISECTION)


def by_diffusion(level: Level, goal: Goal, seed: int) -> GraphRefiner:
    """Pass load from neighbour to neighbour, and let it jump only where the flow cannot reach."""
    refiner = from_homes(level, goal, seed)
    diffuse_on_graph(refiner, 1)
    return _with_jumps(refiner, AFTER_FLOW)


def by_jumps(level: Level, goal: Goal, seed: int) -> GraphRefiner:
    """Send excess load straight to the parts that lack it, neighbours or not, which moves least."""
    refiner = from_homes(level, goal, seed)
    refiner.jump(goal.tuning.jump_rounds, FROM_HOMES)
    return refiner


def from_homes(level: Level, goal: Goal, seed: int) -> GraphRefiner:
    return GraphRefiner(level, goal, nearest_parts(level.graph, level.graph.home, goal.parts), seed)


def _with_jumps(refiner: GraphRefiner, softest: float) -> GraphRefiner:
    if refiner.overloaded(refiner.goal.tuning.diffusion.reach - 1) or not refiner.goal.terms.binding.all():
        refiner.jump(refiner.goal.tuning.jump_rounds // 2, softest)
    return refiner
