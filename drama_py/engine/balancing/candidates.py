"""Find the moves to offer on the selection, and carry out those that it takes."""

import numpy as np

from drama_py.compiled.jit import lean_kernel, step, wide
from drama_py.engine.balancing.selection import ANYWHERE, Candidates, slot_for
from drama_py.engine.random_numbers import advance
from drama_py.engine.refinement.graph.annealing import Boundary, cut_if_on, find_adjacent_parts
from drama_py.engine.refinement.hypergraph.annealing import migration_of, propose
from drama_py.engine.refinement.hypergraph.move_sets import MoveSet, add, clear, commit, halo_cost, is_free, newly_cut
from drama_py.engine.refinement.objective import Objective, migration_cost
from drama_py.engine.structures.graph import Graph
from drama_py.engine.structures.hypergraph import HOLDS, Hypergraph, Links
from drama_py.engine.structures.work_list import WorkList

PER_BOUNDARY = 4  # candidates kept for each direction of a boundary
PER_PART = 24  # and candidates from one part to anywhere


@step
def _add_with_escort(
    hypergraph: Hypergraph, links: Links, owners: np.ndarray, move_set: MoveSet, v: int, alone: bool
) -> None:
    """Add a vertex. A node that does not go `alone` takes one of its real elements along."""
    add(hypergraph, move_set, v)
    for arc in range(hypergraph.vertex_starts[v], hypergraph.vertex_starts[v + 1] if v >= hypergraph.elements else 0):
        net = hypergraph.nets[arc]
        if alone or hypergraph.holders[net] != v:
            continue
        for slot in range(hypergraph.net_starts[net], hypergraph.net_starts[net + 1]):
            u, link = hypergraph.pins[slot], hypergraph.pin_links[slot]
            if link != HOLDS and links.bits[link] & links.anchors and owners[u] == owners[v] and is_free(hypergraph, u):
                add(hypergraph, move_set, u)
                return


@lean_kernel
def list_move_sets(
    hypergraph: Hypergraph,
    links: Links,
    objective: Objective,
    owners: np.ndarray,
    cut: WorkList,
    move_set: MoveSet,
    candidates: Candidates,
    sample: tuple[np.ndarray, np.ndarray, np.ndarray],
    state: int,
) -> None:
    """Offer a vertex across the boundary at each sampled net, and each sampled vertex to anywhere.

    The sample's third array marks the vertices on offer, since none may be listed twice.
    """
    nets, roaming, listed = sample
    parts = len(objective.move)
    for index in range(len(roaming) + len(nets)):
        state = advance(advance(advance(state)))
        open_ended = index < len(roaming)
        if open_ended:
            v = roaming[index]
            target = (owners[v] + 1 + (state >> 33) % (parts - 1)) % parts
        else:
            target, pin = propose(hypergraph, links, owners, nets[index - len(roaming)], state)
            v = np.int32(hypergraph.pins[pin]) if pin >= 0 else np.int32(-1)
        if v < 0 or listed[v]:
            continue
        source = owners[v]
        if open_ended:
            slot = slot_for(candidates, source, ANYWHERE, PER_PART, state << 9)
        else:
            slot = slot_for(candidates, source, target, PER_BOUNDARY, state << 9)
        if candidates.costs[slot] <= 0:
            continue
        _add_with_escort(hypergraph, links, owners, move_set, v, not open_ended)
        if candidates.vertices[slot] < 0 or newly_cut(hypergraph, move_set, cut) == 0 or open_ended:
            cost = halo_cost(hypergraph, links, objective, owners, move_set, source, target)
            cost += migration_of(hypergraph, objective, move_set, source, target)
            if cost < candidates.costs[slot]:
                listed[v], candidates.vertices[slot], candidates.costs[slot] = True, v, cost
                candidates.ends[slot, 0], candidates.ends[slot, 1] = source, ANYWHERE if open_ended else target
                for phase in range(move_set.work.shape[1]):
                    for row in range(3):
                        candidates.effects[slot, row, phase] = move_set.work[row, phase]
        clear(move_set)


@lean_kernel
def apply_move_sets(
    hypergraph: Hypergraph,
    links: Links,
    objective: Objective,
    owners: np.ndarray,
    cut: WorkList,
    move_set: MoveSet,
    taken: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    vertices, targets, open_ended = taken
    for index in range(len(vertices)):
        source, target = wide(owners[vertices[index]]), wide(targets[index])
        if source != target:
            _add_with_escort(hypergraph, links, owners, move_set, vertices[index], not open_ended[index])
            halo_cost(hypergraph, links, objective, owners, move_set, source, target)
            commit(move_set, owners, cut, target)
            clear(move_set)


@lean_kernel
def list_vertex_moves(
    graph: Graph, objective: Objective, boundary: Boundary, candidates: Candidates, roaming: np.ndarray, state: int
) -> None:
    """On a plain graph: offer the vertices marked as `roaming` to anywhere, and those on a boundary across it."""
    for v in range(len(graph.work)):
        if graph.fixed[v] >= 0:
            continue
        state = advance(state)
        found, source = find_adjacent_parts(graph, boundary, v), boundary.owners[v]
        if roaming[v]:
            target, slot = (source + 1) % len(objective.move), slot_for(candidates, source, ANYWHERE, PER_PART, state)
            cost = boundary.connectivity[0]
        elif found > 1:
            target = boundary.adjacent[1 + (state >> 20) % (found - 1)]
            slot = slot_for(candidates, source, target, PER_BOUNDARY, state)
            cost = cut_if_on(objective, boundary, found, target) - cut_if_on(objective, boundary, found, source)
        else:
            continue
        cost += graph.state[v] * migration_cost(objective, graph.home[v], source, target)
        if cost < candidates.costs[slot]:
            candidates.vertices[slot], candidates.costs[slot] = v, cost
            candidates.ends[slot, 0], candidates.ends[slot, 1] = source, ANYWHERE if roaming[v] else target
            for phase in range(graph.work.shape[1]):
                candidates.effects[slot, 0, phase] = graph.work[v, phase]
