"""The multilevel scheme: coarsen, start in several ways, keep the cheapest, and refine level by level."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from drama_py.compiled.threads import run_all
from drama_py.engine.coarsening.hierarchy import Hierarchy, coarsen, communities_of
from drama_py.engine.initial.layers import latency_dominates, partition_in_layers
from drama_py.engine.presets import Effort
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.refinement.objective import new_objective
from drama_py.engine.starts import Start, afresh
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Level, gather

CROSSING_HEAT = 0.3  # a little cooler than usual, so that a crossing keeps what its parent had
FAR_OVER = 6  # vertices above a ceiling at which a level is balanced before it is annealed
CHOICE_GROWTH = 3  # rival starts are refined until the graph is this many times the coarsest


def gathered_size(goal: Goal) -> int:
    """About how many vertices ranks gather. It does not depend on the mesh."""
    return max(min(800 * goal.parts, 12_000), 40 * goal.parts)


def solve(level: Level, goal: Goal, starts: Sequence[Start], effort: Effort, seed: int) -> GraphRefiner:
    """A partition of `level`, balanced to within about a vertex. Collective."""
    team = level.team
    if team.size == 1:
        return _evolve(level, goal, starts, effort, seed, team.threads)
    hierarchy = coarsen(
        level, goal.totals, communities_of(level.graph, goal.parts), gathered_size(goal), effort.members, seed
    )
    coarsest = hierarchy.levels[-1]
    # Every rank has a go at the gathered graph, with its share of the starts and a seed of its own.
    mine = starts[team.rank % len(starts) :: team.size]
    attempt = _evolve(gather(coarsest), goal, mine, effort, derive_seed(seed, team.rank), team.threads)
    winner = int(np.argmin(team.gather_all(np.array([attempt.cost()]))))
    first = team.offset(coarsest.own)
    owners = team.broadcast(attempt.owners, winner)[first : first + coarsest.own].copy()
    objective = new_objective(goal)
    for name in ("penalty", "multipliers", "move"):  # What the winner has learnt holds on the finer levels too.
        getattr(objective, name)[:] = team.broadcast(getattr(attempt.objective, name), winner)
    refiner = GraphRefiner(coarsest, goal, objective, owners, seed)
    refiner.measure()
    return refine_down(refiner, hierarchy, len(hierarchy.clusters), 0, effort)


def _coarsest_size(goal: Goal, effort: Effort) -> int:
    return int(effort.coarsest * goal.parts * goal.phases**0.5)


def _evolve(level: Level, goal: Goal, starts: Sequence[Start], effort: Effort, seed: int, threads: int) -> GraphRefiner:
    """Solve a whole graph several times, then cross the best solution with the others, two at a time."""
    count = effort.runs if goal.move_cost else max(effort.runs, effort.fresh_runs)
    if count == 1:
        return _solve_whole(level, goal, starts, effort, seed, threads)
    runs = [partial(_solve_whole, level, goal, starts, effort, derive_seed(seed, run), 1) for run in range(count)]
    best, *population = sorted(run_all(runs, threads), key=GraphRefiner.cost)
    for cycle in range(effort.cycles):
        offspring = [
            partial(_combine, best, other_parent, effort, derive_seed(seed, cycle, n))
            for n, other_parent in enumerate(population[:2])
        ]
        best, other = sorted([best, *run_all(offspring, threads)], key=GraphRefiner.cost)[:2]
        population = [*population[2:], other, *population[:2]]
    return best


def _combine(best: GraphRefiner, other_parent: GraphRefiner, effort: Effort, seed: int) -> GraphRefiner:
    """Refine `best` on levels that keep the boundaries of both, where one move can adopt a piece of `other_parent`."""
    level, goal = best.level, best.goal
    pairs = best.owners.astype(np.int64) * goal.parts + other_parent.owners
    community = np.unique(pairs, return_inverse=True)[1] * (goal.parts + 2) ** 2 + communities_of(
        level.graph, goal.parts
    )
    hierarchy = coarsen(level, goal.totals, community, _coarsest_size(goal, effort), effort.members, seed)
    refiner = GraphRefiner(
        hierarchy.levels[-1], goal, new_objective(goal), hierarchy.coarsest_values(best.owners).copy(), seed
    )
    refiner.anneal(effort.sweeps, CROSSING_HEAT)
    return refine_down(refiner, hierarchy, len(hierarchy.clusters), 0, effort)


def _solve_whole(
    level: Level, goal: Goal, starts: Sequence[Start], effort: Effort, seed: int, threads: int
) -> GraphRefiner:
    size = _coarsest_size(goal, effort)
    if afresh in starts and latency_dominates(level, goal):
        starts = [*starts, partial(afresh, divide=partition_in_layers)]
        size = max(size, min(16 * goal.parts**2, 400 * goal.parts))  # so that a layer is a few vertices thick
    hierarchy = coarsen(level, goal.totals, communities_of(level.graph, goal.parts), size, effort.members, seed)
    top = len(hierarchy.clusters)
    choice = next((depth for depth, each in enumerate(hierarchy.levels) if each.own <= CHOICE_GROWTH * size), top)

    def attempt(number: int) -> GraphRefiner:
        refiner = starts[number](hierarchy.levels[top], goal, effort, derive_seed(seed, number))
        refiner.anneal(effort.sweeps)
        return refine_down(refiner, hierarchy, top, choice, effort)

    attempts = run_all([partial(attempt, number) for number in range(len(starts))], threads)
    best = min(attempts, key=GraphRefiner.cost) if len(attempts) > 1 else attempts[0]
    return refine_down(best, hierarchy, choice, 0, effort)


def refine_down(refiner: GraphRefiner, hierarchy: Hierarchy, top: int, bottom: int, effort: Effort) -> GraphRefiner:
    for depth in reversed(range(bottom, top)):
        refiner = refiner.finer(hierarchy.levels[depth], hierarchy.clusters[depth])
        if refiner.overloaded(FAR_OVER):
            refiner.balance(effort.balancing // 2, softest=0.03)
        refiner.anneal(effort.sweeps)
    return refiner
