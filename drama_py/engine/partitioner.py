"""The engine's two entry points: for a mesh's finest level, and for a plain graph."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drama_py.compiled.rows import take
from drama_py.engine.balancing.balancers import GraphBalancer
from drama_py.engine.balancing.rounds import fill_empty_parts, level
from drama_py.engine.coarsening.stars import contract_stars
from drama_py.engine.multilevel import solve
from drama_py.engine.presets import Effort
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.refinement.hypergraph.refiner import HypergraphRefiner
from drama_py.engine.refinement.objective import Objective
from drama_py.engine.starts import Start
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Graph, whole
from drama_py.engine.structures.hypergraph import FinestLevel

LEAST_POLISH = 0.65  # share of the effort's sweeps that even a free halo gets
STARS_PER_PART = 40  # at least, so that the first clusters leave room to balance


def partition_hypergraph(
    finest: FinestLevel, goal: Goal, starts: Sequence[Start], effort: Effort, seed: int
) -> np.ndarray:
    """The part of each own vertex. Collective."""
    coarse, clusters = contract_stars(finest, goal.totals, goal.shares.min() / STARS_PER_PART)
    refiner = solve(coarse, goal, starts, effort, seed)
    owners, objective, halo = take(refiner.owners, clusters), refiner.objective, refiner.loads.halo.sum()
    del coarse, clusters, refiner
    # Polishing takes most of the time and wins a few percent of the halo, so it goes by what the halo costs.
    halo_share = halo / goal.parts / (goal.totals.sum() / goal.rates.sum())
    sweeps = round(effort.polish * min(LEAST_POLISH + halo_share / 0.06, 1.7))
    return finish(finest, goal, objective, owners, replace(effort, polish=sweeps), seed)


def finish(
    finest: FinestLevel, goal: Goal, objective: Objective, owners: np.ndarray, effort: Effort, seed: int
) -> np.ndarray:
    """Polish and level nearly balanced owners on the true cost. Collective."""
    refiner, hypergraph = HypergraphRefiner(finest, goal, objective, owners, seed), finest.hypergraph
    refiner.polish(effort.polish)
    level(refiner, effort.selections, seed, refiner.refine_overloaded(effort.polish**2 // 2) if effort.polish else None)
    elements = slice(hypergraph.elements)
    owners = refiner.owners
    if fill_empty_parts(owners[elements], hypergraph.work[elements], hypergraph.fixed[elements] < 0, goal, finest.team):
        refiner.restore(owners)
    return refiner.owners


def partition_whole_graph(graph: Graph, goal: Goal, starts: Sequence[Start], effort: Effort, seed: int) -> np.ndarray:
    """The part of each vertex of a graph that one process holds."""
    return finish_graph(solve(whole(graph), goal, starts, effort, seed), seed)


def finish_graph(refiner: GraphRefiner, seed: int) -> np.ndarray:
    """Bring nearly balanced owners of a whole graph under the ceilings."""
    graph, goal = refiner.level.graph, refiner.goal
    for penalty in 3.0 ** np.arange(1, 7):  # Where vertices are large beside the slack, close in gently.
        if (refiner.measure(False).work <= 1.003 * goal.ceilings).all():
            break
        refiner.anneal(12, penalty=penalty)
    for penalty in (10.0, 1000.0):
        if not refiner.overloaded(0):
            break
        refiner.quench(penalty)
    if refiner.overloaded(0):
        level(GraphBalancer(refiner), 0, seed)
    fill_empty_parts(refiner.owners, graph.work, graph.fixed < 0, goal, refiner.level.team)
    return refiner.owners
