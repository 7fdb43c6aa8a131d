"""Find the moves to offer on the market, and carry out those that it takes."""

import numpy as np

from drama_py.compiled.jit import lean_kernel, step, wide
from drama_py.engine.chance import advance
from drama_py.engine.finishing.bundles import Bundle, add, clear, commit, halo_cost, is_free, newly_cut
from drama_py.engine.finishing.market import ANYWHERE, Offers, slot_for
from drama_py.engine.finishing.polish import bundle_migration, propose
from drama_py.engine.finishing.traffic import Cut
from drama_py.engine.graph import Graph
from drama_py.engine.hypergraph import HOLDS, Hypergraph, Links
from drama_py.engine.refinement.annealing import Walk, cut_if_on, find_contacts
from drama_py.engine.refinement.prices import Prices, migration_cost

PER_BOUNDARY = 4  # offers kept for each direction of a boundary
PER_PART = 24  # and offers from one part to anywhere


@step
def _add_with_escort(
    hypergraph: Hypergraph, links: Links, owners: np.ndarray, bundle: Bundle, v: int, alone: bool
) -> None:
    """Add a vertex. A node that does not go `alone` takes one of its real elements along."""
    add(hypergraph, bundle, v)
    for arc in range(hypergraph.vertex_starts[v], hypergraph.vertex_starts[v + 1] if v >= hypergraph.elements else 0):
        net = hypergraph.nets[arc]
        if alone or hypergraph.holders[net] != v:
            continue
        for slot in range(hypergraph.net_starts[net], hypergraph.net_starts[net + 1]):
            u, link = hypergraph.pins[slot], hypergraph.pin_links[slot]
            if link != HOLDS and links.bits[link] & links.anchors and owners[u] == owners[v] and is_free(hypergraph, u):
                add(hypergraph, bundle, u)
                return


@lean_kernel
def offer_bundles(
    hypergraph: Hypergraph,
    links: Links,
    prices: Prices,
    owners: np.ndarray,
    cut: Cut,
    bundle: Bundle,
    offers: Offers,
    sample: tuple[np.ndarray, np.ndarray, np.ndarray],
    state: int,
) -> None:
    """Offer a vertex across the boundary at each sampled net, and each sampled vertex to anywhere.

    The sample's third array marks the vertices on offer, since none may be offered twice.
    """
    nets, roaming, offered = sample
    parts = len(prices.move)
    for index in range(len(roaming) + len(nets)):
        state = advance(advance(advance(state)))
        open_ended = index < len(roaming)
        if open_ended:
            v = roaming[index]
            target = (owners[v] + 1 + (state >> 33) % (parts - 1)) % parts
        else:
            target, pin = propose(hypergraph, links, owners, nets[index - len(roaming)], state)
            v = np.int32(hypergraph.pins[pin]) if pin >= 0 else np.int32(-1)
        if v < 0 or offered[v]:
            continue
        source = owners[v]
        if open_ended:
            slot = slot_for(offers, source, ANYWHERE, PER_PART, state << 9)
        else:
            slot = slot_for(offers, source, target, PER_BOUNDARY, state << 9)
        if offers.costs[slot] <= 0:
            continue
        _add_with_escort(hypergraph, links, owners, bundle, v, not open_ended)
        if offers.vertices[slot] < 0 or newly_cut(hypergraph, bundle, cut) == 0 or open_ended:
            cost = halo_cost(hypergraph, links, prices, owners, bundle, source, target)
            cost += bundle_migration(hypergraph, prices, bundle, source, target)
            if cost < offers.costs[slot]:
                offered[v], offers.vertices[slot], offers.costs[slot] = True, v, cost
                offers.ends[slot, 0], offers.ends[slot, 1] = source, ANYWHERE if open_ended else target
                for phase in range(bundle.work.shape[1]):
                    for row in range(3):
                        offers.effects[slot, row, phase] = bundle.work[row, phase]
        clear(bundle)


@lean_kernel
def move_bundles(
    hypergraph: Hypergraph,
    links: Links,
    prices: Prices,
    owners: np.ndarray,
    cut: Cut,
    bundle: Bundle,
    taken: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    vertices, targets, open_ended = taken
    for index in range(len(vertices)):
        source, target = wide(owners[vertices[index]]), wide(targets[index])
        if source != target:
            _add_with_escort(hypergraph, links, owners, bundle, vertices[index], not open_ended[index])
            halo_cost(hypergraph, links, prices, owners, bundle, source, target)
            commit(bundle, owners, cut, target)
            clear(bundle)


@lean_kernel
def offer_vertices(graph: Graph, prices: Prices, walk: Walk, offers: Offers, roaming: np.ndarray, state: int) -> None:
    """On a plain graph: offer the vertices marked as `roaming` to anywhere, and those on a boundary across it."""
    for v in range(len(graph.work)):
        if graph.fixed[v] >= 0:
            continue
        state = advance(state)
        found, source = find_contacts(graph, walk, v), walk.owners[v]
        if roaming[v]:
            target, slot = (source + 1) % len(prices.move), slot_for(offers, source, ANYWHERE, PER_PART, state)
            cost = walk.ties[0]
        elif found > 1:
            target = walk.contacts[1 + (state >> 20) % (found - 1)]
            slot = slot_for(offers, source, target, PER_BOUNDARY, state)
            cost = cut_if_on(prices, walk, found, target) - cut_if_on(prices, walk, found, source)
        else:
            continue
        cost += graph.state[v] * migration_cost(prices, graph.home[v], source, target)
        if cost < offers.costs[slot]:
            offers.vertices[slot], offers.costs[slot] = v, cost
            offers.ends[slot, 0], offers.ends[slot, 1] = source, ANYWHERE if roaming[v] else target
            for phase in range(graph.work.shape[1]):
                offers.effects[slot, 0, phase] = graph.work[v, phase]
