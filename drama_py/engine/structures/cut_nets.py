"""Count exactly what the parts send each other."""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step, wide
from drama_py.engine.structures.hypergraph import FinestLevel, Hypergraph
from drama_py.engine.structures.work_list import WorkList, enlist

NONE = 1 << 62


class PairTable(NamedTuple):
    """Bytes by phase for each pair of a sending and a receiving part, as a hash table."""

    keys: np.ndarray  # sender * parts + receiver, or -1
    sizes: np.ndarray  # (slots, phases)


@lean_kernel
def update_cut(hypergraph: Hypergraph, owners: np.ndarray, cut: WorkList, suspects: np.ndarray) -> None:
    """List those of the `suspects` that are cut."""
    for net in suspects:
        part, differs = owners[hypergraph.holders[net]], 0
        for slot in range(hypergraph.net_starts[net], hypergraph.net_starts[net + 1]):
            differs |= owners[hypergraph.pins[slot]] ^ part
        if differs:
            enlist(cut, net)


def find_cut(hypergraph: Hypergraph, owners: np.ndarray) -> WorkList:
    nets = len(hypergraph.holders)
    cut = WorkList(np.zeros(nets, bool), np.empty(nets, np.int32), np.zeros(1, np.int64))
    update_cut(hypergraph, owners, cut, np.arange(nets, dtype=np.int32))
    return cut


def count_traffic(
    finest: FinestLevel, owners: np.ndarray, cut: WorkList, parts: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Senders, receivers and bytes by phase, for the nets that this rank holds. Prunes `cut` on the way."""
    phases, slots = finest.links.sizes.shape[1], 1 << (32 * min(parts, int(cut.length[0]) + 1)).bit_length()
    needs, seen, needy = np.empty((parts, phases)), np.empty(parts, np.int32), np.empty(parts, np.int32)
    while True:
        table = PairTable(np.full(slots, -1, np.int64), np.zeros((slots, phases)))
        seen[:] = -1
        if _count(finest.hypergraph, finest.links.sizes, owners, cut, table, needs, seen, needy):
            used = np.flatnonzero(table.keys >= 0)
            return table.keys[used] // parts, table.keys[used] % parts, table.sizes[used]
        slots *= 8


@step
def _find_needs(
    hypergraph: Hypergraph,
    sizes: np.ndarray,
    owners: np.ndarray,
    net: int,
    needs: np.ndarray,
    seen: np.ndarray,
    needy: np.ndarray,
) -> int:
    """List the parts other than its owner that have a pin on a net, with the most that each needs. Returns how many."""
    owner, first, end = owners[hypergraph.holders[net]], hypergraph.net_starts[net], hypergraph.net_starts[net + 1]
    found, done = 0, -1
    while True:
        # A pass, free of branches, finds the next pair of a part and a link. Most nets have just one.
        lowest, highest = NONE, -1
        for slot in range(first, end):
            part = owners[hypergraph.pins[slot]]
            pair = wide(part) << 16 | hypergraph.pin_links[slot]
            wanted = (part != owner) & (pair > done)
            lowest, highest = min(lowest, pair if wanted else NONE), max(highest, pair if wanted else -1)
        if lowest == NONE:
            return found
        part, done = lowest >> 16, lowest
        for phase in range(needs.shape[1]):
            needs[part, phase] = max(sizes[lowest & 0xFFFF, phase], needs[part, phase] if seen[part] == net else 0.0)
        if seen[part] != net:
            seen[part], needy[found] = net, part
            found += 1
        if lowest == highest:
            return found


@lean_kernel
def _count(
    hypergraph: Hypergraph,
    sizes: np.ndarray,
    owners: np.ndarray,
    cut: WorkList,
    table: PairTable,
    needs: np.ndarray,
    seen: np.ndarray,
    needy: np.ndarray,
) -> bool:
    """Returns whether the table was large enough."""
    parts, phases = needs.shape
    room, kept = len(table.keys) * 3 // 4, 0
    for index in range(cut.length[0]):
        net = cut.items[index]
        owner = owners[hypergraph.holders[net]]
        found = _find_needs(hypergraph, sizes, owners, net, needs, seen, needy)
        cut.listed[net], cut.items[kept] = found > 0, net
        kept += found > 0
        for position in range(found if hypergraph.holders[net] < len(hypergraph.work) else 0):
            key = owner * parts + needy[position]
            slot = ((key * 0x2545F4914F6CDD1D) >> 24) & (len(table.keys) - 1)
            while table.keys[slot] >= 0 and table.keys[slot] != key:
                slot = (slot + 1) & (len(table.keys) - 1)
            room -= table.keys[slot] < 0
            if room >= 0:
                table.keys[slot] = key
                for phase in range(phases):
                    table.sizes[slot, phase] += needs[needy[position], phase]
    cut.length[0] = kept
    return room >= 0
