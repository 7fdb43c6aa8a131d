"""Decide from measured times when a rebalance pays."""

from collections import deque
from collections.abc import Mapping
from statistics import median, median_low
from typing import Any, NamedTuple

import numpy as np

from costmodel.calibration import measurements
from costmodel.prices import amount

WITNESSES = 3  # Each level is a median of at least this many observations, so one spike never counts.
SPANS = (WITNESSES, 9, 27, 81)  # Longer medians find a small loss under much noise.
CONFIDENCE = 3.5  # standard errors by which a loss must show
NEGLIGIBLE = 0.01  # of a step
GUESSED_COST = 20  # steps, until a rebalance has been measured
FIRST_PATIENCE = 4.0
STAYS = 0.8  # the share of their modelled lag that the slowest ranks must keep from one observation to the next
LEAP = 4.0  # A modelled loss counts up to so many times the one before, so a spike in the counts sets nothing off.
FORESIGHT = 1.5  # times as long as the last that a partition for a forecast is made to last. Judged by `bench-replay`.

# The keys of `describe`, which restart files hold.
_SERIES = ("costs", "step_seconds", "jitter", "recent", "losses", "modelled")
_VALUES = ("patience", "rebalanced", "steps", "residue", "lost", "retrying", "left", "explained_lost")


