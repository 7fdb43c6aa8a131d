"""Balancing on a single level, in which work only passes between neighbouring parts."""

import numpy as np

from drama_py.engine.balancing.rounds import fill_empty_parts, level, standing
from drama_py.engine.balancing.selection import Candidates
from drama_py.engine.diffusion.on_graph import advance_graph_fronts
from drama_py.engine.diffusion.on_hypergraph import advance_fronts
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.refinement.hypergraph.refiner import HypergraphRefiner
from drama_py.engine.refinement.objective import set_targets
from drama_py.engine.structures.goal import Goal

MOST_FLOWS = 12  # each is solved on the part graph that the one before has left
MOST_TRADES = 12
WORTH_A_TRADE = 0.02  # share of the time lost that a round of trade must save to earn another


class Neighbours(HypergraphRefiner):
    """A refiner that candidates a vertex only to parts that it touches, unless it has no state, like a contact pair."""

    def offer(self, candidates: Candidates, roaming: np.ndarray, seed: int) -> None:
        super().offer(candidates, roaming[self.finest.hypergraph.state[roaming] == 0], seed)

    def work(self) -> np.ndarray:
        return self.team.sum(self.counter.loads(self.everyone).work)

    def flow(self, limits: np.ndarray, slack: np.ndarray) -> np.ndarray:
        """Diffuse until no part is more than `slack` above its limit, or that stops helping. Returns the work."""
        work, before = self.work(), np.inf
        if (work.max(axis=1) < 1e-6 * self.unit_weight.min()).any() and self._seed_empty_parts():
            work = self.work()
        for turn in range(MOST_FLOWS):
            excess = np.maximum(work - limits, 0)
            left = (excess / self.unit_weight).sum()
            if (excess <= slack).all() or left > 0.9 * before:
                break
            room = np.maximum(limits - work, 0)
            targets = work - excess + room * excess.sum(axis=0) / np.maximum(room.sum(axis=0), 1e-300)
            advance_fronts(self, work, targets, thorough=turn > 1)
            work, before = self.work(), left if turn > 1 else np.inf
        return work

    def _seed_empty_parts(self) -> bool:
        """An empty part has no neighbours, so nothing could flow into it."""
        hypergraph, owners = self.finest.hypergraph, self.owners.copy()
        elements = slice(hypergraph.elements)
        free = (hypergraph.fixed[elements] < 0) & (hypergraph.state[elements] > 0)
        seeded = fill_empty_parts(owners[elements], hypergraph.work[elements], free, self.goal, self.team)
        if seeded:
            self.restore(owners)
        return seeded


def even_limits(goal: Goal) -> np.ndarray:
    """Even loads in phases where that pays for its migration, and half way to the ceiling in the others."""
    even = np.outer(goal.shares, goal.totals)
    return np.where(goal.tight, even, (even + goal.ceilings) / 2)


def trade_once(parts: Neighbours, sweeps: int, seed: int) -> None:
    """Late parts hand boundary elements to earlier neighbours, and then all trade to shorten the halo. Collective."""
    goal = parts.goal
    set_targets(parts.objective, parts.measure(), goal, (goal.ceilings - even_limits(goal)).min(axis=0) * ~goal.tight)
    parts.flow(parts.objective.high.copy(), 4 * parts.unit_weight)
    parts.seed = seed
    parts.polish(sweeps)
    level(parts, 2, seed)


def trade(parts: Neighbours, sweeps: int, seed: int) -> None:
    """Trade for as long as the cost falls, or the excess over the ceilings does. Keeps the best. Collective."""
    goal = parts.goal
    ideal = goal.totals.sum() / goal.rates.sum()
    best, best_owners = standing(parts.measure(), goal), parts.owners.copy()
    for turn in range(MOST_TRADES):
        trade_once(parts, sweeps, derive_seed(seed, turn))
        now = standing(parts.measure(), goal)
        if now >= best:
            parts.restore(best_owners)
            return
        if now[0] >= (1 - WORTH_A_TRADE) * best[0] and best[1] - now[1] < WORTH_A_TRADE * (best[1] - ideal):
            return
        best, best_owners = now, parts.owners.copy()


def flow_on_graph(refiner: GraphRefiner) -> None:
    """Diffuse on a whole graph until the parts are about under their ceilings, or that stops helping."""
    before = np.inf
    for _ in range(MOST_FLOWS):
        targets = refiner.targets()
        excess = np.maximum(refiner.loads.work - refiner.goal.ceilings, 0) / refiner.unit_weight
        if excess.max() <= 2 or excess.sum() > 0.97 * before:
            break
        advance_graph_fronts(refiner, targets)
        before = excess.sum()
