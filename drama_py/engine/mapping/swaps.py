"""Anneal a small quadratic assignment by swapping the places of two parts."""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step
from drama_py.engine.random_numbers import advance, below, uphill

TRIALS = 8  # for each part at each temperature


class Assignment(NamedTuple):
    """As many parts as places. Part i starts on place i."""

    starts: np.ndarray  # the neighbours of part i are starts[i] to starts[i + 1]
    neighbours: np.ndarray
    amounts: np.ndarray  # (edges, 2): messages and bytes
    prices: np.ndarray  # (places, places, 2): of a message and of a byte
    rents: np.ndarray  # (parts, places): what a part costs there, apart from its edges
    kinds: np.ndarray  # by place; only the parts on places of one kind may swap
    nearby: np.ndarray  # (places, a few): the nearest other places


@step
def _change(problem: Assignment, places: np.ndarray, part: int, partner: int) -> float:
    """What it costs `part` to take the partner's place. An edge between the two keeps its length."""
    here, there = places[part], places[partner]
    change = problem.rents[part, there] - problem.rents[part, here]
    for edge in range(problem.starts[part], problem.starts[part + 1]):
        if problem.neighbours[edge] != partner:
            end = places[problem.neighbours[edge]]
            for kind in range(2):
                longer = problem.prices[there, end, kind] - problem.prices[here, end, kind]
                change += problem.amounts[edge, kind] * longer
    return change


@lean_kernel
def anneal_places(problem: Assignment, temperatures: np.ndarray, state: int, rows: np.ndarray) -> None:
    """`rows` starts as three rows that count from 0. The first ends as the best places found, by part."""
    best, places, occupants, count = rows[0], rows[1], rows[2], rows.shape[1]
    total = lowest = 0.0
    for temperature in temperatures:
        for trial in range(TRIALS * count):
            part, state = trial // TRIALS, advance(state)
            first, degree = problem.starts[part], problem.starts[part + 1] - problem.starts[part]
            place = below(state, count)
            if degree and trial % 4:  # Most trials go to a place beside one of the part's neighbours.
                beside, state = places[problem.neighbours[first + below(state, degree)]], advance(state)
                place = problem.nearby[beside, below(state, problem.nearby.shape[1])]
            partner = occupants[place]
            if partner == part or problem.kinds[place] != problem.kinds[places[part]]:
                continue
            change, state = _change(problem, places, part, partner), advance(state)
            change += _change(problem, places, partner, part)
            if change < temperature * uphill(state):
                places[partner], occupants[places[part]] = places[part], partner
                places[part], occupants[place] = place, part
                total += change
        if total < lowest - 1e-9 * temperatures[0]:
            lowest = total
            for part in range(count):
                best[part] = places[part]
