"""Move a distributed graph: onto every rank, or vertex by vertex onto chosen ones."""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.compiled.rows import take
from drama_py.engine.structures.graph import Graph, Level, edge_sources, runs, starts_of, whole
from drama_py.exchange.plan import Plan
from drama_py.exchange.route import Delivery
from drama_py.exchange.team import Team
from drama_py.mesh.matching import distinct, positions


def addresses_of(ranks: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """One int64 that names a vertex on any rank."""
    return ranks.astype(np.int64) << 32 | indices


def vertex_addresses(level: Level) -> np.ndarray:
    """Of the own vertices and then the ghosts."""
    own = addresses_of(np.full(level.own, level.team.rank), np.arange(level.own))
    return np.append(own, addresses_of(level.ghosts.owner_ranks, level.ghosts.owner_indices))


def local_numbers(addresses: np.ndarray, own: int, team: Team) -> tuple[np.ndarray, Plan]:
    """The local number of each vertex named, where other ranks' become ghosts, and those ghosts' plan. Collective."""
    numbers, remote = (addresses & 0xFFFFFFFF).astype(np.uint32), np.flatnonzero(addresses >> 32 != team.rank)
    firsts, which = distinct(addresses[remote])
    numbers[remote], ghosts = own + which, addresses[remote[firsts]]
    return numbers, Plan(team, np.arange(own, own + len(ghosts)), ghosts >> 32, ghosts & 0xFFFFFFFF)


class Gathered(NamedTuple):
    level: Level  # all ranks' vertices as one whole graph, in rank order
    mine: np.ndarray  # the numbers there of this rank's own vertices and then its ghosts


def gather(level: Level) -> Gathered:
    """Put a copy of the whole graph on every rank. Collective."""
    graph, team = level.graph, level.team
    if team.size == 1:
        return Gathered(level, np.arange(level.own))
    ghosts, sizes = level.ghosts, np.array([[level.own, len(level.ghosts.copies)]])
    sizes, ranks, indices, ends, neighbours, *columns = team.gather_together(
        sizes, ghosts.owner_ranks, ghosts.owner_indices, graph.starts[1:], graph.neighbours, *graph[2:]
    )
    copy, firsts = Graph(np.empty(len(ends) + 1, np.uint32), neighbours, *columns), np.empty(team.size, np.int64)
    join_shares(sizes, (ranks, indices), ends, firsts, copy)
    own = np.arange(firsts[team.rank], firsts[team.rank] + level.own)
    return Gathered(whole(copy), np.concatenate([own, firsts[ghosts.owner_ranks] + ghosts.owner_indices]))


@lean_kernel
def join_shares(sizes: np.ndarray, ghosts: tuple, ends: np.ndarray, firsts: np.ndarray, graph: Graph) -> None:
    """Turn each rank's numbers of its edges and neighbours into those of the whole graph.

    `sizes` counts each rank's own vertices and its ghosts, which are given by their ranks and indices there.
    """
    (ranks, indices), first_edge, first_ghost, graph.starts[0] = ghosts, 0, 0, 0
    for rank in range(len(sizes)):
        firsts[rank] = firsts[rank - 1] + sizes[rank - 1, 0] if rank else 0
    for rank in range(len(sizes)):
        first, own = firsts[rank], sizes[rank, 0]
        for v in range(first, first + own):
            graph.starts[v + 1] = first_edge + ends[v]
        neighbours = graph.neighbours[first_edge : graph.starts[first + own]]
        for edge in range(len(neighbours)):
            if neighbours[edge] < own:
                neighbours[edge] += first
            else:
                ghost = first_ghost + neighbours[edge] - own
                neighbours[edge] = firsts[ranks[ghost]] + indices[ghost]
        first_edge, first_ghost = first_edge + len(neighbours), first_ghost + sizes[rank, 1]


class Redistributed(NamedTuple):
    level: Level
    delivery: Delivery  # of the vertices; its `reply` takes a value for each back to where it came from


def redistribute(level: Level, ranks: np.ndarray, *more: np.ndarray) -> Redistributed:
    """Send each own vertex to a rank, with its rows of `more`, which end the delivery's arrays. Collective."""
    graph, team = level.graph, level.team
    delivery = team.deliver(ranks, np.diff(graph.starts), graph.work, graph.state, graph.home, graph.fixed, *more)
    degrees, *by_vertex = delivery.arrays[:5]
    addresses = level.with_ghosts(addresses_of(ranks, delivery.reply(np.arange(len(degrees)))))
    # Deliveries keep the order of sending, so the edges arrive in the order of their vertices.
    ends, *by_edge = team.deliver(ranks[edge_sources(graph)], addresses[graph.neighbours], *graph[2:4]).arrays
    neighbours, ghosts = local_numbers(ends, len(degrees), team)
    return Redistributed(Level(Graph(starts_of(degrees), neighbours, *by_edge, *by_vertex), team, ghosts), delivery)


class Blocks(NamedTuple):
    graph: Graph  # whole, with no edges between its blocks
    blocks: np.ndarray  # of its vertices
    delivery: Delivery  # of those


def copy_blocks(level: Level, blocks: np.ndarray, vertices: np.ndarray, ranks: np.ndarray) -> Blocks:
    """Send own `vertices`, which rise but may repeat, to `ranks`. Each must get whole blocks. Collective."""
    graph, team, addresses, blocks = level.graph, level.team, vertex_addresses(level), level.with_ghosts(blocks)
    edges, rows = runs(graph.starts, vertices)
    inside = np.flatnonzero(blocks[graph.neighbours[edges]] == blocks[vertices][rows])
    edges, rows = edges[inside], rows[inside]
    columns = (take(column, vertices) for column in (addresses, blocks, *graph[4:]))
    delivery = team.deliver(ranks, np.bincount(rows, minlength=len(vertices)), *columns)
    degrees, names, came, *by_vertex = delivery.arrays
    columns = (take(column, edges) for column in (addresses[graph.neighbours], *graph[2:4]))
    ends, *by_edge = team.deliver(ranks[rows], *columns).arrays
    neighbours = positions(names, ends).astype(np.uint32)
    return Blocks(Graph(starts_of(degrees), neighbours, *by_edge, *by_vertex), came, delivery)


def with_edges(level: Level, sources: np.ndarray, addresses: np.ndarray, weight: float) -> Level:
    """The level with further edges, of no halo, from own vertices to those at these addresses and back. Collective."""
    graph, team, known = level.graph, level.team, vertex_addresses(level)
    back, origins = team.deliver((addresses >> 32).astype(np.int32), addresses & 0xFFFFFFFF, known[sources]).arrays
    sources, present = np.append(sources, back), known[level.own :]
    numbers, ghosts = local_numbers(np.concatenate([present, addresses, origins]), level.own, team)  # Old ghosts first.
    order = np.argsort(sources, kind="stable")
    places = graph.starts[sources[order] + 1].astype(np.intp)
    halo = graph.halo if graph.halo.shape[1] else graph.weights[:, np.newaxis]
    graph = graph._replace(
        starts=graph.starts + starts_of(np.bincount(sources, minlength=level.own)),
        neighbours=np.insert(graph.neighbours, places, numbers[len(present) :][order]),
        weights=np.insert(graph.weights, places, weight),
        halo=np.column_stack([np.insert(column, places, 0.0) for column in halo.T]),
    )
    return Level(graph, team, ghosts)
