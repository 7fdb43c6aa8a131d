"""Advance the boundaries of a whole graph's parts along Hu and Blake's flow, touching nothing else."""

import numpy as np

from drama_py.compiled.jit import lean_kernel, step
from drama_py.engine.diffusion.flow import balancing_flows, link_between
from drama_py.engine.diffusion.on_hypergraph import KEPT, Borders
from drama_py.engine.refinement.graph.annealing import Boundary, find_adjacent_parts, wake
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.structures.assembly import runs
from drama_py.engine.structures.graph import Graph
from drama_py.engine.structures.quotient_graph import sum_parallel
from drama_py.engine.structures.work_list import WorkList, close_gap, empty_queue, enlist

# A vertex follows the flow if its ties to the receiver are at least such a share of those to its own part.
PULLS = np.array([0.99, 0.45, 0.3, 0.0])


def boundary_of(graph: Graph, owners: np.ndarray) -> np.ndarray:
    """A mask of the vertices with a neighbour in another part."""
    on_boundary = np.zeros(len(owners), bool)
    _mark_boundary(graph, owners, on_boundary)
    return on_boundary


@lean_kernel
def _mark_boundary(graph: Graph, owners: np.ndarray, on_boundary: np.ndarray) -> None:
    for v in range(len(owners)):
        for edge in range(graph.starts[v], graph.starts[v + 1]):
            on_boundary[v] |= owners[graph.neighbours[edge]] != owners[v]


def advance_graph_fronts(refiner: GraphRefiner, targets: np.ndarray) -> None:
    """Move vertices between neighbours so that the loads last measured approach `targets`."""
    graph, boundary, unit_weight, load = refiner.level.graph, refiner.boundary, refiner.unit_weight, refiner.loads.work
    active, parts = boundary.active[: boundary.length[0]].astype(np.int32), len(load)
    edges, origins = runs(graph.starts.view(np.int32), active)
    one, other = active[origins], graph.neighbours[edges]
    cut = boundary.owners[one] != boundary.owners[other]
    if not cut.any():
        return
    one, other = one[cut], other[cut]
    along = (graph.work[one] + graph.work[other]) / unit_weight
    senders, receivers, along = sum_parallel((boundary.owners[one], boundary.owners[other], along), parts)
    flows = balancing_flows(senders, receivers, along, (load - targets) / unit_weight)
    spare = ((load - KEPT * targets) / unit_weight).sum(axis=1)
    borders = Borders(np.searchsorted(senders, np.arange(parts + 1)), receivers, flows, spare, 1 / unit_weight)
    touched, front = empty_queue(len(graph.work)), empty_queue(len(graph.work))
    _advance(graph, boundary, borders, active, front, touched)
    wake(boundary, touched.items[: touched.length[0]])


@step
def _wanted_by(graph: Graph, boundary: Boundary, borders: Borders, v: int) -> tuple[int, float]:
    """The link with a use for v to which it is tied most, or -1, and those ties over the ones to its own part."""
    source, chosen, ties = boundary.owners[v], -1, 0.0
    found = find_adjacent_parts(graph, boundary, v)
    for slot in range(1, found if graph.fixed[v] < 0 and borders.spare[source] > 0 else 0):
        link, progress = link_between(borders.starts, borders.receivers, source, boundary.adjacent[slot]), 0.0
        for phase in range(graph.work.shape[1] if link >= 0 else 0):
            size = graph.work[v, phase] * borders.per_vertex[phase]
            progress += size * (2 * borders.flows[link, phase] - size)
        if progress > 0 and boundary.connectivity[slot] > ties:
            chosen, ties = link, boundary.connectivity[slot]
    return chosen, ties / max(boundary.connectivity[0], 1e-30)


@lean_kernel
def _advance(
    graph: Graph, boundary: Boundary, borders: Borders, on_boundary: np.ndarray, front: WorkList, touched: WorkList
) -> None:
    """Pass over the `front` until nothing moves. Moves that lengthen the cut wait until no free one is left."""
    for v in on_boundary:
        enlist(front, v)
    boldness = 0
    while boldness < len(PULLS):
        listed, kept, moved = front.length[0], 0, False
        for index in range(listed):
            v = front.items[index]
            link, pull = _wanted_by(graph, boundary, borders, v)
            front.listed[v], front.items[kept] = link >= 0, v
            kept += link >= 0
            # A bold pass only seeds a new layer here and there, from which free moves then spread.
            if link < 0 or pull < PULLS[boldness] or (boldness > 0 and moved and index % 8 > 0):
                continue
            for phase in range(graph.work.shape[1]):
                size = graph.work[v, phase] * borders.per_vertex[phase]
                borders.flows[link, phase] -= size
                borders.spare[boundary.owners[v]] -= size
                borders.spare[borders.receivers[link]] += size
            boundary.owners[v], moved = borders.receivers[link], True
            enlist(touched, v)
            for edge in range(graph.starts[v], graph.starts[v + 1]):
                enlist(front, graph.neighbours[edge])
                enlist(touched, graph.neighbours[edge])
        front.length[0], boldness = close_gap(front, kept, listed), 0 if moved else boldness + 1
