"""Sweeps of single-vertex moves that may go uphill, by less as the temperature falls.

One rule serves every purpose: a move is taken if it costs less, in cut, migration and the penalty
on imbalance together, than a random allowance. Raising the penalty makes it a balancer.
"""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step, wide
from drama_py.engine.chance import advance, below, uphill
from drama_py.engine.graph import Graph
from drama_py.engine.refinement.loads import Loads
from drama_py.engine.refinement.prices import (
    Prices,
    halo_price,
    learn_bias,
    load_cost,
    migration_cost,
    shift_load,
    warmth,
)

UNLISTED = -3  # in `targets`: the vertex is not among the active ones
INSIDE = -2  # it is, for the sake of jumps alone
UNKNOWN = -1  # it is, but has to be looked at afresh
MOST_CONTACTS = 32  # parts that one vertex weighs against each other


class Walk(NamedTuple):
    """A partition being annealed, with what is remembered so that most vertices need no look at their edges."""

    owners: np.ndarray  # int32; own vertices, then ghosts
    active: np.ndarray  # uint32; the first length[0] are the vertices that may lie on a boundary
    length: np.ndarray
    targets: np.ndarray  # int32; each vertex's best other part when it was last looked at
    gains: np.ndarray  # float32; a bound on what the cut gains from that move
    heat: np.ndarray  # float32; the vertex's mean edge, which is the unit of its temperature
    contacts: np.ndarray  # int32 scratch: the parts next to one vertex
    ties: np.ndarray  # scratch: the weight of its edges to each


class Schedule(NamedTuple):
    temperatures: np.ndarray  # one for each pass, in edges
    jumps: int  # how many parts that are no neighbours a vertex of an overloaded part tries
    learning: float  # the rate at which the biases learn


def start_walk(owners: np.ndarray, candidates: np.ndarray) -> Walk:
    """`candidates` is true for at least every own vertex on a boundary."""
    own, listed = len(candidates), np.flatnonzero(candidates)
    active = np.empty(2 * own, np.uint32)  # Within one pass a vertex may be dropped and listed again.
    targets = np.full(own, UNLISTED, np.int32)
    active[: len(listed)], targets[listed] = listed, UNKNOWN
    scratch = np.empty(MOST_CONTACTS + 1, np.int32), np.empty(MOST_CONTACTS + 1)
    gains, heat = np.zeros((2, own), np.float32)
    return Walk(owners, active, np.array([len(listed)]), targets, gains, heat, *scratch)


@step
def _wake(walk: Walk, v: int) -> None:
    if walk.targets[v] == UNLISTED:
        walk.active[walk.length[0]] = v
        walk.length[0] += 1
    walk.targets[v] = UNKNOWN


@lean_kernel
def wake(walk: Walk, vertices: np.ndarray) -> None:
    """Have these vertices looked at afresh, as after a change to their ghost neighbours."""
    for v in vertices:
        _wake(walk, v)


@step
def find_contacts(graph: Graph, walk: Walk, v: int) -> int:
    """List the parts next to v, its own first, with the weight of its edges to each. Returns their number."""
    contacts, ties, found = walk.contacts, walk.ties, 1
    part, inside = walk.owners[v], 0.0
    for edge in range(graph.starts[v], graph.starts[v + 1]):
        other = walk.owners[graph.neighbours[edge]]
        if other == part:
            inside += graph.weights[edge]
            continue
        slot = 1
        while slot < found and contacts[slot] != other:
            slot += 1
        if slot < found:
            ties[slot] += graph.weights[edge]
        elif found < MOST_CONTACTS:
            contacts[found], ties[found] = other, graph.weights[edge]
            found += 1
    contacts[0], ties[0] = part, inside
    return found


@step
def cut_if_on(prices: Prices, walk: Walk, found: int, part: int) -> float:
    """What the edges of the vertex whose contacts are listed would cost with it on `part`."""
    cost = 0.0
    for slot in range(found):
        cost += walk.ties[slot] * halo_price(prices, part, walk.contacts[slot])
    return cost


@step
def _arrival_cost(graph: Graph, prices: Prices, load: np.ndarray, v: int, source: int, target: int) -> float:
    moving = graph.state[v] * migration_cost(prices, graph.home[v], source, target)
    return moving + load_cost(prices, load, target, graph.work, v, 1.0)


