"""Turn a mesh and its costs into the engine's finest level."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from costmodel import CostModel
from costmodel.model import DEFAULT_ELEMENT_BYTES, Tables
from drama_py.distributed.shared_nodes import Layout
from drama_py.engine.structures.assembly import assemble, no_pins
from drama_py.engine.structures.graph import NOWHERE
from drama_py.engine.structures.hypergraph import HOLDS, FinestLevel, Hypergraph, Pins, describe_links
from drama_py.exchange.plan import Plan
from drama_py.exchange.team import Team
from drama_py.halos.faces import remote_face_neighbours
from drama_py.halos.hanging import with_hanging_faces
from drama_py.mesh.graphs import dual_graph, nodal_graph
from drama_py.mesh.mesh import Mesh


@dataclass(frozen=True)
class Problem:
    """The vertices of `finest` are the mesh's elements and then the nodes that this rank owns."""

    layout: Layout
    costs: CostModel
    finest: FinestLevel
    owned_nodes: np.ndarray | slice
    anchoring: np.ndarray  # by link, whether it comes from a real element

    @property
    def mesh(self) -> Mesh:
        return self.layout.mesh

    @property
    def team(self) -> Team:
        return self.finest.team

    def by_vertex(self, elements: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Parts of the elements and the local nodes, as those of the own vertices."""
        return np.concatenate([elements, nodes[self.owned_nodes]], dtype=np.int32)

    def by_object(self, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The reverse of `by_vertex`. Collective."""
        elements, nodes = self.mesh.element_count, np.empty(self.mesh.node_count, np.int32)
        nodes[self.owned_nodes] = owners[elements : self.finest.own]
        self.layout.node_plan.update(nodes)
        return owners[:elements], nodes


class _LinkTables(NamedTuple):
    """The link for each pair of a user's type and a needed object's type."""

    sizes: np.ndarray  # (links, phases)
    anchoring: np.ndarray
    element_node: np.ndarray  # [virtual or real, element type, node type]
    node_node: np.ndarray | None
    element_element: np.ndarray | None


class _Arcs(NamedTuple):
    """Own vertices with nets that they need or hold."""

    vertices: np.ndarray
    nets: np.ndarray
    links: np.ndarray


def pose(layout: Layout, costs: CostModel, team: Team) -> Problem:
    """Collective. The vertices have no homes yet and none is fixed."""
    mesh, plan = layout.mesh, layout.node_plan
    tables = costs.tables(mesh.element_labels.names, mesh.node_labels.names)
    with team.agreeing():
        _check_priced(mesh, tables)
    owned = slice(None) if team.size == 1 else np.flatnonzero(layout.node_owners == team.rank)
    work, state = _weigh(mesh, tables, owned)
    links = _link_tables(mesh, tables)
    starts, nets, arc_links = _element_node_arcs(mesh, links, np.arange(mesh.node_count, dtype=np.int32)[owned])
    more, foreign, net_count = [], no_pins(), mesh.node_count
    if links.node_node is not None:
        arcs, foreign = _node_node_arcs(layout, links.node_node, owned, team)
        more.append(arcs)
    if links.element_element is not None:
        arcs, plan, net_count = _element_element_arcs(with_hanging_faces(layout), links.element_element, team)
        more.append(arcs)
    if more:
        first = _Arcs(np.repeat(np.arange(len(work)), np.diff(starts)), nets, arc_links)
        vertices, nets, arc_links = (np.concatenate(columns) for columns in zip(first, *more, strict=True))
        order = np.argsort(vertices, kind="stable")
        starts = np.searchsorted(vertices[order], np.arange(len(work) + 1)).astype(np.int32)
        nets, arc_links = nets[order].astype(np.int32), arc_links[order].astype(np.uint16)
    nowhere, unfilled = np.full(len(work), NOWHERE, np.int32), np.zeros(0, np.int32)
    holders = np.empty(net_count, np.int32)
    sizes = mesh.element_count, mesh.node_count
    half = Hypergraph(starts, nets, unfilled, unfilled, unfilled, holders, *sizes, work, state, nowhere, nowhere)
    finest = assemble(half, arc_links, describe_links(links.sizes, links.anchoring), plan, foreign)
    return Problem(layout, costs, finest, owned, links.anchoring)


def _check_priced(mesh: Mesh, tables: Tables) -> None:
    names, codes = mesh.element_labels
    for position, block in enumerate(mesh.blocks if not tables.priced.all() else ()):
        own = codes[mesh.block_starts[position] : mesh.block_starts[position + 1]]
        for row in np.flatnonzero(~tables.priced[own] & (not block.weightless))[:1]:
            raise ValueError(
                f"no phase objective the element type {names[own[row]]!r} (element {row} of block {position}); "
                "name it in a phase's element_ops, with 0 if it costs nothing"
            )


def _weigh(mesh: Mesh, tables: Tables, owned: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
    """Every vertex's work by phase, and its bytes of state."""
    elements, node_codes = mesh.element_count, mesh.node_labels.codes[owned]
    work = np.empty((elements + len(node_codes), len(tables.element_ops)))
    state = np.empty(len(work), np.float32)
    for start, block in zip(mesh.block_starts, mesh.blocks, strict=False):
        rows = slice(start, start + len(block))
        default = 0.0 if block.virtual or block.weightless else DEFAULT_ELEMENT_BYTES
        sizes = np.where(np.isnan(tables.element_bytes), default, tables.element_bytes)
        _look_up(tables.element_ops.T, mesh.element_labels.codes[rows], work[rows])
        _look_up(sizes, mesh.element_labels.codes[rows], state[rows])
    _look_up(tables.node_ops.T, node_codes, work[elements:])
    _look_up(tables.node_bytes, node_codes, state[elements:])
    return work, state


def _look_up(table: np.ndarray, codes: np.ndarray, out: np.ndarray) -> None:
    if len(codes) and (table == table[0]).all() and table[0].size == 1:
        out[:] = table[0]
    else:
        np.ascontiguousarray(table, out.dtype).take(codes, axis=0, out=out, mode="clip")


def _link_tables(mesh: Mesh, tables: Tables) -> _LinkTables:
    """Pairs of types that ask for the same bytes share a link."""
    phases = len(tables.element_ops)
    numbers: dict[tuple[float, ...], int] = {(-1.0, *[0.0] * phases): HOLDS}

    def number(sizes: np.ndarray, anchoring: bool) -> np.ndarray:
        rows = sizes.reshape(phases, -1).T.tolist()
        found = [numbers.setdefault((anchoring, *row), len(numbers)) for row in rows]
        if len(numbers) > np.iinfo(np.uint16).max:
            raise ValueError("the costs have over 65,535 different link sizes; merge some types")
        return np.array(found, np.uint16).reshape(sizes.shape[1:])

    element_node = np.zeros((2, *tables.element_node.shape[1:]), np.uint16)
    for real in {not block.virtual for block in mesh.blocks}:
        element_node[int(real)] = number(tables.element_node, real)
    others = [None if sizes is None else number(sizes, False) for sizes in (tables.node_node, tables.element_element)]
    described = np.array(list(numbers))
    return _LinkTables(described[:, 1:].copy(), described[:, 0] > 0, element_node, *others)


def _element_node_arcs(mesh: Mesh, links: _LinkTables, owned: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each element needs its nodes and each owned node holds its own net: row starts, nets and links."""
    count = sum(block.nodes.size for block in mesh.blocks) + len(owned)
    starts = np.empty(mesh.element_count + len(owned) + 1, np.int32)
    nets, arc_links, offset = np.empty(count, np.int32), np.empty(count, np.uint16), 0
    for first, block in zip(mesh.block_starts, mesh.blocks, strict=False):
        rows, arcs = slice(first, first + len(block)), slice(offset, offset + block.nodes.size)
        starts[rows], nets[arcs] = (
            np.arange(offset, arcs.stop, block.nodes.shape[1], dtype=np.int32),
            block.nodes.ravel(),
        )
        table, codes = links.element_node[int(not block.virtual)], mesh.element_labels.codes[rows]
        if len(block) and len(block.labels.names) == table.shape[1] == 1:
            arc_links[arcs] = table[codes[0], 0]
        elif table.shape[1] == 1:
            _look_up(np.repeat(table, block.nodes.shape[1], axis=1), codes, arc_links[arcs].reshape(block.nodes.shape))
        else:
            arc_links[arcs] = table[codes[:, np.newaxis], mesh.node_labels.codes[block.nodes]].ravel()
        offset = arcs.stop
    starts[mesh.element_count :], nets[offset:], arc_links[offset:] = np.arange(offset, count + 1), owned, HOLDS
    return starts, nets, arc_links


def _node_node_arcs(layout: Layout, table: np.ndarray, owned: np.ndarray | slice, team: Team) -> tuple[_Arcs, Pins]:
    """Nodes need their neighbours along edges. Those that other ranks own come back as foreign pins."""
    mesh, edges = layout.mesh, nodal_graph(layout.mesh).tocoo()
    vertices = np.empty(mesh.node_count, np.int32)
    vertices[owned] = mesh.element_count + np.arange(len(vertices[owned]))
    layout.node_plan.update(vertices)
    users, needed, codes = edges.row, edges.col.astype(np.int32), mesh.node_labels.codes
    links, ranks = table[codes[users], codes[needed]], layout.node_owners[users]
    mine = ranks == team.rank
    foreign = Pins(needed[~mine], ranks[~mine], vertices[users[~mine]], links[~mine])
    return _Arcs(vertices[users[mine]], needed[mine], links[mine]), foreign


def _element_element_arcs(layout: Layout, table: np.ndarray, team: Team) -> tuple[_Arcs, Plan, int]:
    """Each element holds a net that its face neighbours need. Also returns the plan and the number of all nets."""
    mesh, faces, nodes = layout.mesh, dual_graph(layout.mesh).tocoo(), layout.node_plan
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
    links = table[codes[users], codes[needed]]
    links[: len(elements)] = HOLDS
    return _Arcs(users, mesh.node_count + needed, links), plan, mesh.node_count + len(codes)
