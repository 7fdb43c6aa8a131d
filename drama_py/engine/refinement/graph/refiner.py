"""Refine a partition on one level of the graph, in rounds of sweeps between which ranks exchange."""

import numpy as np

from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.refinement.graph import rounds
from drama_py.engine.refinement.graph.boundary import (
    Boundary,
    activate_all,
    activate_beside_ghosts,
    new_boundary,
    project,
)
from drama_py.engine.refinement.graph.rounds import COARSE_HALO
from drama_py.engine.refinement.latency import charge_latency
from drama_py.engine.refinement.objective import Objective, new_objective, set_targets, sum_over_ranks
from drama_py.engine.refinement.scales import Scales, metric_of, scales_of, slack_of
from drama_py.engine.refinement.scoring import halos_by_phase, largest_excess
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Level
from drama_py.engine.structures.loads import LoadCounter, Loads, load_counter
from drama_py.engine.structures.quotient_graph import QuotientEdges, cut_edges
from drama_py.exchange.caching import cached_property


class GraphRefiner:
    """A partition of one level. Every method is collective, and so is reading `scales` or `unit_weight` first."""

    def __init__(
        self, level: Level, goal: Goal, owners: np.ndarray, seed: int, objective: Objective | None = None
    ) -> None:
        """`owners` become the refiner's own. With an `objective` learnt elsewhere, they include the ghosts'."""
        self._loads: Loads | None = None
        self.goal, self.objective, self.team = goal, objective or new_objective(goal), level.team
        self._tuning = goal.tuning.graph
        self._most_learning = goal.tuning.distributed.most_learning if level.team.size > 1 else None
        boundary = new_boundary(owners if objective else level.with_ghosts(owners), level.own)
        activate_all(boundary)
        counter = load_counter(level.graph, goal.parts)
        counter.own.moved[: len(goal.departed)] = goal.departed
        self._enter(level, boundary, counter, seed)

    def _enter(self, level: Level, boundary: Boundary, counter: LoadCounter, seed: int) -> None:
        self.level, self.vertices, self.boundary, self._counter = level, level.graph, boundary, counter
        self.seed, self.notes = derive_seed(seed, level.team.rank, level.own), np.zeros(3)
        for cached in ("scales", "_state"):
            vars(self).pop(cached, None)
        self.changed()

    @cached_property
    def scales(self) -> Scales:
        """They are found when first needed, since a partition that was made elsewhere may only pass through."""
        return scales_of(self.level.graph, self.goal, self.team)

    @property
    def unit_weight(self) -> np.ndarray:
        return self.scales.unit_weight

    @cached_property
    def _state(self) -> rounds.Refinement:
        level, goal, objective, scales = self.level, self.goal, self.objective, self.scales
        loosening = (
            max(scales.per_part / self._tuning.spread_from, 1.0) ** self._tuning.spread_power if goal.timed else 1.0
        )
        # At this weight, straying by the spread costs as much as the resistance that a typical move meets.
        resistance = self._tuning.hot * scales.mean_edge + goal.move_cost * scales.mean_state / 2
        spread = min(self._tuning.spread * loosening, goal.tuning.targets.widest_spread * max(scales.per_part, 2))
        penalty = float(resistance / (2 * spread**2))
        metric = metric_of(scales, goal, penalty, slack_of(scales, goal, spread, self._tuning.slack, level.team))
        return rounds.Refinement(
            *(level.graph, goal.for_kernels, objective, self.boundary, self._counter, self.unit_weight),
            *(metric, penalty, np.empty_like(objective.multipliers), self.notes),
        )

    def descend(self, level: Level, clusters: np.ndarray) -> None:
        """Go on with the same partition on the level below, whose vertices and ghosts lie in `clusters` of this one."""
        coarse, counter, exact = self.boundary, self._counter, self.team.size > 1 or self.goal.latency
        boundary, halo = new_boundary(np.empty(len(clusters), np.int32), level.own), counter.handed_out.halo.copy()
        project(coarse, clusters.view(np.uint32), boundary)
        loads = counter.loads(coarse.owners)
        self._enter(level, boundary, counter.finer(level.graph, boundary.owners), self.seed)
        if not exact:  # The halos as last counted serve for one more round.
            self._loads, loads.halo[:] = loads, halo

    @property
    def owners(self) -> np.ndarray:
        return self.boundary.owners[: self.level.own]

    @property
    def last_halo(self) -> float:
        """The sum of the parts' halos before the last round."""
        return float(self.notes[rounds.LAST_HALO])

    @property
    def lag(self) -> float:
        """The unit weights by which annealing has left some part off its target for good."""
        return float(self.notes[rounds.LAG])

    @property
    def met_parts(self) -> np.ndarray:
        """A mask of the parts that this rank has vertices or ghosts on."""
        return np.bincount(self.boundary.owners, minlength=self.goal.parts) > 0

    def quotient_edges(self) -> QuotientEdges:
        """This rank's share of them. Not collective."""
        return cut_edges(self.level.graph, self.boundary.owners, self.goal.parts)

    def keep_parts_connected(self) -> None:
        """From now on no sweep or flow splits a part. The graph must be whole, and no vertex may jump."""
        self.boundary = self.boundary._replace(visited=np.zeros(self.level.own, bool))
        self._state = self._state._replace(boundary=self.boundary)

    def changed(self) -> None:
        """To be called on all ranks after anything but a sweep may have moved vertices, and activated them."""
        self._loads, self._exact = None, False

    def restore(self, owners: np.ndarray) -> None:
        self.owners[:] = owners
        activate_all(self.boundary)
        self.changed()

    def measure(self) -> Loads:
        """The global loads. Halos are those with the ghosts as of the last exchange, which this call renews."""
        return self._loads or self._count(bool(self.goal.timed) or self.team.size > 1)

    def measure_exactly(self) -> Loads:
        """With the true halos, even where the goal is the cut, which sweeps have no need to know."""
        if not self._exact:
            if self.team.size > 1:
                self.measure()
            self._count(True)
            self._exact = True
        return self.measure()

    def _count(self, with_halo: bool) -> Loads:
        level, goal, boundary = self.level, self.goal, self.boundary
        self._loads = loads = self._counter.handed_out
        rounds.tally(self._state, with_halo)
        if self.team.size > 1:
            ghosts = boundary.owners[level.own :].copy()
            sum_over_ranks(loads, self.objective, goal, level.ghosts, boundary.owners)
            activate_beside_ghosts(level.graph, boundary, level.ghosts.originals, ghosts)
        if goal.latency:
            charge_latency(loads, self.objective, goal, self.quotient_edges(), self.team)
        return loads

    def overloaded(self, unit_weights: float) -> bool:
        """Whether some part is more than so far above its limit."""
        return largest_excess(self.measure().work, self._state.goal, self.unit_weight) > unit_weights

    def quotas(self) -> np.ndarray:
        """The most work that each part should have, given its present halo."""
        set_targets(self.objective, self.measure(), self.goal, 0 * self.unit_weight, COARSE_HALO)
        return self.objective.high.copy()

    def cost(self) -> float:
        """What this partition promises to cost per step, once the finer levels have evened it out."""
        goal, loads = self.goal, self.measure_exactly()
        quotas = self.quotas()
        excess = np.maximum(loads.work - quotas - 2 * self.unit_weight, 0)
        if not goal.timed:
            moves = (excess / self.unit_weight).sum()
            return float((loads.halo.sum() + goal.move_cost * loads.moved.sum()) / 2 + moves * self.scales.mean_edge)
        lasting = np.where(goal.terms.binding, self._tuning.excess_cost, 1.0)
        halos, shares = halos_by_phase(loads, goal), goal.terms.time_shares
        work = np.where(goal.terms.levelled, quotas, np.minimum(loads.work, quotas)) + lasting * excess
        times = work / goal.rates + halos
        # The slowest part is a noisy guide on a coarse level, so the mean halo counts as much.
        lost = (times.max(axis=0) * shares).sum() - goal.ideal_time + (halos.mean(axis=0) * shares).sum()
        return float(lost / 2 + goal.move_cost * loads.moved.max())

    def anneal(self, sweeps: int, hot: float | None = None, penalty: float = 1.0) -> None:
        """Cool from `hot` to nothing, with the parts' work free to stray by about a vertex."""
        if self.team.size > 1:
            count = 1 + sweeps // self.goal.tuning.distributed.sweeps_per_round
        else:
            count = 1 + (sweeps // self._tuning.sweeps_per_round if self.goal.timed else 0)
        self._run(rounds.cooling(sweeps, count, hot or self._tuning.hot, penalty, self._tuning, self._most_learning))

    def jump(self, count: int, softest: float, urgency: float = 1.0) -> None:
        """For so many rounds, let vertices go to any part, under a penalty that rises from the `softest` factor."""
        activate_all(self.boundary)
        if count:
            self._run(rounds.jumping(count, softest, urgency, self._tuning, self._most_learning))

    def mend_lag(self, count: int, softest: float, sweeps: int) -> None:
        """After annealing has stalled, `jump` as hard as the time of the parts that lag is worth, and anneal again.

        Small patches shrink under the tension of their boundaries. So that they merge rather than vanish, the parts
        keep some of the multipliers that they have built up, and the penalty stays harder than usual.
        """
        worth = float((self.unit_weight / self.goal.rates.max(axis=0)).min()) / self.lag * self.goal.timed
        urgency = min(max(worth / (self._tuning.hardest_jump * self._state.penalty), 1.0), self._tuning.most_urgency)
        pull = self._tuning.kept_pull * self.objective.multipliers
        self.jump(count, urgency * softest, urgency)
        self.objective.multipliers[:] = pull
        self.anneal(sweeps, penalty=max(urgency * self._tuning.kept_pull, 1.0))

    def quench(self, penalty: float) -> None:
        """Sweep downhill only, under a hard penalty."""
        self._run(rounds.quenching(penalty, self._tuning, self._most_learning))

    def _run(self, schedule: rounds.Schedule) -> None:
        count = len(schedule.penalties)
        at_once = 1 if self.team.size > 1 or self.goal.latency else count  # Those need more than a kernel can count.
        for first in range(0, count, at_once):
            self.measure()
            self.seed = derive_seed(self.seed)
            rounds.run_rounds(self._state, schedule, first, first + at_once, self.seed)
            self.changed()
