"""What one rank concludes from the measurements of all: the costs, whether to rebalance, and the records."""

from collections.abc import Mapping
from time import perf_counter
from typing import NamedTuple

import numpy as np

from costmodel.calibration import Calibration, Fit
from costmodel.cost import Report, assess
from costmodel.trigger import Trigger
from drama_py.monitor.journal import Journal
from drama_py.monitor.records import Note, Rebalance, Steps, merged

FITTING_SHARE = 0.005  # of the run's time, at most, goes into keeping the model up to date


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
        self._said: set[str] = set()
        self._fit_is_stale, self._fitting_credit = False, 0.0

    def look(self, window: Window) -> bool:
        """Take in a window, and say whether to rebalance."""
        times = window.times
        self._unreported.append(times._replace(predicted=self._predicted(window)))
        self._calibration.add(window.counts["element_ops"], window.counts["node_ops"], seconds=times.compute)
        self._calibration.add_communication(times.communicate, self._report.halo, self._report.neighbours)
        self._fit_is_stale = True
        self._fitting_credit += FITTING_SHARE * times.steps * times.seconds
        if self._fitting_credit >= 0:
            self.refit()
        return self.trigger.observe(times.compute, times.steps)

    def refit(self) -> None:
        if self._fit_is_stale:
            began = perf_counter()
            self.fit, self._fit_is_stale = self._calibration.fit(), False
            self._fitting_credit = began - perf_counter()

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

    def _predicted(self, window: Window) -> np.ndarray | None:
        """Each phase's seconds, by a model that has not seen this window."""
        if self.fit is None:
            return None
        ops = np.zeros(window.times.compute.shape)
        for column, price in zip(self._calibration.columns, self._calibration.prices(self.fit.costs), strict=True):
            ops[column.phase] += price * window.counts[column.table][column.type]
        report = assess(self.fit.costs, ops, self._report.traffic)
        return (report.work + report.communication).max(axis=1) + list(self.fit.overhead.values())
