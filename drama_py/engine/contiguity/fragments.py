"""Hand the small components of parts to their neighbours, unless they earn their place.

They are a few elements that hang on by an edge or a node, which costs no halo, but confuses people and is expensive
for codes that exchange by faces.
"""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step
from drama_py.engine.algorithms.faces import FaceSearch, face_search, find_face_neighbours, has_faces
from drama_py.engine.refinement.hypergraph.move_sets import Partitioned
from drama_py.engine.refinement.hypergraph.refiner import HypergraphRefiner
from drama_py.engine.structures.work_list import enlist

HOPS = 3  # boundaries that a fragment's work is taken to cross on its way back to the part that it left
UNSEEN, SEEN, ATTACHED = range(3)


class _FragmentSearch(NamedTuple):
    faces: FaceSearch
    marks: np.ndarray  # uint8, by vertex: UNSEEN, SEEN or ATTACHED
    members: np.ndarray  # uint32 scratch: the component in hand
    cut_nets: np.ndarray  # uint8, by vertex: how many of its nets are cut
    largest: np.ndarray  # (parts, phases)


def dissolve_on_hypergraph(refiner: HypergraphRefiner) -> None:
    """Unless migration is so expensive that making up for an element costs more than a node's halo. Collective."""
    goal, tuning = refiner.goal, refiner.goal.tuning.fragments
    if tuning.largest and HOPS * goal.move_cost * refiner.scales.mean_state < refiner.net_size:
        marks, cut_nets = np.zeros((2, len(refiner.state.owners)), np.uint8)
        members = np.empty(tuning.largest, np.uint32)
        # No flow comes after this, so a fragment must be small enough for single moves to make up for it.
        largest = np.maximum(goal.limits - goal.even, goal.tuning.balancing.reach * refiner.unit_weight)
        largest = np.minimum(largest, goal.even * (tuning.one_phase if goal.phases == 1 else tuning.several_phases))
        _dissolve(refiner.state, _FragmentSearch(face_search(refiner.finest), marks, members, cut_nets, largest))
        refiner.changed()
    refiner.settle()


@step
def _is_suspect(state: Partitioned, search: _FragmentSearch, v: int) -> bool:
    """Whether v is a free element all of whose nets are cut. Any other lies in the body of its part."""
    hypergraph = state.hypergraph
    if not has_faces(hypergraph, search.faces, v) or hypergraph.fixed[v] >= 0:
        return False
    return hypergraph.vertex_starts[v] + search.cut_nets[v] >= hypergraph.vertex_starts[v + 1]


@step
def _explore(state: Partitioned, search: _FragmentSearch, root: int) -> tuple[int, int]:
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
def _earns_its_place(state: Partitioned, search: _FragmentSearch, size: int) -> bool:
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
def _dissolve(state: Partitioned, search: _FragmentSearch) -> None:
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
