"""A partition of the finest level, improved on the true cost."""

import numpy as np

from drama_py.engine.balancing.candidates import apply_move_sets, list_move_sets
from drama_py.engine.balancing.selection import Candidates
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.refinement.hypergraph.annealing import Sweep, polish, settle_nodes
from drama_py.engine.refinement.hypergraph.move_sets import empty_move_set
from drama_py.engine.refinement.hypergraph.two_threads import FEWEST_NETS, FEWEST_PARTS, halves, sweep_halves
from drama_py.engine.refinement.latency import charge_latency
from drama_py.engine.refinement.objective import (
    Objective,
    set_penalty,
    set_targets,
    shift_migration_prices,
    sum_over_ranks,
    update_multipliers,
)
from drama_py.engine.refinement.scales import scales_of
from drama_py.engine.structures.cut_nets import count_traffic, find_cut, update_cut
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.hypergraph import FinestLevel
from drama_py.engine.structures.loads import LoadCounter, Loads, no_loads

HOT, COLD = 0.22, 0.1  # the temperatures between which the true halo is annealed, in nets
SPREAD = 0.9  # by how many typical moves a part's work strays at the hot end
LEARNING = 0.3  # the rate at which the multipliers learn
PRESSING_SWEEPS = 18  # at most
MARKET_REACH = 5  # vertices that the selection can take from a part across its boundaries
SAMPLED_NETS = 70  # a part, in the search for candidates