@step
def _move(graph: Graph, prices: Prices, load: np.ndarray, walk: Walk, v: int, target: int) -> None:
    source, price = walk.owners[v], halo_price(prices, walk.owners[v], target)
    walk.owners[v] = target
    shift_load(prices, load, graph.work, v, source, target)
    for edge in range(graph.starts[v], graph.starts[v + 1]):
        u = graph.neighbours[edge]
        if u >= len(walk.targets):
            continue
        if walk.owners[u] == source and walk.targets[u] == target:
            walk.gains[u] += 2 * price * graph.weights[edge]
        elif walk.owners[u] == target and walk.targets[u] == source:
            walk.gains[u] -= 2 * price * graph.weights[edge]
        else:
            _wake(walk, u)


@step
def _look_for_target(
    graph: Graph, prices: Prices, load: np.ndarray, walk: Walk, v: int, found: int, jumps: int, state: int
) -> float:
    """Note v's best target among its contacts, its home and `jumps` random parts. Returns the cost of arriving."""
    source, best = walk.owners[v], np.inf
    now = cut_if_on(prices, walk, found, source)
    for slot in range(1, found + jumps):
        state = advance(state)
        other = walk.contacts[slot] if slot < found else below(state, len(load))
        if slot == found and graph.home[v] >= 0:
            other = graph.home[v]
        if other != source:
            gain = now - cut_if_on(prices, walk, found, other)
            cost = _arrival_cost(graph, prices, load, v, source, other) - gain
            if cost < best:
                best, walk.targets[v], walk.gains[v] = cost, other, gain
    return best


@step
def _visit(
    graph: Graph, prices: Prices, load: np.ndarray, walk: Walk, v: int, schedule: Schedule, turn: int, state: int
) -> None:
    source, target = walk.owners[v], walk.targets[v]
    relief = -load_cost(prices, load, source, graph.work, v, -1.0)
    draw, desperate = schedule.temperatures[turn] * uphill(state), schedule.jumps > 0 and relief > 0.7 * walk.heat[v]
    if target == INSIDE and schedule.jumps and not desperate:
        return
    # Mostly the remembered target shows that no move is in reach. Now and then the others get a look too.
    glance, reach = target >= 0 and not desperate and (state >> 20) & 7 != 0, draw * walk.heat[v] + relief
    if glance and _arrival_cost(graph, prices, load, v, source, target) - walk.gains[v] > reach:
        return
    found, weight = find_contacts(graph, walk, v), 0.0
    for slot in range(found):
        weight += walk.ties[slot]
    walk.heat[v] = weight / max(wide(graph.starts[v + 1]) - graph.starts[v], 1)
    if graph.fixed[v] >= 0 or (found == 1 and not desperate):
        if found == 1:
            walk.targets[v] = INSIDE if schedule.jumps else UNLISTED
        return
    cost = _look_for_target(graph, prices, load, walk, v, found, schedule.jumps * desperate, state)
    if cost < np.inf:
        walk.heat[v] *= warmth(prices, source, walk.targets[v])
    if cost <= draw * walk.heat[v] + relief:
        _move(graph, prices, load, walk, v, walk.targets[v])
        walk.targets[v], walk.gains[v] = source, -walk.gains[v]


@lean_kernel
def sweep(graph: Graph, prices: Prices, load: np.ndarray, walk: Walk, schedule: Schedule, state: int) -> None:
    """One pass over the active vertices at each temperature. Those woken in a pass wait for the next."""
    for turn in range(len(schedule.temperatures)):
        learn_bias(prices, load, schedule.learning)
        index, kept, listed = 0, 0, walk.length[0]
        while index < walk.length[0]:
            v = walk.active[index]
            if index < listed:
                state = advance(state)
                _visit(graph, prices, load, walk, v, schedule, turn, state)
            walk.active[kept] = v
            kept += walk.targets[v] != UNLISTED
            index += 1
        walk.length[0] = kept


@lean_kernel
def add_halo(graph: Graph, walk: Walk, distance: np.ndarray, loads: Loads) -> None:
    """Add this rank's share of the parts' halos and boundaries to `loads`."""
    for index in range(walk.length[0]):
        v = walk.active[index]
        part = walk.owners[v]
        loads.boundary[part] += 1
        for edge in range(graph.starts[v], graph.starts[v + 1]):
            other = walk.owners[graph.neighbours[edge]]
            if other != part:
                far = distance[part, other] if len(distance) else 1.0
                if graph.halo.shape[1] == 0:
                    loads.halo[part, 0] += far * graph.weights[edge]
                for phase in range(graph.halo.shape[1]):
                    loads.halo[part, phase] += far * graph.halo[edge, phase]
