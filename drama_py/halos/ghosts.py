"""Layers of other ranks' elements round a piece."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from drama_py.distributed.layout import Layout
from drama_py.distributed.shared_nodes import find_shared_nodes
from drama_py.distributed.shipping import here, joined, ship
from drama_py.distributed.transfer import Ragged, Transfer
from drama_py.exchange.tables import post
from drama_py.exchange.team import Team, collective, team_of
from drama_py.halos.halo import Halo
from drama_py.halos.layers import checked_reach, wanted_elements
from drama_py.mesh.columns import block_like, mesh_like, node_columns
from drama_py.mesh.matching import positions
from drama_py.mesh.mesh import Mesh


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


@collective
def ghost_layers(mesh: Mesh, layers: int = 1, by: str = "face", *, virtual: bool = False, comm: Any = None) -> Ghosts:
    """Add the real elements of other ranks that lie within `layers` steps of this rank's. Collective.

    A step leads to an element with a "face" or a "node" in common, or to one of the mesh's `neighbours`. With
    `virtual`, one also leads from a virtual element, and from any element at one of its nodes, to all those elements.

    On one rank, or for an empty piece, the blocks of ghosts are empty.

    Raises:
        ValueError: on every rank, if `layers` is below 1, `by` is unknown, or the pieces do not fit together.
    """
    team = team_of(comm)
    reach = checked_reach(layers, by, virtual, team)
    layout = find_shared_nodes(mesh, team)
    mesh, (wanted, depths) = layout.mesh, wanted_elements(layout, team, reach)
    shipment = ship(layout, team, wanted, joined([]))
    ghosts = joined([rows.origins for rows in shipment.blocks])
    elements = Transfer(team, joined([here(team, np.arange(mesh.element_count)), ghosts]), mesh.element_count)
    nodes = Transfer(
        team, joined([layout.owner_places(np.arange(mesh.node_count)), shipment.new_nodes]), mesh.node_count
    )
    blocks = [
        block_like(block, rows.nodes, rows.columns) for block, rows in zip(mesh.blocks, shipment.blocks, strict=True)
    ]
    columns = nodes.carry_all(node_columns(mesh) | {"owners": layout.node_owners})
    extended = mesh_like(mesh, [*mesh.blocks, *blocks], columns, len(nodes.origins.ranks))
    ((sources, indices, depths),) = post(team, [(*wanted, depths)], [ghosts.ranks])
    found = positions(np.column_stack([indices, sources]), np.column_stack([ghosts.indices, ghosts.ranks]))
    return Ghosts(
        mesh=extended,
        owners=elements.origins.ranks,
        layers=np.concatenate([np.zeros(mesh.element_count, np.int32), depths[found]]),
        element_halo=Halo(elements.plan, extended.element_count, "elements"),
        node_halo=Halo(nodes.plan, extended.node_count),
    )


def ghost_ranks(layout: Layout, team: Team, layers: int, by: str, virtual: bool) -> Ragged:
    """For each local element, the ranks on which `ghost_layers` would make it a ghost, ascending. Collective."""
    wanted, _ = wanted_elements(layout, team, checked_reach(layers, by, virtual, team))
    return Ragged(np.bincount(wanted.indices, minlength=layout.mesh.element_count), wanted.ranks)
