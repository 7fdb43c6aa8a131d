"""Anneal a partition on one level, repricing and exchanging ghosts between rounds of sweeps."""

import numpy as np

from drama_py.compiled.rows import take
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.refinement.graph.annealing import UNLISTED, Schedule, add_halo, new_boundary, sweep, wake
from drama_py.engine.refinement.latency import charge_latency
from drama_py.engine.refinement.objective import (
    Objective,
    set_penalty,
    set_targets,
    shift_migration_prices,
    sum_over_ranks,
)
from drama_py.engine.refinement.scales import scales_of
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Level
from drama_py.engine.structures.loads import LoadCounter, Loads, no_loads
from drama_py.engine.structures.quotient_graph import cut_edges

HOT, COLD = 0.38, 0.13  # the temperatures between which a level is annealed, in a vertex's mean edge
SPREAD = 0.7  # by how many vertices a part's work strays at the hot end
LOOSENING = 0.25  # and the power of a part's size by which that grows, since long boundaries need more play
MARGIN = 0.5  # vertices by which a plain graph's parts aim under their ceilings
TRUST = 0.9  # share of a coarse level's halo that is left after polishing
REPRICE_EVERY = 6  # sweeps, in one process
JUMPS = 7  # far parts that a vertex of an overloaded part tries


