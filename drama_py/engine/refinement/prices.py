"""Turn the maxima in the cost function into targets and prices that a single move can be judged by.

Work is poured into the parts until each one's work plus halo reaches a common level, or its work
the ceiling. The parts that move most data set the migration time, so their migration is dear.
"""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step
from drama_py.engine.goal import DENSE_PARTS, Goal
from drama_py.engine.refinement.loads import Loads
from drama_py.exchange.team import Team

LIGHTEST = 0.5  # share of its even load that a part keeps, however dear its halo or cheap its cut


class Prices(NamedTuple):
    low: np.ndarray  # (parts, phases); work below this
    high: np.ndarray  # or above this is penalised,
    stiffness: np.ndarray  # (phases, phases): by this quadratic form of the differences
    bias: np.ndarray  # (parts, phases); added to the work before it is penalised, to cancel a lasting pull
    leverage: np.ndarray  # how many times this rank's change a part may see when all ranks move at once
    move: np.ndarray  # a byte that migrates costs the sum of its two parts' prices
    distance: np.ndarray  # float32 (parts, parts) price of a halo byte; empty where that is 1 for all
    warmth: np.ndarray  # a factor on the temperature: the network's share of that price
    scratch: np.ndarray  # (2, phases)


def first_prices(goal: Goal) -> Prices:
    parts = goal.parts
    low = LIGHTEST * np.outer(goal.shares, goal.totals)
    return Prices(
        low=low,
        high=goal.ceilings.copy(),
        stiffness=np.eye(goal.phases),
        bias=np.zeros_like(low),
        leverage=np.ones(parts),
        move=np.full(parts, goal.move_cost / 2),
        distance=np.ones((parts, parts), np.float32) if goal.latency and parts <= DENSE_PARTS else goal.distance,
        warmth=goal.distance,
        scratch=np.empty((2, goal.phases)),
    )


def sum_over_ranks(loads: Loads, prices: Prices, team: Team) -> None:
    """Make a rank's loads global, and set its leverage from its share of each boundary. Collective.

    The penalty is convex, so if each rank acts as though the others moved in proportion, all their
    moves together cannot do worse than each expects.
    """
    if team.size > 1:
        mine = loads.boundary.copy()
        loads.everything[:] = team.sum(loads.everything)
        prices.leverage[:] = (loads.boundary + 1) / (mine + 1)


def reprice(prices: Prices, loads: Loads, goal: Goal, margin: np.ndarray, trust: float = 1.0) -> None:
    """Set the targets for these loads, `margin` under each phase's ceiling. Only the share `trust` of a halo counts."""
    _set_targets(prices, loads, goal.rates, goal.ceilings, margin, goal.tight & goal.timed, trust)


@lean_kernel
def _set_targets(
    prices: Prices,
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
            prices.high[part, phase] = max(ceilings[part, phase] - margin[phase], even * rates[part])
        below, level = even, even + most_halo
        for turn in range(25 if levelled[phase] else 0):  # Bisect for the level; the last turn takes it.
            trial, room = (below + level) / 2 if turn < 24 else level, 0.0
            for part in range(parts):
                spare = max(trial - trust * loads.halo[part, phase], LIGHTEST * even)
                prices.low[part, phase] = min(rates[part] * spare, prices.high[part, phase])
                room += prices.low[part, phase]
            below, level = (below, trial) if room >= total * (1 - 1e-9) else (trial, level)
        for part in range(parts if levelled[phase] else 0):
            prices.high[part, phase] = prices.low[part, phase]


def reprice_migration(prices: Prices, loads: Loads, goal: Goal) -> None:
    """Shift the price of migration some way toward the parts that move most; all the way would oscillate."""
    if goal.move_cost and goal.timed and (most := loads.moved.max()):
        busy = (loads.moved / most) ** 3
        prices.move[:] += 0.3 * ((0.3 + 0.7 * busy * (len(busy) / busy.sum())) * goal.move_cost / 2 - prices.move)


def stiffen(prices: Prices, stiffness: np.ndarray) -> None:
    """Change the stiffness, and the biases so that they push as hard as before."""
    prices.bias[:] *= min(prices.stiffness.trace() / stiffness.trace(), 1.0)
    prices.stiffness[:] = stiffness


@step
def learn_bias(prices: Prices, load: np.ndarray, rate: float) -> None:
    """Push harder on parts that stay off their targets: the multiplier step of an augmented Lagrangian."""
    for part in range(load.shape[0]):
        for phase in range(load.shape[1]):
            biased = load[part, phase] + prices.bias[part, phase]
            nearest = min(max(biased, prices.low[part, phase]), prices.high[part, phase])
            prices.bias[part, phase] += rate * (load[part, phase] - nearest)


@lean_kernel
def update_bias(prices: Prices, load: np.ndarray, rate: float) -> None:
    learn_bias(prices, load, rate)


@step
def _beyond(prices: Prices, part: int, phase: int, work: float) -> float:
    work += prices.bias[part, phase]
    return work - min(max(work, prices.low[part, phase]), prices.high[part, phase])


@step
def load_cost(prices: Prices, load: np.ndarray, part: int, work: np.ndarray, row: int, sign: float) -> float:
    """The change in the penalty when `part` gains (sign 1) or loses (sign -1) a row of `work`."""
    change, stride = 0.0, sign * prices.leverage[part]
    if work.shape[1] == 1:
        now, then = (
            _beyond(prices, part, 0, load[part, 0]),
            _beyond(prices, part, 0, load[part, 0] + stride * work[row, 0]),
        )
        return prices.stiffness[0, 0] * (then * then - now * now) / prices.leverage[part]
    for phase in range(work.shape[1]):
        now = _beyond(prices, part, phase, load[part, phase])
        then = _beyond(prices, part, phase, load[part, phase] + stride * work[row, phase])
        prices.scratch[0, phase], prices.scratch[1, phase] = now, then
        change += prices.stiffness[phase, phase] * (then * then - now * now)
        for other in range(phase):
            change += (
                2 * prices.stiffness[phase, other] * (then * prices.scratch[1, other] - now * prices.scratch[0, other])
            )
    return change / prices.leverage[part]


@step
def shift_load(prices: Prices, load: np.ndarray, work: np.ndarray, row: int, source: int, target: int) -> None:
    for phase in range(work.shape[1]):
        load[source, phase] -= prices.leverage[source] * work[row, phase]
        load[target, phase] += prices.leverage[target] * work[row, phase]


@step
def halo_price(prices: Prices, part: int, other: int) -> float:
    """What a byte of halo between two parts costs."""
    if part == other:
        return 0.0
    return prices.distance[part, other] if len(prices.distance) else 1.0


@step
def warmth(prices: Prices, part: int, other: int) -> float:
    """At one temperature for all, the boundaries over short links would melt and those over long ones freeze."""
    return prices.warmth[part, other] if len(prices.warmth) else 1.0


@step
def migration_cost(prices: Prices, home: int, source: int, target: int) -> float:
    """The change in cost, per byte of state, when a vertex that lives on `home` goes from source to target."""
    if home < 0:
        return 0.0
    before = 0.0 if source == home else prices.move[home] + prices.move[source]
    return (0.0 if target == home else prices.move[home] + prices.move[target]) - before
