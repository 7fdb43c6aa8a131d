"""Level the parts to within one vertex by choosing among listed moves.

Each rank candidates a few cheap moves for every boundary. The candidates, whose number depends only on the
parts, are gathered, and every rank anneals the same choice among them against a smooth maximum
of the phases' times. That passes single vertices along whole chains of parts.
"""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step, wide
from drama_py.engine.random_numbers import advance, below, uphill
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.loads import Loads
from drama_py.exchange.team import Team

HOT = 0.3  # the first temperature, in the time of a vertex
NARROWEST = 0.4  # the scale on which a maximum is smoothed, at least, in the same unit
THRIFT = 2.0  # a ragged boundary outlasts the levelling that it bought
ANYWHERE = -1  # as an offer's target: the selection picks one


class Candidates(NamedTuple):
    vertices: np.ndarray  # int32; -1 in an empty slot
    ends: np.ndarray  # int32 (candidates, 2): source and target
    effects: (
        np.ndarray
    )  # (candidates, 3, phases): the work that moves, and the change in the source's and target's halo
    costs: np.ndarray  # the priced change in halo and migration


class Terms(NamedTuple):
    timed: bool  # level the times; otherwise only get under the ceilings
    surcharge: float  # added to every offer's cost, in mean costs
    sweeps: int


class Selection(NamedTuple):
    places: np.ndarray  # int32; the part that each offer's vertex is on
    work: np.ndarray  # (parts, phases)
    halo: np.ndarray
    paces: np.ndarray  # the time that each part takes for a unit of work
    ceilings: np.ndarray
    unit_weight: np.ndarray  # by phase, a typical vertex's work
    levels: np.ndarray  # by phase: the time that all parts could keep to,
    widths: np.ndarray  # the scale on which the maximum is smoothed,
    weights: np.ndarray  # and the factor that gives the smooth maximum a slope of one


def no_candidates(slots: int, phases: int) -> Candidates:
    effects = np.zeros((slots, 3, phases))
    return Candidates(np.full(slots, -1, np.int32), np.zeros((slots, 2), np.int32), effects, np.full(slots, np.inf))


@step
def slot_for(candidates: Candidates, source: int, target: int, choices: int, state: int) -> int:
    """One of the few slots that candidates between these two parts compete for."""
    return below(advance(advance(advance(source * 1000003 + target) + below(state, choices))), len(candidates.costs))


