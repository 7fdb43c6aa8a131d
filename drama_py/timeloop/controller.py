"""What one rank concludes from the measurements of all: the load, whether and how to rebalance, and the records."""

from collections import deque
from collections.abc import Callable
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from costmodel.trigger import Trigger
from drama_py.balance.result import RankResult
from drama_py.balance.settings import DEFAULT_TOLERANCE
from drama_py.reports.log_writer import LogWriter
from drama_py.reports.records import Decision, Estimate, Note, Outcome, Rebalance, Steps, merged
from drama_py.timeloop.estimate import quotient
from drama_py.timeloop.halo_price import HaloPrice
from drama_py.timeloop.load_model import LoadModel, Window
from drama_py.timeloop.restart import Saved

# The share of the run's time that may go into fitting the model while it predicts well, and while it does not.
CALM_SHARE, URGENT_SHARE = 0.001, 0.004
GOOD_PREDICTION = 0.05  # of a step
FITS_A_DOUBLING = 4  # of the run's length, while it predicts well; otherwise four times as many
HIDDEN_IMBALANCE = 0.03  # that the model must see in a phase whose times a library has levelled
# Moving every element is expected to leave this many times the imbalance that past rebalances left by moving some.
ALL_MOVED = 2.0
NO_TRUST = 1.5  # the imbalance of a compact partition for which `trust=0` interleaves finely enough
SLACK, MOST_TOLERANCE = 0.25, 4.0  # A phase may be out of balance by this share of what the step is expected to lose.


class _Trial(NamedTuple):
    """A partition, while its steps are measured against what was expected of it."""

    made: int
    horizon: int
    expected: list[float]  # as in an `Outcome`
    steps: int = 0
    seconds: float = 0.0  # in all of those steps
    ideal: float = 0.0


