"""The weighted graph that the engine coarsens and refines."""

import functools
from typing import NamedTuple

import numpy as np

from drama_py.exchange.plan import Plan, no_copies
from drama_py.exchange.team import Team, team_of

NOWHERE = -1  # in `home` and `fixed`: no part


class Graph(NamedTuple):
    """A rank's own vertices. Neighbours from `len(work)` on are ghosts: copies of other ranks' vertices."""

    # Indices are unsigned where they can be, which spares kernels a test for negative ones at every use.
    starts: np.ndarray  # uint32; the edges of v are starts[v] to starts[v + 1]
    neighbours: np.ndarray  # uint32
    weights: np.ndarray  # float32; what cutting each edge costs, in halo bytes per step
    halo: np.ndarray  # float32 (edges, phases that exchange): the same by phase; no columns where one has it all
    work: np.ndarray  # float64 (vertices, phases)
    state: np.ndarray  # float32; bytes that move when the vertex leaves its home
    home: np.ndarray  # int32; the current part, or NOWHERE
    fixed: np.ndarray  # int32; the part that the vertex must be on, or NOWHERE


class Level(NamedTuple):
    """A graph with the plan that fills its ghosts. One process is the case of no ghosts."""

    graph: Graph
    team: Team
    ghosts: Plan
    total: int | None = None  # the vertices of all ranks, if they have been counted

    @property
    def own(self) -> int:
        return len(self.graph.work)

    def with_ghosts(self, values: np.ndarray) -> np.ndarray:
        """Values of the own vertices, followed by those of the ghosts. Collective."""
        if self.team.size == 1:
            return values
        extended = np.concatenate([values, np.empty((len(self.ghosts.copies), *values.shape[1:]), values.dtype)])
        self.ghosts.update(extended)
        return extended


def whole(graph: Graph) -> Level:
    """A graph that one process holds entirely."""
    ghosts = _no_ghosts()
    return Level(graph, ghosts.team, ghosts, len(graph.work))


@functools.cache
def _no_ghosts() -> Plan:
    return no_copies(team_of(None))


def starts_of(degrees: np.ndarray) -> np.ndarray:
    starts = np.zeros(len(degrees) + 1, np.uint32)
    np.cumsum(degrees, out=starts[1:], dtype=np.uint32)
    return starts


def edge_sources(graph: Graph) -> np.ndarray:
    """The vertex that each edge leaves."""
    return np.repeat(np.arange(len(graph.work), dtype=np.int32), np.diff(graph.starts))


def runs(starts: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every position in the chosen rows of a compressed table, and the index into `rows` that each came from."""
    firsts = starts[rows].astype(np.intp)
    lengths = starts[rows + 1] - firsts
    origins = np.repeat(np.arange(len(rows)), lengths)
    return np.arange(len(origins)) + (firsts - (np.cumsum(lengths) - lengths))[origins], origins


def subgraph(graph: Graph, vertices: np.ndarray) -> Graph:
    """These vertices of a whole graph, with the edges among them."""
    numbers = np.full(len(graph.work), NOWHERE, np.int32)
    numbers[vertices] = np.arange(len(vertices))
    edges, sources = runs(graph.starts, vertices)
    inside = numbers[graph.neighbours[edges]] >= 0
    edges, starts = edges[inside], starts_of(np.bincount(sources[inside], minlength=len(vertices)))
    by_vertex = (column[vertices] for column in (graph.work, graph.state, graph.home, graph.fixed))
    return Graph(
        starts, numbers[graph.neighbours[edges]].view(np.uint32), graph.weights[edges], graph.halo[edges], *by_vertex
    )
