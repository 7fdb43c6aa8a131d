"""The ways to get a balanced partition of the coarsest graph, which one process holds whole."""

from collections.abc import Callable

import numpy as np

from drama_py.engine.diffusion.flow import diffuse
from drama_py.engine.initial.dual_bisection import partition_onto_machine
from drama_py.engine.initial.recursive_bisection import partition_afresh
from drama_py.engine.initial.remapping import best_numbers
from drama_py.engine.mapping.placement import part_graph_of_owners, place
from drama_py.engine.presets import Effort
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.refinement.objective import new_objective
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Level

Start = Callable[[Level, Goal, Effort, int], GraphRefiner]
Division = Callable[[Level, Goal, Effort, int], np.ndarray]


def _from(owners: np.ndarray, level: Level, goal: Goal, seed: int) -> GraphRefiner:
    fixed = level.graph.fixed
    return GraphRefiner(level, goal, new_objective(goal), np.where(fixed >= 0, fixed, owners), seed)


def afresh(level: Level, goal: Goal, effort: Effort, seed: int, divide: Division | None = None) -> GraphRefiner:
    """Partition from scratch, and name the parts after the homes and the fixed vertices in them, and the network."""
    graph, network = level.graph, goal.network
    laid_out = divide is None and network is not None
    owners = (divide or (partition_onto_machine if laid_out else partition_afresh))(level, goal, effort, seed)
    names = np.arange(goal.parts, dtype=np.int32)
    if not laid_out:
        pinned = graph.fixed >= 0
        weights = np.where(pinned, 10 * graph.state.mean() + 1, graph.state)
        names = best_numbers(owners, np.where(pinned, graph.fixed, graph.home), weights, goal.rates)
    if network is not None:
        names = place(part_graph_of_owners(graph, goal, owners), network, names, seed, anew=not laid_out)
    refiner = _from(names[owners], level, goal, seed)
    if refiner.overloaded():
        refiner.balance(effort.balancing // 2, softest=0.3)
    return refiner


def by_diffusion(level: Level, goal: Goal, effort: Effort, seed: int) -> GraphRefiner:
    """Pass load from neighbour to neighbour, which keeps parts in one piece."""
    refiner = _from(level.graph.home, level, goal, seed)
    for _ in range(2):
        if refiner.overloaded():
            diffuse(level.graph, refiner.boundary, refiner.loads.work, refiner.targets(), refiner.unit_weight)
    refiner.balance(effort.balancing // 2, softest=0.1)
    return refiner


def directly(level: Level, goal: Goal, effort: Effort, seed: int) -> GraphRefiner:
    """Send excess load straight to the parts that lack it, neighbours or not, which moves least."""
    refiner = _from(level.graph.home, level, goal, seed)
    refiner.balance(effort.balancing, softest=0.01)
    return refiner