class Controller:
    """It never communicates.

    Attributes:
        sources: for each phase, the kinds of knowledge that the solver gives.
    """

    def __init__(
        self,
        model: LoadModel,
        trigger: Trigger,
        log: LogWriter,
        halo: HaloPrice,
        last_step: int | None,
        interleave: bool,
        clock: Callable[[], float],
    ) -> None:
        self.model, self.trigger, self.halo = model, trigger, halo
        self._slowness: np.ndarray | None = None  # [phases, ranks], if the last check found new speeds
        self._has_news = self._resumed = False
        self.sources: list[list[str]] = [["types"] for _ in model.effects]
        self._log, self._last_step, self._interleave, self._clock = log, last_step, interleave, clock
        self._unreported: list[Steps] = []
        self._decisions: list[Decision] = []
        self._unmodelled: deque[float] = deque(maxlen=5)  # untimed work, and waiting for whichever rank jitters
        self._said: set[str] = set()
        self._checks = self._fitted_at = 0
        self._fitting_credit = 0.0
        self._ideals = np.zeros(len(model.effects))  # the seconds of each phase in perfect balance
        self._trial: _Trial | None = None

    def check(self, times: Steps, window: Window, hides: np.ndarray) -> bool:
        """Take in the steps since the last check, and say whether to rebalance.

        `hides` says of each phase whether it waits for other ranks inside its computing.
        """
        model, self._checks = self.model, self._checks + 1
        batched = np.array(["batches" in each for each in self.sources])
        self._has_news, model.batched = bool((batched != model.batched).any()), batched
        if window.noise is not None:
            window = window._replace(noise=np.minimum(window.noise, self.trigger.most_noise))
        times, window = self._without_hidden_waiting(times, window, hides)
        window, self._slowness, speeds = model.judge_speeds(window)
        for record in speeds:
            self._log.write(record)
        times = self._with_prediction(times, window)
        self._unreported.append(times)
        self._unmodelled.append(max(0.0, times.seconds - float(times.measured.sum())))
        model.add(window)
        self.halo.add(times, model.calibration)
        self._refit_if_due(times, bool(speeds) or self._slowness is not None)
        model.correct(window)
        modelled = model.in_seconds(model.scaled(model.estimated(window), window)) + model.overhead
        self._ideals = times.working(times.compute).mean(axis=1)
        halo, trigger = self.halo.seconds(model.fit), self.trigger
        due = trigger.observe(
            times.working(times.compute),
            times.steps,
            times.working(modelled),
            noise=None if window.noise is None else times.working(window.noise),
            halo=halo,
            interleave=self._interleave,
        )
        # The model gives work on a rank of speed 0 no end, so that is moved whatever it costs.
        spare = not np.isfinite(self.halo.report.cost) and times.step != self._last_step
        reason = "spare rank" if spare else trigger.reason
        loss, halo, saving, cost = (float(f"{each:.5g}") for each in (trigger.loss, halo, trigger.saving, trigger.cost))
        horizon = trigger.horizon if saving else 0
        self._decisions.append(Decision(times.step, due or spare, reason, loss, halo, saving, cost, horizon))
        self._follow_trial(times)
        return due or spare

    def refit(self) -> None:
        if self._fitted_at < self._checks:
            began = self._clock()
            self.model.refit()
            self.model.conclude()
            self._fitted_at, self._has_news, self._fitting_credit = self._checks, True, began - self._clock()

    def take_news(self) -> dict[str, Any] | None:
        """What has changed in the model since the ranks were last told, as JSON can carry it."""
        if not self._has_news:
            return None
        model = self.model
        news = {"prices": model.prices, "effects": [each and each.describe() for each in model.effects]}
        news |= {"batched": model.batched, "slowness": self._slowness, "resumed": self._resumed}
        self._has_news, self._resumed, self._slowness = False, False, None
        return news

    def order(self, forecasts: bool) -> dict[str, Any]:
        """The costs, horizon and trust of a partition that is made now, as JSON can carry them."""
        costs, advice = self.halo.charged(self.model.costs()), self.trigger.advice
        steps, trust = float(advice.horizon), np.ones(len(costs.phases))
        if advice.risk and self._ideals.any():
            # A load that is known element by element gets a forecast, which should remove half of the risk.
            doubt = np.array(advice.risk) / NO_TRUST / (1 + forecasts * self.trigger.explained)
            # What a small phase risks beyond a trust of 0 is borne by the others.
            room, excess = (1 - doubt).clip(min=0), (doubt - 1).clip(min=0)
            trust = room * (1 - min(excess @ self._ideals / max(room @ self._ideals, 1e-300), 1))
        if self._ideals.any() and self.trigger.explained < 0.5:
            # An element that moves takes its estimate's error along, and that costs time in every step to come.
            error = advice.error
            if error and not self.model.batched.any():  # Timers alone cannot tell which of a rank's elements are wrong.
                error = max(error, ALL_MOVED * self.trigger.fresh_miss)
            steps = 1 / (1 / steps + error * self._ideals.sum() / self.halo.seconds_to_move(costs))
        described = self.model.calibration.describe_costs(costs)
        # No phase is worth balancing more closely than the time that the whole step will lose anyway.
        slack = quotient(np.full(len(trust), SLACK * advice.loss * self._ideals.sum()), self._ideals, 0.0)
        order: dict[str, Any] = {"costs": described, "horizon": advice.horizon, "steps": max(round(steps), 1)}
        order["batched"] = bool(self.model.batched.any())
        return order | {"trust": trust.round(3), "tolerance": slack.clip(DEFAULT_TOLERANCE, MOST_TOLERANCE).round(3)}

    def report(self) -> None:
        """Write the records of the checks that are in none yet."""
        if self._unreported:
            steps, effects = merged(self._unreported), self.model.effects
            signals = [{name: curve.share for name, curve in each.curves.items()} if each else {} for each in effects]
            estimate = Estimate(steps.step, self.sources, signals, self.model.unexplained())
            self._log.write(steps, estimate, *self._decisions)
            self._unreported, self._decisions = [], []

    def note_doubts(self, step: int) -> None:
        """Say what the model that is about to be used leaves open."""
        for text in self.model.fit.notes if self.model.fit else ():
            self.note(step, text)
        for phase, effects in zip(self.halo.report.phases, self.model.effects, strict=True):
            for name in effects.curves if effects else ():
                self.note(step, f"In phase {phase!r} the signal {name!r} explains what elements cost.")

    def note(self, step: int, text: str) -> None:
        """Each text is said once."""
        if text not in self._said:
            self._said.add(text)
            self._log.write(Note(step, text))

    def rebalanced(
        self, record: Rebalance, result: RankResult, flows: np.ndarray, typical_seconds: float | None
    ) -> None:
        self.end_trial(record.step)
        report, expected = result.after, np.array([result.expected_cost, result.expected_ideal])
        if record.horizon and not np.allclose(expected, [report.cost, report.ideal], rtol=1e-9, atol=0):
            self._trial = _Trial(record.step, record.horizon, (expected + self.model.overhead.sum()).tolist())
        self.model.migrated(flows)
        self.halo.rebalanced(report, record.elements)
        work = np.delete(report.work, list(report.idle), axis=1)
        self.trigger.rebalanced(typical_seconds, None, work, fineness=self.halo.fineness)
        self._log.write(record)

    def end_trial(self, step: int) -> None:
        """Write what was expected of the present partition beside what was measured."""
        trial, self._trial = self._trial, None
        if trial and trial.steps:
            measured = np.array([trial.seconds, trial.ideal]) / trial.steps
            self._log.write(Outcome(step, trial.made, np.array(trial.expected), measured))

    def save(self, saved: Saved) -> None:
        """Add what it has learnt."""
        self.model.save(saved)
        saved.facts.update(trigger=self.trigger.describe(), halo=self.halo.describe(), checks=self._checks)
        saved.facts.update(unmodelled=list(self._unmodelled), trial=self._trial)

    def resume(self, saved: Saved, same_ranks: bool, whole: bool) -> None:
        """The inverse of `save`, as far as the ranks are the same. `whole` says that all their files were there."""
        facts, self._has_news, self._resumed = saved.facts, True, True
        self.model.resume(saved, same_ranks)
        if same_ranks:
            self.trigger.resume(facts["trigger"])
            self._unmodelled.extend(facts["unmodelled"])
            self._trial = facts["trial"] and _Trial(*facts["trial"])
            self._checks = self._fitted_at = facts.get("checks", 0)
            if "halo" in facts:
                self.halo.resume(facts["halo"])
        kept = ("all" if whole else "the costs and the rule's state") if same_ranks else "the elements' costs"
        self.note(facts["step"], f"The run was restarted, and keeps {kept} of what it had learnt.")

    def _refit_if_due(self, times: Steps, new_speeds: bool) -> None:
        miss = np.inf if times.predicted is None else abs(times.predicted - times.measured).sum()
        good = miss < GOOD_PREDICTION * times.seconds
        self._fitting_credit += (CALM_SHARE if good else URGENT_SHARE) * times.steps * times.seconds
        due = (self._checks - self._fitted_at) * FITS_A_DOUBLING * (1 if good else 4) >= self._checks
        if (due and self._fitting_credit >= 0) or new_speeds:
            self.refit()

    def _follow_trial(self, times: Steps) -> None:
        if trial := self._trial:
            self._trial = trial._replace(
                steps=trial.steps + times.steps,
                seconds=trial.seconds + times.steps * float(times.measured.sum()),
                ideal=trial.ideal + times.steps * float(times.working(times.compute).mean(axis=1).sum()),
            )
            if times.step >= min(trial.made + trial.horizon, self._last_step or np.inf):
                self.report()
                self.end_trial(times.step)

    def _without_hidden_waiting(self, times: Steps, window: Window, hides: np.ndarray) -> tuple[Steps, Window]:
        """Where a library makes all ranks' times equal, only the model can say who waited for whom."""
        if not hides.any():
            return times, window
        work = self.model.in_seconds(self.model.predicted(window))
        most = work.max(axis=1, keepdims=True)
        uneven = hides[:, None] & (most > (1 + HIDDEN_IMBALANCE) * times.working(work).mean(axis=1, keepdims=True))
        compute = times.compute * np.divide(work, most, out=np.ones(work.shape), where=uneven)
        for phase in np.flatnonzero(hides & (uneven[:, 0] | times.wait.any(axis=1))):
            name = self.halo.report.phases[phase]
            self.note(times.step, f"Phase {name!r} waits for other ranks inside its timer; that is counted as waiting.")
        return times._replace(compute=compute, wait=times.wait + times.compute - compute), window._replace(
            seconds=compute
        )

    def _with_prediction(self, times: Steps, window: Window) -> Steps:
        """The times, beside those expected from what the ranks held by a model that has not seen them."""
        if (fit := self.model.fit) is None:
            return times
        work = self.model.in_seconds(self.model.predicted(window)) + self.model.overhead
        phases = (work + self.halo.communication(fit)).max(axis=1)
        return times._replace(predicted=phases, predicted_seconds=float(phases.sum()) + median(self._unmodelled or [0]))