class GraphRefiner:
    """A partition of one level. Every method is collective."""

    def __init__(
        self,
        level: Level,
        goal: Goal,
        objective: Objective,
        owners: np.ndarray,
        seed: int,
        on_boundary: np.ndarray | None = None,
    ) -> None:
        self.level, self.goal, self.objective = level, goal, objective
        self.seed = derive_seed(seed, level.team.rank, level.own)
        self.boundary = new_boundary(
            level.with_ghosts(owners), np.ones(level.own, bool) if on_boundary is None else on_boundary
        )
        graph = level.graph
        self.counter, self.loads = LoadCounter(graph.work, graph.state, graph.home, goal.parts), no_loads(0, 0)
        self.edge, state, self.unit_weight, self.metric = scales_of(graph.weights, graph.state, graph.work, level.team)
        self.resistance = HOT * self.edge + 0.5 * goal.move_cost * state  # to a typical move
        per_part = float((goal.totals / self.unit_weight).min()) / goal.parts
        self.spread = SPREAD * max(per_part / 60, 1.0) ** (LOOSENING if goal.timed else 0.0)
        self.rim = _rim(level)

    @property
    def owners(self) -> np.ndarray:
        return self.boundary.owners[: self.level.own]

    def finer(self, level: Level, clusters: np.ndarray) -> "GraphRefiner":
        """The same partition on the level below, whose vertices lie in `clusters` of this one."""
        on_boundary = take(self.boundary.targets, clusters) != UNLISTED
        return GraphRefiner(level, self.goal, self.objective, take(self.owners, clusters), self.seed, on_boundary)

    def measure(self, with_halo: bool = True) -> Loads:
        graph = self.level.graph
        self.loads = self.counter.loads(self.boundary.owners)
        if with_halo:
            add_halo(graph, self.boundary, self.goal.distance, self.loads)
        sum_over_ranks(self.loads, self.objective, self.level.team)
        if with_halo and self.goal.latency:
            charge_latency(
                self.loads, self.objective, self.goal, cut_edges(graph, self.boundary.owners), self.level.team
            )
        return self.loads

    def overloaded(self, vertices: float = 2) -> bool:
        """Whether some part is further above its ceiling than annealing alone would mend."""
        return bool((self.measure(False).work > self.goal.ceilings + vertices * self.unit_weight).any())

    def targets(self) -> np.ndarray:
        """The loads nearest to the present ones that the goal is content with."""
        set_targets(self.objective, self.measure(), self.goal, 0 * self.unit_weight, TRUST)
        kept = np.minimum(self.loads.work, self.objective.high)
        room = self.objective.high - kept
        return kept + room * (self.loads.work - kept).sum(axis=0) / np.maximum(room.sum(axis=0), 1e-300)

    def cost(self) -> float:
        """What this partition promises to cost per step, once the finer levels have evened it out."""
        goal, targets, loads = self.goal, self.targets(), self.loads
        excess = np.maximum(loads.work - self.objective.high - 2 * self.unit_weight, 0)
        if not goal.timed:
            moves = (excess / self.unit_weight).sum()
            return float((loads.halo.sum() + goal.move_cost * loads.moved.sum()) / 2 + moves * self.edge)
        times = (targets + 0.2 * excess) / goal.rates[:, None] + loads.halo
        slowest = times.max(axis=0).sum() - goal.totals.sum() / goal.rates.sum()
        return float((slowest + loads.halo.sum() / goal.parts) / 2 + goal.move_cost * loads.moved.max())

    def anneal(self, sweeps: int, hot: float = HOT, penalty: float = 1.0) -> None:
        """Cool from `hot` to nothing, with the parts' work free to stray by about a vertex."""
        rounds = sweeps + 1 if self.level.team.size > 1 else 1 + (sweeps // REPRICE_EVERY if self.goal.timed else 0)
        temperatures = np.append(hot + (COLD - hot) * np.arange(sweeps) / max(sweeps - 1, 1), 0.0)
        for turn in range(rounds):
            self._round(temperatures[turn * (sweeps + 1) // rounds : (turn + 1) * (sweeps + 1) // rounds], penalty)

    def balance(self, rounds: int, softest: float) -> None:
        """Stiffen the penalty step by step, so that the cheapest remedies for imbalance are taken first."""
        wake(self.boundary, np.arange(self.level.own, dtype=np.int32))
        for turn, penalty in enumerate(softest * (2 / softest) ** (np.arange(rounds) / max(rounds - 1, 1))):
            self._round(np.full(2, 0.3), penalty, JUMPS, with_halo=turn % 4 == 0)

    def quench(self, penalty: float) -> None:
        """Sweep downhill only, under a stiff penalty that starts right at the ceilings."""
        self._round(np.zeros(2), penalty, margin=0.0)

    def _round(
        self,
        temperatures: np.ndarray,
        penalty: float,
        jumps: int = 0,
        margin: float = MARGIN,
        with_halo: bool = True,
    ) -> None:
        level, objective, goal = self.level, self.objective, self.goal
        with_halo = (with_halo and goal.timed) or level.team.size > 1
        loads = self.measure(with_halo)
        if with_halo or not goal.timed:
            set_targets(
                objective, loads, goal, (0 if goal.timed else margin / max(penalty, 1) ** 0.5) * self.unit_weight, TRUST
            )
        shift_migration_prices(objective, loads, goal)
        set_penalty(objective, penalty * self.resistance / (2 * self.spread**2) * self.metric)
        self.seed = derive_seed(self.seed)
        schedule = Schedule(temperatures, jumps, 0.1 if jumps else 0.2)
        sweep(level.graph, objective, loads.work, self.boundary, schedule, self.seed)
        self.exchange()

    def exchange(self) -> None:
        level = self.level
        if level.team.size > 1:
            before = self.boundary.owners[self.rim[1]]
            level.ghosts.update(self.boundary.owners)
            wake(self.boundary, self.rim[0][self.boundary.owners[self.rim[1]] != before])


def _rim(level: Level) -> tuple[np.ndarray, np.ndarray]:
    """The own vertex and the ghost of every edge that leaves the rank."""
    graph = level.graph
    edges = np.flatnonzero(graph.neighbours >= level.own) if level.team.size > 1 else np.zeros(0, np.intp)
    vertices = np.searchsorted(graph.starts, edges.astype(np.uint32), side="right") - 1
    return vertices.astype(np.int32), graph.neighbours[edges]
