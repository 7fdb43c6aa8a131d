"""The finest level without its weights. It follows from the connectivity and the links, so calls can share it."""

from typing import NamedTuple

import numpy as np

from costmodel import CostModel
from drama_py.balance.model.face_weights import element_names, face_nets, weight_steps, weighted_links
from drama_py.balance.model.links import LinkNumbers, Numbered, number_links
from drama_py.compiled.rows import same_contents
from drama_py.distributed.prepared import drop_prepared
from drama_py.distributed.shared_nodes import Layout
from drama_py.engine.algorithms.assembly import assemble, no_pins
from drama_py.engine.structures.graph import NOWHERE
from drama_py.engine.structures.hypergraph import HOLDS, FinestLevel, Hypergraph, Links, Pins, describe_links
from drama_py.exchange.plan import Plan
from drama_py.exchange.team import Team
from drama_py.halos.faces import remote_face_neighbours
from drama_py.halos.hanging import with_hanging_faces
from drama_py.mesh.graphs import graph_of_faces, nodal_graph
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.sides import faces_of


class Nets(NamedTuple):
    """Nothing may write to these arrays."""

    finest: FinestLevel  # Its work and state have no values.
    owned_nodes: np.ndarray | slice
    anchoring: np.ndarray  # by link, whether it comes from a real element


class _Arcs(NamedTuple):
    """Own vertices with nets that they need or hold."""

    vertices: np.ndarray
    nets: np.ndarray
    links: np.ndarray


class _Kept:
    """Nets, with a copy of what they were built from, since the application may change its arrays in place."""

    def __init__(self, nets: Nets, mesh: Mesh, links: LinkNumbers) -> None:
        self.nets, self.links = nets, links.identity()
        self._by_type, self._by_face = links.depend_on_types, links.element_element is not None
        self._facts, arrays = self._sources(mesh)
        self._arrays = [array.copy() for array in arrays]
        # Without links along edges or across faces, the hypergraph begins with a copy of the connectivity.
        plain = links.node_node is None and not self._by_face
        self._nodes = nets.finest.hypergraph.nets.view(np.int32) if plain else mesh.incidence()[1]

    def _sources(self, mesh: Mesh) -> tuple[list, list[np.ndarray]]:
        """All that the nets depend on besides the connectivity, the links and the ids."""
        filled = [(at, block) for at, block in enumerate(mesh.blocks) if len(block)]
        facts: list = [mesh.node_count, *((at, b.shape, b.nodes.shape, b.follows, b.weightless) for at, b in filled)]
        labels = [mesh.node_labels, *(block.labels for _, block in filled)] if self._by_type and mesh.node_count else []
        facts += [mesh._corner_fault, *(each.names for each in labels)]
        arrays = [each.codes for each in labels if len(each.names) > 1]
        if self._by_face and mesh.node_count:  # The points show where nodes hang.
            facts.append(mesh.points is None)
            arrays += [] if mesh.points is None else [mesh.points]
        return facts, arrays

    def fits(self, mesh: Mesh) -> bool:
        (facts, arrays), start = self._sources(mesh), 0
        if facts != self._facts or not all(map(same_contents, arrays, self._arrays)):
            return False
        for block in mesh.blocks:
            if not same_contents(block.nodes.ravel(), self._nodes[start : start + block.nodes.size]):
                return False
            start += block.nodes.size
        return True


def nets_of(layout: Layout, costs: CostModel, team: Team, keep: bool) -> Nets:
    """Those of the last call if they still serve on every rank. With `keep`, they wait for the next. Collective."""
    links, prepared = number_links(layout.mesh, costs), layout.prepared
    if not keep or prepared is None:
        return _build(layout, links, team)
    if isinstance(prepared.value, _Kept) and prepared.value.links == links.identity():
        return prepared.value.nets
    drop_prepared(team)  # before the new ones take their memory
    nets = _build(layout, links, team)
    prepared.keep(_Kept(nets, layout.mesh, links), team)
    return nets


