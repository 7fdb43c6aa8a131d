"""A partition of the finest level, improved on the true cost."""

import numpy as np

from drama_py.engine.chance import derive
from drama_py.engine.finishing.bundles import empty_bundle
from drama_py.engine.finishing.market import Offers
from drama_py.engine.finishing.offers import move_bundles, offer_bundles
from drama_py.engine.finishing.polish import polish, settle_nodes
from drama_py.engine.finishing.traffic import count_traffic, find_cut, update_cut
from drama_py.engine.goal import Goal
from drama_py.engine.hypergraph import Finest
from drama_py.engine.refinement.latency import charge_latency
from drama_py.engine.refinement.prices import (
    Loads,
    Prices,
    no_loads,
    reprice,
    reprice_migration,
    stiffen,
    sum_over_ranks,
    tally,
)
from drama_py.engine.refinement.scales import scales_of
from drama_py.engine.tune import P

SAMPLED_NETS = 100  # a part, in the search for offers


class Finisher:
    """Every method is collective."""

    def __init__(self, finest: Finest, goal: Goal, prices: Prices, owners: np.ndarray, seed: int) -> None:
        self.finest, self.goal, self.prices, self.team, self.seed = finest, goal, prices, finest.team, seed
        hypergraph, links = finest.hypergraph, finest.links
        self.everyone = np.concatenate([owners, finest.ghosts.copies], dtype=np.int32)  # owners, with the ghosts'
        finest.ghosts.update(self.everyone)
        self.cut = find_cut(hypergraph, self.everyone)
        self.bundle = empty_bundle(hypergraph, len(self.everyone))
        self.loads = no_loads(goal.parts, goal.phases)
        _, self.state, self.grain, self.metric = scales_of(
            hypergraph.state[:0], hypergraph.state, hypergraph.work, self.team
        )
        self.net_size = float(links.set_totals[links.bits[1:]].mean()) if len(links.bits) > 1 else 1.0
        slots = np.flatnonzero(hypergraph.pins >= finest.own) if self.team.size > 1 else np.zeros(0, np.int32)
        self.ghost_nets = (np.searchsorted(hypergraph.net_starts, slots.astype(np.uint32), side="right") - 1).astype(
            np.int32
        )
        self.ghost_ranks = finest.ghosts.owner_ranks[hypergraph.pins[slots] - finest.own]
        self.rim = np.unique(self.ghost_nets)
        self.settle()

    @property
    def owners(self) -> np.ndarray:
        return self.everyone[: self.finest.own]

    @property
    def vertices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        hypergraph = self.finest.hypergraph
        return hypergraph.work, hypergraph.state, hypergraph.fixed

    def measure(self) -> Loads:
        hypergraph, loads, goal = self.finest.hypergraph, self.loads, self.goal
        tally(hypergraph.work, hypergraph.state, hypergraph.home, self.everyone, loads)
        senders, receivers, sizes = count_traffic(self.finest, self.everyone, self.cut, goal.parts)
        times = sizes * goal.distance[senders, receivers, None] if len(goal.distance) else sizes
        for phase in range(goal.phases):
            loads.halo[:, phase] = np.bincount(senders, times[:, phase], goal.parts)
            loads.halo[:, phase] += np.bincount(receivers, times[:, phase], goal.parts)
        loads.boundary[:] = loads.halo.sum(axis=1)
        sum_over_ranks(loads, self.prices, self.team)
        if goal.latency:
            charge_latency(loads, self.prices, goal, (senders, receivers, sizes), self.team)
        return loads

    def polish(self, sweeps: int, stiffness: float = 1.0) -> None:
        """Anneal, with a penalty on imbalance that stiffens as the moves get smaller."""
        hypergraph, prices = self.finest.hypergraph, self.prices
        pins, nets = self.team.sum(np.array([len(hypergraph.pins), len(hypergraph.holders)]))
        star = max(1.0, (pins / max(nets, 1) - 1) / 3)  # elements in a typical move
        resistance = P.fhot * self.net_size + P.resist * self.goal.move_cost * self.state * star
        most = P.most if stiffness == 1 else np.inf  # Every move off a flat boundary cuts several nets anew.
        for sweep in range(sweeps):
            progress = sweep / max(sweeps - 1, 1)
            if sweep % 3 == 0 or self.team.size > 1:
                reprice(prices, self.measure(), self.goal, (0.5 + P.fmargin * star) * self.grain)
                reprice_migration(prices, self.loads, self.goal)
            stiffen(prices, stiffness * P.fstiff**progress * resistance / (2 * (P.fspread * star) ** 2) * self.metric)
            temperature = self.net_size * (P.fhot + (P.fcold - P.fhot) * progress)
            heat = temperature, self.net_size, P.singles + (P.fsing - P.singles) * progress, P.flearn, P.share, most
            seed = derive(self.seed, sweep, self.team.rank)
            polish(
                hypergraph, self.finest.links, prices, self.loads.work, self.everyone, self.cut, self.bundle, heat, seed
            )
            if self.team.size > 1:
                self.settle()

    def press(self) -> None:
        """Push what is left above the ceilings across boundaries. Flat ones resist, and the market would scatter it."""
        for stiffness in 3.0 ** np.arange(1, 6):
            if (self.measure().work <= self.goal.ceilings + self.grain).all():
                break
            self.polish(9, stiffness)

    def offer(self, offers: Offers, roaming: np.ndarray, seed: int) -> None:
        finest, listed = self.finest, self.cut.nets[: self.cut.count[0]]
        wanted = SAMPLED_NETS * self.goal.parts // self.team.size * min(self.team.size, 2)
        nets = (
            listed[np.random.default_rng(seed).integers(len(listed), size=min(wanted, 4 * len(listed)))]
            if len(listed)
            else listed
        )
        sample = nets, roaming, np.zeros(finest.own, bool)
        offer_bundles(
            finest.hypergraph, finest.links, self.prices, self.everyone, self.cut, self.bundle, offers, sample, seed
        )

    def move(self, vertices: np.ndarray, targets: np.ndarray, open_ended: np.ndarray) -> None:
        finest, taken = self.finest, (vertices, targets, open_ended)
        move_bundles(finest.hypergraph, finest.links, self.prices, self.everyone, self.cut, self.bundle, taken)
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
        settle_nodes(finest.hypergraph, finest.links, self.everyone, cut, cut.nets[: cut.count[0]])
        finest.ghosts.update(self.everyone)
        update_cut(finest.hypergraph, self.everyone, cut, self.rim)
