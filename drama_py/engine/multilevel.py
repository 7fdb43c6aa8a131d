"""The multilevel scheme on a whole graph: coarsen, start in several ways, keep the cheapest, refine level by level."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from drama_py.compiled.threads import run_all
from drama_py.engine.coarsening.hierarchy import Hierarchy, coarsen, communities_of
from drama_py.engine.diffusion.on_graph import diffuse_on_graph
from drama_py.engine.initial.layers import latency_dominates, partition_in_layers, size_for_layers
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.starts import Start, from_scratch
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Level

SOFTEST_JUMP = 0.03  # the penalty's weight in the first round of jumps on a finer level


def solve_whole(level: Level, goal: Goal, starts: Sequence[Start], seed: int, threads: int) -> GraphRefiner:
    """The cheapest partition that the tuning's runs of the scheme find."""
    if _run_count(goal) == 1:
        return _run(level, goal, starts, seed, threads)
    if goal.timed and not goal.tuning.thorough:  # A large mesh's finest graphs take most of the time and decide little.
        size = max(goal.tuning.initial.shared_above, goal.tuning.initial.shared_above_per_part * goal.parts)
        communities = communities_of(level.graph, goal.parts, goal.move_cost)
        hierarchy = coarsen(level, goal.totals, communities, size, goal.tuning, seed)
    else:
        hierarchy = Hierarchy([level], [])
    best = _best_of_runs(hierarchy.levels[-1], goal, starts, seed, threads)
    return uncoarsen(best, hierarchy, len(hierarchy.clusters), 0)


def _run_count(goal: Goal) -> int:
    return goal.tuning.runs if goal.move_cost else max(goal.tuning.runs, goal.tuning.fresh_runs)


def _best_of_runs(level: Level, goal: Goal, starts: Sequence[Start], seed: int, threads: int) -> GraphRefiner:
    """Run the scheme several times, and then combine the best partition with the others, two at a time."""
    count = _run_count(goal)
    runs = [partial(_run, level, goal, starts, derive_seed(seed, run), 1) for run in range(count)]
    best, *population = sorted(run_all(runs, threads), key=GraphRefiner.cost)
    for generation in range(goal.tuning.generations):
        parents = enumerate(population[:2])
        offspring = [partial(_combine, best, other, derive_seed(seed, generation, n)) for n, other in parents]
        best, second = sorted([best, *run_all(offspring, threads)], key=GraphRefiner.cost)[:2]
        population = [*population[2:], second, *population[:2]]
    return best


def _coarsest_size(goal: Goal) -> int:
    return int(goal.tuning.coarsest * goal.parts * goal.phases**0.5)


def _run(level: Level, goal: Goal, starts: Sequence[Start], seed: int, threads: int) -> GraphRefiner:
    size = _coarsest_size(goal)
    if from_scratch in starts and latency_dominates(level, goal):
        starts, size = [*starts, partial(from_scratch, divide=partition_in_layers)], max(size, size_for_layers(goal))
    communities = communities_of(level.graph, goal.parts, goal.move_cost)
    hierarchy = coarsen(level, goal.totals, communities, size, goal.tuning, seed)
    top = len(hierarchy.clusters)
    choice = next(
        (depth for depth, each in enumerate(hierarchy.levels) if each.own <= goal.tuning.initial.choice_growth * size),
        top,
    )

    def attempt(number: int) -> GraphRefiner:
        refiner = starts[number](hierarchy.levels[top], goal, derive_seed(seed, number))
        refiner.anneal(goal.tuning.sweeps)
        return uncoarsen(refiner, hierarchy, top, choice)

    attempts = run_all([partial(attempt, number) for number in range(len(starts))], threads)
    best = min(attempts, key=GraphRefiner.cost) if len(attempts) > 1 else attempts[0]
    return uncoarsen(best, hierarchy, choice, 0)


def _combine(best: GraphRefiner, other: GraphRefiner, seed: int) -> GraphRefiner:
    """Refine `best` on levels that keep the boundaries of both, where one move can adopt a stretch of the other's."""
    level, goal = best.level, best.goal
    overlaps = np.unique(best.owners.astype(np.int64) * goal.parts + other.owners, return_inverse=True)[1]
    communities = overlaps * (goal.parts + 2) ** 2 + communities_of(level.graph, goal.parts)
    hierarchy = coarsen(level, goal.totals, communities, _coarsest_size(goal), goal.tuning, seed)
    refiner = GraphRefiner(hierarchy.levels[-1], goal, hierarchy.coarsest_values(best.owners).copy(), seed)
    refiner.anneal(goal.tuning.sweeps, goal.tuning.graph.combining)
    return uncoarsen(refiner, hierarchy, len(hierarchy.clusters), 0)


def refine_again(level: Level, goal: Goal, owners: np.ndarray, seed: int) -> GraphRefiner:
    """Balance and refine these owners on levels that are coarsened within their parts. Collective."""
    communities = owners.astype(np.int64) * (goal.parts + 2) ** 2 + communities_of(level.graph, goal.parts)
    hierarchy = coarsen(level, goal.totals, communities, 4 * _coarsest_size(goal), goal.tuning, seed)
    refiner = GraphRefiner(hierarchy.levels[-1], goal, hierarchy.coarsest_values(owners).copy(), seed)
    refine_level(refiner)
    return uncoarsen(refiner, hierarchy, len(hierarchy.clusters), 0)


def uncoarsen(refiner: GraphRefiner, hierarchy: Hierarchy, top: int, bottom: int) -> GraphRefiner:
    """Carry a partition from the level `top` down to `bottom`, refining it on each. Collective."""
    for depth in reversed(range(bottom, top)):
        refiner.descend(hierarchy.levels[depth], hierarchy.clusters[depth])
        refine_level(refiner)
    return refiner


def refine_level(refiner: GraphRefiner) -> None:
    """Follow the flow if annealing alone would not mend the balance, jump where it cannot reach, and anneal."""
    tuning = refiner.goal.tuning
    # Every rank solves the flow for all parts, and among thousands a few are always a little over.
    patience = max(refiner.goal.parts / tuning.distributed.cheap_flow, 1.0) if refiner.team.size > 1 else 1.0
    if refiner.overloaded(patience * tuning.diffusion.reach):
        diffuse_on_graph(refiner, patience * tuning.diffusion.reach)
    if refiner.overloaded(patience * tuning.diffusion.jump_above):
        refiner.jump(tuning.jump_rounds // 2, SOFTEST_JUMP)
    refiner.anneal(tuning.sweeps)
    # Some parts may have no boundary across which to get what they lack: another body, or another kind of vertex.
    # Each of many ranks could only send jumps to the few parts that it meets, which unsettles more than it mends.
    if refiner.lag > tuning.diffusion.stalled and refiner.team.size < tuning.distributed.many_ranks:
        refiner.mend_lag(tuning.jump_rounds // 2, SOFTEST_JUMP, tuning.sweeps)
