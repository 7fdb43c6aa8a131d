"""Give vertices without a part that of the nearest one with."""

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.engine.structures.graph import Graph


def nearest_parts(graph: Graph, owners: np.ndarray, parts: int) -> np.ndarray:
    """Owners of a whole graph in which none is NOWHERE. Those that no part reaches are dealt out in runs."""
    owners = owners.astype(np.int32)
    if owners.min(initial=0) < 0:
        _spread(graph, owners, np.empty(len(owners), np.uint32))
        unreached = np.flatnonzero(owners < 0)
        owners[unreached] = np.arange(len(unreached)) * parts // max(len(unreached), 1)
    return owners


@lean_kernel
def _spread(graph: Graph, owners: np.ndarray, queue: np.ndarray) -> None:
    """Breadth first. Each vertex follows its heaviest edge among those to vertices that have a part by then."""
    head = tail = 0
    for v in range(len(owners)):
        queue[tail] = v
        tail += owners[v] >= 0
    while head < tail:
        v, heaviest, head = queue[head], 0.0, head + 1
        joining = owners[v] < 0
        for edge in range(graph.starts[v], graph.starts[v + 1]):
            u = graph.neighbours[edge]
            if owners[u] == -1:
                owners[u], queue[tail] = -2, u
                tail += 1
            elif joining and owners[u] >= 0 and graph.weights[edge] >= heaviest:
                owners[v], heaviest = owners[u], graph.weights[edge]
