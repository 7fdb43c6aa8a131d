"""Layers of other ranks' elements round a piece."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from drama_py.distributed.directory import Places
from drama_py.distributed.shared_nodes import Layout, find_shared_nodes
from drama_py.distributed.shipping import carried_blocks, carried_mesh, here, joined, ship
from drama_py.distributed.transfer import Transfer
from drama_py.exchange.team import Team, team_of
from drama_py.halos.faces import remote_neighbours
from drama_py.halos.halo import Halo
from drama_py.mesh.checks import whole_number
from drama_py.mesh.matching import distinct, first_equal, positions
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.sides import faces_of, nodes_of

SIDES = {"face": faces_of, "node": nodes_of}


@dataclass(frozen=True, eq=False)
class Ghosts:
    """A piece with ghost elements. Its own elements and nodes keep their indices, and the ghosts follow.

    The mesh has the piece's blocks and then, for each of them, a block of ghosts. It is for computing on:
    to rebalance, pass the piece without ghosts.
    """

    mesh: Mesh
    owners: np.ndarray  # the rank of every element
    layers: np.ndarray  # for every element, how many steps it lies from the piece; 0 for the piece's own
    element_halo: Halo
    node_halo: Halo


def _wanted(layout: Layout, team: Team, layers: int, by: str) -> tuple[Places, np.ndarray]:
    """Which of our elements each other rank wants, and in which layer. Each rank grows the layers that lie on it."""
    from scipy.sparse import csr_array

    def ones(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> csr_array:
        return csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)

    count, shape = layout.mesh.element_count, (team.size, layout.mesh.element_count)
    remote = remote_neighbours(SIDES[by](layout.mesh, layout.shared()), layout, team)
    front = reached = ones(remote.ranks, remote.elements, shape)
    depths = front.astype(np.int32)
    if layers > 1:
        sides = SIDES[by](layout.mesh)
        touches = ones(sides.elements, first_equal(sides.nodes), (count, len(sides.nodes)))
        touched, crossings = (
            touches.T.tocsr(),
            ones(remote.elements, np.arange(len(remote.ranks)), (count, len(remote.ranks))),
        )
    for layer in range(2, layers + 1):
        ranks, links = (front @ crossings).nonzero()
        offers = np.column_stack([remote.indices[links], ranks, remote.ranks[links]]).astype(np.int32)
        offers = offers[offers[:, 1] != offers[:, 2]]
        offers = offers[distinct(offers)[0]]
        (beyond,) = team.deliver(offers[:, 2], offers[:, :2]).arrays
        front = (front @ touches @ touched + ones(beyond[:, 1], beyond[:, 0], shape)) > reached
        reached, depths = reached + front, depths + front.astype(np.int32) * layer
        if not team.max(front.nnz):
            break
    depths.sort_indices()
    found = depths.tocoo()
    return Places(found.row.astype(np.int32), found.col.astype(np.int32)), found.data.astype(np.int32)


def ghost_layers(mesh: Mesh, layers: int = 1, by: str = "face", *, comm: Any = None) -> Ghosts:
    """Add the real elements of other ranks that lie within `layers` steps of this rank's. Collective.

    A step leads to an element with a "face" or a "node" in common.
    """
    team = team_of(comm)
    with team.agreeing():
        layers = whole_number(layers, "layers", 1)
        if by not in SIDES:
            raise ValueError(f'by is {by!r}; it must be "face" or "node"')
    team.require_same(layers=layers, by=by)
    layout = find_shared_nodes(mesh, team)
    mesh, (wanted, depths) = layout.mesh, _wanted(layout, team, layers, by)
    shipment = ship(layout, team, wanted, joined([]))
    ghosts = joined([rows.origins for rows in shipment.blocks])
    elements = Transfer(team, joined([here(team, np.arange(mesh.element_count)), ghosts]), mesh.element_count)
    nodes = Transfer(
        team, joined([layout.owner_places(np.arange(mesh.node_count)), shipment.new_nodes]), mesh.node_count
    )
    blocks = carried_blocks(
        mesh.blocks, [rows.nodes for rows in shipment.blocks], Transfer(team, ghosts, mesh.element_count)
    )
    told = team.deliver(wanted.ranks, wanted.indices, depths)
    found = positions(np.column_stack([told.arrays[0], told.sources]), np.column_stack([ghosts.indices, ghosts.ranks]))
    extended = carried_mesh(layout, [*mesh.blocks, *blocks], layout.node_owners, nodes)
    extended.neighbours = mesh.neighbours
    return Ghosts(
        mesh=extended,
        owners=elements.origins.ranks,
        layers=np.concatenate([np.zeros(mesh.element_count, np.int32), told.arrays[1][found]]),
        element_halo=Halo(elements.plan, extended.element_count, "elements"),
        node_halo=Halo(nodes.plan, extended.node_count),
    )
