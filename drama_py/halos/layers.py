"""Find which of a rank's elements lie within some steps of each other rank's piece.

Each rank grows the layers that lie on it, for all other ranks at once, as sparse matrices with a row for each rank.
"""

from functools import reduce
from operator import matmul
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from drama_py.distributed.directory import Places
from drama_py.distributed.layout import Layout
from drama_py.exchange.tables import post
from drama_py.exchange.team import Team
from drama_py.halos.faces import RemoteNeighbours, remote_face_neighbours, remote_neighbours, with_named_neighbours
from drama_py.halos.hanging import with_hanging_faces
from drama_py.mesh.checks import whole_number
from drama_py.mesh.graphs import graph_of_faces
from drama_py.mesh.matching import distinct
from drama_py.mesh.sides import faces_of, nodes_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Reach(NamedTuple):
    """The checked arguments of `ghost_layers`."""

    layers: int
    by: str
    virtual: bool


def checked_reach(layers: Any, by: Any, virtual: Any, team: Team) -> Reach:
    """Collective."""
    with team.agreeing():
        if by not in ("face", "node"):
            raise ValueError(f'by is {by!r}; it must be "face" or "node"')
        if not isinstance(virtual, bool | np.bool_):
            raise ValueError(f"virtual is {virtual!r}; it must be True or False")
        reach = Reach(whole_number(layers, "layers", 1), by, bool(virtual))
    team.require_same(**reach._asdict())
    return reach


def _ones(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> "csr_array":
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)


def _across(front: "csr_array", links: RemoteNeighbours, team: Team) -> "csr_array":
    """What the other ranks' fronts reach here, when each link leads from a local column to theirs. Collective."""
    count = len(links.ranks)
    ranks, taken = (front @ _ones(links.elements, np.arange(count), (front.shape[1], count))).nonzero()
    offers = np.column_stack([links.indices[taken], ranks, links.ranks[taken]]).astype(np.int32)
    offers = offers[distinct(offers)[0]]
    ((_, beyond),) = post(team, [(offers[:, 2].copy(), offers[:, :2])])
    return _ones(beyond[:, 1], beyond[:, 0], front.shape)


class _Incidence:
    """Which elements use which nodes, and steps through the nodes."""

    def __init__(self, layout: Layout, team: Team) -> None:
        mesh, self._plan, self._team = layout.mesh, layout.node_plan, team
        starts, nodes = mesh.incidence()
        elements, shape = (
            np.repeat(np.arange(mesh.element_count), np.diff(starts)),
            (mesh.element_count, mesh.node_count),
        )
        real = mesh.real_elements()[elements]
        self.real, self.virtual = (_ones(elements[rows], nodes[rows], shape) for rows in (real, ~real))

    def _on_all_copies(self, nodes: "csr_array") -> "csr_array":
        plan, team = self._plan, self._team
        nodes = nodes + _across(nodes, RemoteNeighbours(plan.copies, plan.owner_ranks, plan.owner_indices), team)
        return nodes + _across(
            nodes, RemoteNeighbours(plan.originals, plan.holders, plan.to_originals(plan.copies)), team
        )

    def across_virtual(self, front: "csr_array") -> "csr_array":
        """The real elements at the virtual ones that are in a front or at one of its real elements. Collective.

        Fronts pass through the nodes, so that a rigid body of many nodes does not cost their number squared.
        """
        met = front + self._on_all_copies(front @ self.real) @ self.virtual.T
        return self._on_all_copies(met @ self.virtual) @ self.real.T


def _local_steps(layout: Layout, team: Team, by: str) -> "list[tuple[csr_array, ...]]":
    """The ways from an element to its neighbours on the same rank, each as a product of matrices."""
    mesh = layout.mesh
    if by == "face":
        return [(graph_of_faces(mesh, faces_of(mesh)).astype(bool),)]
    pairs, uses = mesh.neighbour_indices(), _Incidence(layout, team).real
    pairs = pairs[pairs.min(axis=1) >= 0]
    return [(uses, uses.T.tocsr()), (_ones(pairs.ravel(), pairs[:, ::-1].ravel(), (mesh.element_count,) * 2),)]


def wanted_elements(layout: Layout, team: Team, reach: Reach) -> tuple[Places, np.ndarray]:
    """The other ranks that want each of our elements, by ascending element and rank, and in which layer. Collective."""
    mesh = layout.mesh
    if reach.by == "face":
        layout = with_hanging_faces(layout)
        remote = remote_face_neighbours(layout, team)
    else:
        remote = with_named_neighbours(remote_neighbours(nodes_of(mesh, layout.shared()), layout, team), layout, team)
    shape, incidence = (team.size, mesh.element_count), _Incidence(layout, team) if reach.virtual else None
    own = _ones(np.full(mesh.element_count, team.rank), np.arange(mesh.element_count), shape)
    front = _ones(remote.ranks, remote.elements, shape)
    if incidence:
        front = (front + incidence.across_virtual(own)) > own
    steps = _local_steps(layout, team, reach.by) if reach.layers > 1 else []
    reached, depths = own + front, front.astype(np.int32)
    for layer in range(2, reach.layers + 1):
        beyond = _across(front, remote, team)
        for matrices in steps:
            beyond = beyond + reduce(matmul, matrices, front)
        front = (beyond + incidence.across_virtual(front) if incidence else beyond) > reached
        reached, depths = reached + front, depths + front.astype(np.int32) * layer
        if not team.max(front.nnz):
            break
    found = depths.tocoo()
    order = np.lexsort((found.row, found.col))
    ranks, indices, layers = (column[order].astype(np.int32) for column in (found.row, found.col, found.data))
    return Places(ranks, indices), layers
