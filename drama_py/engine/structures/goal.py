"""What the engine is asked to reach."""

from dataclasses import dataclass, field

import numpy as np

from drama_py.engine.structures.network import Network

DENSE_PARTS = 1024  # up to this many, refinement weighs the distance between each two parts


@dataclass(frozen=True)
class Goal:
    """The machine and the trade-offs. The engine's unit of time is that of one halo byte.

    Attributes:
        rates: the work that each part does in a unit of time.
        totals: the work of each phase, over all ranks. None is zero.
        ceilings: (parts, phases), the most work that a part may have.
        timed: minimise the slowest part's time. Otherwise minimise the cut anywhere under the ceilings.
        tight: by phase, whether balancing further than the ceiling pays for its migration.
        move_cost: what a byte of migration costs beside a byte of halo, which is 1 / steps.
        distance: (parts, parts), the relative cost of a byte between two parts; empty where all are alike.
        latency: what one more neighbour costs a part in one phase.
        network: the links that a fresh partition is laid out on; None where they are alike or to be ignored.
    """

    rates: np.ndarray
    totals: np.ndarray
    ceilings: np.ndarray
    timed: bool
    tight: np.ndarray
    move_cost: float
    distance: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), np.float32))
    latency: float = 0.0
    network: Network | None = None

    @property
    def parts(self) -> int:
        return len(self.rates)

    @property
    def phases(self) -> int:
        return len(self.totals)

    @property
    def shares(self) -> np.ndarray:
        return self.rates / self.rates.sum()


def ceilings_for(rates: np.ndarray, totals: np.ndarray, tolerance: float) -> np.ndarray:
    """A hair under the tolerance, so that no rounding carries a part over it; but never under the even load."""
    return np.outer(rates / rates.sum(), totals) * max(1 + tolerance - 1e-12, 1 + 1e-12)
