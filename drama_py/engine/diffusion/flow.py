"""Diffuse load between neighbouring parts along Hu and Blake's flow, one flow per phase.

The flow is the gradient of the potentials that solve the part graph's Laplacian for the excess
loads. Each link conducts in proportion to the phase's work along it, so that a flow never asks a
boundary for work that it does not have.
"""

import numpy as np

from drama_py.compiled.jit import lean_kernel, step
from drama_py.engine.refinement.graph.annealing import Boundary, find_adjacent_parts
from drama_py.engine.structures.graph import Graph

# A vertex follows the flow once this share of its edges leads to the receiver; the best attached go first.
ATTACHMENTS = np.array([0.55, 0.4, 0.3, 0.3, 0.2, 0.2, 0.1, 0.0])
LEAK = 1e-3  # conductance to nowhere, which keeps the system regular when the part graph is in pieces


def diffuse(graph: Graph, boundary: Boundary, load: np.ndarray, targets: np.ndarray, unit_weight: np.ndarray) -> None:
    """Move vertices of a whole graph so that `load` approaches `targets`. `unit_weight` is a typical vertex's work."""
    parts = len(load)
    sources = np.repeat(np.arange(len(graph.work)), np.diff(graph.starts))
    senders, receivers = boundary.owners[sources].astype(np.int64), boundary.owners[graph.neighbours]
    cut = np.flatnonzero(senders != receivers)
    if not len(cut):
        return
    links, link_of = np.unique(senders[cut] * parts + receivers[cut], return_inverse=True)
    senders, receivers = np.divmod(links, parts)
    work = graph.work / unit_weight
    along = work[sources[cut]] + work[graph.neighbours[cut]]
    along = np.column_stack([np.bincount(link_of, column) for column in along.T])
    flows = balancing_flows(senders, receivers, along, (load - targets) / unit_weight)
    spare = ((load - 0.3 * targets) / unit_weight).sum(axis=1)
    _follow(graph, boundary, work, np.searchsorted(senders, np.arange(parts + 1)), receivers, flows, spare)


def balancing_flows(senders: np.ndarray, receivers: np.ndarray, along: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """By link and phase, the flow that carries off the parts' `excess`. Links come in both directions."""
    flows = np.empty(along.shape)
    for phase in range(along.shape[1]):
        conductance = np.sqrt(along[:, phase])
        scratch = np.zeros((4, len(excess)))
        scratch[1] = excess[:, phase]
        _solve_laplacian(senders, receivers, conductance, *scratch)
        flows[:, phase] = conductance * (scratch[0, senders] - scratch[0, receivers])
    return flows


@lean_kernel
def _solve_laplacian(
    senders: np.ndarray,
    receivers: np.ndarray,
    conductance: np.ndarray,
    potential: np.ndarray,
    residual: np.ndarray,
    direction: np.ndarray,
    image: np.ndarray,
) -> None:
    """Conjugate gradients. `residual` comes in as the excess loads, in vertices."""
    parts, previous = len(potential), np.inf
    for _ in range(min(2 * parts, 300)):
        squared = curvature = 0.0
        for part in range(parts):
            squared += residual[part] ** 2
        if squared < 1e-3 * parts:
            return
        for part in range(parts):
            direction[part] = residual[part] + squared / previous * direction[part]
            image[part] = LEAK * direction[part]
        for link in range(len(senders)):
            image[senders[link]] += conductance[link] * (direction[senders[link]] - direction[receivers[link]])
        for part in range(parts):
            curvature += direction[part] * image[part]
        if curvature <= 0:
            return
        for part in range(parts):
            potential[part] += squared / curvature * direction[part]
            residual[part] -= squared / curvature * image[part]
        previous = squared


@step
def link_between(starts: np.ndarray, receivers: np.ndarray, sender: int, receiver: int) -> int:
    for link in range(starts[sender], starts[sender + 1]):
        if receivers[link] == receiver:
            return link
    return -1


@lean_kernel
def _follow(
    graph: Graph,
    boundary: Boundary,
    work: np.ndarray,
    starts: np.ndarray,
    receivers: np.ndarray,
    flows: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Move each vertex whose move brings a link nearer to its flow. No part gives more than it can `spare`."""
    for attachment in ATTACHMENTS:
        for v in range(len(work)):
            source = boundary.owners[v]
            if graph.fixed[v] >= 0 or spare[source] <= 0:
                continue
            found, chosen, needed = find_adjacent_parts(graph, boundary, v), -1, 0.0
            for slot in range(found):
                needed += attachment * boundary.connectivity[slot]
            for slot in range(1, found):
                link = (
                    link_between(starts, receivers, source, boundary.adjacent[slot])
                    if boundary.connectivity[slot] > needed
                    else -1
                )
                progress = 0.0
                for phase in range(work.shape[1] if link >= 0 else 0):
                    progress += work[v, phase] * (2 * flows[link, phase] - work[v, phase])
                if progress > 0:
                    chosen, needed = link, boundary.connectivity[slot]
            if chosen >= 0:
                target = boundary.owners[v] = receivers[chosen]
                back = link_between(starts, receivers, target, source)
                for phase in range(work.shape[1]):
                    flows[chosen, phase] -= work[v, phase]
                    flows[back, phase] += work[v, phase] if back >= 0 else 0.0
                    spare[source] -= work[v, phase]
                    spare[target] += work[v, phase]