def choose(
    candidates: Candidates,
    loads: Loads,
    targets: np.ndarray,
    goal: Goal,
    unit_weight: np.ndarray,
    terms: Terms,
    team: Team,
    seed: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """This rank's accepted candidates: their vertices, their targets and whether those were left open. Collective."""
    filled = np.flatnonzero(candidates.vertices >= 0)
    mine = Candidates(*(column[filled] for column in candidates))
    candidates = Candidates(*map(team.gather_all, mine)) if team.size > 1 else mine
    paces = 1 / goal.rates
    levels = (targets * paces[:, None] + loads.halo).max(axis=0)
    scratch = np.ones(goal.phases), np.zeros(goal.phases)
    selection = Selection(
        candidates.ends[:, 0].copy(),
        loads.work.copy(),
        loads.halo.copy(),
        paces,
        goal.ceilings,
        unit_weight,
        levels,
        *scratch,
    )
    unit = float(np.abs(candidates.costs).sum()) / max(len(candidates.costs), 1) or 1.0
    costs = np.maximum(candidates.costs, 0) + terms.surcharge * unit if terms.surcharge else THRIFT * candidates.costs
    candidates = candidates._replace(costs=costs)
    _anneal(candidates, selection, terms.timed, unit, terms.sweeps, seed)
    first = team.offset(len(filled))
    places = selection.places[first : first + len(filled)]
    taken = places != mine.ends[:, 0]
    return mine.vertices[taken], places[taken], mine.ends[taken, 1] == ANYWHERE


@step
def _lateness(selection: Selection, part: int, phase: int, work: float, halo: float) -> float:
    """Near exp(u / 4) for a part that is u widths later than the level, and never negative."""
    return max(1 + (work * selection.paces[part] + halo - selection.levels[phase]) / (4 * selection.widths[phase]), 0.0)


@step
def _energy(selection: Selection, part: int, phase: int, work: float, halo: float, fine: float) -> float:
    excess = max(work - selection.ceilings[part, phase], 0.0) / selection.unit_weight[phase]
    squared = _lateness(selection, part, phase, work, halo) ** 2
    return selection.weights[phase] * squared * squared + fine * excess * (1 + excess)


@step
def _changes(candidates: Candidates, offer: int, part: int, phase: int, sign: float) -> tuple[float, float]:
    """How a part's work and halo change when the offer's vertex arrives on it (sign 1) or leaves it (sign -1)."""
    halo = (
        -candidates.effects[offer, 1, phase]
        if part == candidates.ends[offer, 0]
        else candidates.effects[offer, 2, phase]
    )
    return sign * candidates.effects[offer, 0, phase], sign * halo


@step
def _cost(candidates: Candidates, selection: Selection, offer: int, target: int, fine: float) -> float:
    was, source = wide(selection.places[offer]), candidates.ends[offer, 0]
    change = candidates.costs[offer] * (wide(target != source) - wide(was != source))
    for side in range(2):
        part = target if side else was
        for phase in range(len(selection.unit_weight)):
            work, halo = selection.work[part, phase], selection.halo[part, phase]
            more_work, more_halo = _changes(candidates, offer, part, phase, 2.0 * side - 1)
            change += _energy(selection, part, phase, work + more_work, halo + more_halo, fine)
            change -= _energy(selection, part, phase, work, halo, fine)
    return change


@step
def _move(candidates: Candidates, selection: Selection, offer: int, target: int) -> None:
    for side in range(2):
        part = target if side else wide(selection.places[offer])
        for phase in range(len(selection.unit_weight)):
            more_work, more_halo = _changes(candidates, offer, part, phase, 2.0 * side - 1)
            selection.work[part, phase] += more_work
            selection.halo[part, phase] += more_halo
    selection.places[offer] = target


@step
def _smooth_maxima(selection: Selection) -> tuple[float, float]:
    """Fit each phase's smooth maximum to the present times. Returns the shortest and longest time of a vertex."""
    parts, phases = selection.work.shape
    shortest, longest = np.inf, 0.0
    for phase in range(phases):
        slowest = pace = slope = 0.0
        for part in range(parts):
            slowest = max(slowest, selection.work[part, phase] * selection.paces[part] + selection.halo[part, phase])
            pace += selection.paces[part] / parts
        vertex = selection.unit_weight[phase] * pace
        shortest, longest = min(shortest, vertex), max(longest, vertex)
        selection.widths[phase] = max(NARROWEST * vertex, (slowest - selection.levels[phase]) / 4)
        for part in range(parts):
            slope += _lateness(selection, part, phase, selection.work[part, phase], selection.halo[part, phase]) ** 3
        selection.weights[phase] = (
            selection.widths[phase] * parts / 2 / max(slope, 1.0)
        )  # In the unit of the candidates' costs.
    return shortest, longest


@lean_kernel
def _anneal(candidates: Candidates, selection: Selection, timed: bool, unit: float, sweeps: int, state: int) -> None:
    count, parts = len(candidates.costs), len(selection.paces)
    for sweep in range(sweeps):
        shortest, longest = _smooth_maxima(selection) if timed else (unit, unit)
        progress = sweep / max(sweeps - 2, 1)
        temperature = HOT * longest * (0.05 * shortest / longest) ** progress if progress <= 1 else 0.0
        fine = (longest + unit) * 1000.0**progress  # for a vertex's work above the ceiling
        for offer in range(count):
            state = advance(state)
            was, source = wide(selection.places[offer]), wide(candidates.ends[offer, 0])
            part, partner = wide(candidates.ends[offer, 1]), -1
            if part == ANYWHERE:
                partner = below(state, count)
                swaps = candidates.ends[partner, 1] == ANYWHERE and (state >> 20) & 1 == 0
                part = selection.places[partner] if swaps else below(advance(state), parts)
                partner = partner if swaps else -1
            if was != source and partner < 0 and (part == was or (state >> 21) & 3 == 0):
                part = source
            if part == was:
                continue
            state = advance(advance(state))
            allowance = temperature * uphill(state) - _cost(candidates, selection, offer, part, fine)
            if allowance > 0 or partner >= 0:
                _move(candidates, selection, offer, part)
            if allowance <= 0 and partner >= 0:  # Too dear alone: complete the swap if that pays, or else undo it.
                _move(
                    candidates,
                    selection,
                    partner if _cost(candidates, selection, partner, was, fine) < allowance else offer,
                    was,
                )
