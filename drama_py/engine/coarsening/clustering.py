"""Choose which vertices of a graph merge."""

import numpy as np

from drama_py.compiled.jit import lean_kernel, step
from drama_py.engine.random_numbers import advance, below
from drama_py.engine.structures.graph import Graph

WEAKEST = 0.15  # a vertex stays alone rather than cross a seam this much lighter than its other edges
STALLED = 0.7  # with more clusters than this share of the vertices, non-neighbours merge too


def find_clusters(
    graph: Graph, mass: np.ndarray, community: np.ndarray, heaviest: float, members: int, seed: int
) -> tuple[np.ndarray, int]:
    """The cluster of each own vertex, and their number.

    Only vertices of the same `community` merge, up to a mass of `heaviest` and to `members` vertices.
    """
    count = len(mass)
    leaders, sizes, masses = np.arange(count, dtype=np.int32), np.ones(count, np.int32), mass.copy()
    clusters = _join_neighbours(graph, community, leaders, sizes, masses, heaviest, members, seed)
    if clusters > STALLED * count:
        alone = np.flatnonzero(sizes[leaders] == 1).astype(np.int32)
        favourites = np.empty(len(alone), np.int32)
        _find_favourites(graph, alone, leaders, favourites)
        order = np.lexsort((favourites, community[alone]))
        _pair_strangers(alone[order], favourites[order], community, leaders, masses, heaviest)
    return leaders, _number_clusters(leaders, sizes)


@step
def _coprime_stride(count: int, state: int) -> int:
    stride = 1 + below(state, count)
    while True:
        a, b = stride, count
        while b:
            a, b = b, a % b
        if a == 1:
            return stride
        stride += 1


@step
def _bring_along(
    graph: Graph,
    community: np.ndarray,
    leaders: np.ndarray,
    sizes: np.ndarray,
    masses: np.ndarray,
    heaviest: float,
    members: int,
    v: int,
) -> int:
    """Add v's lone neighbours to its cluster, which fills large clusters in one pass. Returns how many."""
    leader, before = leaders[v], sizes[leaders[v]]
    for edge in range(graph.starts[v], graph.starts[v + 1]):
        u = graph.neighbours[edge]
        lone = u < len(leaders) and (sizes[leaders[u]] == 1) & (community[u] == community[v])
        if lone and sizes[leader] < members and masses[leader] + masses[u] <= heaviest:
            leaders[u], sizes[leader], masses[leader] = leader, sizes[leader] + 1, masses[leader] + masses[u]
    return sizes[leader] - before


@lean_kernel
def _join_neighbours(
    graph: Graph,
    community: np.ndarray,
    leaders: np.ndarray,
    sizes: np.ndarray,
    masses: np.ndarray,
    heaviest: float,
    members: int,
    seed: int,
) -> int:
    """Each vertex that is still alone joins the neighbouring cluster with the heaviest edge for its mass."""
    count = clusters = len(leaders)
    # Runs of consecutive vertices are visited in scattered order: varied by seed, yet kind to the cache.
    run = 1 + count // 512
    runs = (count + run - 1) // run
    state = advance(seed)
    stride = _coprime_stride(max(runs, 1), state)
    for turn in range(runs):
        first = ((turn + 1) * stride % runs) * run
        for v in range(first, min(first + run, count)):
            if sizes[v] > 1 or leaders[v] != v:
                continue
            best, best_rating, tie, strongest = -1, 0.0, 0.0, 0.0
            for edge in range(graph.starts[v], graph.starts[v + 1]):
                u = graph.neighbours[edge]
                if u >= count or community[u] != community[v]:
                    continue
                leader, strongest = leaders[u], max(strongest, graph.weights[edge])
                rating = graph.weights[edge] ** 2 / (masses[leader] + 0.05 * heaviest)
                if rating > best_rating and sizes[leader] < members and masses[leader] + masses[v] <= heaviest:
                    best, best_rating, tie = leader, rating, graph.weights[edge]
            if best >= 0 and tie >= WEAKEST * strongest:
                leaders[v] = best
                sizes[best] += 1
                masses[best] += masses[v]
                clusters -= 1 + (
                    _bring_along(graph, community, leaders, sizes, masses, heaviest, members, v) if members > 4 else 0
                )
    return clusters


@lean_kernel
def _find_favourites(graph: Graph, alone: np.ndarray, leaders: np.ndarray, favourites: np.ndarray) -> None:
    """The cluster or ghost at the end of each vertex's heaviest edge; -1 for an isolated vertex."""
    for index in range(len(alone)):
        favourites[index], heaviest = -1, 0.0
        for edge in range(graph.starts[alone[index]], graph.starts[alone[index] + 1]):
            if graph.weights[edge] > heaviest:
                u, heaviest = graph.neighbours[edge], graph.weights[edge]
                favourites[index] = leaders[u] if u < len(leaders) else u


@lean_kernel
def _pair_strangers(
    alone: np.ndarray,
    favourites: np.ndarray,
    community: np.ndarray,
    leaders: np.ndarray,
    masses: np.ndarray,
    heaviest: float,
) -> None:
    """Pair lone vertices that have the same favourite, so that stars and islands shrink as well."""
    for index in range(1, len(alone)):
        u, v = alone[index - 1], alone[index]
        alike = favourites[index - 1] == favourites[index] and community[u] == community[v]
        if alike and leaders[u] == u and masses[u] + masses[v] <= heaviest:
            leaders[v] = u


@lean_kernel
def _number_clusters(leaders: np.ndarray, numbers: np.ndarray) -> int:
    """Replace each leader by a number from 0 up, in the vertices' order."""
    clusters = 0
    for v in range(len(leaders)):
        numbers[v] = clusters
        clusters += leaders[v] == v
    for v in range(len(leaders)):
        leaders[v] = numbers[leaders[v]]
    return clusters
