"""What it does to the true halo when a few vertices go from one part to another together."""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step, wide
from drama_py.engine.finishing.traffic import Cut, enlist
from drama_py.engine.hypergraph import Hypergraph, Links
from drama_py.engine.refinement.prices import Prices, halo_price

HUB = 1024  # a net with more pins is taken to be needed everywhere, whatever moves
MOST_PARTS = 16  # that are told apart on one net


class Bundle(NamedTuple):
    """Vertices about to move, and the nets that they touch."""

    counts: np.ndarray  # of vertices and of nets
    vertices: np.ndarray  # int32
    nets: np.ndarray  # int32
    member: np.ndarray  # bool, by vertex
    touches: np.ndarray  # int32, by net: how many of its pins are members
    work: np.ndarray  # (3, phases): the members' work, and the change in the source's and the target's halo
    seen_as: np.ndarray  # int32, by part: itself, or one stand-in for all parts that another thread is changing
    parts: np.ndarray  # int32 scratch: the parts on one net, source and target first
    sets: np.ndarray  # int32 scratch: the links of each that stay


def empty_bundle(hypergraph: Hypergraph, vertices: int, parts: int) -> Bundle:
    nets, phases = len(hypergraph.holders), hypergraph.work.shape[1]
    lists = np.empty(vertices, np.uint32), np.empty(nets + 1, np.uint32)
    marks = np.zeros(vertices, bool), np.zeros(nets, np.int32)
    scratch = np.empty(MOST_PARTS, np.int32), np.empty(MOST_PARTS, np.int32)
    return Bundle(
        np.zeros(2, np.int64), *lists, *marks, np.zeros((3, phases)), np.arange(parts, dtype=np.int32), *scratch
    )


@step
def pin_count(hypergraph: Hypergraph, net: int) -> int:
    return wide(hypergraph.net_starts[net + 1]) - hypergraph.net_starts[net]


@step
def is_free(hypergraph: Hypergraph, v: int) -> bool:
    return v < len(hypergraph.fixed) and hypergraph.fixed[v] < 0


@step
def add(hypergraph: Hypergraph, bundle: Bundle, v: int) -> None:
    bundle.member[v], bundle.vertices[bundle.counts[0]] = True, v
    bundle.counts[0] += 1
    touched = bundle.counts[1]
    for arc in range(hypergraph.vertex_starts[v], hypergraph.vertex_starts[v + 1]):
        net = hypergraph.nets[arc]
        bundle.nets[touched] = net
        touched += bundle.touches[net] == 0
        bundle.touches[net] += 1
    bundle.counts[1] = touched


@step
def clear(bundle: Bundle) -> None:
    for index in range(bundle.counts[0]):
        bundle.member[bundle.vertices[index]] = False
    for index in range(bundle.counts[1]):
        bundle.touches[bundle.nets[index]] = 0
    bundle.counts[0] = bundle.counts[1] = 0


@step
def commit(bundle: Bundle, owners: np.ndarray, cut: Cut, target: int) -> None:
    for index in range(bundle.counts[0]):
        owners[bundle.vertices[index]] = target
    for index in range(bundle.counts[1]):
        enlist(cut, bundle.nets[index])


@step
def newly_cut(hypergraph: Hypergraph, bundle: Bundle, cut: Cut) -> int:
    """How many whole nets the move would cut: a quick sign that it is hopeless."""
    count = 0
    for index in range(bundle.counts[1]):
        net = bundle.nets[index]
        count += (not cut.listed[net]) & (bundle.touches[net] < pin_count(hypergraph, net) - 1)
    return count


