"""Commands under `mpiexec`. Rank 0 reads and writes the files, and all ranks share the work between."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from costmodel import CostModel
from drama_py.balance.calls import partition, rebalance
from drama_py.cli import console
from drama_py.exchange import mpi
from drama_py.exchange.launcher import launch
from drama_py.exchange.team import Team, collective, team_of
from drama_py.files.contents import Contents, Graph
from drama_py.mesh.ids import IdIndex
from drama_py.mesh.partition import Partition
from drama_py.migration.calls import collect, spread
from drama_py.migration.numbering import Numbering


class Job(NamedTuple):
    """What rank 0 has read. The other ranks have only the number of parts."""

    parts: int
    found: Contents | Graph | None = None
    current: Any = None  # a Partition, or a graph's owners


def join() -> Team:
    """All processes that the launcher started. A plain run does not start MPI."""
    launched = launch()
    if launched is None:
        return team_of(None)
    try:
        team = team_of(mpi.world())
    except RuntimeError as error:  # There is no MPI library, or not the launcher's.
        if not launched.has_company:
            return team_of(None)
        raise OSError(str(error)) from None
    console.speak(team.rank == 0)
    return team


@collective
def prepare(team: Team, read: Callable[[], Job]) -> tuple[Job, bool]:
    """Rank 0's job, and whether the ranks share it: they do for a mesh with one part for each."""
    with team.agreeing():
        job = read() if team.rank == 0 else Job(0)
    parts, is_mesh = team.broadcast_json([job.parts, isinstance(job.found, Contents)])
    shared = team.size > 1 and is_mesh and parts == team.size
    if team.size > 1 and not shared:
        console.remark(f"rank 0 works alone: {team.size} ranks can share only a mesh in {team.size} parts")
    return job._replace(parts=parts), shared


@collective
def balance_together(team: Team, job: Job, **options: Any) -> tuple[Any, Any, Any]:
    """Partition, or with `steps` rebalance. On rank 0 it also returns the whole mesh's `Partition` and `Numbering`."""
    mesh = job.found.mesh if isinstance(job.found, Contents) else None
    costs = _shared_costs(team, job)
    piece = spread(mesh, job.current, comm=team).mesh
    result = (rebalance if "steps" in options else partition)(piece, costs, comm=team, **options)
    whole = collect(piece, comm=team)
    elements = whole.move_elements(result.partition.elements)
    nodes, old_nodes = whole.move_nodes(result.partition.nodes, piece.node_owners)
    if mesh is None:
        return result, None, None
    # A mesh without ids is spread with its indices as ids, so it comes back in its own order.
    element_rows = _rows(mesh.element_ids, whole.mesh.element_ids)
    node_rows = _rows(mesh.node_ids, whole.mesh.node_ids)
    new = Partition(elements[element_rows], nodes[node_rows], team.size)
    if job.current is None:
        return result, new, None
    return result, new, Numbering(mesh, Partition(job.current.elements, old_nodes[node_rows], team.size), new)


def _shared_costs(team: Team, job: Job) -> CostModel | None:
    """Rank 0's costs on every rank, which need not see the file that they came from."""
    costs = job.found.costs if isinstance(job.found, Contents) else None
    if not team.broadcast_json(costs is not None):
        return None
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "costs.toml"
        with team.agreeing():
            if costs is not None:
                costs.save(file)
        text = team.broadcast_json(None if costs is None else file.read_text(encoding="utf-8"))
        with team.agreeing():
            file.write_text(text, encoding="utf-8")
            return CostModel.load(file)


def _rows(wanted: np.ndarray | None, collected: Any) -> np.ndarray | slice:
    return slice(None) if wanted is None else IdIndex(collected).find(wanted)
