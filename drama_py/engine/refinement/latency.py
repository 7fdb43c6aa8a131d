"""Charge parts for their neighbours, and make short boundaries dear so that they close."""

import numpy as np

from drama_py.engine.goal import DENSE_PARTS, Goal
from drama_py.engine.graph import Graph
from drama_py.engine.refinement.loads import Loads
from drama_py.engine.refinement.prices import Prices
from drama_py.exchange.team import Team

DEAREST = 8.0  # a boundary's price over the mean, at most

Boundaries = tuple[np.ndarray, np.ndarray, np.ndarray]  # one part, the other, and the bytes by phase


def boundaries_of(graph: Graph, owners: np.ndarray) -> Boundaries:
    """One row for each cut edge. Its other end lists it again, so each has half of the bytes."""
    parts, others = np.repeat(owners[: len(graph.work)], np.diff(graph.starts)), owners[graph.neighbours]
    cut = np.flatnonzero(parts != others)
    return parts[cut], others[cut], (graph.halo[cut] if graph.halo.shape[1] else graph.weights[cut, np.newaxis]) / 2


def merged(boundaries: Boundaries, parts: int) -> Boundaries:
    """One row for each distinct ordered pair."""
    one, other, sizes = boundaries
    pairs, pair = np.unique(one.astype(np.int64) * parts + other, return_inverse=True)
    summed = np.column_stack([np.bincount(pair, column, len(pairs)) for column in sizes.T]).astype(np.float64)
    return pairs // parts, pairs % parts, summed


def charge_latency(loads: Loads, prices: Prices, goal: Goal, mine: Boundaries, team: Team) -> None:
    """Add the latencies to the halos in `loads`, which are global, and reprice the boundaries. Collective."""
    one, other, sizes = map(team.gather_all, merged(mine, goal.parts))
    one, other, sizes = merged((np.append(one, other), np.append(other, one), np.vstack([sizes, sizes])), goal.parts)
    for phase, column in enumerate(sizes.T):
        loads.halo[:, phase] += goal.latency * np.bincount(one[column > 0], minlength=goal.parts)
    lengths = sizes.sum(axis=1)
    if goal.parts > DENSE_PARTS or not lengths.any():
        return
    # Spreading a boundary's latency over its bytes charges the whole of it for keeping the boundary open.
    factors = 1 + goal.latency / np.maximum(lengths, 1e-3 * lengths.mean())
    mean = np.average(factors, weights=lengths)
    prices.distance[:] = min((1 + goal.latency / (0.05 * lengths.mean())) / mean, DEAREST)
    prices.distance[one, other] = np.minimum(factors / mean, DEAREST)
    if len(goal.distance):
        prices.distance[:] *= goal.distance
