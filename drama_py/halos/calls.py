"""The calls that set up halo exchanges on the pieces as they are."""

from typing import Any

from costmodel import CostModel
from drama_py.distributed.shared_nodes import find_shared_nodes
from drama_py.exchange.team import collective, team_of
from drama_py.halos.halo import Halo
from drama_py.halos.phases import PhaseHalo, halo_of_phase
from drama_py.mesh.mesh import Mesh


@collective
def node_halo(mesh: Mesh, *, comm: Any) -> Halo:
    """The halo over all shared nodes of the pieces as they are. Collective."""
    layout = find_shared_nodes(mesh, team_of(comm))
    return Halo(layout.node_plan, layout.mesh.node_count)


@collective
def phase_halo(mesh: Mesh, costs: CostModel, phase: str, *, comm: Any) -> PhaseHalo:
    """The halo that the named phase needs on the pieces as they are. Collective."""
    team = team_of(comm)
    return halo_of_phase(find_shared_nodes(mesh, team), team, costs, phase)
