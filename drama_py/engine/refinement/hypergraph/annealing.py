"""Anneal on the true halo.

Moving one tetrahedron seldom changes which nodes are shared, so the main move takes all of a
part's elements round a shared node to the other side at once.
"""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step, wide
from drama_py.engine.random_numbers import advance, below, uphill
from drama_py.engine.refinement.hypergraph.move_sets import (
    HUB,
    MoveSet,
    add,
    clear,
    commit,
    halo_cost,
    is_free,
    newly_cut,
    pin_count,
)
from drama_py.engine.refinement.objective import Objective, load_cost, migration_cost, shift_load, temperature_scale
from drama_py.engine.structures.hypergraph import Hypergraph, Links
from drama_py.engine.structures.work_list import WorkList, enlist

WIDEST = 256  # nets that a move_set may touch; wider ones are left to the other levels
LARGEST_SHARE = 0.45  # of a net's elements that a part gives up at once unless it is pressed


class Sweep(NamedTuple):
    temperature: float  # in nets
    net_size: float  # the bytes of a typical net
    star: float  # the elements in a typical move
    singles: float  # the share of moves that take one element only
    mine: np.ndarray  # bool, by part: whether this thread may change it
    seed: int


@step
def propose(hypergraph: Hypergraph, links: Links, owners: np.ndarray, net: int, state: int) -> tuple[int, int]:
    """A random part on a net as the target, and the slot of a free pin in another part, or -1.

    A node is only proposed to a part whose real elements use it.
    """
    first, size = hypergraph.net_starts[net], pin_count(hypergraph, net)
    chosen = first + below(state, size)
    target, slot = owners[hypergraph.pins[chosen]], below(advance(state), size)
    anchored = links.bits[hypergraph.pin_links[chosen]] & links.anchors != 0
    for _ in range(size if size <= HUB else 0):
        slot = slot + 1 if slot + 1 < size else 0
        v = hypergraph.pins[first + slot]
        may_move = v < hypergraph.elements or (anchored and v == hypergraph.holders[net])
        if owners[v] != target and may_move and is_free(hypergraph, v):
            return target, first + slot
    return target, -1


@step
def migration_of(hypergraph: Hypergraph, objective: Objective, move_set: MoveSet, source: int, target: int) -> float:
    cost = 0.0
    for index in range(move_set.counts[0]):
        v = move_set.vertices[index]
        cost += hypergraph.state[v] * migration_cost(objective, hypergraph.home[v], source, target)
    return cost


@step
def _share(hypergraph: Hypergraph, owners: np.ndarray, net: int, part: int) -> float:
    """How much of a net's elements a part has."""
    count = 0
    for slot in range(hypergraph.net_starts[net], hypergraph.net_starts[net + 1]):
        count += owners[hypergraph.pins[slot]] == part
    return (count - (owners[hypergraph.holders[net]] == part)) / max(pin_count(hypergraph, net) - 1, 1)


@step
def _add_star(
    hypergraph: Hypergraph, links: Links, owners: np.ndarray, move_set: MoveSet, net: int, chosen: int
) -> None:
    """Add the net's other elements that lie in the chosen pin's part and are real, or virtual, like it."""
    source = owners[hypergraph.pins[chosen]]
    real = links.bits[hypergraph.pin_links[chosen]] & links.anchors != 0
    for slot in range(hypergraph.net_starts[net], hypergraph.net_starts[net + 1]):
        v = hypergraph.pins[slot]
        fellow = owners[v] == source and v < hypergraph.elements and not move_set.member[v] and hypergraph.fixed[v] < 0
        if fellow and (links.bits[hypergraph.pin_links[slot]] & links.anchors != 0) == real:
            add(hypergraph, move_set, v)


@step
def _load_cost(objective: Objective, load: np.ndarray, work: np.ndarray, row: int, source: int, target: int) -> float:
    cost = 0.0
    for side in range(2):
        cost += load_cost(objective, load, target if side else source, work, row, 2.0 * side - 1)
    return cost


@lean_kernel
def polish(
    hypergraph: Hypergraph,
    links: Links,
    objective: Objective,
    load: np.ndarray,
    owners: np.ndarray,
    cut: WorkList,
    move_set: MoveSet,
    nets: np.ndarray,
    sweep: Sweep,
) -> int:
    """Try one move at each of these nets. Those whose move is not ours go to the front; returns how many."""
    state, deferred = sweep.seed, 0
    for net in nets:
        state = advance(advance(state))
        proposed, slot = propose(hypergraph, links, owners, net, state)
        if not sweep.mine[proposed] or (slot >= 0 and not sweep.mine[owners[hypergraph.pins[slot]]]):
            nets[deferred] = net
            deferred += 1
            continue
        if slot < 0:
            continue
        state = advance(advance(state))
        v = hypergraph.pins[slot]
        source, target = wide(owners[v]), wide(proposed)
        unit = sweep.net_size * temperature_scale(objective, source, target)
        allowance = sweep.temperature * unit * uphill(state)
        star = v < hypergraph.elements and (state >> 24) & 1023 >= 1024 * sweep.singles
        # Unless imbalance presses for it, a move that would bend a flat boundary is not worth a closer look.
        pressure = -_load_cost(objective, load, hypergraph.work, v, source, target) * (sweep.star if star else 1.0)
        pressed, real = pressure > unit, links.bits[hypergraph.pin_links[slot]] & links.anchors != 0
        if star and real and not pressed and _share(hypergraph, owners, net, source) > LARGEST_SHARE:
            continue
        add(hypergraph, move_set, v)
        if star:
            _add_star(hypergraph, links, owners, move_set, net, slot)
        # A star frees its own net, so it can afford to cut one other.
        if move_set.counts[1] <= WIDEST and newly_cut(hypergraph, move_set, cut) <= star + max(pressure, 0.0) / unit:
            cost = halo_cost(hypergraph, links, objective, owners, move_set, source, target)
            cost += migration_of(hypergraph, objective, move_set, source, target)
            if cost + _load_cost(objective, load, move_set.work, 0, source, target) <= allowance:
                commit(move_set, owners, cut, target)
                shift_load(objective, load, move_set.work, 0, source, target)
        clear(move_set)
    return deferred


@lean_kernel
def settle_nodes(hypergraph: Hypergraph, links: Links, owners: np.ndarray, cut: WorkList, nets: np.ndarray) -> None:
    """Give each of these nodes to a part whose real elements use it, unless its owner is one.

    A node without an owner (-1) and without real elements goes to any part that needs it.
    """
    for net in nets:
        node = hypergraph.holders[net]
        if net >= hypergraph.node_nets or not is_free(hypergraph, node):
            continue
        first, size = hypergraph.net_starts[net], pin_count(hypergraph, net)
        slot, choice, anchored = below(advance(advance(net)), size), owners[node], False
        for _ in range(size):
            slot = slot + 1 if slot + 1 < size else 0
            part = owners[hypergraph.pins[first + slot]]
            if links.bits[hypergraph.pin_links[first + slot]] & links.anchors != 0:
                if part == owners[node] or not anchored:
                    choice, anchored = part, True
                if part == owners[node]:
                    break
            elif choice < 0:
                choice = part
        if choice != owners[node]:
            owners[node] = choice
            for arc in range(hypergraph.vertex_starts[node], hypergraph.vertex_starts[node + 1]):
                enlist(cut, hypergraph.nets[arc])
