"""The quotient graph: a vertex for each part, and an edge for each boundary between two."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step
from drama_py.engine.structures.graph import NOWHERE, Graph
from drama_py.exchange.team import Team

EMPTY = -1
NEIGHBOURS_EXPECTED = 32  # a part; a table that proves too small is made again


class QuotientEdges(NamedTuple):
    """Directed edges between parts, each with a row of amounts, such as its bytes by phase."""

    sources: np.ndarray
    targets: np.ndarray
    amounts: np.ndarray  # (edges, columns)


class PairTable(NamedTuple):
    """A hash table in which kernels sum the amounts of ordered pairs of parts."""

    keys: np.ndarray  # int64; source << 32 | target, or EMPTY
    amounts: np.ndarray  # (slots + 1, columns); the last row takes what finds no room
    room: np.ndarray  # int64 (1,): how many more pairs fit; negative once one did not


@step
def slot_of(table: PairTable, source: int, target: int) -> int:
    """The row of `amounts` for this pair."""
    key, mask = np.int64(source) << 32 | target, len(table.keys) - 1
    slot = ((key * 0x2545F4914F6CDD1D) >> 40) & mask
    while table.keys[slot] != EMPTY and table.keys[slot] != key:
        slot = (slot + 1) & mask
    if table.keys[slot] == EMPTY:
        table.room[0] -= 1
        if table.room[0] < 0:
            return len(table.keys)
        table.keys[slot] = key
    return int(slot)


def tabulate(fill: Callable[[PairTable], None], parts: int, columns: int) -> QuotientEdges:
    """The edges that `fill` enters into a table, in no order. `parts` is about how many of them it will meet."""
    slots = 1 << (parts * min(parts, NEIGHBOURS_EXPECTED)).bit_length()
    while True:
        table = PairTable(np.full(slots, EMPTY), np.zeros((slots + 1, columns)), np.array([slots * 3 // 4]))
        fill(table)
        if table.room[0] >= 0:
            used = np.flatnonzero(table.keys != EMPTY)
            keys = table.keys[used]
            return QuotientEdges(keys >> 32, keys & 0xFFFFFFFF, table.amounts[used])
        slots *= 8


def sum_parallel(sources: np.ndarray, targets: np.ndarray, amounts: np.ndarray) -> QuotientEdges:
    """One edge for each distinct ordered pair, sorted by source and then by target."""
    keys = sources.astype(np.int64) << 32 | targets
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    firsts = np.flatnonzero(np.diff(keys, prepend=EMPTY))
    summed = np.add.reduceat(amounts[order], firsts, dtype=np.float64)
    return QuotientEdges(keys[firsts] >> 32, keys[firsts] & 0xFFFFFFFF, summed)


def symmetric(edges: QuotientEdges) -> QuotientEdges:
    """Both directions of every edge, each with the sum of the two."""
    sources, targets, amounts = edges
    return sum_parallel(np.append(sources, targets), np.append(targets, sources), np.vstack([amounts, amounts]))


def gathered(edges: QuotientEdges, team: Team) -> QuotientEdges:
    """The edges of all ranks, which may repeat. Collective."""
    columns = edges.sources.astype(np.int32), edges.targets.astype(np.int32), edges.amounts
    return QuotientEdges(*team.gather_together(*columns))


def cut_edges(graph: Graph, owners: np.ndarray, parts: int) -> QuotientEdges:
    """The bytes by phase between parts. A cut edge is listed from both ends, so each counts half of it."""
    return tabulate(
        lambda table: _sum_cut_edges(graph, owners, table), min(parts, len(owners) + 1), max(graph.halo.shape[1], 1)
    )


@lean_kernel
def _sum_cut_edges(graph: Graph, owners: np.ndarray, table: PairTable) -> None:
    for v in range(len(graph.work)):
        for edge in range(graph.starts[v], graph.starts[v + 1]):
            other = owners[graph.neighbours[edge]]
            if other != owners[v] and min(other, owners[v]) >= 0:
                slot = slot_of(table, owners[v], other)
                for phase in range(table.amounts.shape[1]):
                    table.amounts[slot, phase] += (
                        graph.halo[edge, phase] if graph.halo.shape[1] else graph.weights[edge]
                    ) / 2


def as_graph(edges: QuotientEdges, parts: int) -> Graph:
    """`symmetric` edges as a graph of equal vertices, weighted by the sum of the amounts."""
    starts = np.searchsorted(edges.sources, np.arange(parts + 1)).astype(np.uint32)
    weights, nowhere = edges.amounts.sum(axis=1).astype(np.float32), np.full(parts, NOWHERE, np.int32)
    no_halo, vertices = np.zeros((len(weights), 0), np.float32), (np.ones((parts, 1)), np.zeros(parts, np.float32))
    return Graph(starts, edges.targets.astype(np.uint32), weights, no_halo, *vertices, nowhere, nowhere)
