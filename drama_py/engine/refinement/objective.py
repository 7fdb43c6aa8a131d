"""Turn the maxima in the cost function into targets and objective that a single move can be judged by.

Work is poured into the parts until each one's work plus halo reaches a common level, or its work
the ceiling. The parts that move most data set the migration time, so their migration is dear.
"""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step
from drama_py.engine.structures.goal import DENSE_PARTS, Goal
from drama_py.engine.structures.loads import Loads
from drama_py.exchange.team import Team

LIGHTEST = 0.5  # share of its even load that a part keeps, however dear its halo or cheap its cut


class Objective(NamedTuple):
    low: np.ndarray  # (parts, phases); work below this
    high: np.ndarray  # or above this is penalised,
    penalty: np.ndarray  # (phases, phases): by this quadratic form of the differences
    multipliers: np.ndarray  # (parts, phases); added to the work before it is penalised, to cancel a lasting pull
    leverage: np.ndarray  # how many times this rank's change a part may see when all ranks move at once
    move: np.ndarray  # a byte that migrates costs the sum of its two parts' objective
    distance: np.ndarray  # float32 (parts, parts) price of a halo byte; empty where that is 1 for all
    temperature_scale: np.ndarray  # a factor on the temperature: the network's share of that price
    scratch: np.ndarray  # (2, phases)


def new_objective(goal: Goal) -> Objective:
    parts = goal.parts
    low = LIGHTEST * np.outer(goal.shares, goal.totals)
    return Objective(
        low=low,
        high=goal.ceilings.copy(),
        penalty=np.eye(goal.phases),
        multipliers=np.zeros_like(low),
        leverage=np.ones(parts),
        move=np.full(parts, goal.move_cost / 2),
        distance=np.ones((parts, parts), np.float32) if goal.latency and parts <= DENSE_PARTS else goal.distance,
        temperature_scale=goal.distance,
        scratch=np.empty((2, goal.phases)),
    )


def sum_over_ranks(loads: Loads, objective: Objective, team: Team) -> None:
    """Make a rank's loads global, and set its leverage from its share of each boundary. Collective.

    The penalty is convex, so if each rank acts as though the others moved in proportion, all their
    moves together cannot do worse than each expects.
    """
    if team.size > 1:
        mine = loads.boundary.copy()
        loads.everything[:] = team.sum(loads.everything)
        objective.leverage[:] = (loads.boundary + 1) / (mine + 1)


def set_targets(objective: Objective, loads: Loads, goal: Goal, margin: np.ndarray, trust: float = 1.0) -> None:
    """Set the targets for these loads, `margin` under each phase's ceiling. Only the share `trust` of a halo counts."""
    _fill_to_level(objective, loads, goal.rates, goal.ceilings, margin, goal.tight & goal.timed, trust)


@lean_kernel
def _fill_to_level(
    objective: Objective,
    loads: Loads,
    rates: np.ndarray,
    ceilings: np.ndarray,
    margin: np.ndarray,
    levelled: np.ndarray,
    trust: float,
) -> None:
    parts, phases = loads.work.shape
    for phase in range(phases):
        speed = total = most_halo = 0.0
        for part in range(parts):
            speed += rates[part]
            total += loads.work[part, phase]
            most_halo = max(most_halo, loads.halo[part, phase])
        even = total / speed
        for part in range(parts):
            objective.high[part, phase] = max(ceilings[part, phase] - margin[phase], even * rates[part])
        below, level = even, even + most_halo
        for turn in range(25 if levelled[phase] else 0):  # Bisect for the level; the last turn takes it.
            trial, room = (below + level) / 2 if turn < 24 else level, 0.0
            for part in range(parts):
                spare = max(trial - trust * loads.halo[part, phase], LIGHTEST * even)
                objective.low[part, phase] = min(rates[part] * spare, objective.high[part, phase])
                room += objective.low[part, phase]
            below, level = (below, trial) if room >= total * (1 - 1e-9) else (trial, level)
        for part in range(parts if levelled[phase] else 0):
            objective.high[part, phase] = objective.low[part, phase]


