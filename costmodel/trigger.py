"""Decide from measured times when a rebalance pays."""

from collections import deque
from statistics import median, median_low
from typing import Any

import numpy as np

from costmodel.calibration import measurements
from costmodel.prices import amount

WITNESSES = 3  # Each level is a median of at least this many observations, so one spike never counts.
SPANS = (WITNESSES, 9, 27, 81)  # Longer medians find a small loss under much noise.
CONFIDENCE = 3.5  # standard errors by which a loss must show
NEGLIGIBLE = 0.01  # of a step
GUESSED_COST = 20  # steps, until a rebalance has been measured
FIRST_PATIENCE = 4.0


class Trigger:
    """Says when to rebalance. It holds no random state, so equal observations give equal answers on all ranks.

    The *loss* is the time per step by which the slowest rank of each phase lags the mean. A rebalance is
    due when removing that loss should save more, over the steps to come, than a rebalance costs.

    Args:
        total_steps: the length of the run, if known. Nothing is then spent that cannot pay off before the end.
        cost: the seconds a rebalance is expected to take, until one is measured. By default, those of 20 steps.
    """

    def __init__(self, total_steps: int | None = None, cost: float | None = None) -> None:
        self._remaining = np.inf if total_steps is None else amount(total_steps, "total_steps")
        self._guessed_cost = None if cost is None else amount(cost, "cost")
        self._costs: deque[float] = deque(maxlen=3)
        self._step_seconds: deque[float] = deque(maxlen=WITNESSES)
        self._jitter: deque[float] = deque(maxlen=SPANS[-1])
        self._patience = FIRST_PATIENCE
        self._rebalanced = False
        self._start_cycle()

    def _start_cycle(self) -> None:
        self.saving = 0.0  # the seconds that a rebalance now should save
        self._steps = 0.0
        self._recent: deque[np.ndarray] = deque(maxlen=WITNESSES)
        self._losses: deque[float] = deque(maxlen=SPANS[-1])
        self._residue: float | None = None  # the loss that the last rebalance left
        self._lost = 0.0  # seconds in this cycle, beyond the residue
        self._retrying = False

    @property
    def cost(self) -> float:
        """The seconds that the next rebalance should take."""
        if self._costs:
            return median_low(self._costs)
        if self._guessed_cost is not None:
            return self._guessed_cost
        return GUESSED_COST * median(self._step_seconds or [0.0])

    @property
    def horizon(self) -> int:
        """The steps that a partition made now should last: as many as the present one has."""
        return max(1, int(min(self._steps, self._remaining)))

    def observe(self, seconds: Any, steps: int = 1) -> bool:
        """Take the mean computing times of the last `steps` steps as [phases, ranks]; return whether to rebalance."""
        times, count = measurements(seconds, "seconds"), amount(steps, "steps", positive=True)
        if times.ndim != 2 or not times.size or (self._recent and times.shape != self._recent[0].shape):
            raise ValueError(f"seconds has shape {times.shape}; it must be phases by ranks, the same each time")
        self._steps += count
        self._remaining -= count
        self._step_seconds.append(float(times.max(axis=1).sum()))
        self._record_loss(times)
        if len(self._losses) < WITNESSES:
            return False
        level = median(list(self._losses)[-WITNESSES:])
        if self._residue is None:
            self._residue = max(0.0, min(self._losses)) if self._rebalanced else 0.0
            count = self._steps
        self._residue = min(self._residue, max(0.0, level + CONFIDENCE * self._noise(WITNESSES)))
        self._lost = max(0.0, self._lost + count * (level - self._residue))
        self.saving = self._saving(self._certain_loss(level), self._residue)
        return self.saving > self.cost

    def rebalanced(self, seconds: float | None) -> None:
        """Report a rebalance and the seconds it took, migration included; None if they are not typical."""
        if seconds is not None:
            self._costs.append(amount(seconds, "seconds"))
        self._patience = self._patience * FIRST_PATIENCE if self._retrying else FIRST_PATIENCE
        self._rebalanced = self._rebalanced or self._steps > 0
        self._start_cycle()

    def _record_loss(self, times: np.ndarray) -> None:
        """Earlier observations name the slowest ranks and this one measures them, so noise alone averages to zero."""
        lag = times - times.mean(axis=1, keepdims=True)
        if self._recent:
            slowest = np.mean(self._recent, axis=0).argmax(axis=1)
            loss = float(lag[np.arange(len(lag)), slowest].sum())
            if self._losses:
                self._jitter.append(loss - self._losses[-1])
            self._losses.append(loss)
        self._recent.append(lag)

    def _noise(self, span: int) -> float:
        """The standard error of a median of `span` losses, if the noise is normal."""
        drift = median(self._jitter)
        deviation = 1.05 * median(abs(change - drift) for change in self._jitter)
        return 1.25 * deviation / span**0.5

    def _certain_loss(self, level: float) -> float:
        """The loss per step that noise cannot explain."""
        losses, noise = list(self._losses), CONFIDENCE * self._noise(1)
        bounds = [median(losses[-span:]) - noise / span**0.5 for span in SPANS if span <= len(losses)]
        return min(max(bounds), level)

    def _saving(self, loss: float, residue: float) -> float:
        negligible, remaining = NEGLIGIBLE * median(self._step_seconds), max(0.0, self._remaining)
        curable, saving = loss - residue, 0.0
        if curable > negligible:
            # The next cycle is taken to repeat this one: it would lose `_lost` again, instead of the present
            # loss at every step. Under steady drift that gives the best interval. A loss that has stopped
            # growing is expected to last as long again as it has, and so to cost another `_lost`.
            saving = min(max(self._steps * curable - self._lost, self._lost), remaining * curable)
        # What a rebalance left may have arisen just after it, so it is tried again, ever more rarely.
        retry = min(self._steps / self._patience, remaining) * loss if min(loss, residue) > negligible else 0.0
        self._retrying = retry > saving
        return max(saving, retry)
