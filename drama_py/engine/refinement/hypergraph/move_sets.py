"""What it does to the true halo when a set of vertices goes from one part to another together."""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import step
from drama_py.engine.refinement.objective import Objective, halo_price, migration_cost
from drama_py.engine.structures.hypergraph import HUB, Hypergraph, Links, is_free, pin_count
from drama_py.engine.structures.work_list import WorkList, enlist

MOST_PARTS = 16  # that are told apart on one net
WORK, SOURCE_HALO, TARGET_HALO = range(3)


class MoveSet(NamedTuple):
    """Vertices about to move, and the nets that they touch."""

    counts: np.ndarray  # int64 (2,): of vertices and of nets
    vertices: np.ndarray  # uint32
    nets: np.ndarray  # uint32
    member: np.ndarray  # bool, by vertex
    touches: np.ndarray  # int32, by net: how many of its pins are members
    effects: np.ndarray  # (3, phases): the members' WORK, and the change in the SOURCE_HALO and the TARGET_HALO
    seen_as: np.ndarray  # int32, by part: itself, or one stand-in for all parts that another thread is changing
    parts: np.ndarray  # int32 scratch: the parts on one net, source and target first
    sets: np.ndarray  # int32 scratch: the links of each that stay


class Partitioned(NamedTuple):
    """A partition of the hypergraph, with all that it takes to judge and make a move."""

    hypergraph: Hypergraph
    links: Links
    objective: Objective
    owners: np.ndarray  # int32; own vertices, then ghosts
    cut: WorkList  # of nets
    move_set: MoveSet


def empty_move_set(hypergraph: Hypergraph, vertices: int, parts: int) -> MoveSet:
    nets, phases = len(hypergraph.holders), hypergraph.work.shape[1]
    lists = np.empty(vertices, np.uint32), np.empty(nets + 1, np.uint32)
    marks = np.zeros(vertices, bool), np.zeros(nets, np.int32)
    scratch = np.empty(MOST_PARTS, np.int32), np.empty(MOST_PARTS, np.int32)
    return MoveSet(
        np.zeros(2, np.int64), *lists, *marks, np.zeros((3, phases)), np.arange(parts, dtype=np.int32), *scratch
    )


@step
def add(hypergraph: Hypergraph, move_set: MoveSet, v: int) -> None:
    move_set.member[v], move_set.vertices[move_set.counts[0]] = True, v
    move_set.counts[0] += 1
    touched = move_set.counts[1]
    for arc in range(hypergraph.vertex_starts[v], hypergraph.vertex_starts[v + 1]):
        net = hypergraph.nets[arc]
        move_set.nets[touched] = net
        touched += move_set.touches[net] == 0
        move_set.touches[net] += 1
    move_set.counts[1] = touched


@step
def clear(move_set: MoveSet) -> None:
    for index in range(move_set.counts[0]):
        move_set.member[move_set.vertices[index]] = False
    for index in range(move_set.counts[1]):
        move_set.touches[move_set.nets[index]] = 0
    move_set.counts[0] = move_set.counts[1] = 0


@step
def commit(state: Partitioned, target: int) -> None:
    for index in range(state.move_set.counts[0]):
        state.owners[state.move_set.vertices[index]] = target
    for index in range(state.move_set.counts[1]):
        enlist(state.cut, state.move_set.nets[index])


@step
def newly_cut(state: Partitioned) -> int:
    """How many whole nets the move would cut: a quick sign that it is hopeless."""
    move_set, count = state.move_set, 0
    for index in range(move_set.counts[1]):
        net = move_set.nets[index]
        count += (not state.cut.listed[net]) & (move_set.touches[net] < pin_count(state.hypergraph, net) - 1)
    return count


