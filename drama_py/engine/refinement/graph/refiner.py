"""Refine a partition on one level of the graph, in rounds of sweeps between which ranks exchange."""

import numpy as np

from drama_py.engine.presets import DIFFUSION, DISTRIBUTED, GRAPH, TARGETS
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.refinement.graph.annealing import Schedule, sweep
from drama_py.engine.refinement.graph.boundary import (
    activate_all,
    activate_beside_ghosts,
    add_halo,
    find_rim,
    new_boundary,
    project,
)
from drama_py.engine.refinement.latency import charge_latency
from drama_py.engine.refinement.objective import (
    Objective,
    halos_by_phase,
    new_objective,
    set_penalty,
    set_targets,
    shift_migration_prices,
    sum_over_ranks,
)
from drama_py.engine.refinement.scales import metric_of, scales_of
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Level
from drama_py.engine.structures.loads import LoadCounter, Loads
from drama_py.engine.structures.quotient_graph import QuotientEdges, cut_edges

HARDEST_JUMP = 2.0  # the penalty's weight in the last round of jumps, divided by that of annealing
JUMP_SWEEPS = 2  # a round


class GraphRefiner:
    """A partition of one level. Every method is collective."""

    def __init__(
        self, level: Level, goal: Goal, owners: np.ndarray, seed: int, objective: Objective | None = None
    ) -> None:
        """`owners` become the refiner's own. With an `objective` learnt elsewhere, they include the ghosts'."""
        self._set_up(
            level, goal, owners if objective else level.with_ghosts(owners), seed, objective or new_objective(goal)
        )
        activate_all(self.boundary)

    def _set_up(self, level: Level, goal: Goal, owners: np.ndarray, seed: int, objective: Objective) -> None:
        self.level, self.goal, self.objective, self.team = level, goal, objective, level.team
        self.seed = derive_seed(seed, level.team.rank, level.own)
        self.boundary, self.counter = new_boundary(owners, level.own), LoadCounter(level.graph, goal.parts)
        self.scales = scales = scales_of(level.graph, goal, level.team)
        self.unit_weight = scales.unit_weight
        self.vertices, self.last_halo, self._exact = level.graph, 0.0, False
        per_part = float((goal.totals / scales.unit_weight).min()) / goal.parts
        loosening = max(per_part / GRAPH.spread_from, 1.0) ** GRAPH.spread_power if goal.timed else 1.0
        # At this weight, straying by the spread costs as much as the resistance that a typical move meets.
        resistance = GRAPH.hot * scales.mean_edge + goal.move_cost * scales.mean_state / 2
        self._penalty = resistance / (2 * min(GRAPH.spread * loosening, TARGETS.widest_spread * max(per_part, 2)) ** 2)
        self._metric = metric_of(scales, goal, self._penalty)
        self.lag = 0.0  # unit weights by which annealing has left some part off its target for good
        self._learnt = 0.0
        self._loads: Loads | None = None
        if level.team.size > 1:
            rim = np.empty(level.own, np.int32)
            self._rim = rim[: find_rim(level.graph, rim)]

    def finer(self, level: Level, clusters: np.ndarray) -> "GraphRefiner":
        """The same partition on the level below, whose vertices and ghosts lie in `clusters` of this one."""
        finer = object.__new__(GraphRefiner)
        finer._set_up(level, self.goal, np.empty(len(clusters), np.int32), self.seed, self.objective)
        project(self.boundary, clusters.view(np.uint32), finer.boundary)
        finer.counter.inherit(self.counter, self.boundary.owners, finer.boundary.owners)
        return finer

    @property
    def owners(self) -> np.ndarray:
        return self.boundary.owners[: self.level.own]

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

    def changed(self) -> None:
        """To be called on all ranks after anything but a sweep may have moved vertices, and activated them."""
        self._loads, self._exact = None, False

    def restore(self, owners: np.ndarray) -> None:
        self.owners[:] = owners
        activate_all(self.boundary)
        self.changed()

    def measure(self) -> Loads:
        """The global loads. Halos are those with the ghosts as of the last exchange, which this call renews."""
        if self._loads is None:
            level, goal, boundary = self.level, self.goal, self.boundary
            self._loads = loads = self.counter.loads(boundary.owners)
            if goal.timed or self.team.size > 1:
                add_halo(level.graph, boundary, goal.distance, loads)
            if self.team.size > 1:
                ghosts = boundary.owners[level.own :].copy()
                sum_over_ranks(loads, self.objective, goal, level.ghosts, boundary.owners)
                activate_beside_ghosts(level.graph, boundary, self._rim, ghosts)
            if goal.latency:
                charge_latency(loads, self.objective, goal, self.quotient_edges(), self.team)
        return self._loads

    def measure_exactly(self) -> Loads:
        """With the true halos, even where the goal is the cut, which sweeps have no need to know."""
        loads = self.measure()
        if not self._exact and self.team.size > 1:
            self.changed()
            loads = self.measure()
        elif not self._exact and not self.goal.timed:
            add_halo(self.level.graph, self.boundary, self.goal.distance, loads)
        self._exact = True
        return loads

    def overloaded(self, unit_weights: float) -> bool:
        """Whether some part is more than so far above its ceiling."""
        return bool((self.measure().work > self.goal.binding().ceilings + unit_weights * self.unit_weight).any())

    def needs_jumps(self, unit_weights: float) -> bool:
        """Whether a part is more than so far above its ceiling, or has so little of a phase that it cannot grow."""
        even, floors = self.goal.even, self.goal.terms.floors * self.goal.terms.binding
        least = np.minimum(DIFFUSION.starved * floors * even, even - self.unit_weight)
        return self.overloaded(unit_weights) or bool((self.measure().work < least).any())

    def limits(self) -> np.ndarray:
        """The most work that each part should have, given its present halo."""
        set_targets(self.objective, self.measure(), self.goal, 0 * self.unit_weight, TARGETS.coarse_halo)
        return self.objective.high.copy()

    def cost(self) -> float:
        """What this partition promises to cost per step, once the finer levels have evened it out."""
        goal, loads = self.goal, self.measure_exactly()
        limits = self.limits()
        excess = np.maximum(loads.work - limits - 2 * self.unit_weight, 0)
        if not goal.timed:
            moves = (excess / self.unit_weight).sum()
            return float((loads.halo.sum() + goal.move_cost * loads.moved.sum()) / 2 + moves * self.scales.mean_edge)
        lasting = np.where(goal.terms.binding, GRAPH.excess_cost, 1.0)
        halos, shares = halos_by_phase(loads, goal), goal.terms.time_shares
        work = np.where(goal.terms.levelled, limits, np.minimum(loads.work, limits)) + lasting * excess
        times = work / goal.rates[:, np.newaxis] + halos
        # The slowest part is a noisy guide on a coarse level, so the mean halo counts as much.
        lost = (times.max(axis=0) * shares).sum() - goal.ideal_time + (halos.mean(axis=0) * shares).sum()
        return float(lost / 2 + goal.move_cost * loads.moved.max())

    def anneal(self, sweeps: int, hot: float = GRAPH.hot, penalty: float = 1.0) -> None:
        """Cool from `hot` to nothing, with the parts' work free to stray by about a vertex."""
        if self.team.size > 1:
            rounds = 1 + sweeps // DISTRIBUTED.sweeps_per_round
        else:
            rounds = 1 + (sweeps // GRAPH.sweeps_per_round if self.goal.timed else 0)
        temperatures = hot + (GRAPH.cold - hot) / max(sweeps - 1, 1) * np.arange(sweeps + 1)
        temperatures[-1] = 0.0
        for turn in range(rounds):
            if turn == 1:
                settled, self._learnt = self.objective.multipliers.copy(), 0.0
            self._round(temperatures[turn * (sweeps + 1) // rounds : (turn + 1) * (sweeps + 1) // rounds], penalty)
        if rounds > 1:  # The multipliers sum the parts' distances from their targets, which averages out the noise.
            self.lag = float(
                (np.abs(self.objective.multipliers - settled) * self.goal.terms.binding / self.unit_weight).max()
                / self._learnt
            )

    def jump(self, rounds: int, softest: float) -> None:
        """Let vertices go to any part, under a penalty that rises so that the cheapest remedies are taken first."""
        activate_all(self.boundary)
        for turn in range(rounds):
            penalty = softest * (HARDEST_JUMP / softest) ** (turn / max(rounds - 1, 1))
            self._round(np.full(JUMP_SWEEPS, GRAPH.jump_temperature), penalty, GRAPH.jumps)

    def quench(self, penalty: float) -> None:
        """Sweep downhill only, under a hard penalty that starts right at the ceilings."""
        self._round(np.zeros(2), penalty, margin=0.0)

    def _round(self, temperatures: np.ndarray, penalty: float, jumps: int = 0, margin: float = GRAPH.margin) -> None:
        objective, goal, loads = self.objective, self.goal, self.measure()
        margin = 0.0 if goal.timed else margin / max(penalty, 1) ** 0.5
        set_targets(objective, loads, goal, margin * self.unit_weight, TARGETS.coarse_halo)
        shift_migration_prices(objective, loads, goal)
        self.last_halo = float(loads.halo[:, : max(self.vertices.halo.shape[1], 1)].sum())
        set_penalty(objective, self._metric, penalty * self._penalty)
        learning = np.full(len(temperatures), GRAPH.jump_learning if jumps else GRAPH.learning)
        if self.team.size > 1:  # Only global loads keep the ranks' multipliers equal, so they take one step for all.
            learning[0], learning[1:] = min(learning.sum(), DISTRIBUTED.most_learning), 0.0
        self.seed, self._learnt = derive_seed(self.seed), self._learnt + learning.sum()
        sweep(
            self.level.graph, objective, loads.work, self.boundary, Schedule(temperatures, learning, jumps), self.seed
        )
        self.changed()
