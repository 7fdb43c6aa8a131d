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
    """Return a halo exchange over the nodes that this rank's piece shares with other ranks. Collective.

    On one rank, or for an empty piece, nothing is shared and the exchanges leave the array as it is.

    Raises:
        ValueError: on every rank, if the pieces do not fit together, as when one lacks `node_ids`.

    Examples:
        >>> from mpi4py import MPI
        >>> comm = MPI.COMM_WORLD  # Each rank has one element of a chain.
        >>> block = drama.Elements("line", [[0, 1]], ids=[comm.rank])
        >>> piece = drama.Mesh(None, [block], node_ids=[comm.rank, comm.rank + 1])
        >>> users = np.ones(2)
        >>> drama.node_halo(piece, comm=comm).add(users)
        >>> users.tolist() == [1 + (comm.rank > 0), 1 + (comm.rank < comm.size - 1)]
        True
    """
    layout = find_shared_nodes(mesh, team_of(comm))
    return Halo(layout.node_plan, layout.mesh.node_count)


@collective
def phase_halo(mesh: Mesh, costs: CostModel, phase: str, *, comm: Any) -> PhaseHalo:
    """Like `node_halo`, but it exchanges only what the named phase's links ask for. Collective.

    Raises:
        ValueError: on every rank, if the costs have no such phase, or the pieces do not fit together.
    """
    team = team_of(comm)
    return halo_of_phase(find_shared_nodes(mesh, team), team, costs, phase)
