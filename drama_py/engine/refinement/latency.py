"""Charge parts for their neighbours, and make short boundaries dear so that they close."""

import numpy as np

from drama_py.engine.refinement.objective import Objective
from drama_py.engine.structures.goal import DENSE_PARTS, Goal
from drama_py.engine.structures.loads import Loads
from drama_py.engine.structures.quotient_graph import QuotientEdges, sum_parallel
from drama_py.exchange.team import Team

DEAREST = 8.0  # a boundary's price over the mean, at most


def charge_latency(loads: Loads, objective: Objective, goal: Goal, mine: QuotientEdges, team: Team) -> None:
    """Add the latencies to the halos in `loads`, which are global, and set_targets the boundaries. Collective."""
    one, other, sizes = map(team.gather_all, sum_parallel(mine, goal.parts))
    one, other, sizes = sum_parallel(
        (np.append(one, other), np.append(other, one), np.vstack([sizes, sizes])), goal.parts
    )
    for phase, column in enumerate(sizes.T):
        loads.halo[:, phase] += goal.latency * np.bincount(one[column > 0], minlength=goal.parts)
    lengths = sizes.sum(axis=1)
    if goal.parts > DENSE_PARTS or not lengths.any():
        return
    # Spreading a boundary's latency over its bytes charges the whole of it for keeping the boundary open.
    factors = 1 + goal.latency / np.maximum(lengths, 1e-3 * lengths.mean())
    mean = np.average(factors, weights=lengths)
    objective.distance[:] = min((1 + goal.latency / (0.05 * lengths.mean())) / mean, DEAREST)
    objective.distance[one, other] = np.minimum(factors / mean, DEAREST)
    if len(goal.distance):
        objective.distance[:] *= goal.distance
