"""Rounds of move selection, on a mesh's finest level or on a plain graph."""

import numpy as np

from drama_py.engine.balancing.candidates import Refiner, list_candidates, make_moves
from drama_py.engine.balancing.selection import ANYWHERE, Aim, Candidates, Parts, no_candidates, select
from drama_py.engine.initial.grouping import group_parts, leaders_of
from drama_py.engine.presets import BALANCING, DISTRIBUTED
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.refinement.objective import halos_by_phase, set_targets, standing
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.loads import Loads

PROGRESS = 0.98  # A round that leaves more than this share of the excess has stalled.
LONG_SEARCH = 4  # times the usual sweeps


def select_moves(refiner: Refiner, rounds: int, seed: int, anywhere: bool = True) -> bool:
    """Hold so many rounds, and more while they bring parts nearer to their ceilings. Keeps the best. Collective.

    Without `anywhere`, vertices that have state only go to parts that they touch. Returns whether all parts end
    under their ceilings.
    """
    goal, loads = refiner.goal.binding(), refiner.measure_exactly()
    rounds *= bool(goal.terms.binding.all())  # No forecast is so exact that its last elements matter.
    best, best_owners, last_progress = standing(loads, goal), refiner.owners.copy(), 0
    now, fewest_over, deadline = best, goal.ceilings.size, BALANCING.patience
    for turn in range(BALANCING.most_rounds):
        stuck, stalled = now[0] > 0 and turn >= max(rounds - 1, 1), turn - last_progress
        if turn >= rounds and (best[0] == 0 or (stalled > BALANCING.patience and turn > deadline)):
            break
        set_targets(refiner.objective, loads, refiner.goal, 0 * refiner.unit_weight)
        parts = Parts(loads.work.copy(), halos_by_phase(loads, goal), 1 / goal.rates, goal.ceilings)
        levels = (refiner.objective.high * parts.paces[:, np.newaxis] + parts.halo).max(axis=0)
        # A hair above a ceiling is penalised less than any move costs, so after a stall the ceilings are lowered.
        hair = stalled > 1 and 0 < now[0] < BALANCING.hair * (refiner.unit_weight / goal.ceilings).max()
        if hair:
            parts = parts._replace(
                ceilings=goal.ceilings - BALANCING.hair * np.minimum(refiner.unit_weight, goal.ceilings)
            )
        # A repair changes as little as it can. If that fails, a long and free search may find the swaps needed.
        sparing = stuck and (hair or stalled <= 2)
        sweeps = BALANCING.sweeps * (LONG_SEARCH if hair or (stuck and not sparing) else 1)
        aim = Aim(
            refiner.unit_weight,
            levels,
            goal.terms.time_shares * (goal.timed and (not stuck or stalled <= BALANCING.timed_repairs)),
            sparing,
            sweeps,
        )
        private_seed = derive_seed(seed, turn, refiner.team.rank)
        candidates = _candidates(
            refiner, _roaming(refiner, loads, goal, stuck and anywhere, private_seed), private_seed
        )
        places = _select_in_groups(refiner, candidates, parts, aim, derive_seed(seed, turn), stuck and turn % 2 == 0)
        taken = places != candidates.ends[:, 0]
        make_moves(refiner, candidates.vertices[taken], places[taken], candidates.ends[taken, 1] == ANYWHERE)
        loads = refiner.measure_exactly()
        now, over = standing(loads, goal), int(np.count_nonzero(loads.work > goal.ceilings))
        if now[0] < PROGRESS * best[0]:
            last_progress = turn
        if hair and over < fewest_over:
            fewest_over, deadline = over, turn + 2
        if now < best:
            best, best_owners = now, refiner.owners.copy()
    if now != best:
        refiner.restore(best_owners)
    return best[0] == 0


def _candidates(refiner: Refiner, roaming: np.ndarray, seed: int) -> Candidates:
    parts = refiner.goal.parts if refiner.team.size == 1 else np.count_nonzero(refiner.met_parts) + 1
    candidates = no_candidates(BALANCING.slots * int(parts), refiner.goal.phases)
    list_candidates(refiner, candidates, roaming, seed)
    filled = np.flatnonzero(candidates.vertices >= 0)
    return Candidates(*(column[filled] for column in candidates))


def _roaming(refiner: Refiner, loads: Loads, goal: Goal, stuck: bool, seed: int) -> np.ndarray:
    """A sample of the vertices that may go to any part: those without state, and when `stuck` any with work."""
    vertices, over = refiner.vertices, loads.work > goal.ceilings
    able = np.flatnonzero((vertices.work[:, over.any(axis=0)] > 0).any(axis=1) if stuck else vertices.state == 0)
    able = able[vertices.fixed[able] < 0]
    if not len(able):
        return able.astype(np.int32)
    # When stuck, parts with room list few, so that they can swap but seldom shed fragments.
    wanted = BALANCING.per_part * (np.where(over.any(axis=1), 2, 0.5) if stuck else 1) / refiner.objective.leverage
    parts = refiner.owners[able]
    chance = wanted / np.maximum(np.bincount(parts, minlength=goal.parts), 1)
    return able[np.random.default_rng(seed).random(len(able)) < chance[parts]].astype(np.int32)


def _select_in_groups(
    refiner: Refiner, mine: Candidates, parts: Parts, aim: Aim, seed: int, far_apart: bool
) -> np.ndarray:
    """Where each of this rank's candidates goes. One rank selects for each group of parts. Collective.

    The groups are of neighbours and differ by seed. Parts `far_apart` are grouped to find room that is not near.
    """
    team, count = refiner.team, len(parts.paces)
    if team.size == 1:
        return select(mine, parts, aim, seed)
    groups: np.ndarray = np.zeros(count, np.int32)
    if (wanted := -(-count // DISTRIBUTED.group_size)) > 1:
        shuffled = np.random.default_rng(seed).permutation(count) % wanted
        groups = shuffled if far_apart else group_parts(refiner.quotient_edges(), count, wanted, team, seed)
    leaders = leaders_of(groups, team)[groups]
    sources, targets = mine.ends.T
    within = np.flatnonzero((targets == ANYWHERE) | (leaders[targets] == leaders[sources]))
    delivery = team.deliver(leaders[sources[within]], *(column[within] for column in mine))
    candidates, led = Candidates(*delivery.arrays), np.flatnonzero(leaders == team.rank).astype(np.int32)
    selected = candidates.vertices
    if len(selected):
        ends = np.where(candidates.ends == ANYWHERE, ANYWHERE, np.searchsorted(led, candidates.ends)).astype(np.int32)
        selected = led[select(candidates._replace(ends=ends), Parts(*(column[led] for column in parts)), aim, seed)]
    places = sources.copy()
    places[within] = delivery.reply(selected)
    return places
