"""Advance the boundaries of a whole graph's parts along Hu and Blake's flow, touching nothing else."""

import numpy as np

from drama_py.compiled.jit import lean_kernel, step
from drama_py.engine.assembly import runs
from drama_py.engine.finishing.traffic import Cut, enlist
from drama_py.engine.graph import Graph
from drama_py.engine.initial.diffusion import balancing_flows, link_between
from drama_py.engine.refinement.annealing import Walk, find_contacts, wake
from drama_py.engine.refinement.latency import merged
from drama_py.engine.refinement.refiner import Refiner
from drama_py.engine.strategies.fronts import KEPT, Borders, close_gap, empty_queue

# A vertex follows the flow if its ties to the receiver are at least such a share of those to its own part.
PULLS = np.array([0.99, 0.45, 0.3, 0.0])


def boundary_of(graph: Graph, owners: np.ndarray) -> np.ndarray:
    """A mask of the vertices with a neighbour in another part."""
    boundary = np.zeros(len(owners), bool)
    _mark_boundary(graph, owners, boundary)
    return boundary


@lean_kernel
def _mark_boundary(graph: Graph, owners: np.ndarray, boundary: np.ndarray) -> None:
    for v in range(len(owners)):
        for edge in range(graph.starts[v], graph.starts[v + 1]):
            boundary[v] |= owners[graph.neighbours[edge]] != owners[v]


def advance_graph_fronts(refiner: Refiner, targets: np.ndarray) -> None:
    """Move vertices between neighbours so that the loads last measured approach `targets`."""
    graph, walk, grain, load = refiner.level.graph, refiner.walk, refiner.grain, refiner.loads.work
    active, parts = walk.active[: walk.length[0]].astype(np.int32), len(load)
    edges, origins = runs(graph.starts.view(np.int32), active)
    one, other = active[origins], graph.neighbours[edges]
    cut = walk.owners[one] != walk.owners[other]
    if not cut.any():
        return
    one, other = one[cut], other[cut]
    along = (graph.work[one] + graph.work[other]) / grain
    senders, receivers, along = merged((walk.owners[one], walk.owners[other], along), parts)
    flows = balancing_flows(senders, receivers, along, (load - targets) / grain)
    spare = ((load - KEPT * targets) / grain).sum(axis=1)
    borders = Borders(np.searchsorted(senders, np.arange(parts + 1)), receivers, flows, spare, 1 / grain)
    touched, front = empty_queue(len(graph.work)), empty_queue(len(graph.work))
    _advance(graph, walk, borders, active, front, touched)
    wake(walk, touched.nets[: touched.length[0]])


@step
def _wanted_by(graph: Graph, walk: Walk, borders: Borders, v: int) -> tuple[int, float]:
    """The link with a use for v to which it is tied most, or -1, and those ties over the ones to its own part."""
    source, chosen, ties = walk.owners[v], -1, 0.0
    found = find_contacts(graph, walk, v)
    for slot in range(1, found if graph.fixed[v] < 0 and borders.spare[source] > 0 else 0):
        link, progress = link_between(borders.starts, borders.receivers, source, walk.contacts[slot]), 0.0
        for phase in range(graph.work.shape[1] if link >= 0 else 0):
            size = graph.work[v, phase] * borders.per_vertex[phase]
            progress += size * (2 * borders.flows[link, phase] - size)
        if progress > 0 and walk.ties[slot] > ties:
            chosen, ties = link, walk.ties[slot]
    return chosen, ties / max(walk.ties[0], 1e-30)


@lean_kernel
def _advance(graph: Graph, walk: Walk, borders: Borders, boundary: np.ndarray, front: Cut, touched: Cut) -> None:
    """Pass over the `front` until nothing moves. Moves that lengthen the cut wait until no free one is left."""
    for v in boundary:
        enlist(front, v)
    boldness = 0
    while boldness < len(PULLS):
        listed, kept, moved = front.length[0], 0, False
        for index in range(listed):
            v = front.nets[index]
            link, pull = _wanted_by(graph, walk, borders, v)
            front.listed[v], front.nets[kept] = link >= 0, v
            kept += link >= 0
            # A bold pass only seeds a new layer here and there, from which free moves then spread.
            if link < 0 or pull < PULLS[boldness] or (boldness > 0 and moved and index % 8 > 0):
                continue
            for phase in range(graph.work.shape[1]):
                size = graph.work[v, phase] * borders.per_vertex[phase]
                borders.flows[link, phase] -= size
                borders.spare[walk.owners[v]] -= size
                borders.spare[borders.receivers[link]] += size
            walk.owners[v], moved = borders.receivers[link], True
            enlist(touched, v)
            for edge in range(graph.starts[v], graph.starts[v + 1]):
                enlist(front, graph.neighbours[edge])
                enlist(touched, graph.neighbours[edge])
        front.length[0], boldness = close_gap(front, kept, listed), 0 if moved else boldness + 1
