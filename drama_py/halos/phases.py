"""The halo of one phase: only what the cost model says that the phase needs."""

from typing import NamedTuple

import numpy as np

from costmodel import CostModel
from costmodel.links import LinkTable
from drama_py.compiled.rows import ranges
from drama_py.distributed.directory import Places
from drama_py.distributed.layout import Layout
from drama_py.exchange.plan import Plan
from drama_py.exchange.team import Team, collective
from drama_py.halos.faces import remote_face_neighbours
from drama_py.halos.halo import Halo
from drama_py.halos.hanging import with_hanging_faces
from drama_py.mesh.matching import distinct, positions
from drama_py.mesh.sides import edges_of
from drama_py.mesh.type_names import warn_of_misspelt_types


class _Needs(NamedTuple):
    """Local rows that need other ranks' rows, and how many bytes of each."""

    users: np.ndarray
    keys: np.ndarray  # rank << 32 | index
    sizes: np.ndarray

    def positive(self) -> "_Needs":
        return _Needs(*(column[self.sizes > 0] for column in self))


def _keys(places: Places) -> np.ndarray:
    return places.ranks.astype(np.int64) << 32 | places.indices


class PhaseHalo(Halo):
    """The nodes that one phase needs from other ranks. Those that the piece does not hold get rows after its own.

    Attributes:
        ghost_ids: the global ids of those further rows. Only node_node links call for any.
        links: pairs of an owned row and a row of another rank's that it needs through a node_node link.
        sizes: for each row, the bytes of it that the cost model expects to arrive; 0 for most.
        elements: the same kind of halo for the face neighbours that element_element links need, or None.
    """

    def __init__(self, team: Team, ids: np.ndarray, held: Plan | None, needs: _Needs, items: str) -> None:
        leads, needed = distinct(needs.keys)
        keys = needs.keys[leads]
        rows = np.full(len(keys), -1, np.int32)
        if held is not None:
            copy = positions(_keys(Places(held.owner_ranks, held.owner_indices)), keys)
            rows[copy >= 0] = held.copies[copy[copy >= 0]]
        ghosts = rows < 0
        rows[ghosts] = len(ids) + np.arange(ghosts.sum())
        super().__init__(Plan(team, rows, keys >> 32, keys.astype(np.int32)), len(ids) + int(ghosts.sum()), items)
        self.ghost_ids = self._plan.fetch(ids)[ghosts]
        links = np.column_stack([needs.users, rows[needed]])[needs.users >= 0]
        self.links = links[distinct(links)[0]]
        self.sizes = np.zeros(self.rows)
        np.maximum.at(self.sizes, rows[needed], needs.sizes)
        self.elements: PhaseHalo | None = None
        self._trimmed: dict[tuple[int, int], Plan] = {}

    @collective
    def update(self, array: np.ndarray, *, check: bool = True, trim: bool = False) -> None:
        """Give the needed copies their owners' values, in place. Collective.

        Whole rows travel, so the bytes sent are the model's when a row is as large as its links say. Where
        links differ in size, `trim` sends only the leading `sizes[row]` bytes of each, rounded up to whole items.
        """
        if not trim:
            return super().update(array, check=check)
        array = self._checked(array, trim=True) if check else array
        form = int(np.prod(array.shape[1:])), array.itemsize
        if form not in self._trimmed:
            self._trimmed[form] = self._plan_items(*form)
        plan = self._trimmed[form]
        array.flat[plan.copies] = plan.to_copies(array.flat[plan.originals])

    def _plan_items(self, width: int, itemsize: int) -> Plan:
        plan = self._plan
        if plan.team.max(self.rows) * width >= 1 << 31:
            raise ValueError("trim is for arrays of fewer than 2^31 items")
        counts = np.minimum(np.ceil(self.sizes[plan.copies] / itemsize), width).astype(np.int64)
        copies, indices = (ranges(rows * width, counts) for rows in (plan.copies, plan.owner_indices))
        return Plan(plan.team, copies, np.repeat(plan.owner_ranks, counts), indices)


def _element_node(layout: Layout, table: LinkTable, phase: int, rank: int) -> _Needs:
    mesh, plan = layout.mesh, layout.node_plan
    sizes, foreign = np.zeros(mesh.node_count), layout.node_owners != rank
    for start, block in zip(mesh.block_starts, mesh.blocks, strict=False):
        rows, columns = np.nonzero(foreign[block.nodes])
        nodes = block.nodes[rows, columns]
        types = mesh.element_labels.codes[start + rows], mesh.node_labels.codes[nodes]
        np.maximum.at(sizes, nodes, table.look_up(table.sizes[:, phase], *types))
    keys = _keys(Places(plan.owner_ranks, plan.owner_indices))
    return _Needs(np.full(len(keys), -1, np.int32), keys, sizes[plan.copies]).positive()


def _node_node(layout: Layout, table: LinkTable, phase: int, team: Team) -> _Needs:
    """An edge may lie on a rank that owns neither end, so whoever holds it tells the owners."""
    edges = edges_of(layout.mesh).nodes.reshape(-1, 2)
    edges = edges[layout.node_owners[edges[:, 0]] != layout.node_owners[edges[:, 1]]]
    edges = edges[distinct(edges)[0]]
    users, needed = np.concatenate([edges, edges[:, ::-1]]).T
    owners, codes = layout.owner_places(users), layout.mesh.node_labels.codes
    sizes = table.look_up(table.sizes[:, phase], codes[users], codes[needed])
    return _Needs(*team.deliver(owners.ranks, owners.indices, _keys(layout.owner_places(needed)), sizes).arrays)


def _element_element(layout: Layout, table: LinkTable, phase: int, team: Team) -> _Needs:
    elements, ranks, indices = remote_face_neighbours(with_hanging_faces(layout), team)
    codes = layout.mesh.element_labels.codes
    theirs = Plan(team, np.arange(len(elements)), ranks, indices).fetch(codes)
    sizes = table.look_up(table.sizes[:, phase], codes[elements], theirs)
    return _Needs(elements, _keys(Places(ranks, indices)), sizes).positive()


def halo_of_phase(layout: Layout, team: Team, costs: CostModel, phase: str) -> PhaseHalo:
    """Collective."""
    with team.agreeing():
        if not isinstance(costs, CostModel):
            raise ValueError(f"costs is a {type(costs).__name__}, not a CostModel")
        names = [each.name for each in costs.phases]
        if phase not in names:
            raise ValueError(f"there is no phase {phase!r}; the phases are {', '.join(names)}")
    team.require_same(costs=costs, phase=phase)
    mesh, index = layout.mesh, names.index(phase)
    warn_of_misspelt_types(costs, mesh)
    tables = costs.tables(mesh.element_labels.names, mesh.node_labels.names)
    needs = _element_node(layout, tables.element_node, index, team.rank)
    if tables.node_node is not None and tables.node_node.sizes[:, index].any():
        along_edges = _node_node(layout, tables.node_node, index, team).positive()
        needs = _Needs(*map(np.concatenate, zip(needs, along_edges, strict=True)))
    halo = PhaseHalo(team, layout.node_ids, layout.node_plan, needs, "nodes")
    if tables.element_element is not None and costs.phases[index].element_element:
        needs = _element_element(layout, tables.element_element, index, team)
        halo.elements = PhaseHalo(team, layout.element_ids, None, needs, "elements")
    return halo
