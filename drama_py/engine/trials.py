"""Divide a small distributed graph by letting several ranks have a go at a copy each, and keeping the cheapest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drama_py.engine.algorithms.redistribution import copy_blocks, gather
from drama_py.engine.initial.grouping import first_hosts
from drama_py.engine.multilevel import solve_whole
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.starts import Start, from_scratch
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import NOWHERE, Graph, Level, subgraph, whole


def _trial(
    level: Level, goal: Goal, starts: Sequence[Start], seed: int, place: tuple[int, int], threads: int
) -> GraphRefiner:
    """The trial whose `place` is its index and the number of all. The slowest start, the first, is tried alone."""
    tuning, (index, trials) = goal.tuning, place
    if trials > 1:
        others = starts[1:][(index - 1) % max(len(starts) - 1, 1) :: trials - 1]
        starts = others if others and index % len(starts) else starts[:1]
    rule, may_hurry = tuning.distributed, goal.move_cost and not tuning.thorough
    changes = {"fresh_runs": -(-tuning.fresh_runs // trials)}
    if may_hurry and trials >= rule.many_ranks:
        changes["sweeps"] = min(tuning.sweeps, rule.trial_sweeps)
    if may_hurry and level.own > rule.deep_trial * goal.parts:
        changes["cluster_size"] = max(tuning.cluster_size, rule.trial_cluster_size)
    goal = goal.tuned(**changes)
    return solve_whole(level, goal, starts, derive_seed(seed, index), threads)


def divide_gathered(level: Level, goal: Goal, starts: Sequence[Start], seed: int) -> GraphRefiner:
    """Every rank makes a trial on the whole graph. Collective."""
    team, (copy, mine) = level.team, gather(level)
    attempt = _trial(copy, goal, starts, seed, (team.rank, team.size), team.threads)
    winner = int(np.argmin(team.gather_equal(np.array([attempt.cost()]))))
    # What the winner has learnt holds on the finer levels too.
    objective = attempt.objective
    learnt = objective.metric, objective.weight, objective.multipliers, objective.move
    team.overwrite([attempt.owners, attempt.notes, *learnt], winner)
    refiner = GraphRefiner(level, goal, attempt.owners[mine], seed, objective)
    refiner.notes[:] = attempt.notes
    return refiner


def divide_blocks(
    level: Level, goal: Goal, blocks: np.ndarray, groups: np.ndarray, starts: Sequence[Start], seed: int
) -> np.ndarray:
    """The parts of own vertices whose `blocks` are among the `groups` of parts. Collective.

    A few of each group's ranks make a trial on its block, and all groups work side by side.
    """
    team, hosts = level.team, first_hosts(groups, level.team, goal.tuning.distributed.trials_in_group)
    vertices, places = np.nonzero(hosts[blocks] >= 0)
    graph, came, delivery = copy_blocks(level, blocks, vertices, hosts[blocks[vertices], places])
    answers = np.empty((len(came), 2))  # the attempt's cost and the vertex's part
    for group in np.flatnonzero(np.bincount(came)).tolist():
        members, parts, ranks = np.flatnonzero(came == group), np.flatnonzero(groups == group), hosts[group]
        block = graph if len(members) == len(came) else subgraph(graph, members)
        block, own_goal = _problem_of_group(block, goal, parts)
        possible, ranks = starts if (block.home >= 0).any() else [from_scratch], ranks[ranks >= 0].tolist()
        place = ranks.index(team.rank), len(ranks)
        attempt = _trial(whole(block), own_goal, possible, derive_seed(seed, group), place, team.threads)
        answers[members, 0], answers[members, 1] = attempt.cost(), parts[attempt.owners]
    heard = np.full((level.own, hosts.shape[1], 2), np.inf)
    heard[vertices, places] = delivery.reply(answers)
    return heard[np.arange(level.own), heard[..., 0].argmin(axis=1), 1].astype(np.int32)


def _problem_of_group(graph: Graph, goal: Goal, parts: np.ndarray) -> tuple[Graph, Goal]:
    """A group's share of the graph and the goal, with its `parts` numbered from 0."""
    numbers = np.full(goal.parts + 1, NOWHERE, np.int32)
    numbers[parts] = np.arange(len(parts))
    rates, totals = goal.rates[parts], np.maximum(graph.work.sum(axis=0), 1e-9 * goal.totals)
    limits = goal.limits[parts] * np.maximum((1 + 1e-12) * totals / goal.limits[parts].sum(axis=0), 1)
    distance = goal.distance[np.ix_(parts, parts)] if len(goal.distance) else goal.distance
    own_goal = replace(goal, rates=rates, totals=totals, limits=limits, distance=distance, network=None)
    if len(goal.departed):
        own_goal = replace(own_goal, departed=goal.departed[parts])
    return graph._replace(home=numbers[graph.home], fixed=numbers[graph.fixed]), own_goal
