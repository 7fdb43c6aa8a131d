"""The run of `drama demo` that balances itself: a real `Balancer` on real ranks, which reads a modelled clock.

The ranks may therefore outnumber the cores. Rank 0 prints a line of JSON for each rebalance, and one at the end.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from drama_py.balance.calls import evaluate, partition
from drama_py.balance.warnings import ImbalanceWarning
from drama_py.cli.demo_scene import COSTS, MOVES, STAGES, crash, rebalance_seconds
from drama_py.exchange import mpi
from drama_py.exchange.launcher import launch
from drama_py.migration.calls import spread
from drama_py.timeloop.balancer import Balancer

MOST_RANKS = 32  # processes that a laptop can bear
OVERSUBSCRIBE = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}


def events(ranks: int, steps: int) -> Iterator[dict[str, Any]]:
    """Start the run and follow it. An OSError says why it cannot be made."""
    mpiexec = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]))
    if mpiexec is None:
        raise OSError("there is no mpiexec; install the extra [mpich]")
    if ranks > MOST_RANKS:
        raise OSError(f"the demo starts at most {MOST_RANKS} ranks")
    if launch() is not None:
        raise OSError("the demo starts its own ranks, so run it without a launcher")
    command = [mpiexec, "-n", str(ranks), sys.executable, "-m", __name__, str(steps)]
    with tempfile.TemporaryFile("w+", errors="replace") as errors:
        pipes: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": errors}
        with subprocess.Popen(command, env=OVERSUBSCRIBE | dict(os.environ), text=True, **pipes) as job:
            try:
                yield from (json.loads(line) for line in job.stdout or () if line.startswith("{"))
            except BaseException:
                job.terminate()
                raise
        if job.returncode:
            errors.seek(0)
            raise OSError(f"mpiexec ended with code {job.returncode}: {errors.read()[-500:]}")


def run(comm: Any, steps: int) -> Iterator[dict[str, Any]]:
    """The time loop, with so many steps in each stage. The balancer is never given the true costs."""
    beam, states = crash()
    first = partition(beam, None, comm.size) if comm.rank == 0 else None
    piece, now, total, costed = spread(beam, first, comm=comm).mesh, 0.0, STAGES * steps, None
    balancer = Balancer(piece, COSTS, comm=comm, total_steps=total, clock=lambda: now)
    for step in range(total):
        if costed != (index := step * MOVES // steps):
            costed, state = index, states[index].take(piece.element_ids)
            true = evaluate(state.weigh(piece), COSTS, comm=comm)
            balancer.count(signals=state._asdict())
        for phase, work, exchange in zip(true.phases, true.work, true.communication, strict=True):
            with balancer.compute(phase):
                now += work[comm.rank]
            with balancer.communicate(phase):
                now += (work + exchange).max() - work[comm.rank]
        if balancer.step():
            with balancer.rebalance(piece) as result:
                piece, costed = result.mesh, None
                after = evaluate(states[index].take(piece.element_ids).weigh(piece), COSTS, comm=comm)
                now += rebalance_seconds(after, result.migration_time)
            yield {"step": step + 1, "before": true.cost, "after": after.cost, "moved": result.moved}
    yield {"seconds": now}


if __name__ == "__main__":
    warnings.simplefilter("ignore", ImbalanceWarning)
    world = mpi.world()
    for event in run(world, int(sys.argv[1])):
        if world.rank == 0:
            print(json.dumps(event), flush=True)
