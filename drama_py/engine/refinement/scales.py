"""The sizes typical of a level, which set its temperatures and penalties."""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.exchange.team import Team

RIDGE = 0.01  # keeps the metric finite where phases are proportional
SAMPLE = 4096  # edges that stand for all


class Scales(NamedTuple):
    edge: float  # the mean weight
    state: float  # the mean bytes of a vertex
    unit_weight: np.ndarray  # by phase, the size of vertex that most work comes in
    metric: np.ndarray  # (phases, phases): the quadratic form under which a typical vertex has size one


@lean_kernel
def _add_moments(state: np.ndarray, work: np.ndarray, sums: np.ndarray) -> None:
    phases, size = work.shape[1], 0.0
    for v in range(len(state)):
        size += state[v]
    sums[phases, phases] = size
    for phase in range(phases):
        for other in range(phase + 1):
            total = product = busy = 0.0
            for v in range(len(work)):
                total += work[v, phase]
                busy += work[v, phase] > 0
                product += work[v, phase] * work[v, other]
            sums[phase, other] = sums[other, phase] = product
            sums[phases, phase], sums[phases + 1, phase] = total, busy


def scales_of(weights: np.ndarray, state: np.ndarray, work: np.ndarray, team: Team) -> Scales:
    """Collective.

    Where phases overlap, some mixes of imbalance can only be mended by trading one kind of vertex for
    another. The metric inverts the phases' correlation, so that those are pressed as hard as the rest.
    """
    phases, sample = work.shape[1], weights[:: 1 + len(weights) // SAMPLE]
    sums = np.zeros((phases + 2, phases + 4))
    _add_moments(state, work, sums)
    sums[0, -3:] = sample.sum(), len(sample), len(state)
    sums = team.sum(sums)
    (weight, edges, vertices), products = sums[0, -3:], sums[:phases, :phases]
    (totals, busy), norms = sums[phases:, :phases], np.sqrt(products.diagonal())
    unit_weight = np.minimum(products.diagonal() / totals, 2.5 * totals / busy)  # A few giants must not set the scale.
    metric = 1 / np.outer(unit_weight, unit_weight)
    if phases > 1:
        metric *= np.linalg.inv(products / np.outer(norms, norms) + RIDGE * np.eye(phases))
    return Scales(float(weight / edges) if weight else 1.0, float(sums[phases, phases] / vertices), unit_weight, metric)
