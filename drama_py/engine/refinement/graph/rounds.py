"""Rounds of sweeps on a graph. Before each round the loads are counted, and targets and prices set from them."""

import functools
from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step
from drama_py.engine.refinement.graph.annealing import SweepState, sweep
from drama_py.engine.refinement.graph.boundary import Boundary, add_halo
from drama_py.engine.refinement.objective import (
    Objective,
    fill_targets,
    set_penalty,
    shift_migration_prices,
    step_multipliers,
)
from drama_py.engine.refinement.scales import Metric
from drama_py.engine.structures.goal import KernelGoal
from drama_py.engine.structures.graph import Graph
from drama_py.engine.structures.loads import LoadCounter, count_loads
from drama_py.engine.tuning import GraphRefinement

COARSE_HALO = 0.9  # share of a graph level's halo that is left after refining the hypergraph
JUMP_SWEEPS = 2  # a round
LAST_HALO, LEARNT, LAG = range(3)  # in `Refinement.notes`


class Schedule(NamedTuple):
    temperatures: np.ndarray  # one for each sweep, in mean edges
    learning: np.ndarray  # the multipliers' step before each
    starts: np.ndarray  # the first sweep of each round, and the end
    penalties: np.ndarray  # by round: a factor on the level's penalty
    margin: float  # unit weights by which a plain graph's parts aim under their limits
    jumps: int  # how many parts that are no neighbours a vertex of an overloaded part tries


class Refinement(NamedTuple):
    """A partition of one level, with all that rounds need."""

    graph: Graph
    goal: KernelGoal
    objective: Objective
    boundary: Boundary
    counter: LoadCounter
    unit_weight: np.ndarray
    metric: Metric
    penalty: float
    settled: np.ndarray  # the multipliers after the first round
    notes: np.ndarray  # the sum of the halos; the multipliers' steps since then; and `GraphRefiner.lag`


def _schedule(
    temperatures: np.ndarray,
    penalties: np.ndarray,
    tuning: GraphRefinement,
    most_learning: float | None,
    margin: float,
    jumps: int,
) -> Schedule:
    """`most_learning` is given only across ranks."""
    starts = np.arange(len(penalties) + 1) * len(temperatures) // len(penalties)
    learning = np.full(len(temperatures), tuning.jump_learning if jumps else tuning.learning)
    if most_learning:  # Only global loads keep the ranks' multipliers equal, so they take one step for a whole round.
        steps = np.minimum(np.add.reduceat(learning, starts[:-1]), most_learning)
        learning[:], learning[starts[:-1]] = 0.0, steps
    return Schedule(temperatures, learning, starts, penalties, float(margin), int(jumps))


@functools.lru_cache(256)
def cooling(
    sweeps: int, rounds: int, hot: float, penalty: float, tuning: GraphRefinement, most_learning: float | None
) -> Schedule:
    """From `hot` to nothing."""
    temperatures = hot + (tuning.cold - hot) / max(sweeps - 1, 1) * np.arange(sweeps + 1)
    temperatures[-1] = 0.0
    return _schedule(temperatures, np.full(rounds, float(penalty)), tuning, most_learning, tuning.margin, 0)


@functools.lru_cache(256)
def jumping(
    rounds: int, softest: float, urgency: float, tuning: GraphRefinement, most_learning: float | None
) -> Schedule:
    """Under a penalty that rises, so that the cheapest remedies are taken first."""
    hardest = urgency * tuning.hardest_jump
    penalties = [softest * (hardest / softest) ** (turn / max(rounds - 1, 1)) for turn in range(rounds)]
    temperatures = np.full(JUMP_SWEEPS * rounds, tuning.jump_temperature)
    return _schedule(temperatures, np.array(penalties), tuning, most_learning, tuning.margin, tuning.jumps)


def quenching(penalty: float, tuning: GraphRefinement, most_learning: float | None) -> Schedule:
    """Downhill only, under a hard penalty that starts right at the limits."""
    return _schedule(np.zeros(2), np.full(1, float(penalty)), tuning, most_learning, 0, 0)


@lean_kernel
def tally(state: Refinement, with_halo: bool) -> None:
    """Count this rank's share of the loads."""
    count_loads(state.counter, state.boundary.owners)
    if with_halo:
        add_halo(state.graph, state.boundary, state.goal.distance, state.counter.handed_out)


@step
def _steer(state: Refinement, schedule: Schedule, turn: int) -> None:
    objective, loads, penalty = state.objective, state.counter.handed_out, schedule.penalties[turn]
    margin = 0.0 if state.goal.timed else schedule.margin / max(penalty, 1) ** 0.5
    fill_targets(objective, loads, state.goal, (margin, state.unit_weight), COARSE_HALO)
    shift_migration_prices(objective.move, loads.moved, state.goal.mean_price)
    state.notes[LAST_HALO] = 0.0
    for part in range(len(loads.halo)):
        for phase in range(max(state.graph.halo.shape[1], 1)):
            state.notes[LAST_HALO] += loads.halo[part, phase]
    set_penalty(objective, state.metric, penalty * state.penalty)


@step
def _note_lag(state: Refinement, turn: int) -> None:
    """The multipliers sum the parts' distances from their targets, which averages out the noise."""
    multipliers, drift = state.objective.multipliers, 0.0
    for part in range(len(multipliers)):
        for phase in range(multipliers.shape[1]):
            if turn == 0:
                state.settled[part, phase], state.notes[LEARNT] = multipliers[part, phase], 0.0
            elif state.goal.terms.leeways[phase] == 0:
                change = abs(multipliers[part, phase] - state.settled[part, phase])
                drift = max(drift, change / state.unit_weight[phase])
    if turn > 0:
        state.notes[LAG] = drift / state.notes[LEARNT]


@lean_kernel
def run_rounds(state: Refinement, schedule: Schedule, first: int, end: int, random: int) -> None:
    """The loads must be global and up to date for the first round. Those of later ones are counted here alone."""
    work = state.counter.handed_out.work
    sweeping = SweepState(state.graph, state.objective, work, state.boundary)
    for turn in range(first, end):
        if turn > first:
            tally(state, state.goal.timed)
        _steer(state, schedule, turn)
        for index in range(schedule.starts[turn], schedule.starts[turn + 1]):
            if schedule.learning[index] > 0:
                step_multipliers(state.objective, work, schedule.learning[index])
                state.notes[LEARNT] += schedule.learning[index]
            random = sweep(sweeping, schedule.temperatures[index], schedule.jumps, random)
        if not schedule.jumps:
            _note_lag(state, turn)
