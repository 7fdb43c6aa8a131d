"""Whatever fails on one rank, either all ranks raise or the job ends with the cause printed."""

import contextlib
import inspect
import itertools
import os
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import drama_py as drama
from drama_py.exchange import faults, mpi
from drama_py.exchange.team import Team
from mpi.harness import PERMISSIVE, launch, mpiexec, raises_everywhere, tests_of

COSTS = drama.CostModel([drama.Phase("fe", {"line": 1000}, element_node={("line", "node"): 8})])


def chain(comm):
    """Higher ranks start with more."""
    first, count = 4 * comm.rank * (comm.rank + 1), 8 * (comm.rank + 1)
    lines = drama.Elements("line", np.arange(count)[:, None] + [0, 1], ids=first + np.arange(count))
    return drama.Mesh(None, [lines], node_ids=first + np.arange(count + 1))


def check_errors_that_all_ranks_raise_can_be_caught(comm):
    piece = chain(comm)
    with raises_everywhere(comm, "on rank 0: gave up", SystemExit):
        drama.rebalance(piece, comm=comm, method=lambda *graph: sys.exit("gave up"))
    balancer = drama.Balancer(piece, COSTS, comm=comm)
    with pytest.raises(ZeroDivisionError), balancer.rebalance(piece) as result:
        result.move_elements(np.ones(piece.element_count))
        divmod(1, 0)
    with balancer.rebalance(piece) as result:
        assert result.balanced


def check_what_differs_in_costs_is_named(comm):
    def model(ops):
        return drama.CostModel([drama.Phase("fe", ops, element_node={("line", "node"): 8})])

    speeds = np.r_[np.full(comm.size - 1, 1e9), 2e9]
    pairs = {
        r"costs.phases\[0\].element_ops\['line'\] is 1000.0 on rank 0 but 7.0": (COSTS, model({"line": 7})),
        r"element_ops\['quad'\] is not given on rank 0 but 5.0": (COSTS, model({"line": 1000, "quad": 5})),
        rf"costs.speed\[{comm.size - 1}\] is 2000000000.0": (
            COSTS.replace(speed=speeds),
            COSTS.replace(speed=0 * speeds + 1e9),
        ),
        "it is a CostModel on rank 0 but None on rank 1": (COSTS, None),
    }
    for message, (first, other) in pairs.items():
        with raises_everywhere(comm, f"costs differs between ranks: .*{message}"):
            drama.rebalance(chain(comm), other if comm.rank else first, comm=comm)


class Aborted(BaseException):
    """Stands for MPI_Abort, so that one launch serves for all faults."""


def rebalance_with_fault(comm, meeting, culprit, exchange, abandoned):
    """How the call ends on this rank if the culprit runs out of memory before that exchange."""
    channel, causes, countdown = mpi.Channel(comm), [], itertools.count(exchange, -1)
    channel.crowded = True  # Waiting ranks sleep, which keeps the test cheap on a busy machine.
    begin, pause, news = channel.watch.begin, channel._pause, np.zeros(1)

    def begin_or_fail(collective):
        if comm.rank == culprit and next(countdown) == 0:
            raise MemoryError("injected")
        begin(collective)

    def abort(what, error=None):
        if not causes and comm.rank == culprit:
            comm.Send(news, 1 - comm.rank)
        causes.append(error)
        raise Aborted

    def pause_or_die(since):
        if comm.Iprobe(culprit):
            raise Aborted
        pause(since)

    channel.watch.begin, channel._pause, ending = begin_or_fail, pause_or_die, "returned"
    with mock.patch.object(faults, "end_job", abort):
        try:
            drama.rebalance(chain(comm), COSTS, comm=Team(channel), effort="fast")
        except Aborted:
            ending = f"aborted by {causes[0]!r}"
        except MemoryError:
            ending = "raised"
    endings = Team(meeting).gather_json(ending)
    if endings[culprit].startswith("aborted"):
        abandoned.append((channel, causes))  # MPI may still write to the buffers that the tracebacks hold.
        faults._watches.remove(channel.watch)  # Its communicator may hold a message, so it must never be reused.
        if comm.rank != culprit:
            comm.Recv(news, culprit)
    else:
        channel.free()
    return endings


