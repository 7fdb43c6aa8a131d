"""Let an algorithm for whole graphs work across ranks, on a contracted copy whose size does not depend on the mesh."""

from collections.abc import Callable

import numpy as np

from drama_py.engine.coarsening.hierarchy import Hierarchy, coarsen, communities_of
from drama_py.engine.multilevel import gathered_size, refine_down
from drama_py.engine.presets import Effort
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.refinement.objective import new_objective
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Level, gather


def mean_points(points: np.ndarray, clusters: np.ndarray, count: int) -> np.ndarray:
    """The middle of each of `count` clusters."""
    sums = np.column_stack([np.bincount(clusters, column, count) for column in points.T])
    return sums / np.bincount(clusters, minlength=count)[:, np.newaxis]


class Gathered:
    """A level with a `whole` copy on every rank; in one process, the level itself. Every method is collective.

    Only vertices of the same `classes` are merged.
    """

    def __init__(
        self,
        level: Level,
        goal: Goal,
        effort: Effort,
        seed: int,
        classes: np.ndarray | int = 0,
        size: int | None = None,
    ) -> None:
        self.goal, self.effort, self.seed, self.team = goal, effort, seed, level.team
        self.hierarchy = Hierarchy([level], [])
        if self.team.size > 1:
            community = communities_of(level.graph, goal.parts) * (goal.phases + 1) + classes
            self.hierarchy = coarsen(level, goal.totals, community, gathered_size(goal), effort.members, seed)
        self.whole = gather(self.hierarchy.levels[-1])

    def points(self, points: np.ndarray) -> np.ndarray:
        """The places of the whole copy's vertices, from those of the level's."""
        for clusters, level in zip(self.hierarchy.clusters, self.hierarchy.levels[1:], strict=True):
            points = mean_points(points, clusters, level.own)
        return self.team.gather_all(points)

    def divide(self, algorithm: Callable[[Level], np.ndarray]) -> np.ndarray:
        """Run the algorithm on the first rank, and return its rows for this rank's coarsest vertices."""
        if self.team.size == 1:
            return algorithm(self.whole)
        with self.team.agreeing():
            owners = algorithm(self.whole) if self.team.rank == 0 else None
        own = self.hierarchy.levels[-1].own
        first = self.team.offset(own)
        return self.team.broadcast(owners)[first : first + own].copy()

    def projected(self, owners: np.ndarray) -> np.ndarray:
        for clusters in reversed(self.hierarchy.clusters):
            owners = owners[clusters]
        return owners

    def refined(self, owners: np.ndarray) -> GraphRefiner:
        """Like `projected`, but improved on every level."""
        refiner = GraphRefiner(self.hierarchy.levels[-1], self.goal, new_objective(self.goal), owners, self.seed)
        refiner.anneal(self.effort.sweeps)
        return refine_down(refiner, self.hierarchy, len(self.hierarchy.clusters), 0, self.effort)
