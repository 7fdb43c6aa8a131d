"""What each step of the pipeline means for a mesh."""

from dataclasses import replace
from functools import partial

import numpy as np

from drama_py.balance.methods import Method
from drama_py.balance.methods.contiguity import contiguous_on_mesh
from drama_py.balance.methods.placement import placed
from drama_py.balance.methods.unrefined import summed
from drama_py.balance.model.active_parts import costs_for
from drama_py.balance.model.compactness import is_scattered, leaves_little_to_gain, raggedness
from drama_py.balance.model.constraints import obeys_constraints, ranks_that_unite
from drama_py.balance.model.network import STRATEGIES
from drama_py.balance.model.problem import Problem
from drama_py.balance.model.scoring import Score, migration_seconds, score
from drama_py.balance.model.task import FREQUENT, Task, doubt_of, set_task
from drama_py.balance.model.working_copy import WorkingCopy, compact_ranks
from drama_py.balance.pipeline import Merits
from drama_py.balance.settings import Settings
from drama_py.balance.warnings import TORN, UNLOCATED, explain, pieces_warning
from drama_py.engine.interleaving.scheme import Interleaving

SMALL_PART = 32  # nodes, below which even a compact part shares most of them


class MeshJob:
    """A `pipeline.Job`."""

    _task: Task

    def __init__(self, problem: Problem, settings: Settings, method: Method) -> None:
        if method.geometric and problem.mesh.points is None:
            raise ValueError(f"the method {method.name!r} needs coordinates, but the mesh was made with points=None")
        self.problem, self.settings, self.method = problem, settings, method
        self._tolerances = settings.tolerances([phase.name for phase in problem.costs.phases])
        self._copies: list[WorkingCopy] = []
        self._interleaving: Interleaving | None = None
        self._found: np.ndarray | None = None  # the owners that the search gave, if there was one
        self._unlocated = False

    def score_current(self) -> Score | None:
        problem, parts = self.problem, self.problem.current_parts
        if problem.current is None:
            return None
        owners = None if problem.parts_are_ranks else problem.current
        return score(problem, owners, costs_for(problem.costs, self.settings.parts, parts), parts)

    @property
    def rebalances(self) -> bool:
        return not self.problem.fresh and self.problem.current_parts == self.settings.parts

    def may_stay(self, before: Score) -> bool:
        problem, idle = self.problem, before.report.idle
        obeys = obeys_constraints(problem, before.owners)
        return obeys and not (idle and problem.team.max(bool(np.isin(before.owners, idle).any())))

    def merits(self, score: Score) -> Merits:
        report = score.report
        imbalances = zip(report.imbalance.values(), self._tolerances.tolist(), strict=True)
        excess = sum(max(imbalance - 1 - tolerance - 1e-11, 0.0) for imbalance, tolerance in imbalances)
        if len(score.memory):
            excess += max(
                (score.memory / self.problem.costs.memories(self.settings.parts)[: len(score.memory)]).max() - 1, 0
            )
        lost = self.settings.steps * (score.mean_cost - score.mean_ideal) + score.migration_time
        components = report.pieces.sum() if self.settings.contiguous else 0
        return Merits(excess, lost, int(np.count_nonzero(report.work.any(axis=0))), components)

    def leaves_little_to_gain(self, before: Score) -> bool:
        problem = self.problem
        return not problem.forecast and leaves_little_to_gain(problem, before, self._tolerances, self.settings.steps)

    def prepare(self, before: Score | None) -> Score | None:
        problem = self.problem
        if before is not None and is_scattered(problem, before) and not self._may_be_interleaved(before):
            problem = replace(problem, fresh=True)
            if problem.team.size > 1:  # No rank could coarsen its own piece.
                self._copies.append(WorkingCopy(problem, compact_ranks(problem)))
                problem = self._copies[-1].problem
        if (ranks := ranks_that_unite(problem)) is not None:
            self._copies.append(WorkingCopy(problem, ranks, problem.layout.node_owners))
            problem = self._copies[-1].problem
        wears = before is not None and self.rebalances and self.settings.steps < FREQUENT and problem.forecast is None
        self._task = task = set_task(
            problem, self.settings, raggedness(self.problem, before) if before and wears else 1.0
        )
        self._tolerances[task.unlimited_phases] = np.inf
        if self._is_trivial or (doubt := doubt_of(task)) is None:
            return before
        self._interleaving = Interleaving(task.finest, task.goal, doubt, self.settings.seed)
        if before is None or problem.current is None:
            return before
        current = np.empty(task.finest.own, np.int32)
        current[slice(None) if task.merged is None else task.merged] = task.active.inward(problem.current)
        return before.with_risk(self._risk(current))

    def _may_be_interleaved(self, before: Score) -> bool:
        """On a small mesh, patches can pay although they share nearly all nodes."""
        small = before.nodes < 4 * self.settings.tuning.interleaving.cells_per_part * self.settings.parts
        return small and self.problem.doubt is not None and self._interleaves

    @property
    def _interleaves(self) -> bool:
        return self.method.interleaves and self.settings.interleave and not self.settings.contiguous

    def _risk(self, owners: np.ndarray) -> float:
        """The seconds that a step is expected to lose to unforeseen work, under these owners of the task's vertices."""
        return self._interleaving.risk(owners) * self._task.unit if self._interleaving else 0.0

    @property
    def _is_trivial(self) -> bool:
        return self._task.goal.parts == 1 or not self._task.goal.totals.all()

    def run_method(self) -> np.ndarray:
        task, asked = self._task, []
        if self._is_trivial:
            return np.zeros(task.finest.own, np.int32)

        def locate(clusters: np.ndarray, count: int) -> np.ndarray | None:
            asked.append(True)
            return task.finest.locate(clusters, count)

        compact = partial(self.method.on_mesh, replace(task, finest=task.finest._replace(locate=locate)))
        owners = self._interleaving.best(compact) if self._interleaving and self._interleaves else compact()
        self._unlocated = bool(asked) and task.problem.mesh.points is None
        return owners

    def made_contiguous(self, owners: np.ndarray) -> np.ndarray:
        task = self._task if self.method.multiphase else summed(self._task)
        return owners if self._is_trivial else contiguous_on_mesh(task, owners)

    def placed(self, owners: np.ndarray) -> np.ndarray:
        task = self._task
        if not task.network or not STRATEGIES[self.settings.mapping].placement:
            return owners
        return placed(task.finest, task.goal, task.network, task.costs, self.settings, owners)

    def score_found(self, owners: np.ndarray) -> Score:
        problem, task, parts = self.problem, self._task, self.settings.parts
        risk, owners = self._risk(owners), task.active.outward(owners if task.merged is None else owners[task.merged])
        while self._copies:
            owners = self._copies.pop().carried_back(owners)
        self._found = owners
        found = score(
            problem, owners, problem.costs, parts, old=problem.current, known=problem.current_parts
        ).with_risk(risk)
        if problem.current is None:
            return found
        costs = costs_for(problem.costs, parts, len(found.moved))
        return found._replace(migration_time=migration_seconds(problem, problem.current, owners, costs, found.moved))

    def shortfalls(self, after: Score) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """A message for each limit that is not met, and one for anything else that the user would not expect."""
        if self._found is None:
            return (), ()
        is_ours = self.method.name == "auto" and after.owners is self._found
        could_be_compact = self.problem.forecast is None and after.nodes > SMALL_PART * self.settings.parts
        torn = is_ours and could_be_compact and is_scattered(self.problem, after)
        pieces = pieces_warning(after.report.pieces) if self.settings.contiguous else ()
        return explain(after, self._task, self.method), pieces + (UNLOCATED,) * self._unlocated + (TORN,) * torn
