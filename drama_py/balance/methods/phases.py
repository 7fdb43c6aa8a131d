"""Walshaw, Cross and McManus's phase-by-phase strategy."""

import numpy as np

from drama_py.balance.methods.geometric import points_of
from drama_py.balance.methods.method import Method
from drama_py.balance.task import Task
from drama_py.engine.coarsening.stars import contract_stars
from drama_py.engine.gathering import Gathered, mean_points
from drama_py.engine.multilevel import solve
from drama_py.engine.multiphase.phase_by_phase import first_phases, partition_by_phase, phase_order
from drama_py.engine.partitioner import STARS_PER_PART, finish, finish_graph
from drama_py.engine.presets import Effort
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.refinement.objective import new_objective
from drama_py.engine.starts import by_diffusion, directly
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Graph, Level, whole


def _solve(level: Level, points: np.ndarray | None, goal: Goal, effort: Effort, seed: int) -> GraphRefiner:
    order = phase_order(level.graph.work, goal.totals, level.team)
    gathered = Gathered(level, goal, effort, seed, first_phases(level.graph.work, order))
    places = None if points is None else gathered.points(points)

    def divide(copy: Level) -> np.ndarray:
        return _mended(copy, partition_by_phase(copy.graph, order, places, goal, effort, seed), goal, effort, seed)

    return gathered.refined(gathered.divide(divide))


def _mended(level: Level, owners: np.ndarray, goal: Goal, effort: Effort, seed: int) -> np.ndarray:
    """Where phases overlap so much that a later one had too little left to move, balance all of them together."""
    if not GraphRefiner(level, goal, new_objective(goal), owners, seed).overloaded(6):
        return owners
    return solve(whole(level.graph._replace(home=owners)), goal, [by_diffusion, directly], effort, seed).owners


def _on_mesh(task: Task) -> np.ndarray:
    goal, effort, seed = task.goal, task.settings.effort, task.settings.seed
    stars, clusters = contract_stars(task.finest, goal.totals, goal.shares.min() / STARS_PER_PART)
    points = None if task.problem.mesh.points is None else mean_points(points_of(task), clusters, stars.own)
    refiner = _solve(stars, points, goal, effort, seed)
    return finish(task.finest, goal, refiner.objective, refiner.owners[clusters], effort, seed)


def _on_graph(graph: Graph, goal: Goal, effort: Effort, seed: int) -> np.ndarray:
    return finish_graph(_solve(whole(graph), None, goal, effort, seed), seed)


PHASES = Method("phases", _on_mesh, _on_graph)
