"""Decide between the current partition of a mesh and the one found."""

from dataclasses import dataclass

import numpy as np

from drama_py.balance.active_parts import costs_for
from drama_py.balance.constraints import obeys_constraints
from drama_py.balance.early_exit import is_scattered, leaves_little_to_gain
from drama_py.balance.explaining import UNLOCATED, explain, pieces_warning
from drama_py.balance.methods import Method
from drama_py.balance.problem import Problem
from drama_py.balance.scoring import Score, migration_seconds, score
from drama_py.balance.search import search
from drama_py.balance.settings import Settings
from drama_py.balance.task import Request
from drama_py.balance.verdict import Merits, worth_moving


@dataclass(frozen=True)
class Outcome:
    owners: np.ndarray  # of the problem's own vertices
    before: Score | None
    after: Score
    migration_time: float
    broken: tuple[str, ...]  # a message for each ceiling that is not met
    remarks: tuple[str, ...]  # on anything else that the user would not expect


def decide(request: Request, settings: Settings, method: Method) -> Outcome:
    """The partition to use. Collective."""
    problem, current, known, fresh, outlook = request
    costs, parts = problem.costs, settings.parts
    if method.geometric and problem.mesh.points is None:
        raise ValueError(f"the method {method.name!r} needs coordinates, but the mesh was made with points=None")
    tolerances, memories = settings.tolerances([phase.name for phase in costs.phases]), costs.memories(parts)

    def merits(scored: Score, migration: float) -> Merits:
        report = scored.report
        excess = np.maximum(np.array(list(report.imbalance.values())) - 1 - tolerances - 1e-11, 0).sum()
        excess += max((scored.memory / memories[: len(scored.memory)]).max(initial=0) - 1, 0)
        lost = settings.steps * (scored.mean_cost - scored.mean_ideal) + migration
        return Merits(
            excess, lost, int(report.work.any(axis=0).sum()), report.pieces.sum() if settings.contiguous else 0
        )

    before = None if current is None else score(problem, current, costs_for(costs, parts, known), known, outlook)
    stays = None
    if current is not None and before and not fresh and known == parts and _may_stay(problem, current, before):
        stays = merits(before, 0.0)
        searches = stays.excess or outlook or settings.effort.thorough or stays.components > parts
        if not searches and leaves_little_to_gain(problem, before, tolerances, settings.steps):
            return Outcome(current, before, before, 0.0, (), ())
    scattered = before is not None and is_scattered(problem, before)
    found = search(request._replace(fresh=fresh or scattered), settings, method, scattered)
    owners, after, migration = (
        found.owners,
        score(problem, found.owners, costs, parts, outlook, old=current, known=known),
        0.0,
    )
    if current is not None and before:
        migration = migration_seconds(problem, current, owners, costs_for(costs, parts, len(after.moved)), after.moved)
        if stays and not worth_moving(stays, merits(after, migration)):
            owners, after, migration = current, before, 0.0
    remarks = (pieces_warning(after.report.pieces) if settings.contiguous else ()) + (UNLOCATED,) * found.unlocated
    return Outcome(owners, before, after, migration, explain(after, found.task, method), remarks)


def _may_stay(problem: Problem, current: np.ndarray, before: Score) -> bool:
    idle = before.report.idle
    return obeys_constraints(problem, current) and not (idle and problem.team.max(bool(np.isin(current, idle).any())))
