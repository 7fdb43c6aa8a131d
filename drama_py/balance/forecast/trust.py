"""What `trust=` does to a forecast: as far as it is not believed, the present load stands, and work may turn up."""

import numpy as np

from drama_py.balance.model.problem import ForecastWeights, Problem
from drama_py.balance.model.weights import real_vertices


def with_trust(problem: Problem, states: np.ndarray, trust: np.ndarray, parts: int) -> ForecastWeights:
    """`trust` is by phase, and the `states` are changed in place. Collective.

    The less a phase is trusted, the more work may turn up, and the less that is bound to where the load is expected.
    """
    if (trust == 1).all():
        return ForecastWeights(states)
    present, real = problem.finest.hypergraph.work, real_vertices(problem.mesh, problem.finest.own)
    mean = (present + states.sum(axis=0)) / (len(states) + 1)
    for state in states:
        state[:] = trust * state + (1 - trust) * present
    mean *= (1 - trust) / problem.costs.phase_speeds(parts).sum(axis=1)
    *seconds, elements = problem.team.sum(np.append(mean.sum(axis=0), np.count_nonzero(real)))
    anywhere = ((1 - trust) * seconds).sum() / max(elements, 1)
    return ForecastWeights(states if trust.any() else states[:0], (mean * trust).sum(axis=1) + anywhere * real)


def with_located_doubt(problem: Problem, learnt: ForecastWeights, trust: np.ndarray, parts: int) -> ForecastWeights:
    """A learnt forecast is already scaled by its own error, so `trust` only says how much is unforeseen. Collective."""
    doubt = with_trust(problem, learnt.states[:0], trust, parts).doubt
    if doubt is None or learnt.doubt is None:
        return learnt._replace(doubt=doubt)
    whole, located = problem.team.sum(np.array([doubt.sum(), learnt.doubt.sum()]))
    return learnt._replace(doubt=whole / located * learnt.doubt if located else doubt)
