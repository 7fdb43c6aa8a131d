"""When to show a rank's load to the learnt forecast."""

from collections.abc import Callable, Mapping

import numpy as np

from drama_py.compiled.jit import seconds_compiling
from drama_py.exchange.team import Team
from drama_py.mesh.mesh import Mesh
from drama_py.migration.move import Migration
from drama_py.timeloop.forecast_layers import ForecastLayers

STATES_A_LIFE = 8  # observed at most in the steps that a partition lasts, or in those of the run so far
TIME_SHARE = 0.003  # of the run that observing may take between rebalances


class LoadSampler:
    """Ranks learn of their load whenever they like, but observing is collective, so it waits for a check.

    `load` gives this rank's piece, with weights for what is known of each element.
    """

    def __init__(
        self, layers: ForecastLayers, load: Callable[[], Mesh], team: Team, clock: Callable[[], float]
    ) -> None:
        self.layers, self._load, self._team, self._clock = layers, load, team, clock
        self.fault: str | None = None  # why the last pieces could not be observed
        self._outdated = False  # by counts by type, which do not say where the load is
        self._counted_at = self._observed_at = self._interval = 0
        self._rest_until = -float("inf")

    def counted(self, step: int, by_type: bool = False) -> None:
        self._interval = step - self._counted_at if step > self._counted_at else self._interval
        self._counted_at, self._outdated = step, by_type

    def readiness(self) -> list[float]:
        """This rank's part in the maxima that `check` needs."""
        return [self._counted_at, self._outdated or self._clock() < self._rest_until]

    def check(self, life: int, maxima: np.ndarray) -> None:
        """Observe the latest load, if it is new enough for partitions that last `life` steps. Collective."""
        step, unready = maxima.tolist()
        if not unready and step - self._observed_at >= max(min(life, 2 * step) / STATES_A_LIFE, 1):
            began, compiling = self._clock(), seconds_compiling()
            self.observe(int(step))
            self._rest_until = began + (self._clock() - began - (seconds_compiling() - compiling)) / TIME_SHARE

    def before_rebalance(self, earliest: int) -> None:
        """Observe the load under the step in which it was counted. Collective.

        If no count has come for twice the last interval, the load has stood still, and is dated `earliest` instead.
        """
        counted_at, interval = self._team.max([self._counted_at, self._interval]).tolist()
        self.observe(int(earliest if earliest - counted_at > 2 * interval else counted_at))

    def moved(self, migration: Migration, horizon: int) -> None:
        """After `before_rebalance`. Collective."""
        self.layers.move(migration, horizon)
        self.counted(self._observed_at)

    def resume(self, arrays: Mapping[str, np.ndarray], step: int) -> None:
        """Take up a saved history. Its last state may be older than `step`, so the next check observes anew."""
        self.layers.forget()
        self.layers.resume(arrays)
        self._counted_at = step

    def observe(self, step: int) -> None:
        """Collective."""
        self._observed_at, self.fault = step, None
        try:
            self.layers.observe(self._load(), step)
        except ValueError as error:  # on all ranks. Pieces without ids, say, are good enough to count.
            self.layers.forget()
            self.fault = str(error)
