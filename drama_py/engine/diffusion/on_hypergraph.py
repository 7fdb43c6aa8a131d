"""Advance the parts' boundaries along Hu and Blake's flow on the finest level, touching nothing else."""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step
from drama_py.engine.diffusion.flow import balancing_flows, link_between
from drama_py.engine.refinement.hypergraph.move_sets import HUB, is_free, pin_count
from drama_py.engine.refinement.hypergraph.refiner import HypergraphRefiner
from drama_py.engine.structures.assembly import runs
from drama_py.engine.structures.hypergraph import Hypergraph, Links
from drama_py.engine.structures.quotient_graph import sum_parallel
from drama_py.engine.structures.work_list import WorkList, close_gap, empty_queue, enlist

# A part gives up its elements round a node if they are at most such a share of all there. The first lengthens no
# boundary, the second starts a new layer on a flat one, and the others are for when nothing else moves.
SHARES = np.array([0.42, 0.55, 0.7, 1.0])
SAMPLED_NETS = 30  # a part, from which the borders are estimated
KEPT = 0.3  # share of its target that a part holds on to while load passes through it


class Borders(NamedTuple):
    """The part graph, with what is still to cross each link."""

    starts: np.ndarray  # by sender
    receivers: np.ndarray
    flows: np.ndarray  # (links, phases), in typical vertices
    spare: np.ndarray  # by part, the vertices that it may still give
    per_vertex: np.ndarray  # by phase, one over a typical vertex's work


