"""The weighted graph that the engine coarsens and refines."""

from typing import NamedTuple

import numpy as np

from drama_py.exchange.plan import Plan
from drama_py.exchange.team import Team, team_of

NOWHERE = -1  # in `home` and `fixed`: no part


class Graph(NamedTuple):
    """A rank's own vertices. Neighbours from `len(work)` on are ghosts: copies of other ranks' vertices."""

    # Indices are unsigned where they can be, which spares kernels a test for negative ones at every use.
    starts: np.ndarray  # uint32; the edges of v are starts[v] to starts[v + 1]
    neighbours: np.ndarray  # uint32
    weights: np.ndarray  # float32; what cutting each edge costs, in halo bytes per step
    halo: np.ndarray  # float32 (edges, phases): the same by phase; no columns where one phase has it all
    work: np.ndarray  # float64 (vertices, phases)
    state: np.ndarray  # float32; bytes that move when the vertex leaves its home
    home: np.ndarray  # int32; the current part, or NOWHERE
    fixed: np.ndarray  # int32; the part that the vertex must be on, or NOWHERE


class Level(NamedTuple):
    """A graph with the plan that fills its ghosts. One process is the case of no ghosts."""

    graph: Graph
    team: Team
    ghosts: Plan

    @property
    def own(self) -> int:
        return len(self.graph.work)

    def with_ghosts(self, values: np.ndarray) -> np.ndarray:
        """Values of the own vertices, followed by those of the ghosts. Collective."""
        if self.team.size == 1:
            return values
        extended = np.concatenate([values, np.empty(len(self.ghosts.copies), values.dtype)])
        self.ghosts.update(extended)
        return extended


def whole(graph: Graph) -> Level:
    """A graph that one process holds entirely."""
    team, none = team_of(None), np.zeros(0, np.int32)
    return Level(graph, team, Plan(team, none, none, none))


def gather(level: Level) -> Level:
    """All ranks' pieces as one graph on every rank, in rank order. Collective."""
    graph, team = level.graph, level.team
    if team.size == 1:
        return level
    numbers = level.with_ghosts(np.arange(level.own, dtype=np.int32) + np.int32(team.offset(level.own)))
    starts = np.append(0, np.cumsum(team.gather_all(np.diff(graph.starts)), dtype=np.int64)).astype(np.uint32)
    neighbours = team.gather_all(numbers[graph.neighbours]).view(np.uint32)
    halo = team.gather_all(graph.halo) if graph.halo.shape[1] else np.zeros((len(neighbours), 0), np.float32)
    per_vertex = map(team.gather_all, (graph.work, graph.state, graph.home, graph.fixed))
    return whole(Graph(starts, neighbours, team.gather_all(graph.weights), halo, *per_vertex))
