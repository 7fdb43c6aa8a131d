"""Decide from measured times when a rebalance pays, for how many steps, and how finely it should interleave."""

from collections import deque
from collections.abc import Mapping
from statistics import median, median_low
from typing import Any, NamedTuple

import numpy as np

from costmodel.calibration import measurements
from costmodel.drift import EVENING, LIMITS, Drift, mean_share
from costmodel.lags import Lags
from costmodel.prices import amount

NEGLIGIBLE = 0.005  # of a step
GUESSED_COST = 20  # steps, until a rebalance has been measured
FINENESSES = np.geomspace(1, 32, 16)
SAME_FINENESS = 1.8  # A partition keeps its patches unless they should be finer or coarser by more than this factor.
SHARES_OF_THE_REST = 1 / np.unique(np.geomspace(1, 4096, 25).round())  # the horizons that are tried
LEAST_RUN = 50  # observations that a run of unknown length is expected to go on for
HIDDEN_STAYS = 0.8  # Each rebalance teaches the model something, and more if it misses little.
MUCH_FINER, SMALL_MISS = 4.0, 0.3
MARGIN = 0.1  # on the loss of the best of many uncertain choices, which tends to be underrated
PAID = 0.3  # the share of its cost that a rebalance must have saved by the next, or it has failed
CHECKS_TO_SETTLE = 3
PATIENCE = 3.0  # After n failures in a row, so many to the n times the cost must be lost before the next try.
FIRST_MISS, MOST_MISS = 0.5, 0.6  # the share of the imbalance outside the model that a rebalance is expected to leave

# The attributes that `describe` gives as they are.
_LEARNT = ("step", "fineness", "finest", "advice", "miss", "hidden", "failures", "before", "plan", "planned_steps")
_CYCLE = ("left", "age", "lost", "saved", "paid", "rate", "kept", "unmodelled", "all_lost", "unmodelled_lost")


class Plan(NamedTuple):
    """What a partition made for a forecast is expected to do."""

    steps: float  # that it was made for
    loss: float  # its mean loss per step in them, in seconds


class Advice(NamedTuple):
    """The best new partition."""

    horizon: int  # the steps that it should last
    fineness: float
    risk: list[float]  # by phase, the mean imbalance that a compact one would have in them, over the phase's time
    error: float  # the share of a step by which it should miss at once, as the model leaves something out
    loss: float  # the share of a step that it should lose in all


class _Seen(NamedTuple):
    """The last observation, until it has been turned into advice."""

    ideals: np.ndarray  # seconds by phase
    missed: np.ndarray  # seconds by phase that a rebalance is expected to leave of what the model does not explain
    steps: float
    halo: float
    interleave: bool


class _Before(NamedTuple):
    """What the last rebalance set out to mend, in seconds a step."""

    rate: float  # all loss
    unmodelled: float  # the imbalance outside the model, as it would be with the new partition's fineness
    cost: float


