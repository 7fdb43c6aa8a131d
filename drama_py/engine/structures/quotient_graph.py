"""The quotient graph: a vertex for each part, and an edge for each boundary between two."""

import numpy as np

from drama_py.engine.structures.graph import Graph

QuotientEdges = tuple[np.ndarray, np.ndarray, np.ndarray]  # one part, the other, and the bytes by phase


def cut_edges(graph: Graph, owners: np.ndarray) -> QuotientEdges:
    """One row for each cut edge. Its other end lists it again, so each has half of the bytes."""
    parts, others = np.repeat(owners[: len(graph.work)], np.diff(graph.starts)), owners[graph.neighbours]
    cut = np.flatnonzero(parts != others)
    return parts[cut], others[cut], (graph.halo[cut] if graph.halo.shape[1] else graph.weights[cut, np.newaxis]) / 2


def sum_parallel(boundaries: QuotientEdges, parts: int) -> QuotientEdges:
    """One row for each distinct ordered pair."""
    one, other, sizes = boundaries
    pairs, pair = np.unique(one.astype(np.int64) * parts + other, return_inverse=True)
    summed = np.column_stack([np.bincount(pair, column, len(pairs)) for column in sizes.T]).astype(np.float64)
    return pairs // parts, pairs % parts, summed
