"""The methods, by the names that `method=` takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from drama_py.balance.settings import one_of
from drama_py.balance.task import Task
from drama_py.engine.effort import Effort
from drama_py.engine.goal import Goal
from drama_py.engine.graph import Graph
from drama_py.engine.initial.starts import Start, afresh, by_diffusion, directly
from drama_py.engine.run import partition_finest, partition_whole_graph
from drama_py.engine.tune import P


@dataclass(frozen=True)
class Method:
    """A way to partition a mesh, and perhaps a plain graph. Each returns the part of every own vertex."""

    name: str
    on_mesh: Callable[[Task], np.ndarray]
    on_graph: Callable[[Graph, Goal, Effort, int], np.ndarray] | None = None
    multiphase: bool = True  # whether it balances each phase, rather than their sum


def _multilevel(name: str, from_homes: Sequence[Start]) -> Method:
    """The multilevel scheme with these starts where there is a current partition. Without one it starts afresh."""

    def starts(goal: Goal, effort: Effort) -> list[Start]:
        if P.only >= 0 and goal.move_cost:
            return [from_homes[P.only]]
        return list(from_homes if goal.move_cost else [afresh]) * effort.starts

    def on_mesh(task: Task) -> np.ndarray:
        effort = task.settings.effort
        return partition_finest(task.finest, task.goal, starts(task.goal, effort), effort, task.settings.seed)

    def on_graph(graph: Graph, goal: Goal, effort: Effort, seed: int) -> np.ndarray:
        return partition_whole_graph(graph, goal, starts(goal, effort), effort, seed)

    return Method(name, on_mesh, on_graph)


METHODS = {
    method.name: method
    for method in (
        _multilevel("auto", [afresh, by_diffusion, directly]),
        _multilevel("diffusion", [by_diffusion]),
        _multilevel("scratch-remap", [afresh]),
    )
}


def method_for(method: Any) -> Method:
    return METHODS[one_of(method, METHODS, "method")]
