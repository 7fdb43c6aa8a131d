"""No fault may leave ranks waiting for ever. Either all of them raise, or the job ends with the cause printed.

An error is let through only once every rank is known to have one at the same point. Three things are watched:
an error in a collective call, an error that ends the program, and a rank that leaves while others wait for it.
Nothing here starts MPI, starts a thread or touches a signal handler.
"""

import atexit
import contextlib
import functools
import os
import sys
import time
import traceback
from array import array
from collections.abc import Callable
from typing import Any, NoReturn

GRACE_SECONDS = 5.0  # how long a rank with an error waits for the others to have one too
LAST_WORDS_SECONDS = 0.3  # A launcher drops the output that it has not passed on when the job is aborted.
POLL_SECONDS = 1e-3
INTERRUPTED = 130
ROLL_TAG, VERDICT_TAG, GOODBYE_TAG = range(3)

_PROCESS = os.getpid()
_watches: list["Watch"] = []


def _running_mpi() -> Any:
    """mpi4py's module while this process is one of several ranks, else None. A forked child is no rank."""
    mpi = sys.modules.get("mpi4py.MPI")
    running = mpi and os.getpid() == _PROCESS and mpi.Is_initialized() and not mpi.Is_finalized()
    return mpi if mpi and running and mpi.COMM_WORLD.size > 1 else None


def end_job(what: str, error: BaseException | None = None) -> NoReturn:
    """Say what happened on this rank, and abort all ranks."""
    world = sys.modules["mpi4py.MPI"].COMM_WORLD
    code = INTERRUPTED if isinstance(error, KeyboardInterrupt) else 1
    try:
        with contextlib.suppress(Exception):
            sys.stdout.flush()
        if code == INTERRUPTED:
            what, error = "was interrupted", None
        cause = "".join(traceback.format_exception(error)) if error else ""
        print(f"{cause}drama: rank {world.rank} {what}, so the job ends\n", end="", file=sys.stderr, flush=True)
        time.sleep(LAST_WORDS_SECONDS)
    finally:  # Even without the memory to print, or on a second Ctrl-C.
        world.Abort(code)
        os._exit(code)


def _within(deadline: float, done: Callable[[], bool]) -> bool:
    while not done():
        if time.monotonic() > deadline:
            return False
        time.sleep(POLL_SECONDS)
    return True


