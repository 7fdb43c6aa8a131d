"""Diffusion on a single level: the cheapest way to mend a partition that has drifted."""

from dataclasses import replace

import numpy as np

from drama_py.balance.methods.greedy import GREEDY
from drama_py.balance.methods.method import Method
from drama_py.balance.task import Task
from drama_py.engine.balancing.between_neighbours import Neighbours, even_limits, flow_on_graph
from drama_py.engine.coarsening.stars import contract_stars
from drama_py.engine.diffusion.on_graph import boundary_of
from drama_py.engine.partitioner import STARS_PER_PART, finish, finish_graph
from drama_py.engine.presets import Effort
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.refinement.objective import new_objective
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Graph, whole


def neighbours_of(task: Task) -> Neighbours:
    """The current partition, or a greedy one where there is none. Collective."""
    finest, goal, hypergraph = task.finest, task.goal, task.finest.hypergraph
    owners = hypergraph.home if task.has_homes else GREEDY.on_mesh(task)
    return Neighbours(finest, goal, new_objective(goal), owners, task.settings.seed)


def _on_mesh(task: Task) -> np.ndarray:
    goal, effort, seed = task.goal, task.settings.effort, task.settings.seed
    parts, limits = neighbours_of(task), even_limits(goal)
    work = parts.flow(limits, (goal.ceilings - limits) / 4)
    if (work > goal.ceilings + 4 * parts.unit_weight).any():
        return _with_jumps(task, parts.owners)
    if sweeps := effort.polish // 6:
        parts.polish(sweeps)
        work = parts.work()
    if (work > goal.ceilings).any():
        return finish(task.finest, goal, parts.objective, parts.owners, replace(effort, polish=0, selections=0), seed)
    return parts.owners


def _with_jumps(task: Task, owners: np.ndarray) -> np.ndarray:
    """No flow reaches a separate body, or a part with none of a phase's work near it."""
    finest, goal, effort, seed = task.finest, task.goal, task.settings.effort, task.settings.seed
    # Clusters form within homes, so these stand in as homes until the clusters exist.
    rehomed = finest._replace(hypergraph=finest.hypergraph._replace(home=owners.copy()))
    stars, clusters = contract_stars(rehomed, goal.totals, goal.shares.min() / STARS_PER_PART)
    start = stars.graph.home.copy()
    stars.graph.home[clusters[::-1]] = finest.hypergraph.home[::-1]
    refiner = _refined(GraphRefiner(stars, goal, new_objective(goal), start, seed), effort)
    return finish(finest, goal, refiner.objective, refiner.owners[clusters], effort, seed)


def _refined(refiner: GraphRefiner, effort: Effort) -> GraphRefiner:
    if refiner.overloaded():
        refiner.balance(effort.balancing, softest=0.01)
        refiner.anneal(effort.sweeps)
    else:
        refiner.anneal(effort.sweeps // 3)
    return refiner


def _on_graph(graph: Graph, goal: Goal, effort: Effort, seed: int) -> np.ndarray:
    assert GREEDY.on_graph is not None
    owners = graph.home.copy() if goal.move_cost else GREEDY.on_graph(graph, goal, effort, seed)
    refiner = GraphRefiner(whole(graph), goal, new_objective(goal), owners, seed, boundary_of(graph, owners))
    flow_on_graph(refiner)
    return finish_graph(_refined(refiner, effort), seed)


LOCAL = Method("local", _on_mesh, _on_graph)
