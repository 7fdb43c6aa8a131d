"""What each part has of work, halo and migration."""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step, unsigned

RUN = 256  # vertices whose owners are compared in one vectorised loop


class Loads(NamedTuple):
    """What each part has. The fields are views of one array, so that one collective sums them."""

    everything: np.ndarray
    work: np.ndarray  # (parts, phases)
    halo: np.ndarray  # (parts, phases), bytes sent and received
    moved: np.ndarray  # bytes of state sent and received
    boundary: np.ndarray  # vertices that could move


def no_loads(parts: int, phases: int) -> Loads:
    everything = np.zeros(parts * (2 * phases + 2))
    work, halo = everything[: 2 * parts * phases].reshape(2, parts, phases)
    return Loads(everything, work, halo, everything[-2 * parts : -parts], everything[-parts:])


class LoadCounter:
    """The work and migration of a rank's own vertices, kept up to date by booking only those that have moved."""

    def __init__(self, work: np.ndarray, state: np.ndarray, home: np.ndarray, parts: int) -> None:
        self._vertices = work, state, home
        self._booked = np.full(len(work), -1, np.int32)
        self._own, self._copy = no_loads(parts, work.shape[1]), no_loads(parts, work.shape[1])

    def loads(self, owners: np.ndarray) -> Loads:
        """The loads under these owners, with no halo. The caller may change them; the next call overwrites them."""
        _book(*self._vertices, owners, self._booked, self._own)
        self._copy.everything[:] = self._own.everything
        return self._copy


@step
def _enter(work: np.ndarray, state: np.ndarray, home: np.ndarray, v: int, part: int, sign: float, loads: Loads) -> None:
    for phase in range(work.shape[1]):
        loads.work[part, phase] += sign * work[v, phase]
    if home[v] != part and home[v] >= 0:
        loads.moved[home[v]] += sign * state[v]
        loads.moved[part] += sign * state[v]


@lean_kernel
def _book(
    work: np.ndarray, state: np.ndarray, home: np.ndarray, owners: np.ndarray, booked: np.ndarray, loads: Loads
) -> None:
    for first in range(0, len(work), RUN):
        now, before, differs = owners[first : min(first + RUN, len(work))], booked[first : first + RUN], 0
        for offset in range(len(now)):
            differs |= now[offset] ^ before[offset]
        for offset in range(len(now) if differs else 0):
            if now[offset] != before[offset]:
                if before[offset] >= 0:
                    _enter(work, state, home, unsigned(first + offset), unsigned(before[offset]), -1.0, loads)
                _enter(work, state, home, unsigned(first + offset), unsigned(now[offset]), 1.0, loads)
                before[offset] = now[offset]
