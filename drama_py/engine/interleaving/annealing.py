"""Anneal a whole graph's owners against the halo, the migration and the imbalance under many loads at once.

The loads are the phases and the hot spots, each a sparse column that sums to one. The time lost to a phase is that of
its busiest part, for which the 4-norm of the parts' excess stands. Hot spots come several at a time, so their
variances add, and the 2-norm of each size stands for it. Every sweep works on the tangents of those roots, as in
iteratively reweighted least squares. The halo draws a part together and the hot spots drive it apart, so patches form
of the size that pays, as they do in Ohta and Kawasaki's model of copolymers.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step
from drama_py.engine.random_numbers import advance, below, derive_seed, uphill
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Graph

if TYPE_CHECKING:
    from scipy.sparse import csr_array

LEAST_NORM = 1e-4  # in whole shares
MOST_CHOICES = 24  # parts that a vertex weighs against each other


class Loads(NamedTuple):
    """What is known of the columns, on every level. The phases come first."""

    shares: np.ndarray  # (columns, parts)
    phase_times: np.ndarray  # the time lost if a part has one whole share too much
    spot_times: np.ndarray  # the same for each size of hot spot
    spot_sizes: np.ndarray  # by hot spot
    spot_variances: np.ndarray  # as in `HotSpots`


class _Sweep(NamedTuple):
    graph: Graph
    owners: np.ndarray
    starts: np.ndarray  # these three are the vertices' rows of the loads
    columns: np.ndarray
    amounts: np.ndarray
    excess: np.ndarray  # (columns, parts): what each part has above its share
    stiffness: np.ndarray  # by column: the price of a power of the excess
    phases: int
    choices: np.ndarray  # int32 scratch: the parts in question for one vertex,
    costs: np.ndarray  # and what each would cost
    move_cost: float
    halo_price: float


def anneal(graph: Graph, rows: "csr_array", loads: Loads, goal: Goal, owners: np.ndarray, jumps: int, seed: int) -> int:
    """Change the `owners` in place. A vertex also tries so many `jumps` to any part. Returns how many were made."""
    tuning, parts, phases = goal.tuning.interleaving, goal.parts, goal.phases
    excess, stiffness, jumped = -loads.shares, np.empty(len(loads.shares)), 0
    compressed = rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data
    scratch = np.empty(MOST_CHOICES, np.int32), np.empty(MOST_CHOICES)
    sweep = _Sweep(
        graph, owners, *compressed, excess, stiffness, phases, *scratch, float(goal.move_cost), tuning.halo_price
    )
    _add_loads(sweep)
    # Finer levels can mend an excess of a few vertices, and without that slack no single vertex could move.
    sizes, members = (np.bincount(rows.indices, each, phases)[:phases] for each in (rows.data**2, None))
    slack = tuning.spread * np.minimum(sizes, goal.tuning.targets.largest_unit / members.clip(1)) + LEAST_NORM / parts
    counts, largest_over_typical = np.bincount(loads.spot_sizes), math.sqrt(math.log(parts))
    for turn, temperature in enumerate(
        [*np.linspace(tuning.hot, tuning.cold, tuning.sweeps if jumps else tuning.sweeps // 2), 0.0]
    ):
        # An excess of 1 / parts is a whole share. The cut counts a halo parts / 2 times, so the time counts as often.
        norms = np.sqrt(np.sqrt(np.square(np.square(excess[:phases].clip(0))).sum(axis=1) + np.square(slack**2)))
        stiffness[:phases] = parts**2 / 8 * loads.phase_times / (norms * norms * norms)
        by_size = parts * np.bincount(loads.spot_sizes, (excess[phases:] ** 2).sum(axis=1)) / counts
        norms = np.sqrt((loads.spot_variances * by_size).sum(axis=1)) + LEAST_NORM
        slopes = (loads.spot_variances.T * loads.spot_times / norms).sum(axis=1)
        stiffness[phases:] = (parts**2 / 4 * largest_over_typical * slopes / counts)[loads.spot_sizes]
        jumped += _sweep(sweep, float(temperature), jumps, derive_seed(seed, turn))
    return jumped


@step
def _fourth_power(excess: float) -> float:
    square = max(excess, 0.0) * excess
    return square * square


@step
def _shift(sweep: _Sweep, v: int, part: int, sign: float) -> None:
    for entry in range(sweep.starts[v], sweep.starts[v + 1]):
        sweep.excess[sweep.columns[entry], part] += sign * sweep.amounts[entry]


@lean_kernel
def _add_loads(sweep: _Sweep) -> None:
    for v in range(len(sweep.owners)):
        _shift(sweep, v, sweep.owners[v], 1.0)


@step
def _offer(sweep: _Sweep, found: int, part: int, saving: float) -> int:
    """List a part, or add to what it saves. Returns how many are listed."""
    for place in range(found):
        if sweep.choices[place] == part:
            sweep.costs[place] -= saving
            return found
    if found == MOST_CHOICES:
        return found
    sweep.choices[found], sweep.costs[found] = part, -saving
    return found + 1


@lean_kernel
def _sweep(sweep: _Sweep, temperature: float, jumps: int, random: int) -> int:
    graph, owners, choices, costs, jumped = sweep.graph, sweep.owners, sweep.choices, sweep.costs, 0
    for v in range(len(owners)):
        if graph.fixed[v] >= 0:
            continue
        found, edges = _offer(sweep, 0, owners[v], 0.0), 0.0
        for edge in range(graph.starts[v], graph.starts[v + 1]):
            found = _offer(sweep, found, owners[graph.neighbours[edge]], sweep.halo_price * graph.weights[edge])
            edges += sweep.halo_price * graph.weights[edge] / (graph.starts[v + 1] - graph.starts[v])
        adjacent = found
        if graph.home[v] >= 0 and (found > 1 or jumps):
            found = _offer(sweep, found, graph.home[v], sweep.move_cost * graph.state[v])
        for _ in range(jumps):
            random = advance(random)
            found = _offer(sweep, found, below(random, sweep.excess.shape[1]), 0.0)
        for entry in range(sweep.starts[v], sweep.starts[v + 1] if found > 1 else 0):
            column, amount = sweep.columns[entry], sweep.amounts[entry]
            if column < sweep.phases:
                for place in range(found):
                    others = sweep.excess[column, choices[place]] - (amount if place == 0 else 0.0)
                    costs[place] += sweep.stiffness[column] * (_fourth_power(others + amount) - _fourth_power(others))
            else:
                push = 2 * sweep.stiffness[column] * amount
                costs[0] -= push * amount
                for place in range(found):
                    costs[place] += push * sweep.excess[column, choices[place]]
        best = 0
        for place in range(1, found):
            best = place if best == 0 or costs[place] < costs[best] else best
        random = advance(random)
        if best > 0 and costs[best] - costs[0] < temperature * edges * uphill(random):
            _shift(sweep, v, owners[v], -1.0)
            _shift(sweep, v, choices[best], 1.0)
            owners[v], jumped = choices[best], jumped + (best >= adjacent)
    return jumped