@step
def _survey(hypergraph: Hypergraph, links: Links, owners: np.ndarray, bundle: Bundle, net: int) -> tuple[int, int]:
    """Note the links on a net that stay in the source and wait in the target. Returns the moving and the others'."""
    source, target = bundle.parts[0], bundle.parts[1]
    moving = staying = waiting = others = 0
    for slot in range(hypergraph.net_starts[net], hypergraph.net_starts[net + 1]):
        v, bit = hypergraph.pins[slot], links.bits[hypergraph.pin_links[slot]]
        part, member = owners[v], bundle.member[v]
        moving |= bit * member
        staying |= bit * ((part == source) & (not member))
        waiting |= bit * (part == target)
        others |= bit * ((part != source) & (part != target))
    bundle.sets[0], bundle.sets[1] = staying, waiting
    return moving, others


@step
def _survey_others(hypergraph: Hypergraph, links: Links, owners: np.ndarray, bundle: Bundle, net: int) -> int:
    """List the net's further parts and their links, which matter if its owner changes. Returns how many are listed."""
    found = 2
    for slot in range(hypergraph.net_starts[net], hypergraph.net_starts[net + 1]):
        place, part = 0, bundle.seen_as[owners[hypergraph.pins[slot]]]
        while place < found and bundle.parts[place] != part:
            place += 1
        if place == found < MOST_PARTS:
            bundle.parts[found], bundle.sets[found] = part, 0
            found += 1
        if 2 <= place < found:
            bundle.sets[place] |= links.bits[hypergraph.pin_links[slot]]
    return found


@step
def _charge(links: Links, prices: Prices, bundle: Bundle, owner: int, part: int, link_set: int, sign: float) -> float:
    """The price of sending a net from `owner` to a part that has these links; noted in the bundle's halo changes."""
    if owner == part:
        return 0.0
    far = sign * prices.distance[owner, part] if len(prices.distance) else sign
    for side in range(2):
        if bundle.parts[side] == owner or bundle.parts[side] == part:
            for phase in range(bundle.work.shape[1]):
                bundle.work[1 + side, phase] += far * links.set_sizes[link_set, phase]
    return sign * links.set_totals[link_set] * halo_price(prices, owner, part)


@lean_kernel
def halo_cost(
    hypergraph: Hypergraph, links: Links, prices: Prices, owners: np.ndarray, bundle: Bundle, source: int, target: int
) -> float:
    """The priced change in the halo. Nodes that the move leaves without a real element join the bundle."""
    bundle.parts[0], bundle.parts[1] = source, target
    index, cost = 0, 0.0
    while index < bundle.counts[1]:
        if index == 0:
            cost = 0.0
            for phase in range(bundle.work.shape[1]):
                bundle.work[0, phase] = bundle.work[1, phase] = bundle.work[2, phase] = 0.0
        net = bundle.nets[index]
        index += 1
        if pin_count(hypergraph, net) > HUB:
            continue
        moving, others = _survey(hypergraph, links, owners, bundle, net)
        holder, staying, waiting = hypergraph.holders[net], bundle.sets[0], bundle.sets[1]
        before = after = bundle.seen_as[owners[holder]]
        deserted = before == source and moving & links.anchors != 0 and staying & links.anchors == 0
        if bundle.member[holder] or (deserted and holder >= len(hypergraph.work) and net < hypergraph.node_nets):
            after = target  # A ghost's own rank will send it after its elements.
        elif deserted and holder >= hypergraph.elements and is_free(hypergraph, holder):
            add(hypergraph, bundle, holder)
            after = target
            if hypergraph.vertex_starts[holder + 1] > hypergraph.vertex_starts[holder] + 1:
                index = 0  # It needs other nets too, perhaps some already counted.
                continue
        for place in range(_survey_others(hypergraph, links, owners, bundle, net) if others and before != after else 2):
            was = staying | moving if place == 0 else bundle.sets[place]
            now = waiting | moving if place == 1 else bundle.sets[place]
            if was != now or before != after:
                cost += _charge(links, prices, bundle, before, bundle.parts[place], was, -1.0)
                cost += _charge(links, prices, bundle, after, bundle.parts[place], now, 1.0)
    for index in range(bundle.counts[0]):
        for phase in range(bundle.work.shape[1]):
            bundle.work[0, phase] += hypergraph.work[bundle.vertices[index], phase]
    return cost
