"""Decide between the current partition and the one found, and say why where neither is balanced."""

from dataclasses import dataclass

import numpy as np

from costmodel import Report
from drama_py.balance.constraints import obeys_constraints
from drama_py.balance.early_exit import is_scattered, leaves_little_to_gain
from drama_py.balance.methods import Method
from drama_py.balance.problem import Problem
from drama_py.balance.scoring import migration_seconds, score
from drama_py.balance.search import Found, search
from drama_py.balance.settings import Settings

WORTHWHILE = 0.02  # share of the time lost that a new partition must save; less is within the search's own noise


@dataclass(frozen=True)
class Outcome:
    owners: np.ndarray  # of the problem's own vertices
    before: Report | None
    after: Report
    migration_time: float
    warnings: tuple[str, ...]  # one for each phase above the ceiling


def _excess(report: Report, tolerance: float) -> float:
    return sum(max(imbalance - 1 - tolerance - 1e-11, 0) for imbalance in report.imbalance.values())


def decide(problem: Problem, settings: Settings, method: Method, current: np.ndarray | None, fresh: bool) -> Outcome:
    """The partition to use. If `fresh`, the `current` owners only say where things are. Collective."""
    parts, tolerance = settings.parts, settings.tolerance
    before = None if current is None else score(problem, current, parts)
    may_stay = current is not None and not fresh and obeys_constraints(problem, current)
    broken = may_stay and settings.contiguous and before is not None and before.report.pieces.max() > 1
    if may_stay and current is not None and before and not _excess(before.report, tolerance):
        hurried = settings.effort.cycles == 0 and not broken
        if hurried and leaves_little_to_gain(problem, before, tolerance):
            return Outcome(current, before.report, before.report, 0.0, ())
    scattered = before is not None and is_scattered(problem, before)
    found = search(problem, settings, method, current, fresh or scattered, scattered)
    owners, after = found.owners, score(problem, found.owners, parts).report
    if current is None or before is None:
        return Outcome(owners, None, after, 0.0, _explain(problem, after, found, method, settings))
    old, migration = before.report, migration_seconds(problem, current, owners, parts)
    saving = settings.steps * (old.cost - after.cost) - migration
    pays = saving > WORTHWHILE * settings.steps * (old.cost - old.ideal)
    was_over, is_over = _excess(old, tolerance), _excess(after, tolerance)
    no_better = was_over < is_over - 1e-9 or (was_over <= is_over + 1e-9 and not pays)
    fills_a_part = was_over and np.count_nonzero(after.work.any(axis=0)) > np.count_nonzero(old.work.any(axis=0))
    joins_pieces = broken and after.pieces.sum() < old.pieces.sum()
    if may_stay and no_better and not fills_a_part and not joins_pieces:
        owners, after, migration = current, old, 0.0
    return Outcome(owners, old, after, migration, _explain(problem, after, found, method, settings))


def _explain(problem: Problem, report: Report, found: Found, method: Method, settings: Settings) -> tuple[str, ...]:
    speeds, tolerance, messages = problem.costs.speeds(report.parts), settings.tolerance, []
    for phase, (name, imbalance) in enumerate(report.imbalance.items()):
        if imbalance <= 1 + tolerance + 1e-11:
            continue
        even = report.ideal_work[phase] * speeds
        pinned, heaviest = found.pinned[:, phase] / even, found.heaviest[phase] / even.max()
        if pinned.max() > 1 + tolerance:
            cause = f"the elements fixed to part {pinned.argmax()} are {pinned.max():.3g} times its share"
        elif heaviest > 1 + tolerance:
            cause = f"one element, node or group alone is {heaviest:.3g} times a part's share"
        elif not method.multiphase and np.count_nonzero(report.ideal_work) > 1:
            cause = f"the method {method.name!r} cannot balance several phases, only their sum"
        elif heaviest > tolerance / 2:
            size = f"up to {heaviest:.1%} of a part's share"
            cause = f"its work comes in pieces of {size}, too coarse for {report.parts} parts"
        elif settings.contiguous:
            cause = "no better partition was found with every part in one piece"
        else:
            cause = f"the method {method.name!r} found no better partition"
        messages.append(
            f"phase {name!r} has imbalance {imbalance:.3f}, above the ceiling of {1 + tolerance:g}: {cause}"
        )
    return tuple(messages)
