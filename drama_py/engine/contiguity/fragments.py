"""Hand the small components of parts to their neighbours, unless they earn their place.

On a coarse graph these are left by bisection and by jumps. On the hypergraph they are a few elements that hang
on by an edge or a node, which costs no halo, but confuses people and is dear for codes that exchange by faces.
"""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step
from drama_py.engine.presets import DIFFUSION, FRAGMENTS
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.refinement.hypergraph.move_sets import Partitioned
from drama_py.engine.refinement.hypergraph.refiner import HypergraphRefiner
from drama_py.engine.structures.connectivity import first_of_each, local_components, sums_by
from drama_py.engine.structures.faces import FaceSearch, face_search, find_face_neighbours, has_faces
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import runs
from drama_py.engine.structures.quotient_graph import sum_parallel
from drama_py.engine.structures.work_list import enlist

HOPS = 3  # boundaries that a fragment's work is taken to cross on its way back to the part that it left
UNSEEN, SEEN, ATTACHED = range(3)


def _largest_fragments(goal: Goal, several_phases: float) -> np.ndarray:
    """(parts, phases): the work below which a component is a fragment."""
    return goal.even * (FRAGMENTS.one_phase if goal.phases == 1 else several_phases)


def dissolve_on_graph(refiner: GraphRefiner) -> bool:
    """Returns whether there were any. The graph must be whole, and may need balancing afterwards."""
    graph, goal, owners = refiner.level.graph, refiner.goal, refiner.owners
    components, count = local_components(graph, owners)
    if count <= goal.parts:
        return False
    members, work = np.empty(count, np.intp), sums_by(components, graph.work, count)
    members[components] = np.arange(len(owners))
    parts, largest = owners[members], np.zeros(goal.parts, np.intp)
    heaviest = first_of_each(parts, -(work / goal.totals).sum(axis=1))
    largest[parts[heaviest]] = heaviest
    # No flow could make up for a fragment that lies in another body than the bulk of its part.
    bodies = local_components(graph)[0][members]
    reachable = (bodies == bodies[largest[parts]]) | (work <= DIFFUSION.reach * refiner.unit_weight).all(axis=1)
    small = reachable & (work < _largest_fragments(goal, FRAGMENTS.on_graph)[parts]).all(axis=1)
    small[heaviest] = small[components[graph.fixed >= 0]] = False
    vertices = np.flatnonzero(small[components])
    edges, origins = runs(graph.starts, vertices)
    outward = ~small[components[graph.neighbours[edges]]]
    edges, origins = edges[outward], origins[outward]
    ties = sum_parallel(
        components[vertices[origins]], owners[graph.neighbours[edges]], graph.weights[edges, np.newaxis]
    )
    best = first_of_each(ties.sources, -ties.amounts[:, 0])
    targets, savings = parts.copy(), np.zeros(count)
    targets[ties.sources[best]], savings[ties.sources[best]] = ties.targets[best], ties.amounts[best, 0]
    fragments, homes = components[vertices], graph.home[vertices]
    journeys = HOPS + (homes == owners[vertices]).astype(int) - (homes == targets[fragments])
    pays = savings > goal.move_cost * np.bincount(fragments, journeys * graph.state[vertices], count)
    if pays.any():
        refiner.restore(np.where(pays, targets, parts)[components])
    return bool(pays.any())


class _Search(NamedTuple):
    faces: FaceSearch
    marks: np.ndarray  # uint8, by vertex: UNSEEN, SEEN or ATTACHED
    members: np.ndarray  # uint32 scratch: the component in hand
    cut_nets: np.ndarray  # uint8, by vertex: how many of its nets are cut
    largest: np.ndarray  # (parts, phases)


def dissolve_on_hypergraph(refiner: HypergraphRefiner) -> None:
    """Unless migration is so dear that making up for an element costs more than a node's halo. Collective."""
    if HOPS * refiner.goal.move_cost * refiner.scales.mean_state < refiner.net_size:
        marks, cut_nets = np.zeros((2, len(refiner.state.owners)), np.uint8)
        members, largest = (
            np.empty(FRAGMENTS.largest, np.uint32),
            _largest_fragments(refiner.goal, FRAGMENTS.on_hypergraph),
        )
        _dissolve(refiner.state, _Search(face_search(refiner.finest), marks, members, cut_nets, largest))
        refiner.changed()
    refiner.settle()


@step
def _is_suspect(state: Partitioned, search: _Search, v: int) -> bool:
    """Whether v is a free element all of whose nets are cut. Any other lies in the body of its part."""
    hypergraph = state.hypergraph
    if not has_faces(hypergraph, search.faces, v) or hypergraph.fixed[v] >= 0:
        return False
    return hypergraph.vertex_starts[v] + search.cut_nets[v] >= hypergraph.vertex_starts[v + 1]


@step
def _explore(state: Partitioned, search: _Search, root: int) -> tuple[int, int]:
    """List the root's component. Returns its size, and a part across one of its faces or -1 if it is no fragment."""
    part, across = state.owners[root], -1
    search.members[0], search.marks[root], size, head = root, SEEN, 1, 0
    while head < size:
        for index in range(find_face_neighbours(state.hypergraph, state.links, search.faces, search.members[head])):
            u = search.faces.neighbours[index]
            if state.owners[u] != part:
                # Best of all is an element that will not move in its turn.
                across = state.owners[u] if across < 0 or not _is_suspect(state, search, u) else across
            elif search.marks[u] != SEEN:
                if search.marks[u] == ATTACHED or size == len(search.members) or not _is_suspect(state, search, u):
                    return size, -1
                search.members[size], search.marks[u] = u, SEEN
                size += 1
        head += 1
    return size, across


@step
def _earns_its_place(state: Partitioned, search: _Search, size: int) -> bool:
    """Whether the members, with their part's nodes, have work that the part would miss."""
    hypergraph, part = state.hypergraph, state.owners[search.members[0]]
    for phase in range(search.largest.shape[1]):
        work = 0.0
        for v in search.members[:size]:
            work += hypergraph.work[v, phase]
            for arc in range(hypergraph.vertex_starts[v], hypergraph.vertex_starts[v + 1]):
                node = hypergraph.holders[hypergraph.nets[arc]]
                if hypergraph.elements <= node < len(hypergraph.work) and state.owners[node] == part:
                    work += hypergraph.work[node, phase]
        if work >= search.largest[part, phase]:
            return True
    return False


@lean_kernel
def _dissolve(state: Partitioned, search: _Search) -> None:
    hypergraph, cut = state.hypergraph, state.cut
    listed = cut.length[0]
    for index in range(listed):
        net = cut.items[index]
        for slot in range(hypergraph.net_starts[net], hypergraph.net_starts[net + 1]):
            search.cut_nets[hypergraph.pins[slot]] += 1
    for root in range(hypergraph.elements):
        if search.cut_nets[root] == 0 or search.marks[root] != UNSEEN or not _is_suspect(state, search, root):
            continue
        size, target = _explore(state, search, root)
        dissolves = target >= 0 and not _earns_its_place(state, search, size)
        for v in search.members[:size]:
            search.marks[v] = ATTACHED
            for arc in range(hypergraph.vertex_starts[v], hypergraph.vertex_starts[v + 1] if dissolves else 0):
                state.owners[v] = target
                enlist(cut, hypergraph.nets[arc])
