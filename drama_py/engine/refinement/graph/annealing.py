"""Sweeps of single-vertex moves that may go uphill, by less as the temperature falls.

One rule serves every purpose: a move is taken if it costs less, in cut, migration and the penalty
on imbalance together, than a random allowance. Raising the penalty makes it a balancer.
"""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step, wide
from drama_py.engine.random_numbers import advance, below, uphill
from drama_py.engine.refinement.objective import (
    Objective,
    halo_price,
    load_cost,
    migration_cost,
    shift_load,
    step_multipliers,
    temperature_scale,
)
from drama_py.engine.structures.graph import Graph
from drama_py.engine.structures.loads import Loads

UNLISTED = -3  # in `targets`: the vertex is not among the active ones
INSIDE = -2  # it is, for the sake of jumps alone
UNKNOWN = -1  # it is, but has to be looked at afresh
MOST_ADJACENT = 32  # parts that one vertex weighs against each other


class Boundary(NamedTuple):
    """A partition being annealed, with what is remembered so that most vertices need no look at their edges."""

    owners: np.ndarray  # int32; own vertices, then ghosts
    active: np.ndarray  # uint32; the first length[0] are the vertices that may lie on a boundary
    length: np.ndarray
    targets: np.ndarray  # int32; each vertex's best other part when it was last looked at
    gains: np.ndarray  # float32; a bound on what the cut gains from that move
    mean_edge: np.ndarray  # float32; the vertex's mean edge, which is the unit of its temperature
    adjacent: np.ndarray  # int32 scratch: the parts next to one vertex
    connectivity: np.ndarray  # scratch: the weight of its edges to each


class Schedule(NamedTuple):
    temperatures: np.ndarray  # one for each pass, in edges
    jumps: int  # how many parts that are no neighbours a vertex of an overloaded part tries
    learning: float  # the rate at which the multipliers learn


def new_boundary(owners: np.ndarray, candidates: np.ndarray) -> Boundary:
    """`candidates` is true for at least every own vertex on a boundary."""
    own, listed = len(candidates), np.flatnonzero(candidates)
    active = np.empty(2 * own, np.uint32)  # Within one pass a vertex may be dropped and listed again.
    targets = np.full(own, UNLISTED, np.int32)
    active[: len(listed)], targets[listed] = listed, UNKNOWN
    scratch = np.empty(MOST_ADJACENT + 1, np.int32), np.empty(MOST_ADJACENT + 1)
    gains, mean_edge = np.zeros((2, own), np.float32)
    return Boundary(owners, active, np.array([len(listed)]), targets, gains, mean_edge, *scratch)


@step
def _wake(boundary: Boundary, v: int) -> None:
    if boundary.targets[v] == UNLISTED:
        boundary.active[boundary.length[0]] = v
        boundary.length[0] += 1
    boundary.targets[v] = UNKNOWN


@lean_kernel
def wake(boundary: Boundary, vertices: np.ndarray) -> None:
    """Have these vertices looked at afresh, as after a change to their ghost neighbours."""
    for v in vertices:
        _wake(boundary, v)


@step
def find_adjacent_parts(graph: Graph, boundary: Boundary, v: int) -> int:
    """List the parts next to v, its own first, with the weight of its edges to each. Returns their number."""
    adjacent, connectivity, found = boundary.adjacent, boundary.connectivity, 1
    part, inside = boundary.owners[v], 0.0
    for edge in range(graph.starts[v], graph.starts[v + 1]):
        other = boundary.owners[graph.neighbours[edge]]
        if other == part:
            inside += graph.weights[edge]
            continue
        slot = 1
        while slot < found and adjacent[slot] != other:
            slot += 1
        if slot < found:
            connectivity[slot] += graph.weights[edge]
        elif found < MOST_ADJACENT:
            adjacent[found], connectivity[found] = other, graph.weights[edge]
            found += 1
    adjacent[0], connectivity[0] = part, inside
    return found


@step
def cut_if_on(objective: Objective, boundary: Boundary, found: int, part: int) -> float:
    """What the edges of the vertex whose adjacent are listed would cost with it on `part`."""
    cost = 0.0
    for slot in range(found):
        cost += boundary.connectivity[slot] * halo_price(objective, part, boundary.adjacent[slot])
    return cost


@step
def _arrival_cost(graph: Graph, objective: Objective, load: np.ndarray, v: int, source: int, target: int) -> float:
    moving = graph.state[v] * migration_cost(objective, graph.home[v], source, target)
    return moving + load_cost(objective, load, target, graph.work, v, 1.0)


