"""Farhat's greedy growing: a quick start that needs no coordinates."""

from functools import partial

import numpy as np

from drama_py.balance.methods.method import Method
from drama_py.balance.methods.unrefined import divide_the_rest, settled, summed, summed_goal
from drama_py.balance.task import Task
from drama_py.engine.balancing.balancers import GraphBalancer
from drama_py.engine.balancing.rounds import fill_empty_parts, level
from drama_py.engine.coarsening.stars import contract_stars
from drama_py.engine.gathering import Gathered
from drama_py.engine.initial.growing import grow_parts
from drama_py.engine.partitioner import STARS_PER_PART
from drama_py.engine.presets import Effort
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.refinement.objective import new_objective
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Graph, Level, whole


def _grow(whole_level: Level, goal: Goal) -> np.ndarray:
    graph = whole_level.graph

    def divide(free: np.ndarray, shares: np.ndarray) -> np.ndarray:
        return grow_parts(graph, graph.work[:, 0], shares, free)

    return divide_the_rest(graph, goal, whole_level.team, divide, rename=True)


def _on_mesh(task: Task) -> np.ndarray:
    task = summed(task)
    goal = task.goal
    stars, clusters = contract_stars(task.finest, goal.totals, goal.shares.min() / STARS_PER_PART)
    gathered = Gathered(stars, goal, task.settings.effort, task.settings.seed)
    return settled(task, gathered.projected(gathered.divide(partial(_grow, goal=goal)))[clusters])


def _on_graph(graph: Graph, goal: Goal, effort: Effort, seed: int) -> np.ndarray:
    single, goal = whole(graph._replace(work=graph.work.sum(axis=1, keepdims=True))), summed_goal(goal)
    refiner = GraphRefiner(single, goal, new_objective(goal), _grow(single, goal), seed)
    if refiner.overloaded(0):
        level(GraphBalancer(refiner), 0, seed)
    fill_empty_parts(refiner.owners, single.graph.work, graph.fixed < 0, goal, single.team)
    return refiner.owners


GREEDY = Method("greedy", _on_mesh, _on_graph, multiphase=False)