class Trigger:
    """Says when to rebalance. It holds no random state, so equal observations give equal answers on all ranks.

    The *loss* is the time per step by which the slowest rank of each phase lags the mean, plus that of the halo. Each
    observation tries many horizons and finenesses for a new partition, and takes the one that would lose least per
    step, its cost included. A rebalance is due when the present partition loses more than that. This is the optimal
    rule for replacing anything that wears out, and under steady drift it gives the interval sqrt(2 * cost / drift).

    Args:
        total_steps: the length of the run, if known. Nothing is then spent that cannot pay off before the end.
        cost: the seconds a rebalance is expected to take, until one is measured. By default, those of 20 steps.
        most_cost: a limit on that default, for runs whose steps are long.

    Attributes:
        loss: the seconds a step that imbalance takes now, beyond doubt.
        saving: the seconds that the best rebalance now should save, before its cost.
        reason: why the last observation was answered as it was, in a word or two.
    """

    def __init__(
        self, total_steps: int | None = None, cost: float | None = None, *, most_cost: float = float("inf")
    ) -> None:
        self._remaining = np.inf if total_steps is None else amount(total_steps, "total_steps")
        self._guessed_cost, self._most_cost = None if cost is None else amount(cost, "cost"), most_cost
        self._costs: deque[float] = deque(maxlen=3)
        self._step_seconds: deque[float] = deque(maxlen=3)
        self._lags, self._drift = Lags(), Drift()
        self._step, self._failures, self._planned_steps = 0.0, 0, 1
        self._fineness, self._finest = 1.0, float(FINENESSES[-1])
        self._miss: float | None = None
        self._hidden = 0.0  # the share of a step by which the model would miss on a fresh compact partition
        self._before: _Before | None = None
        self._all_lost = self._unmodelled_lost = 0.0  # seconds, of which each rebalance forgets half
        self._rate = self._kept = self._gain = self._unmodelled = 0.0  # seconds a step
        self._advice = Advice(1, 1.0, [], 0.0, 0.0)
        self._seen: _Seen | None = None
        self._start_cycle()

    def _start_cycle(self) -> None:
        self.loss, self.saving, self.reason = 0.0, 0.0, "unconfirmed"
        self._age = self._lost = self._saved = 0.0  # steps, and seconds in them
        self._left = 0.0  # the imbalance that the last rebalance could not remove even by its own model
        self._paid = False
        self._plan: Plan | None = None
        self._lags.restart()
        self._drift.restart()

    @property
    def cost(self) -> float:
        """The seconds that the next rebalance should take."""
        if self._costs:
            return median_low(self._costs)
        if self._guessed_cost is not None:
            return self._guessed_cost
        return min(GUESSED_COST * median(self._step_seconds or [0.0]), self._most_cost)

    @property
    def advice(self) -> Advice:
        self._choose()
        return self._advice

    @property
    def horizon(self) -> int:
        """The steps that a partition made now should last."""
        return self.advice.horizon

    @property
    def explained(self) -> float:
        """The share of the recent loss that the model accounts for."""
        return 1 - self._unmodelled_lost / self._all_lost if self._all_lost else 0.0

    @property
    def fresh_miss(self) -> float:
        """The share of a step by which the model has missed on new partitions as fine as the present one."""
        return self._hidden * self._fineness**-EVENING

    @property
    def most_noise(self) -> Any:
        """As [phases, 1], the greatest standard error that the changes between observations allow; at first inf."""
        return self._lags.most_noise

    @property
    def forecast_horizon(self) -> int:
        """The same as `horizon`, which learns from the clocks how much longer a forecast makes partitions last."""
        return self.horizon

    def observe(
        self,
        seconds: Any,
        steps: int = 1,
        modelled: Any = None,
        *,
        noise: Any = None,
        halo: float = 0.0,
        interleave: bool = True,
    ) -> bool:
        """Take the mean computing times of the last `steps` steps as [phases, ranks]; return whether to rebalance.

        Args:
            modelled: the same times by a cost model. A loss that they explain is no noise, and is sure to be cured.
            noise: the standard errors of `seconds`. With them, a single observation may be enough.
            halo: the seconds a step of communication that grow with the partition's fineness.
            interleave: whether a new partition may be finer than a compact one.
        """
        times, count = measurements(seconds, "seconds"), amount(steps, "steps", positive=True)
        if times.ndim != 2 or not times.size or (self._lags.measured and times.shape != self._lags.measured[0].shape):
            raise ValueError(f"seconds has shape {times.shape}; it must be phases by ranks, the same each time")
        modelled, noise = _like(times, modelled, "modelled"), _like(times, noise, "noise")
        first, ideal = not self._age, float(times.mean(axis=1).sum())
        self._step, self._age, self._remaining = self._step + count, self._age + count, self._remaining - count
        self._step_seconds.append(ideal)
        self._lags.add(times, modelled, noise)
        self._drift.add(self._step, self._lags.measured[-1], self._lags.noise, ideal, self._fineness)
        losses = self._lags.certain()
        unmodelled = np.minimum(self._lags.unmodelled(), losses)
        self.loss, self._unmodelled = float(losses.sum()), float(unmodelled.sum())
        self._rate, self.saving = self.loss + amount(halo, "halo"), 0.0
        if self._miss is None:
            self._miss = 0.0 if modelled is None else FIRST_MISS
        self._account(count, first)
        if ideal > 0:
            self._drift.unevenness = max(self._drift.unevenness, self.loss / ideal * self._fineness**EVENING)
            self._seen = _Seen(times.mean(axis=1), self._miss * unmodelled, count, halo, interleave and halo > 0)
            # Most observations of most runs end here, since there is nothing to save.
            if self._rate - halo / self._fineness > NEGLIGIBLE * ideal:
                self._choose()
        self.reason = self._reason(ideal) if ideal > 0 else "balanced"
        return self.reason == "pays"

    def rebalanced(
        self, seconds: float | None, plan: Plan | None = None, modelled: Any = None, *, fineness: float = 1.0
    ) -> None:
        """Report a rebalance and the seconds it took, migration included; None if they are not typical.

        `modelled` are the computing times that the model expects just after it, as in `observe`. `fineness` is the
        new partition's halo over that of a compact one.
        """
        if seconds is not None:
            self._costs.append(amount(seconds, "seconds"))
        fineness, advice = max(amount(fineness, "fineness"), 1.0), self.advice
        self._all_lost, self._unmodelled_lost = self._all_lost / 2, self._unmodelled_lost / 2
        if self._age:
            self._drift.mended(self.loss / max(self._step_seconds[-1], 1e-300) * self._fineness**EVENING)
            self._failures = self._failures + 1 if self._has_failed() else 0
            # The partitioner has the last word on the fineness, so no gain is counted on that it has just declined.
            self._finest = 1.5 * fineness if 2 * fineness < advice.fineness else max(self._finest, 2 * fineness)
            self._before = _Before(self._kept, self._unmodelled * (self._fineness / fineness) ** EVENING, self.cost)
        self._start_cycle()
        self._plan, self._fineness, self._planned_steps = plan, fineness, advice.horizon
        if modelled is not None:
            times = measurements(modelled, "modelled")
            self._left = float((times.max(axis=1) - times.mean(axis=1)).sum())

    def describe(self) -> dict[str, Any]:
        """What it has learnt, as JSON can carry it."""
        self._choose()
        described = {name: getattr(self, f"_{name}") for name in _LEARNT + _CYCLE}
        described |= {"costs": list(self._costs), "step_seconds": list(self._step_seconds)}
        return described | {"lags": self._lags.describe(), "drift": self._drift.describe()}

    def resume(self, described: Mapping[str, Any]) -> None:
        """The inverse of `describe`. The steps that remain are still those that this trigger was made with."""
        self._costs.extend(described["costs"])
        self._step_seconds.extend(described["step_seconds"])
        if "drift" not in described:  # Release 0.1.0 had another rule.
            self._advice = self._advice._replace(horizon=max(1, int(min(described["steps"], self._remaining))))
            return
        for name in _LEARNT + _CYCLE:
            setattr(self, f"_{name}", described[name])
        self._plan = described["plan"] and Plan(*described["plan"])
        self._before = described["before"] and _Before(*described["before"])
        self._advice = Advice(*described["advice"])
        self._lags.resume(described["lags"])
        self._drift.resume(described["drift"])

    def _account(self, count: float, first: bool) -> None:
        """Follow what the last rebalance has saved, and learn how much of what the model left out it has missed."""
        self._lost += count * self.loss
        self._all_lost += count * self.loss
        self._unmodelled_lost += count * self._unmodelled
        if before := self._before:
            # Noise is no saving, but an imbalance that is not confirmed yet is none either.
            seen = float((self._lags.measured[-1] - 2 * self._lags.noise).max(axis=1).clip(min=0).sum())
            gain = before.rate - self._rate - max(seen - self.loss, 0)
            # What the load does later would have happened to the old partition too, so the first gain goes on.
            settled = len(self._lags.measured) > CHECKS_TO_SETTLE
            self._saved += count * (max(gain, self._saved / (self._age - count)) if settled else gain)
            self._paid = self._paid or self._saved >= PAID * before.cost
            if first and (ideal := self._step_seconds[-1]) > 0:
                clear = (self._lags.unmodelled() - 2 * self._lags.noise.mean(axis=1)).clip(min=0)
                compact = float(clear.sum()) / ideal * self._fineness**EVENING
                self._hidden = max(min(HIDDEN_STAYS, 2 * (self._miss or 0.0)) * self._hidden, compact)
            if first and before.unmodelled > 0:
                missed = min(float(self._lags.unmodelled().sum()) / before.unmodelled, MOST_MISS)
                self._miss += 0.7 * min(before.unmodelled / before.rate, 1) * (missed - self._miss)  # type: ignore[operator]

    def _has_failed(self) -> bool:
        return self._before is not None and not self._paid

    def _choose(self) -> None:
        """Find the best new partition and its saving, unless that has been done since the last observation."""
        if self._seen is None:
            return
        (ideals, missed, count, halo, interleave), self._seen = self._seen, None
        ideal = ideals.sum()
        rest = self._remaining if self._remaining < np.inf else max(2 * self._step, LEAST_RUN * count)
        horizons = max(rest, 1) * SHARES_OF_THE_REST
        horizons = horizons[: max(np.count_nonzero(horizons >= 2 * count), 1)]
        others = (np.abs(np.log(FINENESSES / self._fineness)) > np.log(SAME_FINENESS)) & (self._finest >= FINENESSES)
        finenesses = np.append(FINENESSES[others & interleave], self._fineness)
        posterior = self._drift.posterior(self._step, self._step + max(rest, 1))
        error, missed = float(missed.sum() / ideal), missed * self._fineness**EVENING
        planned = self._plan.loss if self._plan and self._age <= self._plan.steps else 0.0
        left = self._left * np.exp(-self._age / self._planned_steps)  # Its cause, such as one heavy element, may pass.

        # Other patches would undo the corrections that have fitted the present ones to the clocks.
        misses = np.where(finenesses == self._fineness, missed.sum(), max(missed.sum(), self._hidden * ideal))

        def rates_with(drifted: np.ndarray) -> np.ndarray:
            """Seconds a step as [horizons, finenesses], from those that drift would cost a compact partition."""
            imbalance = np.hypot(drifted, misses) * finenesses**-EVENING
            return np.hypot(imbalance, min(max(left, planned), self.loss)) + halo * finenesses / self._fineness

        # A partition is made for the mean drift. But the likely one, which is less while little is known, decides
        # whether to make it: fear of a fast drift is no reason to bear a loss that may well stay.
        shares, charge = mean_share(horizons[:, None], finenesses), self.cost / horizons
        drifted = ideal * shares @ (posterior * LIMITS).sum(axis=0)
        row, column = np.unravel_index(np.argmin(rates_with(drifted) + charge[:, None]), drifted.shape)
        likely = np.exp(np.log(shares.clip(1e-12)) @ posterior.sum(axis=0) + (posterior * np.log(LIMITS)).sum())
        rates = (1 + MARGIN) * rates_with(ideal * likely)[:, column]
        best = np.argmin(rates + charge)
        # A loss above the limit of a restless load passes by itself.
        limits = ideal * LIMITS * self._fineness**-EVENING
        passing = (posterior * (self.loss - limits).clip(0, 3 * limits)).sum(axis=0)
        self._kept = self._rate - float(mean_share(horizons[best], self._fineness) @ passing)
        self._gain = max(self._kept - rates[best], 0)
        counted = min(horizons[best], max(rest, 0))
        if finenesses[column] < self._fineness:  # A load may stay calm for as long as it has been.
            counted = min(counted, 2 * self._age)
        self.saving = float(self._gain * counted)
        shares = self._drift.by_phase + 1e-3 * ideals / ideal + self._lags.measured[-1].max(axis=1) / ideal
        by_phase = np.hypot(drifted[row, column] * shares / shares.sum(), missed)
        # The errors of elements that move do not matter if much finer patches even them out, or if they prove small.
        matters = finenesses[column] < MUCH_FINER * self._fineness and (self._miss or 0.0) > SMALL_MISS
        error, loss = error if matters else 0.0, float(rates[best] / ideal)
        risk = np.divide(by_phase, ideals, out=0 * ideals, where=ideals > 0).tolist()
        self._advice = Advice(max(1, round(horizons[row])), float(finenesses[column]), risk, error, loss)

    def _reason(self, ideal: float) -> str:
        notable = self.saving > 0 and self._gain > NEGLIGIBLE * ideal
        if notable and self.saving > self.cost:
            waits = self._has_failed() and self._lost < self.cost * PATIENCE ** (self._failures + 1)
            return "last one failed" if waits else "pays"
        if self.loss <= NEGLIGIBLE * ideal:
            seen = (self._lags.measured[-1] - 3 * self._lags.noise).max(axis=1).sum()
            return "unconfirmed" if seen > NEGLIGIBLE * ideal else "balanced"
        if self.loss * self._remaining <= self.cost:
            return "too late" if self.loss * (self._remaining + self._step) > 4 * self.cost else "too expensive"
        return "too expensive" if notable else "would not last"


def _like(times: np.ndarray, values: Any, name: str) -> np.ndarray | None:
    if values is not None and (values := measurements(values, name)).shape != times.shape:
        raise ValueError(f"{name} has shape {values.shape}, but seconds has {times.shape}")
    return values