def advance_fronts(refiner: HypergraphRefiner, load: np.ndarray, targets: np.ndarray, thorough: bool) -> None:
    """Move elements between neighbours so that `load` approaches `targets`. Collective.

    Unless it is `thorough`, it looks at a sample of the boundaries and may overlook short ones.
    """
    finest, unit_weight, parts = refiner.finest, refiner.unit_weight, len(load)
    nets = refiner.cut.items[: refiner.cut.length[0]]
    sample = nets if thorough else nets[:: 1 + len(nets) * finest.team.size // (SAMPLED_NETS * parts)]
    mine = _borders(refiner, sample, len(nets) / max(len(sample), 1))
    one, other, sizes = map(finest.team.gather_all, mine)
    if not len(one):
        return
    # The last column counts the sender's elements, so it is not mirrored.
    mirrored = np.column_stack([sizes[:, :-1], np.zeros(len(sizes))])
    senders, receivers, sizes = sum_parallel(
        (np.append(one, other), np.append(other, one), np.vstack([sizes, mirrored])), parts
    )
    flows = balancing_flows(senders, receivers, sizes[:, :-1] / unit_weight, (load - targets) / unit_weight)
    spare = ((load - KEPT * targets) / unit_weight).sum(axis=1)
    if finest.team.size > 1:  # Each rank sends in proportion to its share of the border.
        own, links = np.zeros(len(senders)), np.searchsorted(senders * parts + receivers, mine[0] * parts + mine[1])
        own[links] = mine[2][:, -1]
        flows *= (own / np.maximum(sizes[:, -1], 1))[:, np.newaxis]
        spare *= np.bincount(senders, own, parts) / np.maximum(np.bincount(senders, sizes[:, -1], parts), 1)
    borders = Borders(np.searchsorted(senders, np.arange(parts + 1)), receivers, flows, spare, 1 / unit_weight)
    front, pending = empty_queue(len(refiner.cut.listed)), empty_queue(len(refiner.cut.listed))
    _advance(finest.hypergraph, finest.links, refiner.everyone, borders, refiner.cut, front, pending)
    refiner.settle()


def _borders(refiner: HypergraphRefiner, nets: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs of parts whose real elements meet on these nets, with this rank's work and elements along the first."""
    hypergraph, links, parts = refiner.finest.hypergraph, refiner.finest.links, refiner.goal.parts
    slots, net_of = runs(hypergraph.net_starts.view(np.int32), nets)
    pins, real = hypergraph.pins[slots], links.bits[hypergraph.pin_links[slots]] & links.anchors != 0
    owners = refiner.everyone[pins]
    lowest, highest = np.full(len(nets), parts, np.int32), np.full(len(nets), -1, np.int32)
    np.minimum.at(lowest, net_of[real], owners[real])
    np.maximum.at(highest, net_of[real], owners[real])
    lowest, highest = lowest[net_of], highest[net_of]
    on_border = (lowest < highest) & (real | (owners == lowest) | (owners == highest))
    chosen = np.flatnonzero(on_border & (pins < len(hypergraph.work)))
    chosen = chosen[hypergraph.fixed[pins[chosen]] < 0]
    across = np.where(owners == lowest, highest, lowest)
    sizes = scale * np.column_stack([hypergraph.work[pins[chosen]], real[chosen]])
    return sum_parallel((owners[chosen], across[chosen], sizes), parts)


@step
def _is_real(hypergraph: Hypergraph, links: Links, slot: int) -> bool:
    return links.bits[hypergraph.pin_links[slot]] & links.anchors != 0


@step
def _demand(borders: Borders, link: int) -> float:
    """The most that is still to cross a link in any phase."""
    most = 0.0
    for phase in range(borders.flows.shape[1] if link >= 0 else 0):
        most = max(most, borders.flows[link, phase])
    return most


@step
def _crossing(
    hypergraph: Hypergraph, links: Links, owners: np.ndarray, borders: Borders, net: int
) -> tuple[int, int, float]:
    """A part on the net that owes another, their link or else -1, and its share of the net's real elements."""
    one = other = -1
    ones = others = everyone = 0
    for slot in range(hypergraph.net_starts[net], hypergraph.net_starts[net + 1]):
        if _is_real(hypergraph, links, slot):
            part = owners[hypergraph.pins[slot]]
            one = part if one < 0 else one
            other = part if other < 0 and part != one else other
            ones, others, everyone = ones + (part == one), others + (part == other), everyone + 1
    for _ in range(2 if other >= 0 and pin_count(hypergraph, net) <= HUB else 0):
        link = link_between(borders.starts, borders.receivers, one, other)
        if borders.spare[one] > 0 and _demand(borders, link) > 0.5:
            return one, link, ones / everyone
        one, other, ones = other, one, others
    return one, -1, 1.0


@step
def _hand_over(
    hypergraph: Hypergraph, owners: np.ndarray, borders: Borders, net: int, source: int, link: int, pending: WorkList
) -> bool:
    """Move the source's vertices on the net that the flow has use for. Returns whether there were any."""
    target, moved = borders.receivers[link], False
    first, count = hypergraph.net_starts[net], pin_count(hypergraph, net)
    idle = False
    for turn in range(2 * count):
        if turn == count and not (moved and idle):  # Vertices without work only go along with others.
            break
        v = hypergraph.pins[first + (turn if turn < count else turn - count)]
        if owners[v] != source or not is_free(hypergraph, v):
            continue
        progress = size = 0.0
        for phase in range(len(borders.per_vertex)):
            work = hypergraph.work[v, phase] * borders.per_vertex[phase]
            progress, size = progress + work * (2 * borders.flows[link, phase] - work), size + work
        idle |= size == 0
        if progress <= 0 and (size > 0 or turn < count):
            continue
        owners[v], moved = target, True
        borders.spare[source] -= size
        borders.spare[target] += size
        for phase in range(len(borders.per_vertex)):
            borders.flows[link, phase] -= hypergraph.work[v, phase] * borders.per_vertex[phase]
        for arc in range(hypergraph.vertex_starts[v], hypergraph.vertex_starts[v + 1]):
            enlist(pending, hypergraph.nets[arc])
    return moved


@lean_kernel
def _advance(
    hypergraph: Hypergraph,
    links: Links,
    owners: np.ndarray,
    borders: Borders,
    cut: WorkList,
    front: WorkList,
    pending: WorkList,
) -> None:
    """Pass over the `front` of nets with a flow across them until nothing moves.

    After each move the nets round it are `pending`: those that can follow for free do so at once, which peels off
    whole layers, and the rest join the front for the next pass.
    """
    for index in range(cut.length[0]):
        enlist(front, cut.items[index])
    boldness = 0
    while boldness < len(SHARES):
        listed, kept, moved = front.length[0], 0, False
        for index in range(listed):
            net, limit = front.items[index], SHARES[boldness]
            source, link, share = _crossing(hypergraph, links, owners, borders, net)
            front.listed[net], front.items[kept] = link >= 0, net
            kept += link >= 0
            while True:
                if link >= 0 and share <= limit:
                    moved |= _hand_over(hypergraph, owners, borders, net, source, link, pending)
                if pending.length[0] == 0:
                    break
                pending.length[0] -= 1
                net, limit = pending.items[pending.length[0]], SHARES[0]
                pending.listed[net] = False
                source, link, share = _crossing(hypergraph, links, owners, borders, net)
                enlist(cut, net)
                if link >= 0:
                    enlist(front, net)
        front.length[0], boldness = close_gap(front, kept, listed), 1 if moved else boldness + 1
