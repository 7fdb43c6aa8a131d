"""The quotient graph: a vertex for each part, and an edge for each boundary between two."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step, wide
from drama_py.compiled.rows import for_kernel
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


def empty_table(parts: int, columns: int) -> PairTable:
    """With room for the pairs among about so many parts."""
    return _table(1 << (parts * min(parts, NEIGHBOURS_EXPECTED)).bit_length(), columns)


def _table(slots: int, columns: int) -> PairTable:
    return PairTable(np.empty(slots, np.int64), np.empty((slots + 1, columns)), np.empty(1, np.int64))


@lean_kernel
def _clear(table: PairTable) -> None:
    table.keys[:], table.amounts[:], table.room[0] = EMPTY, 0.0, len(table.keys) * 3 // 4


def refilled(table: PairTable, fill: Callable[[PairTable], None]) -> PairTable:
    """The table with only what `fill` enters, or else a larger one."""
    while True:
        _clear(table)
        fill(table)
        if table.room[0] >= 0:
            return table
        table = _table(8 * len(table.keys), table.amounts.shape[1])


def edges_in(table: PairTable) -> QuotientEdges:
    """In no order."""
    used = (table.keys != EMPTY).nonzero()[0]
    keys = table.keys[used]
    return QuotientEdges(keys >> 32, keys & 0xFFFFFFFF, table.amounts.take(used, axis=0))


def tabulate(fill: Callable[[PairTable], None], parts: int, columns: int) -> QuotientEdges:
    """The edges that `fill` enters into a table. `parts` is about how many of them it will meet."""
    return edges_in(refilled(empty_table(parts, columns), fill))


def sum_parallel(sources: np.ndarray, targets: np.ndarray, amounts: np.ndarray) -> QuotientEdges:
    """One edge for each distinct ordered pair, sorted by source and then by target."""
    count, ends = len(sources), np.array([sources, targets], np.uint32)
    places, orders = np.empty(int(ends.max(initial=0)) + 2, np.uint32), np.empty((2, count), np.uint32)
    summed = QuotientEdges(np.empty(count, np.int64), np.empty(count, np.int64), np.zeros(amounts.shape))
    count = _sum_runs(ends, for_kernel(amounts, np.float64), places, orders, summed)
    return QuotientEdges(summed.sources[:count], summed.targets[:count], summed.amounts[:count])


@step
def _sort_by(keys: np.ndarray, order: np.ndarray, places: np.ndarray, result: np.ndarray) -> None:
    """A stable counting sort, whose time follows the edges and the parts and has no logarithm in it."""
    places[:] = 0
    for key in keys:
        places[key + 1] += 1
    for key in range(1, len(places)):
        places[key] += places[key - 1]
    for edge in order:
        result[places[keys[edge]]] = edge
        places[keys[edge]] += 1


@lean_kernel
def _sum_runs(ends: np.ndarray, amounts: np.ndarray, places: np.ndarray, orders: np.ndarray, out: QuotientEdges) -> int:
    for edge in range(len(amounts)):
        orders[0, edge] = edge
    _sort_by(ends[1], orders[0], places, orders[1])
    _sort_by(ends[0], orders[1], places, orders[0])
    last = source = target = -1
    for edge in orders[0]:
        last += (ends[0, edge] != source) | (ends[1, edge] != target)
        source, target = wide(ends[0, edge]), wide(ends[1, edge])
        out.sources[last], out.targets[last] = source, target
        for column in range(amounts.shape[1]):
            out.amounts[last, column] += amounts[edge, column]
    return last + 1


def symmetric(edges: QuotientEdges) -> QuotientEdges:
    """Both directions of every edge, each with the sum of the two."""
    sources, targets, amounts = edges
    return sum_parallel(np.append(sources, targets), np.append(targets, sources), np.vstack([amounts, amounts]))


def narrowed(edges: QuotientEdges) -> QuotientEdges:
    """In the dtypes in which they travel."""
    return QuotientEdges(edges.sources.astype(np.int32), edges.targets.astype(np.int32), edges.amounts)


def gathered(edges: QuotientEdges, team: Team) -> QuotientEdges:
    """The edges of all ranks, which may repeat. Collective."""
    return QuotientEdges(*team.gather_together(*narrowed(edges)))


def summed_over_ranks(edges: QuotientEdges, team: Team) -> QuotientEdges:
    """`sum_parallel` of all ranks' edges, which is quickest where each has sorted its own. Collective."""
    return sum_parallel(*gathered(sum_parallel(*edges), team))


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
