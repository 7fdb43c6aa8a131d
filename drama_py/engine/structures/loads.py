"""What each part has of work, halo and migration."""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step, unsigned
from drama_py.engine.structures.graph import Graph
from drama_py.engine.structures.hypergraph import Hypergraph
from drama_py.engine.structures.quotient_graph import QuotientEdges

RUN = 256  # vertices whose owners are compared in one vectorised loop


class Loads(NamedTuple):
    """What each part has. The fields are views of one array, so that one collective sums them."""

    everything: np.ndarray
    work: np.ndarray  # (parts, phases)
    halo: np.ndarray  # (parts, phases), bytes sent and received
    moved: np.ndarray  # bytes of state sent and received
    boundary: np.ndarray  # a measure of what could move


def no_loads(parts: int, phases: int) -> Loads:
    everything, size = np.zeros(parts * (2 * phases + 2)), parts * phases
    work, halo = everything[:size].reshape(parts, phases), everything[size : 2 * size].reshape(parts, phases)
    return Loads(everything, work, halo, everything[2 * size : 2 * size + parts], everything[2 * size + parts :])


class _Vertices(NamedTuple):
    work: np.ndarray
    state: np.ndarray
    home: np.ndarray


class LoadCounter:
    """The work and migration of a rank's own vertices, kept up to date by counting only those that have moved."""

    def __init__(self, vertices: Graph | Hypergraph, parts: int) -> None:
        self._vertices = _Vertices(vertices.work, vertices.state, vertices.home)
        self._counted = np.full(len(vertices.work), -1, np.int32)
        self._own, self._copy = no_loads(parts, vertices.work.shape[1]), no_loads(parts, vertices.work.shape[1])

    def loads(self, owners: np.ndarray) -> Loads:
        """The loads under these owners, with no halo. The caller may change them; the next call overwrites them."""
        _count(self._vertices, owners, self._counted, self._own)
        self._copy.everything[:] = self._own.everything
        return self._copy

    def inherit(self, coarser: "LoadCounter", coarse_owners: np.ndarray, owners: np.ndarray) -> None:
        """Start from the count on a coarser graph, whose owners these are the projection of."""
        self._own.everything[:] = coarser.loads(coarse_owners).everything
        self._counted[:] = owners[: len(self._counted)]


@step
def _enter(vertices: _Vertices, v: int, part: int, sign: float, loads: Loads) -> None:
    for phase in range(vertices.work.shape[1]):
        loads.work[part, phase] += sign * vertices.work[v, phase]
    if vertices.home[v] != part and vertices.home[v] >= 0:
        loads.moved[vertices.home[v]] += sign * vertices.state[v]
        loads.moved[part] += sign * vertices.state[v]


@lean_kernel
def _count(vertices: _Vertices, owners: np.ndarray, counted: np.ndarray, loads: Loads) -> None:
    for first in range(0, len(counted), RUN):
        now, before, differs = owners[first : min(first + RUN, len(counted))], counted[first : first + RUN], 0
        for offset in range(len(now)):
            differs |= now[offset] ^ before[offset]
        for offset in range(len(now) if differs else 0):
            if now[offset] != before[offset]:
                if before[offset] >= 0:
                    _enter(vertices, unsigned(first + offset), unsigned(before[offset]), -1.0, loads)
                _enter(vertices, unsigned(first + offset), unsigned(now[offset]), 1.0, loads)
                before[offset] = now[offset]


@lean_kernel
def add_traffic(loads: Loads, traffic: QuotientEdges, distance: np.ndarray) -> None:
    """Add what parts send each other to the halos and the boundaries of both."""
    for edge in range(len(traffic.sources)):
        source, target = traffic.sources[edge], traffic.targets[edge]
        far = distance[source, target] if len(distance) else 1.0
        for part in (source, target):
            for phase in range(traffic.amounts.shape[1]):
                loads.halo[part, phase] += far * traffic.amounts[edge, phase]
                loads.boundary[part] += traffic.amounts[edge, phase]
