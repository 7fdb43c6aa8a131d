"""Run a benchmark's function in fresh processes, alone or on MPI ranks, and measure their memory (Linux only)."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import drama_py as drama
from drama_py.migration.numbering import Numbering

TIME_LIMIT = 3600
WORKER = "--worker"


def run(function: Callable[..., Any], ranks: int | None, *arguments: Any, **variables: str) -> Any:
    """What `function(comm, *arguments)` returns on rank 0; with `ranks=None`, in one process with no `comm`."""
    command = [sys.executable, sys.argv[0], WORKER, json.dumps([function.__name__, ranks, arguments])]
    if ranks:
        beside_python = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        command = [shutil.which("mpiexec", path=beside_python) or "mpiexec", "-n", str(ranks), *command]
    variables = os.environ | {"MPIEXEC_TIMEOUT": str(TIME_LIMIT)} | variables
    job = subprocess.run(command, env=variables, stdout=subprocess.PIPE, timeout=TIME_LIMIT + 30, check=True)
    return json.loads(job.stdout.splitlines()[-1])


def serve(namespace: dict[str, Any], main: Callable[[], None]) -> None:
    """A script's entry point: `main`, or in a process that `run` started, the function asked for."""
    if sys.argv[1:2] != [WORKER]:
        return main()
    name, ranks, arguments = json.loads(sys.argv[2])
    comm = None
    if ranks:
        from mpi4py.MPI import COMM_WORLD as comm
        from mpi4py.run import set_abort_status
    try:
        result = namespace[name](comm, *arguments)
    except Exception as error:
        if comm:
            set_abort_status(error)  # The other ranks may be waiting for this one.
        raise
    if comm is None or comm.rank == 0:
        print(json.dumps(result))


def pieces_of(mesh: drama.Mesh, partition: drama.Partition) -> Numbering:
    return Numbering(mesh, partition, partition)


def memory(field: str) -> float:
    """Megabytes resident now ("VmRSS") or at the peak ("VmHWM")."""
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000


def idle_memory(comm: Any) -> float:
    """Load MPI and the kernels by rebalancing a small mesh, then forget the peak so far."""
    from drama_py.mesh.box_beam import crash_costs, crushed_box_beam

    parts = comm.size if comm else 2
    *_, mesh = crushed_box_beam(32, 48 * parts, 2)
    nodes = np.arange(mesh.node_count) * parts // mesh.node_count
    slices = drama.Partition(np.concatenate([nodes[block.nodes[:, 0]] for block in mesh.blocks]), nodes, parts)
    if comm:
        drama.rebalance(pieces_of(mesh, slices)[comm.rank].mesh, crash_costs(), comm=comm)
    else:
        drama.rebalance(mesh, crash_costs(), slices)
    del mesh, nodes, slices
    Path("/proc/self/clear_refs").write_text("5")
    return memory("VmRSS")