@step
def _scan_net(state: Partitioned, net: int) -> tuple[int, int]:
    """Note the links on a net that stay in the source and wait in the target. Returns the moving and the others'."""
    hypergraph, move_set = state.hypergraph, state.move_set
    source, target = move_set.parts[0], move_set.parts[1]
    moving = staying = waiting = others = 0
    for slot in range(hypergraph.net_starts[net], hypergraph.net_starts[net + 1]):
        v, bit = hypergraph.pins[slot], state.links.bits[hypergraph.pin_links[slot]]
        part, member = state.owners[v], move_set.member[v]
        moving |= bit * member
        staying |= bit * ((part == source) & (not member))
        waiting |= bit * (part == target)
        others |= bit * ((part != source) & (part != target))
    move_set.sets[0], move_set.sets[1] = staying, waiting
    return moving, others


@step
def _scan_other_parts(state: Partitioned, net: int) -> int:
    """List the net's further parts and their links, which matter if its owner changes. Returns how many are listed."""
    hypergraph, move_set, found = state.hypergraph, state.move_set, 2
    for slot in range(hypergraph.net_starts[net], hypergraph.net_starts[net + 1]):
        place, part = 0, move_set.seen_as[state.owners[hypergraph.pins[slot]]]
        while place < found and move_set.parts[place] != part:
            place += 1
        if place == found < MOST_PARTS:
            move_set.parts[found], move_set.sets[found] = part, 0
            found += 1
        if 2 <= place < found:
            move_set.sets[place] |= state.links.bits[hypergraph.pin_links[slot]]
    return found


@step
def _charge(state: Partitioned, owner: int, part: int, link_set: int, sign: float) -> float:
    """The price of sending a net from `owner` to a part that has these links; noted in the move set's effects."""
    links, objective, move_set = state.links, state.objective, state.move_set
    if owner == part:
        return 0.0
    far = sign * objective.distance[owner, part] if len(objective.distance) else sign
    for side in range(2):
        if move_set.parts[side] == owner or move_set.parts[side] == part:
            for phase in range(links.set_sizes.shape[1]):
                move_set.effects[SOURCE_HALO + side, phase] += far * links.set_sizes[link_set, phase]
    return sign * links.set_totals[link_set] * halo_price(objective, owner, part)


@step
def move_cost(state: Partitioned, source: int, target: int) -> float:
    """The priced change in halo and migration. Nodes that the move leaves without a real element join the set."""
    hypergraph, links, move_set = state.hypergraph, state.links, state.move_set
    move_set.parts[0], move_set.parts[1] = source, target
    index, cost = 0, 0.0
    while index < move_set.counts[1]:
        if index == 0:
            cost = 0.0
            for phase in range(move_set.effects.shape[1]):
                for effect in range(3):
                    move_set.effects[effect, phase] = 0.0
        net = move_set.nets[index]
        index += 1
        if pin_count(hypergraph, net) > HUB:
            continue
        moving, others = _scan_net(state, net)
        holder, staying, waiting = hypergraph.holders[net], move_set.sets[0], move_set.sets[1]
        before = after = move_set.seen_as[state.owners[holder]]
        deserted = before == source and moving & links.anchors != 0 and staying & links.anchors == 0
        if move_set.member[holder] or (deserted and holder >= len(hypergraph.work) and net < hypergraph.node_nets):
            after = target  # A ghost's own rank will send it after its elements.
        elif deserted and holder >= hypergraph.elements and is_free(hypergraph, holder):
            add(hypergraph, move_set, holder)
            after = target
            if hypergraph.vertex_starts[holder + 1] > hypergraph.vertex_starts[holder] + 1:
                index = 0  # It needs other nets too, perhaps some already counted.
                continue
        for place in range(_scan_other_parts(state, net) if others and before != after else 2):
            was = staying | moving if place == 0 else move_set.sets[place]
            now = waiting | moving if place == 1 else move_set.sets[place]
            if was != now or before != after:
                cost += _charge(state, before, move_set.parts[place], was, -1.0)
                cost += _charge(state, after, move_set.parts[place], now, 1.0)
    for index in range(move_set.counts[0]):
        v = move_set.vertices[index]
        cost += hypergraph.state[v] * migration_cost(state.objective, hypergraph.home[v], source, target)
        for phase in range(move_set.effects.shape[1]):
            move_set.effects[WORK, phase] += hypergraph.work[v, phase]
    return cost
