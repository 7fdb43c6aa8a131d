"""Build the graph of a graph's clusters."""

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.engine.structures.graph import Graph, Level
from drama_py.exchange.plan import Plan


def ghost_clusters(clusters: np.ndarray, count: int, ghosts: Plan, size: int) -> Plan:
    """Extend own vertices' cluster numbers to the ghosts, in place, and return the coarse ghosts' plan. Collective."""
    if size == 1:
        return ghosts
    ghosts.update(clusters)
    addresses = (ghosts.owner_ranks.astype(np.int64) << 32) | clusters[ghosts.copies]
    distinct, numbers = np.unique(addresses, return_inverse=True)
    clusters[ghosts.copies] = count + numbers
    copies = np.arange(count, count + len(distinct), dtype=np.int32)
    return Plan(ghosts.team, copies, (distinct >> 32).astype(np.int32), (distinct & 0xFFFFFFFF).astype(np.int32))


def empty_graph(vertices: int, edges: int, phases: int, halo_columns: int) -> Graph:
    """Room for a graph of at most so many edges. Pages that stay unwritten take no memory."""
    return Graph(
        starts=np.zeros(vertices + 1, np.uint32),
        neighbours=np.empty(edges, np.uint32),
        weights=np.empty(edges, np.float32),
        halo=np.empty((edges, halo_columns), np.float32),
        work=np.zeros((vertices, phases)),
        state=np.zeros(vertices, np.float32),
        home=np.empty(vertices, np.int32),
        fixed=np.empty(vertices, np.int32),
    )


def trimmed(graph: Graph) -> Graph:
    edges = graph.starts[-1]
    return graph._replace(neighbours=graph.neighbours[:edges], weights=graph.weights[:edges], halo=graph.halo[:edges])


def contract(level: Level, clusters: np.ndarray, count: int) -> Level:
    """The level whose vertices are the `count` clusters of this one's. Collective."""
    fine = level.graph
    extended = np.concatenate([clusters, level.ghosts.copies], dtype=np.int32)
    ghosts = ghost_clusters(extended, count, level.ghosts, level.team.size)
    coarse = empty_graph(count, len(fine.neighbours), fine.work.shape[1], fine.halo.shape[1])
    first, following = np.full(count, -1, np.int32), np.empty(level.own, np.int32)
    _merge_edges(
        fine, extended.view(np.uint32), coarse, first, following, np.full(count + len(ghosts.copies), -1, np.int32)
    )
    return Level(trimmed(coarse), level.team, ghosts)


@lean_kernel
def _merge_edges(
    fine: Graph, clusters: np.ndarray, coarse: Graph, first: np.ndarray, following: np.ndarray, slots: np.ndarray
) -> None:
    for v in range(len(following) - 1, -1, -1):
        cluster = clusters[v]
        following[v], first[cluster] = first[cluster], v
        coarse.state[cluster] += fine.state[v]
        coarse.home[cluster], coarse.fixed[cluster] = fine.home[v], fine.fixed[v]
        for phase in range(fine.work.shape[1]):
            coarse.work[cluster, phase] += fine.work[v, phase]
    end = 0
    for cluster in range(len(first)):
        start, v = end, first[cluster]
        while v >= 0:
            for edge in range(fine.starts[v], fine.starts[v + 1]):
                other = clusters[fine.neighbours[edge]]
                if other == cluster:
                    continue
                slot = slots[other]
                if slot < start:
                    slots[other] = end
                    coarse.neighbours[end], coarse.weights[end] = other, fine.weights[edge]
                    for phase in range(fine.halo.shape[1]):
                        coarse.halo[end, phase] = fine.halo[edge, phase]
                    end += 1
                else:
                    coarse.weights[slot] += fine.weights[edge]
                    for phase in range(fine.halo.shape[1]):
                        coarse.halo[slot, phase] += fine.halo[edge, phase]
            v = following[v]
        coarse.starts[cluster + 1] = end
