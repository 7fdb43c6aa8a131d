"""Rounds of the selection, on a mesh's finest level or on a plain graph."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from drama_py.engine.balancing.candidates import PER_PART
from drama_py.engine.balancing.selection import Candidates, Terms, choose, no_candidates
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.refinement.objective import Objective, set_targets
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.loads import Loads
from drama_py.exchange.team import Team

PATIENCE = 8  # rounds without progress after which a ceiling counts as out of reach
HAIR = 0.1  # of a vertex's work
MOST_ROUNDS = 60
SWEEPS = 12  # over the candidates, in a round
SLOTS = 48  # candidates a part


class Balancer(Protocol):
    """A partition that can offer moves and make them. Every method is collective."""

    goal: Goal
    objective: Objective
    team: Team
    unit_weight: np.ndarray

    @property
    def owners(self) -> np.ndarray: ...

    @property
    def vertices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The work, the state and the fixed part of the own vertices."""

    def measure(self) -> Loads: ...

    def offer(self, candidates: Candidates, roaming: np.ndarray, seed: int) -> None:
        """Fill in moves across boundaries, and moves of the `roaming` vertices to anywhere."""

    def move(self, vertices: np.ndarray, targets: np.ndarray, open_ended: np.ndarray) -> None: ...

    def restore(self, owners: np.ndarray) -> None: ...


def standing(loads: Loads, goal: Goal) -> tuple[float, float]:
    """How far the parts are above their ceilings, and the cost per step. The lower pair is the better partition."""
    excess = np.maximum(loads.work / goal.ceilings - 1, 0)
    if goal.timed:
        cost = (loads.work / goal.rates[:, None] + loads.halo).max(axis=0).sum() + goal.move_cost * loads.moved.max()
    else:
        cost = (loads.halo.sum() + goal.move_cost * loads.moved.sum()) / 2
    return float(f"{excess.max() + (excess**2).sum():.6g}"), float(cost)


def level(balancer: Balancer, rounds: int, seed: int, measured: Loads | None = None) -> None:
    """Hold so many rounds, and more while they bring parts nearer to their ceilings. Keeps the best. Collective."""
    goal, loads = balancer.goal, measured or balancer.measure()
    best, best_owners, last_progress = standing(loads, goal), balancer.owners.copy(), 0
    now, fewest_over, deadline = best, goal.ceilings.size, PATIENCE
    for turn in range(MOST_ROUNDS):
        stuck = now[0] > 0 and turn >= max(rounds - 1, 1)
        if turn >= rounds and (best[0] == 0 or turn > max(last_progress + PATIENCE, deadline)):
            break
        set_targets(balancer.objective, loads, goal, 0 * balancer.unit_weight)
        candidates, private_seed = (
            no_candidates(SLOTS * goal.parts, goal.phases),
            derive_seed(seed, turn, balancer.team.rank),
        )
        balancer.offer(candidates, _roaming(balancer, loads, stuck, private_seed), private_seed)
        # The fine for a hair above a ceiling is less than any move costs, so after a stall the ceilings are lowered.
        hair = turn > last_progress + 1 and 0 < now[0] < HAIR * (balancer.unit_weight / goal.ceilings).max()
        # A repair changes as little as it can. If that fails, a long and free search may find the swaps needed.
        repair = stuck and (hair or turn <= last_progress + 2)
        terms = Terms(
            goal.timed and not stuck, 1.0 if repair else 0.0, SWEEPS * (4 if hair or (stuck and not repair) else 1)
        )
        aim = (
            replace(goal, ceilings=goal.ceilings - HAIR * np.minimum(balancer.unit_weight, goal.ceilings))
            if hair
            else goal
        )
        taken = choose(
            candidates,
            loads,
            balancer.objective.high,
            aim,
            balancer.unit_weight,
            terms,
            balancer.team,
            derive_seed(seed, turn),
        )
        balancer.move(*taken)
        loads = balancer.measure()
        now = standing(loads, goal)
        if now[0] < 0.98 * best[0]:
            last_progress = turn
        over = int(np.count_nonzero(loads.work > goal.ceilings))
        if hair and over < fewest_over:
            fewest_over, deadline = over, turn + 2
        if now < best:
            best, best_owners = now, balancer.owners.copy()
    if now != best:
        balancer.restore(best_owners)


def _roaming(balancer: Balancer, loads: Loads, stuck: bool, seed: int) -> np.ndarray:
    """A sample of the vertices that may go to any part: those without state, and when `stuck` any with work."""
    (work, state, fixed), goal = balancer.vertices, balancer.goal
    over = (loads.work > goal.ceilings).any(axis=0)
    able = np.flatnonzero((work[:, over] > 0).any(axis=1) if stuck else state == 0)
    able = able[fixed[able] < 0]
    if not len(able):
        return able.astype(np.int32)
    wanted = np.full(goal.parts, PER_PART * (2 if stuck else 1)) / balancer.objective.leverage
    if stuck:  # Parts with room offer little, so that they can swap but seldom shed fragments.
        wanted[(loads.work <= goal.ceilings).all(axis=1)] /= 4
    parts = balancer.owners[able]
    chance = wanted / np.maximum(np.bincount(parts, minlength=goal.parts), 1)
    return able[np.random.default_rng(seed).random(len(able)) < chance[parts]].astype(np.int32)


def fill_empty_parts(owners: np.ndarray, work: np.ndarray, free: np.ndarray, goal: Goal, team: Team) -> bool:
    """Give each empty part one of these vertices from a part that has several, in place. Collective.

    Returns whether anything moved.
    """
    if team.max(np.bincount(owners[:: 1 + len(owners) // (64 * goal.parts)], minlength=goal.parts)).all():
        return False  # A sample has met every part.
    counts = team.sum(np.bincount(owners, minlength=goal.parts))
    empty = np.flatnonzero(counts == 0)
    if not len(empty):
        return False
    # The heaviest that fit relieve their parts most. Each part keeps its first vertex.
    mass = (work / goal.ceilings[empty].min(axis=0)).max(axis=1)
    spare = np.setdiff1d(np.flatnonzero(free), np.unique(owners, return_index=True)[1])
    mass = np.where(mass <= 1, -mass, mass)
    spare = spare[np.argsort(mass[spare], kind="stable")[: len(empty)]]
    chosen = np.argsort(team.gather_all(mass[spare]), kind="stable")[: len(empty)] - team.offset(len(spare))
    mine = (chosen >= 0) & (chosen < len(spare))
    owners[spare[chosen[mine]]] = empty[: len(chosen)][mine]
    return len(chosen) > 0
