"""What one rank concludes from the measurements of all: the costs, whether to rebalance, and the records."""

from collections import deque
from collections.abc import Mapping
from statistics import median
from time import thread_time
from typing import NamedTuple

import numpy as np

from costmodel.calibration import Calibration, Fit
from costmodel.cost import Report, assess
from costmodel.trigger import Trigger
from drama_py.monitor.journal import Journal
from drama_py.monitor.records import Note, Rebalance, Steps, merged

# The share of the run's time that may go into fitting the model while it predicts well, and while it does not.
CALM_SHARE, URGENT_SHARE = 0.002, 0.02
GOOD_PREDICTION = 0.05  # of a step


class Window(NamedTuple):
    """The steps between two looks: their times, and the mean of what each rank held."""

    times: Steps
    counts: Mapping[str, Mapping[str, np.ndarray]]  # table, then type: [ranks]


class Observer:
    """It never communicates."""

    def __init__(self, calibration: Calibration, trigger: Trigger, journal: Journal, report: Report) -> None:
        self.trigger = trigger
        self.fit: Fit | None = None
        self._calibration, self._journal = calibration, journal
        self._report = report  # of the present partition, for its halos
        self._unreported: list[Steps] = []
        self._unmodelled: deque[float] = deque(maxlen=5)  # untimed work, and waiting for whichever rank jitters
        self._said: set[str] = set()
        self._fit_is_stale, self._fitting_credit = False, 0.0

    def look(self, window: Window) -> bool:
        """Take in a window, and say whether to rebalance."""
        times = self._with_prediction(window)
        self._unreported.append(times)
        self._unmodelled.append(max(0.0, times.seconds - float(times.measured.sum())))
        self._calibration.add(window.counts["element_ops"], window.counts["node_ops"], seconds=times.compute)
        self._calibration.add_communication(times.communicate, self._report.halo, self._report.neighbours)
        self._fit_is_stale = True
        good = (
            times.predicted is not None
            and abs(times.predicted - times.measured).sum() < GOOD_PREDICTION * times.seconds
        )
        self._fitting_credit += (CALM_SHARE if good else URGENT_SHARE) * times.steps * times.seconds
        if self._fitting_credit >= 0:
            self.refit()
        return self.trigger.observe(times.compute, times.steps)

    def refit(self) -> None:
        if self._fit_is_stale:
            began = thread_time()
            self.fit, self._fit_is_stale = self._calibration.fit(), False
            self._fitting_credit = began - thread_time()

    def report(self) -> None:
        """Write one record for the windows that are not in any yet."""
        if self._unreported:
            self._journal.write(merged(self._unreported))
            self._unreported = []

    def note_doubts(self, step: int) -> None:
        """Say, once each, what the model that is about to be used leaves open."""
        for text in self.fit.notes if self.fit else ():
            if text not in self._said:
                self._said.add(text)
                self._journal.write(Note(step, text))

    def rebalanced(self, record: Rebalance, report: Report, typical_seconds: float | None) -> None:
        self._report = report
        self.trigger.rebalanced(typical_seconds)
        self._journal.write(record)

    def _with_prediction(self, window: Window) -> Steps:
        """The window's times, beside those expected from its counts by a model that has not seen it."""
        if self.fit is None:
            return window.times
        ops = np.zeros(window.times.compute.shape)
        for column, price in zip(self._calibration.columns, self._calibration.prices(self.fit.costs), strict=True):
            ops[column.phase] += price * window.counts[column.table][column.type]
        report = assess(self.fit.costs, ops, self._report.traffic)
        phases = (report.work + report.communication).max(axis=1) + list(self.fit.overhead.values())
        return window.times._replace(predicted=phases, predicted_seconds=float(phases.sum()) + median(self._unmodelled))