def _build(layout: Layout, links: LinkNumbers, team: Team) -> Nets:
    mesh, plan = layout.mesh, layout.node_plan
    owned = slice(None) if team.size == 1 else np.flatnonzero(layout.node_owners == team.rank)
    starts, nets, arc_links = _element_node_arcs(mesh, links, np.arange(mesh.node_count, dtype=np.int32)[owned])
    more, foreign, net_count, own = [], no_pins(), mesh.node_count, len(starts) - 1
    if links.node_node is not None:
        arcs, foreign = _node_node_arcs(layout, links.node_node, owned, team)
        more.append(arcs)
    anchoring, described = links.anchoring, describe_links(links.sizes, links.anchoring)
    weighted = mesh.neighbours is not None and team.max(mesh.neighbour_weights is not None)
    if links.element_element is not None:
        arcs, plan, net_count = _element_element_arcs(with_hanging_faces(layout), links.element_element, team)
        if weighted:
            arcs, plan, net_count, anchoring, described = _weighted(mesh, arcs, plan, net_count, links, team)
        more.append(arcs)
    elif weighted:
        raise ValueError("neighbour_weights are factors on element_element bytes, which no phase of the costs has")
    if more:
        first = _Arcs(np.repeat(np.arange(own), np.diff(starts)), nets, arc_links)
        vertices, nets, arc_links = (np.concatenate(columns) for columns in zip(first, *more, strict=True))
        order = np.argsort(vertices, kind="stable")
        starts = np.searchsorted(vertices[order], np.arange(own + 1)).astype(np.int32)
        nets, arc_links = nets[order].astype(np.int32), arc_links[order].astype(np.uint16)
    nowhere, unfilled = np.full(own, NOWHERE, np.int32), np.zeros(0, np.uint32)
    holders, weights = np.empty(net_count, np.int32), (np.empty((own, 0)), np.empty(0, np.float32))
    sizes = mesh.element_count, mesh.node_count
    half = Hypergraph(starts, nets, unfilled, unfilled, arc_links[:0], holders, *sizes, *weights, nowhere, nowhere)
    hypergraph, ghosts, rim = assemble(half, arc_links, plan, foreign)
    return Nets(FinestLevel(hypergraph, described, team, ghosts, rim, _face_nodes(mesh)), owned, anchoring)


def _face_nodes(mesh: Mesh) -> np.ndarray:
    """For each element, how many nodes another must share with it to share a face."""
    counts = []
    for block in mesh.blocks:
        shape = block.topology
        # A face has more nodes than an edge, which in a shape of higher order has at least three.
        higher_order = shape.dimension == 3 and block.nodes.shape[1] > shape.corners
        counts.append(0 if block.weightless else shape.dimension + higher_order)
    return np.repeat(np.array(counts, np.uint8), np.diff(mesh.block_starts))


