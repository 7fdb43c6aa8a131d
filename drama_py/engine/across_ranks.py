"""The multilevel scheme on a distributed graph.

Ranks coarsen their own shares. For a few parts the coarsest graph is then gathered. For many, it is first divided
among groups of parts, by the same scheme, and then a few ranks of each group divide the group's share, side by side
with the others. So no rank ever holds more than a group's vertices.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from drama_py.engine.algorithms.connectivity import sums_by
from drama_py.engine.algorithms.redistribution import redistribute
from drama_py.engine.coarsening.hierarchy import coarsen, communities_of
from drama_py.engine.initial.grouping import group_parts, hosts_of, leaders_of
from drama_py.engine.multilevel import refine_level, solve_whole, uncoarsen
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.starts import Start, from_scratch
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import NOWHERE, Graph, Level, edge_sources
from drama_py.engine.structures.hypergraph import Hypergraph
from drama_py.engine.structures.quotient_graph import cut_edges
from drama_py.engine.trials import divide_blocks, divide_gathered
from drama_py.engine.tuning import Distributed
from drama_py.exchange.team import Team

Vertices = TypeVar("Vertices", Graph, Hypergraph)


def gathered_size(parts: int, tuning: Distributed, afresh: bool = False) -> int:
    """About how many vertices the ranks coarsen to, for a group of so many parts. It does not depend on the mesh."""
    most = tuning.gathered_afresh if afresh else tuning.gathered
    return max(min(tuning.gathered_per_part * parts, most), tuning.least_per_part * parts)


def solve(level: Level, goal: Goal, starts: Sequence[Start], seed: int) -> GraphRefiner:
    """A partition of `level`, balanced to within about a vertex. Collective."""
    if level.team.size == 1:
        return solve_whole(level, goal, starts, seed, level.team.threads)
    groups = _group_count(goal)
    size = groups * gathered_size(-(-goal.parts // groups), goal.tuning.distributed, afresh=not goal.move_cost)
    communities = communities_of(level.graph, goal.parts, goal.move_cost)
    hierarchy = coarsen(level, goal.totals, communities, size, goal.tuning, seed)
    divide = divide_gathered if groups == 1 else _divide_in_groups
    refiner = divide(hierarchy.levels[-1], goal, starts, seed)
    return uncoarsen(refiner, hierarchy, len(hierarchy.clusters), 0)


def without_useless_homes(
    vertices: Vertices, goal: Goal, starts: Sequence[Start], team: Team
) -> tuple[Vertices, Goal, Sequence[Start]]:
    """Start afresh if parts are found in groups and nearly all work must move, as when one rank deals a mesh out.

    Groups grow from their homes, which would then tear them apart and save next to no migration. Collective.
    """
    if team.size > 1 and _group_count(goal) > 1 and goal.move_cost:
        may_stay = (np.minimum(_work_at_home(vertices, goal, team), goal.even).sum(axis=0) / goal.totals).max()
        if 1 - may_stay > goal.tuning.distributed.afresh_above:
            return vertices._replace(home=vertices.fixed), replace(goal, move_cost=0.0), [from_scratch]
    return vertices, goal, starts


def _work_at_home(vertices: Graph | Hypergraph, goal: Goal, team: Team) -> np.ndarray:
    """By part and phase. Collective."""
    return team.sum(sums_by(vertices.home + 1, vertices.work, goal.parts + 1)[1:])


def _divide_in_groups(level: Level, goal: Goal, starts: Sequence[Start], seed: int) -> GraphRefiner:
    graph = level.graph
    groups, holders = _groups_and_holders(level, goal, seed)
    group_of = np.append(groups, NOWHERE).astype(np.int32)
    by_group = level._replace(graph=graph._replace(home=group_of[graph.home], fixed=group_of[graph.fixed]))
    merged, delivery = redistribute(by_group, holders)
    # Groups made afresh would have straighter boundaries, but their parts would not, and most of the mesh would move.
    from_homes = [start for start in starts if start is not from_scratch] or starts
    blocks = delivery.reply(solve(merged, _goal_of_groups(goal, groups), from_homes, seed).owners)
    del merged, delivery
    if goal.move_cost:
        departed, may_reshuffle = _migration_so_far(level, goal, blocks != by_group.graph.home)
        goal_within, starts = replace(goal, departed=departed), starts if may_reshuffle else from_homes
    else:
        goal_within = goal
    owners = divide_blocks(level, goal_within, blocks, groups, starts, seed)
    refiner = GraphRefiner(level, goal, owners, seed)
    refine_level(refiner)
    return refiner


def _migration_so_far(level: Level, goal: Goal, leaving: np.ndarray) -> tuple[np.ndarray, bool]:
    """The bytes that each part sends to other groups, and whether a group may start from scratch. Collective.

    The busiest part sets the time of migration, so one group that does that costs as much as all. It may if moving
    everything costs less than the present halos.
    """
    graph, homes = level.graph, level.with_ghosts(level.graph.home)
    leaving = leaving & (graph.home >= 0)
    departed = np.bincount(graph.home[leaving], graph.state[leaving], goal.parts)
    halo = graph.weights[homes[edge_sources(graph)] != homes[graph.neighbours]].sum(dtype=float)
    sums = level.team.sum(np.append(departed, halo - 2 * goal.move_cost * graph.state.sum(dtype=float)))
    return sums[:-1], bool(sums[-1] > 0)


def _group_count(goal: Goal) -> int:
    """A few full groups have the best boundaries. More are quickest where all tiers have groups of one size."""
    parts, tuning = goal.parts, goal.tuning.distributed
    if (fewest := -(-parts // tuning.group_size)) <= tuning.few_groups:
        return fewest
    tiers = math.ceil(math.log(parts, tuning.group_size) - 1e-9)
    return math.ceil(parts / math.ceil(parts ** (1 / tiers) - 1e-9))


def _groups_and_holders(level: Level, goal: Goal, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The group of each part, and for each own vertex a rank on which it can merge with other ranks' neighbours."""
    team, graph, count = level.team, level.graph, _group_count(goal)
    holders = np.full(level.own, team.rank, np.int32)
    if goal.move_cost:
        surplus = (_work_at_home(graph, goal, team) - goal.even) / goal.totals * goal.terms.binding
        edges = cut_edges(graph, level.with_ghosts(graph.home), goal.parts)
        groups = group_parts(edges, goal.parts, count, team, seed, surplus, goal.tuning.distributed.even_groups)
        return groups, np.where(graph.home >= 0, leaders_of(groups, team)[groups][graph.home], holders)
    if team.size > count:
        ranks = np.append(holders, level.ghosts.owner_ranks)
        near = group_parts(cut_edges(graph, ranks, team.size), team.size, count, team, seed)
        holders[:] = np.argmax(near == near[team.rank])
    positions = goal.network.positions if goal.network else np.arange(goal.parts)
    return hosts_of(goal.parts, count)[positions], holders


def _goal_of_groups(goal: Goal, groups: np.ndarray) -> Goal:
    """A group's halo and migration are shared by its parts, which is as though it worked that much slower."""
    count = int(groups.max()) + 1
    rates, limits = sums_by(groups, goal.rates, count) * count / goal.parts, sums_by(groups, goal.limits, count)
    even = rates / rates.sum(axis=0) * goal.totals
    # Groups get a third of the slack: the rest is for their parts.
    limits = np.minimum((2 * even + limits) / 3, limits)
    move_cost = goal.tuning.distributed.migration_between_groups * goal.move_cost
    return Goal(rates, goal.totals, limits, goal.terms, goal.timed, move_cost, tuning=goal.tuning)