def fault_before_each_exchange():
    from mpi4py import MPI

    comm, abandoned = MPI.COMM_WORLD, []
    meeting = mpi.Channel(comm)
    meeting.crowded, faults.GRACE_SECONDS = True, 0.002
    for exchange in itertools.count():
        culprit = exchange % 2
        endings = rebalance_with_fault(comm, meeting, culprit, exchange, abandoned)
        if endings == ["returned"] * 2:
            break
        assert endings[culprit] == "aborted by MemoryError('injected')" or endings == ["raised"] * 2, endings
    if comm.rank == 0:
        print("exchanges:", exchange, flush=True)
    Team(meeting).sum(0)
    faults.end_job("is done")  # Exchanges were left unfinished, so MPI cannot be finalized.


def test_a_fault_before_each_exchange_of_a_rebalance_ends_the_job():
    script = "import mpi.test_never_hanging as module; module.fault_before_each_exchange()"
    job = launch(2, sys.executable, "-c", script, cwd=Path(__file__).parent.parent)
    assert "is done" in job.stderr and int(job.stdout.split("exchanges:")[1].split()[0]) > 20, job.stderr


def test_every_public_call_with_comm_is_guarded():
    calls = [getattr(package, name) for package in (drama, drama.contact) for name in package.__all__]
    with_comm = [call for call in filter(inspect.isfunction, calls) if "comm" in inspect.signature(call).parameters]
    assert len(with_comm) > 10 and [call for call in with_comm if call.__code__.co_name != "guarded"] == []


PROGRAM = """
import sys, time
from mpi4py import MPI
import drama_py as drama
from drama_py.exchange import faults, mpi
from drama_py.exchange.team import team_of
faults.GRACE_SECONDS, mpi.SUSPICIOUS_SECONDS = 0.5, 0.1
comm = MPI.COMM_WORLD
"""
LONE_FAULTS = {
    "out of range": "drama.Mesh([[0, 0]] * 2, [drama.Elements('line', [[0, 1 + comm.rank]])]); team_of(comm)",
    "ZeroDivisionError": "team_of(comm); 1 / comm.rank; comm.Barrier()",
    "left without making": "team = team_of(comm.Dup()); comm.rank and sys.exit(0); team.sum(1)",
    "KeyError: 1": """
try:
    with team_of(comm).together():
        team_of(comm).sum({0: 0}[comm.rank])
except KeyError:
    comm.Barrier()
""",
}


@pytest.mark.parametrize("cause", LONE_FAULTS)
def test_a_fault_on_one_rank_ends_the_job(cause):
    job = launch(2, sys.executable, "-c", PROGRAM + LONE_FAULTS[cause], seconds=60)
    assert job.returncode and cause in job.stderr and "so the job ends" in job.stderr, job.stderr


def test_ranks_may_finish_at_their_own_pace_and_in_their_own_way():
    ending = """
twin = comm.Dup()
team_of(twin).sum(1), team_of(comm).sum(1)
if comm.rank:
    twin.Free()
    MPI.Finalize()
else:
    time.sleep(0.7)
    print("written")
"""
    job = launch(2, sys.executable, "-c", PROGRAM + ending, seconds=60)
    assert (job.returncode, job.stdout, job.stderr) == (0, "written\n", "")


def test_independent_ranks_can_be_spared_the_abort():
    script = PROGRAM + "1 / comm.rank; time.sleep(1); print('finished')"
    job = launch(2, sys.executable, "-c", script, seconds=60, env={"DRAMA_ABORT": "0"})
    assert job.stdout.startswith("finished") and "so the job ends" not in job.stderr


def test_ctrl_c_ends_ranks_that_wait_for_one_that_does_not_listen():
    waiting = """
import signal
team = team_of(comm)
signal.signal(signal.SIGINT, signal.default_int_handler if comm.rank else signal.SIG_IGN)
team.sum(0)
if comm.rank == 0:
    print("busy", flush=True)
    time.sleep(60)
team.sum(0)
"""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(
        [mpiexec(), "-n", "2", sys.executable, "-c", PROGRAM + waiting], env=os.environ | PERMISSIVE, **pipes
    ) as job:
        assert job.stdout.readline() == "busy\n"
        job.send_signal(signal.SIGINT)
        with contextlib.suppress(subprocess.TimeoutExpired):
            job.wait(30)
        ended = job.poll() is not None
        job.terminate()
    assert ended


test_on_ranks = tests_of(globals(), ranks=(3,))
