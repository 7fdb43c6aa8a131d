"""Merge the vertices of the hypergraph that must stay together."""

from collections.abc import Callable

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.compiled.rows import take
from drama_py.engine.coarsening.contraction import cluster_ghosts
from drama_py.engine.structures.connectivity import mean_points
from drama_py.engine.structures.graph import NOWHERE
from drama_py.engine.structures.hypergraph import FinestLevel, Hypergraph


def tie(finest: FinestLevel, leaders: np.ndarray) -> tuple[FinestLevel, np.ndarray]:
    """Merge each own vertex into its leader, which leads itself. Returns the new level and each vertex's new number.

    A merged vertex takes its leader's home, and is fixed if any member is. Collective.
    """
    fine, numbers = finest.hypergraph, np.empty(finest.own, np.int32)
    count, elements = _number_leaders(leaders, fine.elements, numbers)
    extended, ghosts, _ = cluster_ghosts(numbers, count, finest.ghosts)
    merged = fine._replace(
        vertex_starts=np.zeros(count + 1, np.uint32),
        nets=np.empty_like(fine.nets),
        pins=take(extended, fine.pins.view(np.int32)).view(np.uint32),
        holders=take(extended, fine.holders.view(np.int32)).view(np.uint32),
        elements=elements,
        work=np.zeros((count, fine.work.shape[1])),
        state=np.zeros(count, np.float32),
        home=np.empty(count, np.int32),
        fixed=np.full(count, NOWHERE, np.int32),
    )
    face_nodes = np.empty(elements, np.uint8)
    _merge_vertices(fine, leaders, numbers, merged, finest.face_nodes, face_nodes)
    locate = _middles(finest.locate, numbers, count)
    return finest._replace(hypergraph=merged, ghosts=ghosts, face_nodes=face_nodes, locate=locate), numbers


def _middles(
    locate: Callable[[], np.ndarray | None], numbers: np.ndarray, count: int
) -> Callable[[], np.ndarray | None]:
    return lambda: None if (points := locate()) is None else mean_points(points, numbers, count)


@lean_kernel
def _number_leaders(leaders: np.ndarray, elements: int, numbers: np.ndarray) -> tuple[int, int]:
    """Give every vertex its leader's place among the leaders. Returns how many there are, and how many are elements."""
    count = leading_elements = 0
    for v in range(len(leaders)):
        numbers[v] = count
        count += leaders[v] == v
        leading_elements = count if v < elements else leading_elements
    for v in range(len(leaders)):
        numbers[v] = numbers[leaders[v]]
    return count, leading_elements


@lean_kernel
def _merge_vertices(
    fine: Hypergraph, leaders: np.ndarray, numbers: np.ndarray, merged: Hypergraph, faces: np.ndarray, kept: np.ndarray
) -> None:
    starts = merged.vertex_starts
    for v in range(len(numbers)):
        new = numbers[v]
        starts[new] += fine.vertex_starts[v + 1] - fine.vertex_starts[v]
        merged.state[new] += fine.state[v]
        for phase in range(fine.work.shape[1]):
            merged.work[new, phase] += fine.work[v, phase]
        if fine.fixed[v] >= 0:
            merged.fixed[new] = merged.home[new] = fine.fixed[v]
        if leaders[v] == v and merged.fixed[new] < 0:
            merged.home[new] = fine.home[v]
        if leaders[v] == v and v < fine.elements:
            kept[new] = faces[v]
    for new in range(1, len(starts)):
        starts[new] += starts[new - 1]
    for v in range(len(numbers) - 1, -1, -1):
        starts[numbers[v]] -= fine.vertex_starts[v + 1] - fine.vertex_starts[v]
        slot = starts[numbers[v]]
        for arc in range(fine.vertex_starts[v], fine.vertex_starts[v + 1]):
            merged.nets[slot] = fine.nets[arc]
            slot += 1
