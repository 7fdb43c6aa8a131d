"""One rank's timers and counts, and how a check brings those of all ranks together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from costmodel.calibration import Calibration
from costmodel.capture import Capture
from drama_py.exchange.team import Team
from drama_py.reports.records import Steps
from drama_py.timeloop import waiting
from drama_py.timeloop.batches import Batches
from drama_py.timeloop.counts import WorkCounts
from drama_py.timeloop.estimate import SIGNAL, LoadEstimate
from drama_py.timeloop.load_model import Window
from drama_py.timeloop.signals import FEATURES, Knots

LEAST_STEPS = 4  # between two checks, from which the noise of their mean is estimated


class Gathered(NamedTuple):
    """What rank 0 gets from a check."""

    times: Steps
    window: Window
    hides: np.ndarray  # by phase: whether it waits for other ranks inside its computing


class Measurement:
    """Only `least_imbalance` and `gather` communicate.

    Attributes:
        sources: for each phase, the kinds of knowledge that the solver has given on any rank, as of the last check.
    """

    def __init__(
        self,
        calibration: Calibration,
        estimate: LoadEstimate,
        team: Team,
        spare: tuple[int, ...],
        check_every: int,
        clock: Callable[[], float],
    ) -> None:
        self._estimate, self._team, self._spare, self._clock = estimate, team, spare, clock
        self.capture = Capture(estimate.phases, clock)
        self.batches = Batches(estimate.phases, check_every)
        self.counts = WorkCounts(calibration.columns, estimate.phases, team.rank)
        self.sources = [["types"] for _ in estimate.phases]
        self._ranges: dict[str, np.ndarray] = {}  # of each signal so far: its negated least and its greatest value
        node_phases = np.array([each.phase if each.table == "node_ops" else -1 for each in calibration.columns])
        self._node_columns = node_phases == np.arange(len(estimate.phases))[:, None]

    def end_step(self) -> None:
        self.batches.end_step(self.capture.compute)
        self.capture.end_step()

    def restart_step(self) -> None:
        self.batches.restart_step()
        self.capture.restart_step()

    def least_imbalance(self) -> float:
        """The slowest ranks' computing over the mean, by each rank's quickest step since a check. Collective."""
        least = self.capture.peek().compute.min(axis=0)
        mean = self._team.sum(least.sum()) / (self._team.size - len(self._spare))
        return float(self._team.max(least).sum() / max(mean, 1e-300))

    def gather(self, step: int, others: list[float]) -> tuple[Gathered | None, np.ndarray]:
        """Bring the steps since the last call to rank 0. The maxima of `others` come at no further cost. Collective."""
        team, estimate, timings, counts = self._team, self._estimate, self.capture.take(), self.counts.take(step)
        estimate.node_ops = self._node_columns @ (counts * estimate.prices)
        if timed := self.batches.take():
            began = self._clock()
            estimate.learn_from_batches(timed)
            self.batches.pause(self._clock() - began, float(np.column_stack(timings).sum(axis=1).mean()))
        mine = [
            waiting.extremes(timings, team.rank not in self._spare),
            np.array([estimate.weighted_phases(), estimate.batched]),
            np.array([not self._ranges.keys() >= set(estimate.data.names(SIGNAL))]),
            estimate.signal_ranges(list(self._ranges)),
            np.array(others),
        ]
        joined = team.max(np.concatenate([each.ravel() for each in mine], dtype=np.float64))
        pieces = np.split(joined, np.cumsum([each.size for each in mine])[:-1])
        extremes, given, unnamed, ranges, maxima = map(np.reshape, pieces, map(np.shape, mine))
        knots = self._agree_on_knots(ranges, bool(unnamed[0]))
        estimate.batched = given[1] > 0
        kinds = np.array(["types", "weights", "signals", "batches"])
        self.sources = [kinds[[True, bool(a), bool(knots), bool(b)]].tolist() for a, b in given.T]

        timings, hides = waiting.without_waiting(timings, extremes)
        steps = len(timings.compute)
        noise = timings.compute.std(axis=0) / max(steps - 1, 1) ** 0.5
        seconds = np.column_stack(timings).mean(axis=0)
        row = [seconds, noise, estimate.mean_factors(), counts, estimate.signal_sums(knots).ravel()]
        (everyones,) = team.deliver(np.zeros(1, np.int32), np.concatenate(row)[np.newaxis]).arrays
        if team.rank:
            return None, maxima
        seconds, noise, factors, counts, sums = np.split(everyones, np.cumsum([len(each) for each in row])[:-1], axis=1)
        compute, communicate, wait = np.split(seconds[:, :-1].T.clip(min=0), 3)
        times = Steps(step, steps, float(seconds.sum(axis=1).mean()), compute, communicate, wait, spare=self._spare)
        sums = sums.reshape(team.size, len(compute), len(knots), FEATURES).swapaxes(0, 1)
        window = Window(step, steps, compute, noise.T if steps >= LEAST_STEPS else None, counts, factors.T, sums, knots)
        return Gathered(times, window, hides), maxima

    def resume(self, ranges: dict[str, list[float]]) -> None:
        self._ranges = {name: np.array(each) for name, each in ranges.items()}

    def describe(self) -> dict[str, list[float]]:
        return {name: each.tolist() for name, each in self._ranges.items()}

    def _agree_on_knots(self, ranges: np.ndarray, any_new: bool) -> dict[str, Knots]:
        """Collective if there are new signals."""
        for old, now in zip(self._ranges.values(), ranges, strict=True):
            np.maximum(old, now, out=old)
        if any_new:
            named = set().union(*self._team.gather_json(self._estimate.data.names(SIGNAL)))
            new = sorted(named - self._ranges.keys())
            self._ranges |= dict(zip(new, self._team.max(self._estimate.signal_ranges(new)), strict=True))
        return {name: Knots.over(-low, high) for name, (low, high) in self._ranges.items() if high > -np.inf}