class HypergraphRefiner:
    """Every method is collective."""

    def __init__(self, finest: FinestLevel, goal: Goal, objective: Objective, owners: np.ndarray, seed: int) -> None:
        self.finest, self.goal, self.objective, self.team, self.seed = finest, goal, objective, finest.team, seed
        hypergraph, links = finest.hypergraph, finest.links
        self.everyone = np.concatenate([owners, finest.ghosts.copies], dtype=np.int32)  # owners, with the ghosts'
        finest.ghosts.update(self.everyone)
        self.cut = find_cut(hypergraph, self.everyone)
        self.move_sets = [empty_move_set(hypergraph, len(self.everyone), goal.parts) for _ in range(2)]  # one a thread
        self.move_set = self.move_sets[0]
        self.counter = LoadCounter(hypergraph.work, hypergraph.state, hypergraph.home, goal.parts)
        self.loads = no_loads(0, 0)
        _, self.state, self.unit_weight, self.metric = scales_of(
            hypergraph.state[:0], hypergraph.state, hypergraph.work, self.team
        )
        self.net_size = float(links.set_totals[links.bits[1:]].mean()) if len(links.bits) > 1 else 1.0
        slots = np.flatnonzero(hypergraph.pins >= finest.own) if self.team.size > 1 else np.zeros(0, np.int32)
        rim = np.searchsorted(hypergraph.net_starts, slots.astype(np.uint32), side="right") - 1
        self.rim = np.unique(rim).astype(np.int32)  # the nets that have ghosts
        pins, nets = self.team.sum(np.array([len(hypergraph.pins), len(hypergraph.holders)]))
        self.star = max(1.0, float(pins / max(nets, 1) - 1) / 3)  # elements in a typical move
        self.settle()

    @property
    def owners(self) -> np.ndarray:
        return self.everyone[: self.finest.own]

    @property
    def vertices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        hypergraph = self.finest.hypergraph
        return hypergraph.work, hypergraph.state, hypergraph.fixed

    def measure(self) -> Loads:
        loads = self.loads = self.counter.loads(self.everyone)
        goal = self.goal
        senders, receivers, sizes = count_traffic(self.finest, self.everyone, self.cut, goal.parts)
        self.neighbours = senders, receivers
        times = sizes * goal.distance[senders, receivers, None] if len(goal.distance) else sizes
        for phase in range(goal.phases):
            loads.halo[:, phase] = np.bincount(senders, times[:, phase], goal.parts)
            loads.halo[:, phase] += np.bincount(receivers, times[:, phase], goal.parts)
        loads.boundary[:] = loads.halo.sum(axis=1)
        sum_over_ranks(loads, self.objective, self.team)
        if goal.latency:
            charge_latency(loads, self.objective, goal, (senders, receivers, sizes), self.team)
        return loads

    def polish(self, sweeps: int) -> None:
        """Anneal, with a penalty on imbalance that stiffens as the moves get smaller."""
        for sweep in range(sweeps):
            progress = sweep / max(sweeps - 1, 1)
            if sweep % 3 == 0 or self.team.size > 1:
                set_targets(self.objective, self.measure(), self.goal, self.unit_weight / 2)
                shift_migration_prices(self.objective, self.loads, self.goal)
            nets = self.cut.items[: self.cut.length[0]]
            self._sweep(nets, 4**progress, HOT + (COLD - HOT) * progress, singles=0.2 + 0.4 * progress)

    def refine_overloaded(self, patience: int) -> Loads:
        """Refine on, ever stiffer, round the parts with more to shed than move selection can take."""
        goal, loads, holders = self.goal, self.measure(), self.finest.hypergraph.holders
        set_targets(self.objective, loads, goal, self.unit_weight / 2)
        # Lateness that is small beside the halo is not worth it, nor any after `patience` sweeps. The ceiling is.
        allowed = np.minimum(self.objective.high + 0.1 * np.outer(goal.rates, loads.halo.mean(axis=0)), goal.ceilings)
        for turn in range(PRESSING_SWEEPS):
            excess = (loads.work - (allowed if turn < patience else goal.ceilings)) / self.unit_weight
            if excess.max() <= MARKET_REACH:
                return self.measure() if turn else loads
            # Where a part lacks work, its neighbours have nowhere to pass their own on to.
            pressed = (np.abs(loads.work - self.objective.high) > MARKET_REACH * self.unit_weight).any(axis=1)
            nets = self.cut.items[: self.cut.length[0]]
            self._sweep(nets[pressed[self.everyone[holders[nets]]]], 4 * 1.4**turn, COLD, singles=0.4)
            loads.work[:] = self.team.sum(self.counter.loads(self.everyone).work)
        return self.measure()

    def _sweep(self, nets: np.ndarray, penalty: float, temperature: float, singles: float) -> None:
        finest, objective, parts, load = self.finest, self.objective, self.goal.parts, self.loads.work
        resistance = HOT * self.net_size + 0.5 * self.goal.move_cost * self.state * self.star
        set_penalty(objective, penalty * resistance / (2 * (SPREAD * self.star) ** 2) * self.metric)
        update_multipliers(objective, load, LEARNING)
        self.seed = derive_seed(self.seed, self.team.rank)
        sweep = Sweep(temperature, self.net_size, self.star, singles, np.ones(parts, bool), self.seed)
        if self.team.size == 1 and len(nets) >= FEWEST_NETS and parts >= FEWEST_PARTS:
            half = sweep._replace(mine=halves(*self.neighbours, parts, self.seed))
            nets = sweep_halves(finest, objective, load, self.everyone, self.cut, self.move_sets, nets, half)
        polish(finest.hypergraph, finest.links, objective, load, self.everyone, self.cut, self.move_set, nets, sweep)
        if self.team.size > 1:
            self.settle()

    def offer(self, candidates: Candidates, roaming: np.ndarray, seed: int) -> None:
        finest, listed = self.finest, self.cut.items[: self.cut.length[0]]
        wanted = SAMPLED_NETS * self.goal.parts // self.team.size * min(self.team.size, 2)
        draws = min(wanted, 4 * len(listed))
        nets = listed[
            ((np.arange(draws) + np.random.default_rng(seed).random(draws)) * len(listed) // max(draws, 1))
            .astype(int)
            .clip(max=len(listed) - 1)
        ]
        sample = nets, roaming, np.zeros(finest.own, bool)
        list_move_sets(
            finest.hypergraph,
            finest.links,
            self.objective,
            self.everyone,
            self.cut,
            self.move_set,
            candidates,
            sample,
            seed,
        )

    def move(self, vertices: np.ndarray, targets: np.ndarray, open_ended: np.ndarray) -> None:
        finest, taken = self.finest, (vertices, targets, open_ended)
        apply_move_sets(finest.hypergraph, finest.links, self.objective, self.everyone, self.cut, self.move_set, taken)
        self.settle()

    def restore(self, owners: np.ndarray) -> None:
        self.owners[:] = owners
        self.finest.ghosts.update(self.everyone)
        self.cut = find_cut(self.finest.hypergraph, self.everyone)
        self.settle()

    def settle(self) -> None:
        """Let nodes follow elements that have left them, and bring the ghosts up to date."""
        finest, cut = self.finest, self.cut
        finest.ghosts.update(self.everyone)
        update_cut(finest.hypergraph, self.everyone, cut, self.rim)
        settle_nodes(finest.hypergraph, finest.links, self.everyone, cut, cut.items[: cut.length[0]])
        finest.ghosts.update(self.everyone)
        update_cut(finest.hypergraph, self.everyone, cut, self.rim)
