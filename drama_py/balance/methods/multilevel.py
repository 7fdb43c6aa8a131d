"""The multilevel methods, which differ in how they start on the coarsest level."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drama_py.balance.methods.method import Method
from drama_py.balance.model.task import Task
from drama_py.engine.partitioner import partition_graph_level, partition_hypergraph
from drama_py.engine.starts import Start, by_diffusion, by_jumps, from_scratch
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Level


def _multilevel(name: str, with_homes: Sequence[Start]) -> Method:
    """The multilevel scheme with these starts where there is a current partition. Without one it starts afresh."""

    def starts(goal: Goal) -> list[Start]:
        # Two parts have no third to jump over, and the flow ends with jumps anyway where it falls short.
        useful = [start for start in with_homes if start is not by_jumps or goal.parts > 2]
        return list(useful if goal.move_cost else [from_scratch]) * goal.tuning.starts

    def on_mesh(task: Task) -> np.ndarray:
        return partition_hypergraph(task.finest, task.goal, starts(task.goal), task.settings.seed)

    def on_graph(level: Level, goal: Goal, seed: int) -> np.ndarray:
        return partition_graph_level(level, goal, starts(goal), seed)

    return Method(name, on_mesh, on_graph)


AUTO = replace(_multilevel("auto", [from_scratch, by_diffusion, by_jumps]), interleaves=True)
DIFFUSION = _multilevel("diffusion", [by_diffusion])
SCRATCH_REMAP = _multilevel("scratch-remap", [from_scratch])
