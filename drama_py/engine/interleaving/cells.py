"""The mesh contracted to cells, whose number does not depend on its size. Every rank has a copy of them."""

import numpy as np

from drama_py.compiled.rows import take
from drama_py.engine.algorithms.redistribution import gather
from drama_py.engine.coarsening.hierarchy import coarsen, communities_of
from drama_py.engine.coarsening.stars import contract_stars
from drama_py.engine.interleaving.hot_spots import HotSpots, sample_hot_spots
from drama_py.engine.structures.goal import Goal, cut_goal
from drama_py.engine.structures.hypergraph import FinestLevel


class Cells:
    """Each lies within one home. Making them is collective.

    Attributes:
        level: their whole graph. The doubt is the last column of its work.
        totals: for each column, the work that makes a mass of one. The doubt counts as much as all phases together,
            so cells are small where it is large.
        of_vertex: the cell of each own vertex of the hypergraph.
    """

    def __init__(self, finest: FinestLevel, goal: Goal, doubt: np.ndarray, whole_doubt: float, seed: int) -> None:
        tuning, self._goal = goal.tuning.interleaving, goal
        size = min(max(tuning.cells_per_part * goal.parts, tuning.fewest_cells), tuning.most_cells)
        self.totals = np.append(goal.totals * goal.phases, whole_doubt) * 2 / (goal.phases + 1)
        per_part = max(goal.tuning.coarsening.stars_per_part, size // goal.parts // 2)
        small = goal.tuning.coarsening._replace(stars_per_part=per_part, grown_per_part=2 * per_part)
        stars, clusters = contract_stars(
            finest._replace(
                hypergraph=finest.hypergraph._replace(work=np.column_stack([finest.hypergraph.work, doubt]))
            ),
            cut_goal(goal.shares, self.totals, np.ones((goal.parts, 1)), goal.move_cost).tuned(coarsening=small),
        )
        hierarchy = coarsen(stars, self.totals, communities_of(stars.graph, goal.parts), size, goal.tuning, seed)
        self.level, mine = gather(hierarchy.levels[-1])
        of_star = mine[hierarchy.ancestors(np.arange(stars.own), len(hierarchy.clusters))]
        self.of_vertex = take(of_star.astype(np.int32), clusters)

    @property
    def doubt(self) -> np.ndarray:
        return self.level.graph.work[:, -1].copy()

    def hot_spots(self, seed: int, tapered: bool) -> HotSpots:
        goal = self._goal
        return sample_hot_spots(self.level.graph, self.doubt, goal.parts, goal.tuning.interleaving, seed, tapered)
