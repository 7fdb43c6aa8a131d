"""DRAMA's direct mesh migration: neighbouring parts trade boundary elements while the cost function falls."""

import numpy as np

from drama_py.balance.methods.local import neighbours_of
from drama_py.balance.methods.method import Method
from drama_py.balance.task import Task
from drama_py.engine.balancing.between_neighbours import trade


def _on_mesh(task: Task) -> np.ndarray:
    parts = neighbours_of(task)
    trade(parts, task.settings.effort.polish, task.settings.seed)
    return parts.owners


MIGRATION = Method("migration", _on_mesh)