class Plan(NamedTuple):
    """What a partition made for a forecast is expected to do."""

    steps: float  # that it was made for
    loss: float  # its mean loss per step in them, in seconds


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
        self._plan: Plan | None = None
        self._modelled: deque[np.ndarray] = deque(maxlen=2)  # each rank's lag behind the mean, by the model
        self._left = self._explained_lost = 0.0  # as `_residue` and `_lost`, by the model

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

    @property
    def forecast_horizon(self) -> int:
        """The same for a partition made for a forecast: longer, unless the present one failed before its time."""
        failed = self._plan is not None and self._steps < self._plan.steps
        return max(1, int(min(self._steps * (1 if failed else FORESIGHT), self._remaining)))

    def observe(self, seconds: Any, steps: int = 1, modelled: Any = None) -> bool:
        """Take the mean computing times of the last `steps` steps as [phases, ranks]; return whether to rebalance.

        `modelled` are the same times by a cost model. A loss that they explain is no noise, and is acted on sooner.
        """
        times, count = measurements(seconds, "seconds"), amount(steps, "steps", positive=True)
        if times.ndim != 2 or not times.size or (self._recent and times.shape != self._recent[0].shape):
            raise ValueError(f"seconds has shape {times.shape}; it must be phases by ranks, the same each time")
        if modelled is not None and (modelled := measurements(modelled, "modelled")).shape != times.shape:
            raise ValueError(f"modelled has shape {modelled.shape}, but seconds has {times.shape}")
        self._steps += count
        self._remaining -= count
        self._step_seconds.append(float(times.max(axis=1).sum()))
        self._record_loss(times)
        # The loss that a plan has reckoned with is no reason to give it up.
        planned = self._plan.loss if self._plan and self._steps <= self._plan.steps else 0.0
        explained = 0.0 if modelled is None else self._explained_saving(modelled, count, planned)
        self.saving = max(explained, self._measured_saving(count, planned))
        self._retrying = self._retrying and self.saving > explained
        return self.saving > self.cost

    def _explained_saving(self, modelled: np.ndarray, count: float, planned: float) -> float:
        """The model names the slowest ranks, and their loss counts as far as the clocks confirm it."""
        lag = modelled - modelled.mean(axis=1, keepdims=True)
        loss = min(_lag_of_slowest(lag, lag), _lag_of_slowest(self._recent[-1], lag))
        self._modelled.append(lag)
        earlier = self._modelled[0]
        before = _lag_of_slowest(earlier, earlier)
        curable = min(loss, LEAP * before) - max(self._left, planned)
        # A load that comes and goes cannot be chased: the ranks that were slowest before must still be slow.
        stays = len(self._modelled) > 1 and _lag_of_slowest(lag, earlier) >= STAYS * before > 0
        counts = stays or len(self._modelled) == 1
        self._explained_lost = max(0.0, self._explained_lost + count * curable) if counts else 0.0
        return self._cure(curable, self._explained_lost) if stays else 0.0

    def _measured_saving(self, count: float, planned: float) -> float:
        if len(self._losses) < WITNESSES:
            return 0.0
        level = median(list(self._losses)[-WITNESSES:])
        if self._residue is None:
            self._residue = max(0.0, min(self._losses)) if self._rebalanced else 0.0
            count = self._steps
        self._residue = min(self._residue, max(0.0, level + CONFIDENCE * self._noise(WITNESSES)))
        accepted = max(self._residue, planned)
        self._lost = max(0.0, self._lost + count * (level - accepted))
        return self._saving(self._certain_loss(level) - planned, accepted - planned)

    def rebalanced(self, seconds: float | None, plan: Plan | None = None, modelled: Any = None) -> None:
        """Report a rebalance and the seconds it took, migration included; None if they are not typical.

        `modelled` are the computing times that the model expects just after it, as in `observe`.
        """
        if seconds is not None:
            self._costs.append(amount(seconds, "seconds"))
        self._patience = self._patience * FIRST_PATIENCE if self._retrying else FIRST_PATIENCE
        self._rebalanced = self._rebalanced or self._steps > 0
        self._start_cycle()
        self._plan = plan
        if modelled is not None:
            times = measurements(modelled, "modelled")
            self._left = float((times.max(axis=1) - times.mean(axis=1)).sum())

    def describe(self) -> dict[str, Any]:
        """What it has learnt, as JSON can carry it."""
        series = {name: np.array(getattr(self, f"_{name}")).tolist() for name in _SERIES}
        return series | {name: getattr(self, f"_{name}") for name in (*_VALUES, "plan")}

    def resume(self, described: Mapping[str, Any]) -> None:
        """The inverse of `describe`. The steps that remain are still those that this trigger was made with."""
        for name in _VALUES:
            setattr(self, f"_{name}", described[name])
        for name in _SERIES:
            getattr(self, f"_{name}").clear()
            getattr(self, f"_{name}").extend(
                map(np.array if name in ("recent", "modelled") else float, described[name])
            )
        self._plan = described["plan"] and Plan(*described["plan"])

    def _record_loss(self, times: np.ndarray) -> None:
        """Earlier observations name the slowest ranks and this one measures them, so noise alone averages to zero."""
        lag = times - times.mean(axis=1, keepdims=True)
        if self._recent:
            loss = _lag_of_slowest(lag, np.mean(self._recent, axis=0))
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
        saving = self._cure(loss - residue, self._lost)
        # What a rebalance left may have arisen just after it, so it is tried again, ever more rarely.
        retry = min(self._steps / self._patience, remaining) * loss if min(loss, residue) > negligible else 0.0
        self._retrying = retry > saving
        return max(saving, retry)

    def _cure(self, curable: float, lost: float) -> float:
        """What removing a loss per step saves, if this cycle has `lost` so many seconds to it."""
        if curable <= NEGLIGIBLE * median(self._step_seconds):
            return 0.0
        # The next cycle is taken to repeat this one: it would lose `lost` again, instead of the present
        # loss at every step. Under steady drift that gives the best interval. A loss that has stopped
        # growing is expected to last as long again as it has, and so to cost another `lost`.
        return min(max(self._steps * curable - lost, lost), max(0.0, self._remaining) * curable)


def _lag_of_slowest(lag: np.ndarray, judged_by: np.ndarray) -> float:
    """The sum over the phases of the lag of the rank that is slowest in `judged_by`."""
    return float(lag[np.arange(len(lag)), judged_by.argmax(axis=1)].sum())
