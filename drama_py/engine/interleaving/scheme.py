"""Choose among new patches, the present ones and compact parts, by the time that each is expected to lose."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from drama_py.engine.algorithms.connectivity import local_components
from drama_py.engine.interleaving.cells import Cells
from drama_py.engine.interleaving.hot_spots import HotSpots, expected_wait
from drama_py.engine.interleaving.patches import anneal_cells, loads_of, smooth_patches
from drama_py.engine.partitioner import finish_under_limits
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.refinement.hypergraph.refiner import HypergraphRefiner
from drama_py.engine.refinement.scoring import mean_halos, score
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.hypergraph import FinestLevel

# A vertex is heavy if it has this share of a part's work in some window, and so many times the mean vertex's.
HEAVY, HEAVY_FACTOR = 0.02, 16.0


class _Try(NamedTuple):
    excess: float  # how far the parts are above their limits
    lost: float  # in a step, with the risk and the migration
    halo: float  # the time that the mean halo takes
    owners: np.ndarray

    def favoured(self, factor: float) -> "_Try":
        return self._replace(lost=factor * self.lost)


class Interleaving:
    """A hypergraph on which unforeseen work may turn up. Making one is collective, and so is every method.

    Args:
        doubt: by own vertex, in the engine's unit of time. A compact partition loses about the sum of it in each step.
    """

    def __init__(self, finest: FinestLevel, goal: Goal, doubt: np.ndarray, seed: int) -> None:
        usual = goal.tuning.interleaving
        # The longer patches must last, the more sweeps pay. The cost of a move is one over their steps, or 0 if fresh.
        effort = min(max(goal.move_cost * usual.usual_horizon, usual.most_effort**-2), 1) ** -0.5
        on_cells, smoothing = round(usual.sweeps * min(effort, 2)), round(usual.smoothing_sweeps * effort)
        goal = goal.tuned(interleaving=usual._replace(sweeps=on_cells, smoothing_sweeps=smoothing))
        self._finest, self._goal, self._doubt, self._seed = finest, goal, doubt, seed
        self._whole_doubt = finest.team.sum(doubt.sum())
        self._cells = Cells(finest, goal, doubt, self._whole_doubt, seed)
        self._judges = self._cells.hot_spots(derive_seed(seed, 1), tapered=False)

    @cached_property
    def _spots(self) -> HotSpots:
        """Those that the search works on."""
        return self._cells.hot_spots(self._seed, tapered=True)

    def risk(self, owners: np.ndarray) -> float:
        """The time that a step is expected to lose to unforeseen work. The search has not seen these hot spots."""
        from scipy.sparse import csr_array

        known, doubts = owners >= 0, self._cells.doubt
        cells = self._cells.of_vertex[known]
        amounts = self._doubt[known] / np.maximum(doubts[cells], 1e-300)
        of_cells = csr_array((amounts, (cells, owners[known])), shape=(len(doubts), self._goal.parts))
        held = self._finest.team.sum((self._judges.shares.T @ of_cells).toarray())
        return self._whole_doubt * expected_wait(self._judges, held, self._goal.shares)

    def best(self, compact: Callable[[], np.ndarray]) -> np.ndarray:
        """The parts of the own vertices: interleaved, or those of the `compact` method if they promise to lose less."""
        goal, tuning, home = self._goal, self._goal.tuning.interleaving, self._finest.hypergraph.home
        clear_gain, tries = tuning.clear_gain * self._whole_doubt, []
        favour = 1.0 if goal.terms.binding.all() else tuning.compact_favour
        if compact_first := self._whole_doubt < tuning.small_doubt * goal.ideal_time:
            tries.append(self._scored(compact()))
            # Halving the risk takes twice the halo, so there is nothing to gain unless the risk is the larger.
            if not tries[0].excess and tries[0].lost < 2 * tries[0].halo + tuning.negligible * goal.ideal_time:
                return tries[0].owners
            tries[0] = tries[0].favoured(favour)
        tries.append(self._scored(self._interleaved(anew=True)))
        if goal.move_cost and self._finest.team.min(home.min(initial=0)) >= 0 and self.risk(home) < clear_gain:
            tries.append(self._scored(self._interleaved(anew=False)).favoured(tuning.keeping))
        if not compact_first and min(each[:2] for each in tries) >= (0, clear_gain):
            tries.insert(0, self._scored(compact()).favoured(favour))
        return min(tries, key=lambda each: each[:2]).owners

    def _scored(self, owners: np.ndarray) -> _Try:
        goal, loads = self._goal, HypergraphRefiner(self._finest, self._goal, owners, 0).measure_exactly()
        excess, cost = score(loads, goal.binding())
        halo = float((mean_halos(loads, goal) * goal.terms.time_shares).sum())
        return _Try(excess, cost - goal.ideal_time + self.risk(owners), halo, owners)

    def _interleaved(self, anew: bool) -> np.ndarray:
        finest, cells, goal, seed = self._finest, self._cells, self._goal, self._seed
        with finest.team.agreeing():
            found = None
            if finest.team.rank == 0:
                loads = loads_of(goal, self._spots, self._whole_doubt)
                owners = anneal_cells(cells, self._spots, loads, goal, anew, seed)
                found = np.array([owners, local_components(cells.level.graph, owners)[0]])
        owners, patches = finest.team.broadcast(found)
        parts, hypergraph = np.empty(patches.max() + 1, np.int32), finest.hypergraph
        parts[patches] = owners
        if not goal.terms.binding.all():
            # The refiners' penalties are made for light vertices, and would trade heavy ones of different windows.
            sizes = goal.even.mean(axis=0) * max(HEAVY, HEAVY_FACTOR * goal.parts / finest.team.sum(finest.own))
            heavy = (hypergraph.work > np.where(goal.terms.binding, np.inf, sizes)).any(axis=1)
            finest = finest._replace(
                hypergraph=hypergraph._replace(fixed=np.where(heavy, owners[cells.of_vertex], hypergraph.fixed))
            )
        mass = sum(column * (1 / total) for column, total in zip(hypergraph.work.T, cells.totals, strict=False))
        owners = smooth_patches(
            finest, goal, mass + self._doubt / cells.totals[-1], patches[cells.of_vertex], parts, seed
        )
        # Annealing the parts would know nothing of the hot spots, and so would merge the smallest patches.
        return finish_under_limits(finest, goal.tuned(hypergraph_sweeps=0), owners, seed)
