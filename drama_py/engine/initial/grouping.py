"""Groups of neighbouring parts, so that no rank has to deal with all of them at once."""

import numpy as np

from drama_py.engine.initial.growing import grow_parts
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.structures.quotient_graph import QuotientEdges, as_graph, gathered, symmetric
from drama_py.exchange.team import Team


def group_parts(mine: QuotientEdges, parts: int, count: int, team: Team, seed: int) -> np.ndarray:
    """Which of `count` equal groups each part is in, from this rank's edges of the quotient graph. Collective."""
    lengths = mine._replace(amounts=mine.amounts.sum(axis=1, keepdims=True))
    graph, start = as_graph(symmetric(gathered(lengths, team)), parts), derive_seed(seed) % parts
    return grow_parts(graph, np.ones(parts), np.ones(count), np.ones(parts, bool), start)


def hosts_of(parts: int, ranks: int) -> np.ndarray:
    """The rank that acts for each part: its own, where there is one for each."""
    return (np.arange(parts) * ranks // parts).astype(np.int32)


def leaders_of(groups: np.ndarray, team: Team) -> np.ndarray:
    """The rank that works for each group: the host of its first part."""
    return hosts_of(len(groups), team.size)[np.unique(groups, return_index=True)[1]]
