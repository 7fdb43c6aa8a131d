"""The engine's two entry points: for a mesh's hypergraph, and for a plain graph."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from drama_py.compiled.rows import take
from drama_py.engine.across_ranks import Vertices, solve, without_useless_homes
from drama_py.engine.algorithms.reordering import breadth_first, is_scattered_in_memory
from drama_py.engine.balancing.empty_parts import fill_empty_parts
from drama_py.engine.balancing.last_resorts import under_limits
from drama_py.engine.balancing.reach import within_reach
from drama_py.engine.balancing.rounds import select_moves
from drama_py.engine.coarsening.stars import contract_stars
from drama_py.engine.contiguity.fragments import dissolve_on_hypergraph
from drama_py.engine.contiguity.repair import QUENCHING_PENALTIES
from drama_py.engine.multilevel import refine_again
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.refinement.hypergraph.refiner import HypergraphRefiner
from drama_py.engine.refinement.objective import Objective
from drama_py.engine.starts import Start
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Level
from drama_py.engine.structures.hypergraph import FinestLevel
from drama_py.engine.tuning import Tuning


def partition_hypergraph(finest: FinestLevel, goal: Goal, starts: Sequence[Start], seed: int) -> np.ndarray:
    """The part of each own vertex. Collective."""
    hypergraph, goal, starts = without_useless_homes(finest.hypergraph, goal, starts, finest.team)
    finest, numbers = finest._replace(hypergraph=hypergraph), None
    if is_scattered_in_memory(finest, goal.tuning.coarsening.reorder_from_pins):
        finest, numbers = breadth_first(finest)

    stars, clusters = contract_stars(finest, goal)
    coarse = solve(stars, goal, starts, seed)
    owners, objective = take(coarse.owners, clusters), coarse.objective
    sweeps = _hypergraph_sweeps(goal.tuning, coarse.last_halo / goal.parts / goal.ideal_time)
    del hypergraph, stars, clusters, coarse
    owners = finish_under_limits(finest, goal.tuned(hypergraph_sweeps=sweeps), owners, seed, objective)
    return owners if numbers is None else take(owners, numbers)


def _hypergraph_sweeps(tuning: Tuning, halo_share: float) -> int:
    rule = tuning.hypergraph
    return round(tuning.hypergraph_sweeps * min(rule.least_sweeps + halo_share / rule.expensive_halo, rule.most_sweeps))


def finish(
    finest: FinestLevel, goal: Goal, owners: np.ndarray, seed: int, objective: Objective | None = None
) -> HypergraphRefiner:
    """Refine and level nearly balanced owners on the true cost. Collective."""
    return _levelled(_refined(finest, goal, owners, seed, objective), seed)


def finish_under_limits(
    finest: FinestLevel, goal: Goal, owners: np.ndarray, seed: int, objective: Objective | None = None
) -> np.ndarray:
    """`finish`, with the last resorts if a limit is still broken. Collective."""

    def resume(owners: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        pinned = finest._replace(hypergraph=_with_fixed(finest.hypergraph, fixed))
        stars, clusters, start = stars_within(pinned, goal, owners)
        return finish(pinned, goal, refine_again(stars, goal, start, seed).owners[clusters], seed).owners

    return under_limits(_refined(finest, goal, owners, seed, objective), partial(_levelled, seed=seed), resume)


def stars_within(finest: FinestLevel, goal: Goal, owners: np.ndarray) -> tuple[Level, np.ndarray, np.ndarray]:
    """`contract_stars`, with each star in one part of these owners, and the stars' owners. Collective."""
    # Clusters form within homes, so the owners stand in as homes until the clusters exist.
    stars, clusters = contract_stars(finest._replace(hypergraph=finest.hypergraph._replace(home=owners.copy())), goal)
    start = stars.graph.home.copy()
    stars.graph.home[clusters[::-1]] = finest.hypergraph.home[::-1]
    return stars, clusters, start


def _with_fixed(vertices: Vertices, fixed: np.ndarray) -> Vertices:
    return vertices._replace(fixed=fixed, home=np.where(fixed >= 0, fixed, vertices.home))


def _refined(
    finest: FinestLevel, goal: Goal, owners: np.ndarray, seed: int, objective: Objective | None
) -> HypergraphRefiner:
    refiner, sweeps = HypergraphRefiner(finest, goal, owners, seed, objective), goal.tuning.hypergraph_sweeps
    refiner.goal = within_reach(goal, finest.hypergraph.work, refiner.unit_weight, finest.team)
    if sweeps:
        refiner.anneal(sweeps)
        refiner.refine_overloaded(patience=sweeps**2 // 2)
        dissolve_on_hypergraph(refiner)
    return refiner


def _levelled(refiner: HypergraphRefiner, seed: int) -> HypergraphRefiner:
    goal, tuning = refiner.goal, refiner.goal.tuning
    if (
        select_moves(refiner, tuning.selections, seed)
        and tuning.hypergraph_sweeps
        and goal.phases == 1
        and not goal.move_cost
    ):
        _take_back_strays(refiner, seed)
    fill_empty_parts(refiner, refiner.vertices.elements)
    return refiner


def _take_back_strays(refiner: HypergraphRefiner, seed: int) -> None:
    """Levelling small parts leaves single elements apart. If they are many, whole parts matter more. Collective."""
    levelled = refiner.owners.copy()
    dissolve_on_hypergraph(refiner)
    strays = refiner.team.sum(np.count_nonzero(refiner.owners != levelled))
    if strays and (
        strays <= refiner.goal.tuning.fragments.strays * refiner.goal.parts or not select_moves(refiner, 0, seed)
    ):
        refiner.restore(levelled)


def partition_graph_level(level: Level, goal: Goal, starts: Sequence[Start], seed: int) -> np.ndarray:
    """The part of each own vertex of a plain graph. Collective."""
    graph, goal, starts = without_useless_homes(level.graph, goal, starts, level.team)
    level = level._replace(graph=graph)

    def resume(owners: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        pinned = level._replace(graph=_with_fixed(level.graph, fixed))
        return finish_graph(refine_again(pinned, goal, owners, seed), seed).owners

    return under_limits(solve(level, goal, starts, seed), partial(finish_graph, seed=seed), resume)


def finish_graph(refiner: GraphRefiner, seed: int) -> GraphRefiner:
    """Bring nearly balanced owners of a plain graph under the limits. Collective."""
    for penalty in QUENCHING_PENALTIES:
        if refiner.overloaded(0):
            refiner.quench(penalty)
    if refiner.overloaded(0):
        select_moves(refiner, 0, seed)
    fill_empty_parts(refiner, refiner.level.own)
    return refiner
