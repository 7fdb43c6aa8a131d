"""The object that a time loop talks to."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np

from costmodel import CostModel
from costmodel.calibration import Calibration, Fit
from costmodel.capture import Timer
from costmodel.prices import amount
from costmodel.trigger import Trigger
from drama_py.balance.calls import evaluate, rebalance
from drama_py.balance.result import RankResult
from drama_py.balance.settings import DEFAULT_STEPS
from drama_py.compiled.jit import seconds_compiling
from drama_py.exchange.team import collective, team_of
from drama_py.mesh.checks import INT64, whole_number
from drama_py.mesh.mesh import Mesh
from drama_py.reports.log_writer import LogWriter
from drama_py.reports.records import Rebalance, Run
from drama_py.timeloop import restart
from drama_py.timeloop.batches import BatchTimer
from drama_py.timeloop.controller import Controller
from drama_py.timeloop.element_data import element_keys
from drama_py.timeloop.estimate import Corrections, LoadEstimate
from drama_py.timeloop.forecast_layers import ForecastLayers
from drama_py.timeloop.halo_price import HaloPrice
from drama_py.timeloop.load_model import LoadModel
from drama_py.timeloop.measurement import Measurement
from drama_py.timeloop.run_history import RunHistory
from drama_py.timeloop.sampler import LoadSampler
from drama_text.textfile import PathLike

# However long its steps, a run's first rebalance is not expected to take more seconds than these, in all and for each
# element of the mean rank. That is some twenty times what the library takes, which leaves room for the solver's part.
MOST_SECONDS, MOST_SECONDS_AN_ELEMENT = 2.0, 1e-4
# After so many steps, the first check is brought forward if the slowest ranks took this many times the mean in each.
EARLY_CHECK, GROSS_IMBALANCE = 5, 1.5


class _Default(int):
    """A number that the user has not chosen. A solver that names its steps between checks may rely on them."""


CHECK_EVERY = _Default(20)


class Balancer:
    """Times a running code, learns what its elements cost, says when rebalancing pays, and logs all of it.

    Making one is collective. A rank's piece may be empty. On one rank it still times, calibrates and logs, and
    `step` never asks for a rebalance.

    Args:
        piece: this rank's piece of the mesh.
        costs: the phases, and the types that each works on. A rough guess at the numbers is enough.
        comm: the communicator. Without one, a single process is timed and calibrated.
        total_steps: the length of the run, if known, so that no rebalance comes too late to pay.
        log: a JSON Lines file for `drama report`. Rank 0 writes it, and keeps an older one under a numbered name.
        look_every: the steps between checks of all ranks' times. Make it a multiple of any period in the work.
        report_every: the steps between records, rounded up to whole checks.
        fit_ops: False where `costs` holds counted operations, so that their proportions are not fitted.
        clock: a function that returns seconds. For GPU work, it should first wait for the device.
        forecast: whether to learn where the load is going, and to balance for that.
        interleave: False keeps the parts compact. Otherwise a rank may get patches of every region, to share new work.
        rebalance_seconds: what a rebalance is expected to take until one has been measured.
        history: a folder in which to write the estimated load over the run, for partitioning the next.

    Raises:
        ValueError: on every rank, if an argument is wrong or differs between ranks, or the costs leave out one of the
            piece's element types.
        OSError: if the log's folder does not exist. A full disk gives only a warning.

    Examples:
        >>> from mpi4py import MPI
        >>> lines = drama.Elements("line", np.arange(200)[:, None] + [0, 1])
        >>> piece = drama.spread(drama.Mesh(None, [lines]), comm=MPI.COMM_WORLD).mesh
        >>> guess = drama.CostModel([drama.Phase("fe", {"line": 1000})])
        >>> balancer = drama.Balancer(piece, guess, comm=MPI.COMM_WORLD)
        >>> stress = np.ones(piece.element_count)
        >>> for step in range(40):
        ...     with balancer.compute("fe"):
        ...         stress = np.tanh(stress)
        ...     if balancer.step():
        ...         with balancer.rebalance(piece) as result:
        ...             piece, stress = result.mesh, result.move_elements(stress)
        >>> len(balancer.estimate()["fe"]) == piece.element_count
        True
    """

    @collective
    def __init__(
        self,
        piece: Mesh,
        costs: CostModel,
        *,
        comm: Any = None,
        total_steps: int | None = None,
        log: PathLike | None = None,
        look_every: int = CHECK_EVERY,
        report_every: int = 100,
        fit_ops: bool = True,
        clock: Callable[[], float] = perf_counter,
        forecast: bool = True,
        interleave: bool = True,
        rebalance_seconds: float | None = None,
        history: PathLike | None = None,
    ) -> None:
        team = self._team = team_of(comm)
        with team.agreeing():
            if not isinstance(piece, Mesh) or not isinstance(costs, CostModel):
                raise ValueError(f"a Balancer needs a Mesh and a CostModel, not {_kind(piece)} and {_kind(costs)}")
            self._check_every = whole_number(look_every, "look_every", 1)
            self._report_every = whole_number(report_every, "report_every", 1)
            self._total_steps = None if total_steps is None else whole_number(total_steps, "total_steps", 0, INT64.max)
            self._first_cost = None if rebalance_seconds is None else amount(rebalance_seconds, "rebalance_seconds")
        flags = {"forecast": bool(forecast), "interleave": bool(interleave), "history": history is not None}
        team.require_same(
            look_every=look_every, report_every=report_every, total_steps=total_steps, fit_ops=fit_ops, **flags
        )
        self._may_check_early = bool(team.min(look_every is CHECK_EVERY))
        report, self._elements = evaluate(piece, costs, comm=team), self._real_elements(piece)
        self._clock, self._interleave, self._spare = clock, bool(interleave), report.idle
        self._calibration = Calibration(costs, fit_ops)
        self._estimate = LoadEstimate(self._calibration, piece, team.rank, team.size)
        self._measured = Measurement(self._calibration, self._estimate, team, self._spare, self._check_every, clock)
        self._capture, self._batches = self._measured.capture, self._measured.batches
        self._measured.counts.count_mesh(piece, 0)
        self._step = self._began_at = self._checked_at = self._reported_at = self._rebalanced_at = 0
        self._horizon = 0  # the steps that the present partition was made for
        self._calibrated = False  # whether any step has been measured, before a restart or since
        self._sampler: LoadSampler | None = None
        if forecast:
            self._sampler = LoadSampler(ForecastLayers(self._calibration, team), self._estimate.located, team, clock)
            self._sampler.observe(0)
        # One rank concludes and tells the others, so that rounding cannot set them at odds.
        self._controller: Controller | None = None
        with team.agreeing():
            self._history = None if history is None else RunHistory(history, self._total_steps, team)
            if team.rank == 0:
                writer, halo = (
                    LogWriter(Run(team.size, report.phases, self._spare, self._total_steps), log),
                    HaloPrice(report, self._elements),
                )
                model, trigger = LoadModel(self._calibration, team.size), self._new_trigger()
                self._controller = Controller(model, trigger, writer, halo, self._total_steps, self._interleave, clock)

    def compute(self, phase: str, elements: Any = None) -> Timer | BatchTimer:
        """A timer for work on this rank's elements and nodes: `with balancer.compute("fe"):`. Timers may nest.

        With `elements` it times a batch, given as a slice, indices or a mask of the piece that was last counted. A
        batch's timer may lie inside its phase's timer, and need not run in every step.

        Raises:
            ValueError: on this rank only, if the costs have no such phase.
        """
        if elements is None:
            return self._capture.compute(phase)
        if not self._batches.recording:
            return self._capture.compute_now(phase)
        count = self._estimate.data.piece.element_count
        return self._batches.timer(phase, self._capture.compute(phase), elements, count)

    def communicate(self, phase: str) -> Timer:
        """A timer for an exchange. The part of it that is spent waiting for slower ranks is separated afterwards."""
        return self._capture.communicate(phase)

    def wait(self, phase: str) -> Timer:
        """A timer for a barrier, or for a small reduction that acts as one."""
        return self._capture.wait(phase)

    @property
    def wants_batches(self) -> bool:
        """Whether times of batches in this step would be used. A few steps between two checks are enough."""
        return self._batches.recording

    def add_batches(self, phase: str, first: Any, end: Any, seconds: Any) -> None:
        """Give the times of this step's batches, from your own timers. Batch `i` is the elements `first[i]:end[i]`.

        The phase's own timer must enclose them, because their times are not added to it. Not collective.
        """
        self._capture.compute(phase)  # It refuses an unknown phase.
        self._batches.add(phase, first, end, seconds, self._estimate.data.piece.element_count)

    def count(
        self,
        piece: Mesh | None = None,
        *,
        elements: Mapping[Any, float] | None = None,
        nodes: Mapping[Any, float] | None = None,
        weights: Any = None,
        signals: Mapping[str, Any] | None = None,
    ) -> None:
        """Say what this rank works on from this step. Not collective.

        Args:
            piece: a new piece, as after a contact search, erosion or refinement.
            elements, nodes: new counts of some types.
            weights: a factor on each element's operations, or a dict of those by phase. They replace the piece's own
                until a piece is counted that has some.
            signals: by name, a number for each element that may explain its cost, such as its plastic strain.

        Raises:
            ValueError: on this rank only, if an array does not have one entry for each element.
        """
        if piece is not None and not isinstance(piece, Mesh):
            raise ValueError(f"piece is {_kind(piece)}, not a Mesh; give counts as elements= or nodes=")
        estimate, counts = self._estimate, self._measured.counts
        columns = estimate.checked(estimate.data.piece if piece is None else piece, weights, signals)
        if piece is not None:
            self._follow(piece, own_weights=True)
        estimate.store(columns)
        if piece is not None or weights is not None:
            counts.count_mesh(estimate.given_piece(), self._step)
        counts.count_types("element_ops", elements or {}, self._step)
        counts.count_types("node_ops", nodes or {}, self._step)
        if self._sampler and (piece is not None or columns or elements or nodes):
            self._sampler.counted(self._step, by_type=bool(elements or nodes))

    def estimate(self) -> dict[str, np.ndarray]:
        """By phase, the seconds a step that each element of the last piece takes on a typical rank. Not collective."""
        speeds = np.sort(self._calibration.guess.phase_speeds(self._team.size))[:, len(self._spare) :]
        seconds = self._estimate.operations() / np.median(speeds, axis=1, keepdims=True)
        return dict(zip(self._estimate.phases, seconds, strict=True))

    def step(self) -> bool:
        """End a time step. Returns whether to rebalance now, which is the same on all ranks.

        Every rank must call it once in each step. The ranks communicate only at a check, every `look_every` steps.
        Unless that was given, they also do in the fifth step, and check there if the run is grossly out of balance.

        Raises:
            ValueError: on every rank, if a check finds the ranks in different calls.
        """
        self._step += 1
        if self._step == self._began_at + 1:  # It pays for imports, compiling and fresh memory, so it is not measured.
            self._measured.restart_step()
            self._measured.counts.take(self._step)
            self._checked_at = self._step
            return False
        self._measured.end_step()
        self._calibrated = True
        last = self._step == self._total_steps
        if self._step % self._check_every and not last and not self._starts_badly():
            return False
        with self._team.together("Balancer.step"):
            due, readiness = self._check()
            if last or self._step - self._reported_at >= self._report_every:
                self._report()
            if self._sampler and not due and not last:
                self._sampler.check(max(self._step - self._rebalanced_at, self._horizon), readiness)
                if self._sampler.fault:
                    self._note(f"No forecast is learnt from `count`: {self._sampler.fault}")
            if self._history and self._history.is_due(self._step):
                self._write_history(self._history)
            return due

    def _starts_badly(self) -> bool:
        """Whether the run's first steps lose so much that the first check must not wait. Collective in one of them."""
        if self._step != EARLY_CHECK or self._checked_at != 1 or not self._may_check_early:
            return False
        with self._team.together("Balancer.step"):
            return self._measured.least_imbalance() > GROSS_IMBALANCE

    @contextmanager
    def rebalance(self, piece: Mesh, **options: Any) -> Iterator[RankResult]:
        """`with balancer.rebalance(piece) as result:` rebalances by what has been learnt. Collective.

        Move the application's state inside the block: its time counts as part of what a rebalance costs.
        The options are those of `drama.rebalance`. The balancer chooses `steps`, `trust`, `tolerance` and `forecast`
        unless they are given, and `order="local"` if batches are timed. The new piece has the weights that `piece` had.

        Raises:
            ValueError: on every rank, as `drama.rebalance` does. If only some ranks raise an exception inside the
                block, the job is aborted.
        """
        with self._team.together("Balancer.rebalance"):
            yield from self._rebalance(piece, options)

    def _rebalance(self, piece: Mesh, options: dict[str, Any]) -> Iterator[RankResult]:
        team, estimate = self._team, self._estimate
        began, compiling, running = self._clock(), seconds_compiling(), self._step > self._began_at + 1
        with team.agreeing():
            if not isinstance(piece, Mesh):
                raise ValueError(f"piece is {_kind(piece)}, not a Mesh")
            estimate.checked(piece, None, None)
        costs, horizon, trust = self._settle(options)
        if self._sampler and piece is not estimate.data.piece:
            self._sampler.counted(self._step)
        self._follow(piece, own_weights=False)
        if self._sampler:
            self._sampler.before_rebalance(self._step - self._check_every)
            if not callable(options.get("method")) and "forecast" not in options:  # A plug-in expects its own phases.
                options["forecast"] = self._sampler.layers.forecast(costs)
        result = rebalance(estimate.piece_with(estimate.operations(), estimate.prices), costs, comm=team, **options)
        flows = estimate.migrate(result, team)
        self._rebalanced_at, self._horizon = self._step, round(horizon)
        self._measured.counts.count_mesh(estimate.given_piece(), self._step)
        if self._sampler:
            self._sampler.moved(result, self._horizon)
        yield result
        team.begin("the end of Balancer.rebalance")
        seconds, once = team.max([self._clock() - began, seconds_compiling() - compiling]).tolist()
        self._elements = self._real_elements(piece)
        if self._controller:
            reports, moved = (result.before, result.after), round(result.moved * self._elements)
            cost, imbalance = np.array([r.cost for r in reports]), np.array([[*r.imbalance.values()] for r in reports])
            record = Rebalance(self._step, seconds, moved, self._elements, cost, imbalance, self._horizon, trust)
            # Compiling happens once, and a first distribution moves everything: neither says what the next will cost.
            # A clock of the user's may not have counted the compiling, and cannot have if it shows less.
            typical = running and (self._clock is perf_counter or not seconds / 10 < once < seconds)
            seconds = seconds - once if once < seconds else seconds
            self._controller.rebalanced(record, result, flows, seconds if typical else None)
        self._measured.restart_step()

    def _settle(self, options: dict[str, Any]) -> tuple[CostModel, float, list[float | None] | None]:
        """Fill in the options. Returns the costs, the steps to last, and the trust if the balancer chose it."""
        options.setdefault("interleave", self._interleave)
        if not self._calibrated:
            return self._calibration.priced(self._estimate.prices), options.get("steps", DEFAULT_STEPS), None
        self._conclude()
        order = self._team.broadcast_json(self._controller and self._controller.order(self._sampler is not None))
        if order["batched"]:
            options.setdefault("order", "local")  # A batch says most if its elements lie together.
        horizon = options.get("steps", order["horizon"])
        options.setdefault("steps", order["steps"])
        options.setdefault("tolerance", dict(zip(self._estimate.phases, order["tolerance"], strict=True)))
        # Only the library's own method interleaves, and a forecast of the user's says itself how far it holds.
        chosen = not {"trust", "forecast"} & options.keys() and options.get("method", "auto") == "auto"
        if chosen:
            options["trust"] = dict(zip(self._estimate.phases, order["trust"], strict=True))
        return self._calibration.costs_from(order["costs"]), horizon, order["trust"] if chosen else None

    @collective
    def calibrate(self) -> Fit:
        """Log the steps that are in no record yet, and return the model that fits the run so far. Collective.

        Raises:
            ValueError: if fewer than two steps have ended, because the first is not measured.
        """
        if not self._calibrated:
            raise ValueError("calibrating needs at least two steps, as the first is not measured")
        self._conclude()
        described = self._controller and self._calibration.describe(self._controller.model.calibrated())
        return self._calibration.rebuild(self._team.broadcast_json(described))

    @collective
    def save(self, folder: PathLike) -> None:
        """Keep what has been learnt with the solver's restart files, as `balancer.RANK.npz` in a folder. Collective."""
        self._report()
        self._tell(refit=True)
        estimate, facts = self._estimate, {"step": self._step, "ranks": self._team.size}
        saved = restart.Saved(facts, self._sampler.layers.to_arrays() if self._sampler else {})
        saved.arrays.update(element_keys=element_keys(estimate.data.piece), factors=estimate.corrected_factors().T)
        if self._controller:
            self._controller.save(saved)
            saved.facts.update(columns=self._columns(), spare=self._spare, signal_ranges=self._measured.describe())
            saved.facts.update(rebalanced_at=self._rebalanced_at, horizon=self._horizon)
        restart.write(folder, saved, self._team)

    @collective
    def restore(self, folder: PathLike) -> int:
        """Go on from the last complete `save`, before the first step. Returns the steps that had ended. Collective.

        On other ranks than it was saved on, only the step and the elements' costs carry over.

        Raises:
            OSError: if the folder holds no save.
            ValueError: if a step has already ended, or the save was made with other phases or types.
        """
        team = self._team
        with team.agreeing():
            if self._step:
                raise ValueError("restore must come once, before the first step")
        found = restart.find(folder, team)
        assert found is not None
        with team.agreeing():
            if (facts := found.facts).get("columns") != self._columns():
                raise ValueError(f"the Balancer in {folder} was saved under costs with other phases or types")
            saved = {rank: restart.read(path).arrays for rank, path in found.files.items()}
        same_ranks = facts["ranks"] == team.size and tuple(facts["spare"]) == self._spare
        self._step = self._began_at = self._checked_at = self._reported_at = facts["step"]
        self._rebalanced_at, self._horizon = facts["rebalanced_at"], facts["horizon"]
        self._measured.counts.jump_to(self._step)
        self._measured.resume(facts.get("signal_ranges", {}))
        with team.agreeing():
            if self._sampler:
                self._sampler.resume(saved[team.rank] if same_ranks and found.whole else {}, self._step)
            if self._controller:
                self._controller.trigger = self._new_trigger()
                self._controller.resume(restart.Saved(facts, saved[0]), same_ranks, found.whole)
        self._tell()
        keys = element_keys(self._estimate.data.piece)
        self._estimate.resume(restart.factors_for(keys, list(saved.values()), len(self._estimate.phases), team))
        self._calibrated = bool(team.max(self._controller is not None and self._controller.model.fit is not None))
        return self._step

    def _follow(self, piece: Mesh, own_weights: bool) -> None:
        if not self._estimate.is_of(piece):  # The batches so far are ranges of the old piece.
            self._estimate.learn_from_batches(self._batches.take())
            self._batches.restart_step()
        self._estimate.follow(piece, own_weights)

    def _check(self) -> tuple[bool, np.ndarray]:
        """Bring all ranks' measurements to the controller. Returns its answer, and the maxima for the sampler."""
        self._checked_at, due = self._step, False
        if self._sampler and any(self._batches.steps.values()):
            self._sampler.counted(self._step - self._check_every // 2)
        gathered, readiness = self._measured.gather(self._step, self._sampler.readiness() if self._sampler else [])
        if self._controller and gathered:
            self._controller.sources = self._measured.sources
            due = self._controller.check(*gathered)
        return self._tell(due), readiness

    def _conclude(self) -> None:
        """Take in every step that has ended, and bring the log, the fit and all ranks' estimates up to date."""
        if self._step > self._checked_at:
            self._check()
        self._tell(refit=True)
        self._report()
        if self._controller:
            self._controller.note_doubts(self._step)

    def _tell(self, due: bool = False, refit: bool = False) -> bool:
        """Give every rank the controller's conclusions. It takes one synchronisation unless the fit has changed."""
        controller, estimate = self._controller, self._estimate
        if controller and refit:
            controller.refit()
        news = controller.take_news() if controller else None
        flags = np.array([due, news is not None], np.float64)
        source = controller.model.corrections if controller else estimate.corrections
        corrections = Corrections(*(np.array(each, np.float64, order="C") for each in source))
        self._team.overwrite([flags, *corrections], 0)
        estimate.corrections = corrections
        if flags[1] and estimate.adopt(self._team.broadcast_json(news)) and self._sampler:
            self._sampler.layers.forget()  # What it has seen so far would look like a load that has moved.
        return bool(flags[0])

    def _write_history(self, history: RunHistory) -> None:
        guess = self._calibration.guess
        try:
            history.write(
                self._estimate.piece_with(self._estimate.operations(), self._calibration.prices(guess)),
                guess,
                self._step,
            )
        except (OSError, ValueError) as error:  # on all ranks. A full disk must not end the simulation.
            self._note(f"The history of the load ends here: {error}")
            self._history = None

    def _report(self) -> None:
        self._reported_at = self._step
        if self._controller:
            self._controller.report()

    def _note(self, text: str) -> None:
        if self._controller:
            self._controller.note(self._step, text)

    def _real_elements(self, piece: Mesh) -> int:
        return int(self._team.sum(sum(len(block) for block in piece.blocks if not block.virtual)))

    def _columns(self) -> list[list[str]]:
        return [[self._capture.phases[phase], table, name] for phase, table, name in self._calibration.columns]

    def _new_trigger(self) -> Trigger:
        remaining = None if self._total_steps is None else max(self._total_steps - self._step - 1, 0)
        most = MOST_SECONDS + MOST_SECONDS_AN_ELEMENT * self._elements / self._team.size
        return Trigger(remaining, self._first_cost, most_cost=most)


def _kind(value: Any) -> str:
    kind, package = type(value), type(value).__module__.partition(".")[0]
    if package in ("builtins", "drama_py", "costmodel"):
        return "None" if value is None else f"a {kind.__name__}"
    hint = " (drama_py.frameworks.dolfinx.Balancer takes one)" if package == "dolfinx" else ""
    return f"a {kind.__module__}.{kind.__name__}{hint}"