@step
def _move(graph: Graph, objective: Objective, load: np.ndarray, boundary: Boundary, v: int, target: int) -> None:
    source, price = boundary.owners[v], halo_price(objective, boundary.owners[v], target)
    boundary.owners[v] = target
    shift_load(objective, load, graph.work, v, source, target)
    for edge in range(graph.starts[v], graph.starts[v + 1]):
        u = graph.neighbours[edge]
        if u >= len(boundary.targets):
            continue
        if boundary.owners[u] == source and boundary.targets[u] == target:
            boundary.gains[u] += 2 * price * graph.weights[edge]
        elif boundary.owners[u] == target and boundary.targets[u] == source:
            boundary.gains[u] -= 2 * price * graph.weights[edge]
        else:
            _wake(boundary, u)


@step
def _look_for_target(
    graph: Graph, objective: Objective, load: np.ndarray, boundary: Boundary, v: int, found: int, jumps: int, state: int
) -> float:
    """Note v's best target among its adjacent, its home and `jumps` random parts. Returns the cost of arriving."""
    source, best = boundary.owners[v], np.inf
    now = cut_if_on(objective, boundary, found, source)
    for slot in range(1, found + jumps):
        state = advance(state)
        other = boundary.adjacent[slot] if slot < found else below(state, len(load))
        if slot == found and graph.home[v] >= 0:
            other = graph.home[v]
        if other != source:
            gain = now - cut_if_on(objective, boundary, found, other)
            cost = _arrival_cost(graph, objective, load, v, source, other) - gain
            if cost < best:
                best, boundary.targets[v], boundary.gains[v] = cost, other, gain
    return best


@step
def _visit(
    graph: Graph,
    objective: Objective,
    load: np.ndarray,
    boundary: Boundary,
    v: int,
    schedule: Schedule,
    turn: int,
    state: int,
) -> None:
    source, target = boundary.owners[v], boundary.targets[v]
    relief = -load_cost(objective, load, source, graph.work, v, -1.0)
    draw, desperate = (
        schedule.temperatures[turn] * uphill(state),
        schedule.jumps > 0 and relief > 0.7 * boundary.mean_edge[v],
    )
    if target == INSIDE and schedule.jumps and not desperate:
        return
    # Mostly the remembered target shows that no move is in reach. Now and then the others get a look too.
    glance, reach = target >= 0 and not desperate and (state >> 20) & 7 != 0, draw * boundary.mean_edge[v] + relief
    if glance and _arrival_cost(graph, objective, load, v, source, target) - boundary.gains[v] > reach:
        return
    found, weight = find_adjacent_parts(graph, boundary, v), 0.0
    for slot in range(found):
        weight += boundary.connectivity[slot]
    boundary.mean_edge[v] = weight / max(wide(graph.starts[v + 1]) - graph.starts[v], 1)
    if graph.fixed[v] >= 0 or (found == 1 and not desperate):
        if found == 1:
            boundary.targets[v] = INSIDE if schedule.jumps else UNLISTED
        return
    cost = _look_for_target(graph, objective, load, boundary, v, found, schedule.jumps * desperate, state)
    if cost < np.inf:
        boundary.mean_edge[v] *= temperature_scale(objective, source, boundary.targets[v])
    if cost <= draw * boundary.mean_edge[v] + relief:
        _move(graph, objective, load, boundary, v, boundary.targets[v])
        boundary.targets[v], boundary.gains[v] = source, -boundary.gains[v]


@lean_kernel
def sweep(
    graph: Graph, objective: Objective, load: np.ndarray, boundary: Boundary, schedule: Schedule, state: int
) -> None:
    """One pass over the active vertices at each temperature. Those woken in a pass wait for the next."""
    for turn in range(len(schedule.temperatures)):
        step_multipliers(objective, load, schedule.learning)
        index, kept, listed = 0, 0, boundary.length[0]
        while index < boundary.length[0]:
            v = boundary.active[index]
            if index < listed:
                state = advance(state)
                _visit(graph, objective, load, boundary, v, schedule, turn, state)
            boundary.active[kept] = v
            kept += boundary.targets[v] != UNLISTED
            index += 1
        boundary.length[0] = kept


@lean_kernel
def add_halo(graph: Graph, boundary: Boundary, distance: np.ndarray, loads: Loads) -> None:
    """Add this rank's share of the parts' halos and boundaries to `loads`."""
    for index in range(boundary.length[0]):
        v = boundary.active[index]
        part = boundary.owners[v]
        loads.boundary[part] += 1
        for edge in range(graph.starts[v], graph.starts[v + 1]):
            other = boundary.owners[graph.neighbours[edge]]
            if other != part:
                far = distance[part, other] if len(distance) else 1.0
                if graph.halo.shape[1] == 0:
                    loads.halo[part, 0] += far * graph.weights[edge]
                for phase in range(graph.halo.shape[1]):
                    loads.halo[part, phase] += far * graph.halo[edge, phase]