def shift_migration_prices(objective: Objective, loads: Loads, goal: Goal) -> None:
    """Shift the price of migration some way toward the parts that move most; all the way would oscillate."""
    if goal.move_cost and goal.timed and (most := loads.moved.max()):
        busy = (loads.moved / most) ** 3
        objective.move[:] += 0.3 * ((0.3 + 0.7 * busy * (len(busy) / busy.sum())) * goal.move_cost / 2 - objective.move)


def set_penalty(objective: Objective, penalty: np.ndarray) -> None:
    """Change the penalty, and the multipliers so that they push as hard as before."""
    objective.multipliers[:] *= min(objective.penalty.trace() / penalty.trace(), 1.0)
    objective.penalty[:] = penalty


@step
def step_multipliers(objective: Objective, load: np.ndarray, rate: float) -> None:
    """Push harder on parts that stay off their targets: the multiplier step of an augmented Lagrangian."""
    for part in range(load.shape[0]):
        for phase in range(load.shape[1]):
            shifted = load[part, phase] + objective.multipliers[part, phase]
            nearest = min(max(shifted, objective.low[part, phase]), objective.high[part, phase])
            objective.multipliers[part, phase] += rate * (load[part, phase] - nearest)


@lean_kernel
def update_multipliers(objective: Objective, load: np.ndarray, rate: float) -> None:
    step_multipliers(objective, load, rate)


@step
def _beyond(objective: Objective, part: int, phase: int, work: float) -> float:
    work += objective.multipliers[part, phase]
    return work - min(max(work, objective.low[part, phase]), objective.high[part, phase])


@step
def load_cost(objective: Objective, load: np.ndarray, part: int, work: np.ndarray, row: int, sign: float) -> float:
    """The change in the penalty when `part` gains (sign 1) or loses (sign -1) a row of `work`."""
    change, stride = 0.0, sign * objective.leverage[part]
    if work.shape[1] == 1:
        now, then = (
            _beyond(objective, part, 0, load[part, 0]),
            _beyond(objective, part, 0, load[part, 0] + stride * work[row, 0]),
        )
        return objective.penalty[0, 0] * (then * then - now * now) / objective.leverage[part]
    for phase in range(work.shape[1]):
        now = _beyond(objective, part, phase, load[part, phase])
        then = _beyond(objective, part, phase, load[part, phase] + stride * work[row, phase])
        objective.scratch[0, phase], objective.scratch[1, phase] = now, then
        change += objective.penalty[phase, phase] * (then * then - now * now)
        for other in range(phase):
            change += (
                2
                * objective.penalty[phase, other]
                * (then * objective.scratch[1, other] - now * objective.scratch[0, other])
            )
    return change / objective.leverage[part]


@step
def shift_load(objective: Objective, load: np.ndarray, work: np.ndarray, row: int, source: int, target: int) -> None:
    for phase in range(work.shape[1]):
        load[source, phase] -= objective.leverage[source] * work[row, phase]
        load[target, phase] += objective.leverage[target] * work[row, phase]


@step
def halo_price(objective: Objective, part: int, other: int) -> float:
    """What a byte of halo between two parts costs."""
    if part == other:
        return 0.0
    return objective.distance[part, other] if len(objective.distance) else 1.0


@step
def temperature_scale(objective: Objective, part: int, other: int) -> float:
    """At one temperature for all, the boundaries over short links would melt and those over long ones freeze."""
    return objective.temperature_scale[part, other] if len(objective.temperature_scale) else 1.0


@step
def migration_cost(objective: Objective, home: int, source: int, target: int) -> float:
    """The change in cost, per byte of state, when a vertex that lives on `home` goes from source to target."""
    if home < 0:
        return 0.0
    before = 0.0 if source == home else objective.move[home] + objective.move[source]
    return (0.0 if target == home else objective.move[home] + objective.move[target]) - before