def _element_node_arcs(mesh: Mesh, links: LinkNumbers, owned: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each element needs its nodes and each owned node holds its own net: row starts, nets and links."""
    count = sum(block.nodes.size for block in mesh.blocks) + len(owned)
    starts = np.empty(mesh.element_count + len(owned) + 1, np.int32)
    nets, arc_links, offset = np.empty(count, np.int32), np.empty(count, np.uint16), 0
    for first, block, link_of in zip(mesh.block_starts, mesh.blocks, links.element_node, strict=False):
        rows, arcs = slice(first, first + len(block)), slice(offset, offset + block.nodes.size)
        starts[rows], nets[arcs] = (
            np.arange(offset, arcs.stop, block.nodes.shape[1], dtype=np.int32),
            block.nodes.ravel(),
        )
        if isinstance(link_of, int):
            arc_links[arcs] = link_of
        else:
            needed = mesh.node_labels.codes[block.nodes] if len(mesh.node_labels.names) > 1 else np.zeros(1, int)
            arc_links[arcs].reshape(block.nodes.shape)[:] = link_of(mesh.element_labels.codes[rows, np.newaxis], needed)
        offset = arcs.stop
    starts[mesh.element_count :], nets[offset:], arc_links[offset:] = np.arange(offset, count + 1), owned, HOLDS
    return starts, nets, arc_links


def _node_node_arcs(layout: Layout, link_of: Numbered, owned: np.ndarray | slice, team: Team) -> tuple[_Arcs, Pins]:
    """Nodes need their neighbours along edges. Those that other ranks own come back as foreign pins."""
    mesh, edges = layout.mesh, nodal_graph(layout.mesh).tocoo()
    vertices = np.empty(mesh.node_count, np.int32)
    vertices[owned] = mesh.element_count + np.arange(len(vertices[owned]))
    layout.node_plan.update(vertices)
    users, needed, codes = edges.row, edges.col.astype(np.int32), mesh.node_labels.codes
    links, ranks = link_of(codes[users], codes[needed]), layout.node_owners[users]
    mine = ranks == team.rank
    foreign = Pins(needed[~mine], ranks[~mine], vertices[users[~mine]], links[~mine])
    return _Arcs(vertices[users[mine]], needed[mine], links[mine]), foreign


def _element_element_arcs(layout: Layout, link_of: Numbered, team: Team) -> tuple[_Arcs, Plan, int]:
    """Each element holds a net that its face neighbours need. Also returns the plan and the number of all nets."""
    mesh, faces, nodes = layout.mesh, graph_of_faces(layout.mesh, faces_of(layout.mesh)).tocoo(), layout.node_plan
    elements, codes = np.arange(mesh.element_count), mesh.element_labels.codes
    users, needed, plan = np.append(elements, faces.row), np.append(elements, faces.col), nodes
    if team.size > 1:
        remote = remote_face_neighbours(layout, team)
        addresses, copy = np.unique(remote.ranks.astype(np.int64) << 32 | remote.indices, return_inverse=True)
        ranks, indices = addresses >> 32, addresses & 0xFFFFFFFF
        copies = mesh.element_count + np.arange(len(addresses))
        codes = np.append(codes, Plan(team, copies, ranks, indices).fetch(codes))
        users, needed = np.append(users, remote.elements), np.append(needed, copies[copy])
        first_nets = team.gather_all(np.array([mesh.node_count]))
        plan = Plan(
            team,
            np.append(nodes.copies, mesh.node_count + copies),
            np.append(nodes.owner_ranks, ranks),
            np.append(nodes.owner_indices, first_nets[ranks] + indices),
        )
    links = link_of(codes[users], codes[needed])
    links[: len(elements)] = HOLDS
    return _Arcs(users, mesh.node_count + needed, links), plan, mesh.node_count + len(codes)


def _weighted(
    mesh: Mesh, arcs: _Arcs, plan: Plan, count: int, links: LinkNumbers, team: Team
) -> tuple[_Arcs, Plan, int, np.ndarray, Links]:
    """Take the arcs across weighted faces out of their elements' nets, and give each its own. Collective."""
    names, ranks = np.zeros(count, np.int64), np.full(count, team.rank)
    names[mesh.node_count :][: mesh.element_count], ranks[plan.copies] = element_names(mesh), plan.owner_ranks
    plan.update(names)
    ends = np.column_stack([names[mesh.node_count + arcs.vertices], names[arcs.nets]])
    steps = weight_steps(mesh, ends)
    chosen = steps != 0
    if not team.max(bool(chosen.any())):
        return arcs, plan, count, links.anchoring, describe_links(links.sizes, links.anchoring)
    made = face_nets(arcs.vertices[chosen], ends[chosen], ranks[arcs.nets[chosen]], count, team)
    own_links, anchoring, described = weighted_links(arcs.links[chosen], steps[chosen], links, team)
    held, copies = np.split(count + np.arange(len(made.holders) + len(made.owner_ranks)), [len(made.holders)])
    arcs = _Arcs(
        np.concatenate([arcs.vertices[~chosen], made.holders, made.holders]),
        np.concatenate([arcs.nets[~chosen], held, made.needed]),
        np.concatenate([arcs.links[~chosen], np.full(len(held), HOLDS), own_links]),
    )
    owners = np.append(plan.owner_ranks, made.owner_ranks), np.append(plan.owner_indices, made.owner_nets)
    return (
        arcs,
        Plan(team, np.append(plan.copies, copies), *owners),
        count + len(held) + len(copies),
        anchoring,
        described,
    )