class Watch:
    """Knows how far this rank has come on one channel, and talks about faults on a communicator of its own."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self._rank: int = comm.rank
        self._size: int = comm.size
        self._collectives = 0
        self._swaps = 0  # since the last collective
        self._goodbye: Any = None  # the request of our own, once it is sent
        self._previous_left_at: list[int] | None = None
        for watch in [watch for watch in _watches if watch._goodbye is not None and watch._parted()]:
            watch._close()
        _watches.append(self)
        _part_before_finalize()

    def begin(self, collective: bool) -> None:
        """Count an exchange."""
        if collective:
            self._collectives, self._swaps = self._collectives + 1, 0
        else:
            self._swaps += 1

    def _position(self) -> list[int]:
        return [self._collectives, self._swaps]

    def mark_shared(self, error: BaseException) -> None:
        """Note that every rank is raising this error."""
        vars(error).setdefault("_drama_shared_on", []).append(id(self))

    def is_shared(self, error: BaseException) -> bool:
        """Whether all ranks have an error at this same point. It takes the grace time to find that they have not."""
        if id(self) in vars(error).get("_drama_shared_on", ()):
            return True
        if not self._comm or not self._roll_call():
            return False
        self.mark_shared(error)
        return True

    def settle(self, error: BaseException) -> None:
        """Return if the error may be raised, as all ranks have one. Otherwise end the job."""
        if self._goodbye is not None:  # The communicator was freed, so nobody waits on it.
            return
        shared = False
        try:
            shared = self.is_shared(error)
        finally:
            if not shared:
                end_job("failed where other ranks went on", error)

    def _roll_call(self) -> bool:
        """Report to rank 0, which answers once everyone has reported the same position."""
        comm, deadline = self._comm, time.monotonic() + GRACE_SECONDS
        mine, theirs = array("q", self._position()), array("q", [0, 0])
        if self._rank:
            report = comm.Isend(mine, 0, ROLL_TAG)
            if not _within(deadline, lambda: report.Test() and comm.Iprobe(0, VERDICT_TAG)):
                return False
            comm.Recv(theirs, 0, VERDICT_TAG)
            return True
        for rank in range(1, self._size):
            if not _within(deadline, functools.partial(comm.Iprobe, rank, ROLL_TAG)):
                return False
            comm.Recv(theirs, rank, ROLL_TAG)
            if theirs != mine:
                return False
        for rank in range(1, self._size):
            comm.Send(mine, rank, VERDICT_TAG)
        return True

    def leave(self) -> None:
        """Tell the next rank in a ring how far this one came. Among ranks that wait for it, one always hears."""
        if self._goodbye is None:
            self._last_position = array("q", self._position())
            self._goodbye = self._comm.Isend(self._last_position, (self._rank + 1) % self._size, GOODBYE_TAG)

    def _listen(self) -> None:
        previous = (self._rank - 1) % self._size
        if self._previous_left_at is None and self._comm and self._comm.Iprobe(previous, GOODBYE_TAG):
            position = array("q", [0, 0])
            self._comm.Recv(position, previous, GOODBYE_TAG)
            self._previous_left_at = position.tolist()

    def check_company(self) -> None:
        """End the job if this rank waits in an exchange that another will never join."""
        self._listen()
        if self._previous_left_at is not None and self._previous_left_at < self._position():
            end_job("waits in a collective call that the rank before it left without making")

    def _parted(self) -> bool:
        self._listen()
        return self._previous_left_at is not None and self._goodbye.Test()

    def _close(self) -> None:
        _watches.remove(self)
        self._comm.Free()


def _part() -> None:
    """Leave all channels. Like MPI_Finalize this waits for other ranks, so that no message stays unreceived."""
    for watch in _watches:
        watch.leave()
    try:
        for watch in list(_watches):
            _within(float("inf"), watch._parted)
            watch._close()
    except KeyboardInterrupt as error:
        end_job("was interrupted", error)


@functools.cache
def _part_before_finalize() -> None:
    """MPI_Finalize begins by deleting the attributes of COMM_SELF, whether Python or a host program calls it."""
    mpi = sys.modules["mpi4py.MPI"]
    mpi.COMM_SELF.Set_attr(mpi.Comm.Create_keyval(delete_fn=lambda *attribute: _part()), True)


def _fatal_error() -> BaseException | None:
    """The error that is ending this program. A prompt, a test runner and a host program outlive theirs."""
    trace = getattr(sys, "last_traceback", None)
    if trace is None or trace.tb_frame.f_back or not sys.orig_argv or hasattr(sys, "ps1"):
        return None
    return sys.last_value


def fail_together(error: BaseException) -> None:
    """Call this when the program is about to end with an error. Unless all ranks do so, it aborts the job."""
    mpi = _running_mpi()
    if mpi is None or os.environ.get("DRAMA_ABORT") == "0":
        return
    interrupted, shared = isinstance(error, KeyboardInterrupt), False
    everyone = [watch for watch in _watches if watch._size == mpi.COMM_WORLD.size]
    marks = vars(error).get("_drama_shared_on", ())
    try:
        if interrupted or not everyone:
            time.sleep(0 if interrupted else GRACE_SECONDS / 5)  # Others may be about to print the true cause.
        else:
            shared = any(id(watch) in marks for watch in everyone) or everyone[-1].is_shared(error)
    finally:
        if not shared:
            end_job(f"ends with {type(error).__name__}", error if interrupted else None)


@atexit.register
def _at_exit() -> None:
    if _running_mpi():
        if error := _fatal_error():
            fail_together(error)
        _part()
