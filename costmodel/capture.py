"""Timers for the phases of a time step, cheap enough to leave on."""

from collections.abc import Callable, Iterable
from time import perf_counter
from typing import NamedTuple

import numpy as np

ACTIVITIES = ("compute", "communicate", "wait")


class Timings(NamedTuple):
    """One rank's seconds in some time steps. The first three are [steps, phases]."""

    compute: np.ndarray
    communicate: np.ndarray
    wait: np.ndarray
    untimed: np.ndarray  # [steps]: outside every timer

    def with_waiting_apart(self, slowest: np.ndarray) -> "Timings":
        """Move the waiting that hides in blocking communication to `wait`.

        `slowest[step, phase]` is the longest computing time of any rank. A rank that finished earlier
        had that lead to wait out, either under its waiting timer or inside an exchange.
        """
        hidden = np.clip(slowest - self.compute - self.wait, 0, self.communicate)
        return Timings(self.compute, self.communicate - hidden, self.wait + hidden, self.untimed)


class Timer:
    """A context manager that charges its block to one activity of one phase, less any timers inside it."""

    __slots__ = ("_capture", "_slot")

    def __init__(self, capture: "Capture", slot: int) -> None:
        self._capture, self._slot = capture, slot

    def __enter__(self) -> None:
        self._capture._charge()
        self._capture._running.append(self._slot)

    def __exit__(self, *error: object) -> None:
        self._capture._charge()
        self._capture._running.pop()

    @property
    def seconds(self) -> float:
        """What it has been charged in this step, up to the last time that any timer began or ended."""
        return self._capture._seconds[self._slot]

    def add(self, seconds: float) -> None:
        """Charge time of this step that was measured elsewhere, as if a block of that length had just run."""
        capture = self._capture
        capture._seconds[self._slot] += seconds
        capture._seconds[capture._running[-1]] -= seconds


class _Running(Timer):
    """Stands in for a timer that is running anyway, and reads no clock."""

    __slots__ = ()

    def __enter__(self) -> None:
        pass

    def __exit__(self, *error: object) -> None:
        pass


class Capture:
    """Times the steps of one rank, from one thread. Nothing here communicates.

    Args:
        phases: the names of the phases.
        clock: returns seconds. Pass one that first waits for the device if the work runs on a GPU.
    """

    def __init__(self, phases: Iterable[str], clock: Callable[[], float] = perf_counter) -> None:
        self.phases = tuple(phases)
        if not self.phases or len(set(self.phases)) < len(self.phases):
            raise ValueError(f"phases is {self.phases}; it must hold one or more different names")
        count = len(self.phases)
        self._timers = [
            {name: Timer(self, activity * count + phase) for phase, name in enumerate(self.phases)}
            for activity in range(len(ACTIVITIES))
        ]
        self._stand_ins = {name: _Running(self, phase) for phase, name in enumerate(self.phases)}
        self._clock = clock
        self._running = [len(ACTIVITIES) * count]  # The last slot takes the time outside every timer.
        self._steps: list[list[float]] = []
        self._seconds = [0.0] * (self._running[0] + 1)
        self._since = clock()

    def compute(self, phase: str) -> Timer:
        """`with capture.compute("fe"):` goes round work that belongs to this rank's elements and nodes."""
        return self._timer(0, phase)

    def compute_now(self, phase: str) -> Timer:
        """Like `compute`, for a block that begins at once. It is faster where that timer is running already."""
        running = self._stand_ins.get(phase)
        return running if running and running._slot == self._running[-1] else self._timer(0, phase)

    def communicate(self, phase: str) -> Timer:
        """Goes round an exchange of data."""
        return self._timer(1, phase)

    def wait(self, phase: str) -> Timer:
        """Goes round a barrier, or a small reduction that acts as one."""
        return self._timer(2, phase)

    def end_step(self) -> None:
        self._charge()
        self._steps.append(self._seconds)
        self._seconds = [0.0] * len(self._seconds)

    def restart_step(self) -> None:
        """Forget the time since the last step ended."""
        self._seconds = [0.0] * len(self._seconds)
        self._since = self._clock()

    def take(self) -> Timings:
        """The steps that have ended since the last call."""
        timings, self._steps = self.peek(), []
        return timings

    def peek(self) -> Timings:
        """What `take` would give, without taking it."""
        seconds = np.array(self._steps, dtype=np.float64).reshape(len(self._steps), len(self._seconds))
        compute, communicate, wait = np.split(seconds[:, :-1], len(ACTIVITIES), axis=1)
        return Timings(compute, communicate, wait, seconds[:, -1])

    def _timer(self, activity: int, phase: str) -> Timer:
        try:
            return self._timers[activity][phase]
        except KeyError:
            raise ValueError(f"there is no phase {phase!r}; the phases are {list(self.phases)}") from None

    def _charge(self) -> None:
        now = self._clock()
        self._seconds[self._running[-1]] += now - self._since
        self._since = now
