"""A user's own partitioner: `function(adjacency, weights, shares, current)` returns the part of each vertex."""

from collections.abc import Callable
from typing import Any

import numpy as np

from drama_py.balance.methods.method import Method
from drama_py.balance.methods.unrefined import settled
from drama_py.balance.task import Task
from drama_py.engine.gathering import Gathered
from drama_py.engine.partitioner import finish
from drama_py.engine.presets import Effort
from drama_py.engine.refinement.hypergraph.refiner import HypergraphRefiner
from drama_py.engine.refinement.objective import new_objective
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Graph
from drama_py.engine.structures.matrices import combined_level, matrix_of
from drama_py.mesh.checks import integers, one_each


def plugged_in(function: Callable[..., Any]) -> Method:
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)

    def ask(graph: Graph, goal: Goal) -> np.ndarray:
        adjacency = matrix_of(graph)
        adjacency.sort_indices()
        answer = function(adjacency, graph.work.copy(), goal.shares, graph.home.copy() if goal.move_cost else None)
        what = f"the result of the method {name!r}"
        owners = one_each(integers(answer, what, 0, goal.parts - 1, np.int32), len(graph.work), what, "vertices")
        return np.where(graph.fixed >= 0, graph.fixed, owners)

    def on_mesh(task: Task) -> np.ndarray:
        finest, goal, effort, seed = task.finest, task.goal, task.settings.effort, task.settings.seed
        gathered = Gathered(combined_level(finest), goal, effort, seed)
        owners = gathered.divide(lambda level: ask(level.graph, goal))
        if gathered.hierarchy.clusters:  # The function saw a contracted graph, so its boundaries are rough.
            refiner = gathered.refined(owners)
            return finish(finest, goal, refiner.objective, refiner.owners, effort, seed)
        if finest.team.max(bool((finest.hypergraph.fixed >= 0).any())):
            return settled(task, owners)
        return HypergraphRefiner(finest, goal, new_objective(goal), owners, seed).owners

    def on_graph(graph: Graph, goal: Goal, effort: Effort, seed: int) -> np.ndarray:
        return ask(graph, goal)

    return Method(name, on_mesh, on_graph)
