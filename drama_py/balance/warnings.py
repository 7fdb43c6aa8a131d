"""Say why a partition falls short of what was asked for."""

import sys
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from drama_py.balance.methods import Method
from drama_py.balance.model.scoring import Score
from drama_py.balance.model.task import Task
from drama_py.engine.algorithms.connectivity import sums_by
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Graph
from drama_py.engine.structures.hypergraph import Hypergraph
from drama_py.exchange.team import Team

INNER_PACKAGES = ("drama_py.balance", "drama_py.balance.graph", "drama_py.exchange")
UNLOCATED = (
    "the mesh has particles or small bodies that share no nodes with the rest, and no coordinates, so near ones "
    "may land on different parts; give it points, or join them by virtual elements"
)
TORN = (
    "the parts share nearly all of their nodes, since no compact partition was found that keeps every limit; "
    "a larger tolerance would shorten the halo"
)


class ImbalanceWarning(UserWarning):
    """A phase or the memory could not be brought under its limit, or parts could not be kept together."""


def warn(messages: Iterable[str]) -> None:
    """Each warning names the line of the nearest caller of a public call."""
    for message in messages:
        frame, depth = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__package__", "") in INNER_PACKAGES:
            frame, depth = frame.f_back, depth + 1
        warnings.warn(message, ImbalanceWarning, stacklevel=depth)


class Circumstances(NamedTuple):
    """How a partition was sought."""

    vertices: Graph | Hypergraph
    goal: Goal
    team: Team
    method: Method
    contiguous: bool
    parts: np.ndarray  # the user's number of each of the goal's parts


def cause_of_imbalance(circumstances: Circumstances, phase: int, items: str, item: str) -> str:
    """Collective. `items` are what may be fixed, and `item` what a vertex is."""
    vertices, goal, team, method, contiguous, parts = circumstances
    work, even, fixed = vertices.work[:, [phase]], goal.even[:, phase], np.flatnonzero(vertices.fixed >= 0)
    pinned, limits = team.sum(sums_by(vertices.fixed[fixed], work[fixed], goal.parts))[:, 0], goal.limits[:, phase]
    heaviest, fullest = team.max(work.max(initial=0)), int((pinned / limits).argmax())
    if pinned[fullest] > limits[fullest]:
        return f"the {items} fixed to part {parts[fullest]} are {pinned[fullest] / even[fullest]:.3g} times its share"
    if heaviest > limits.max():
        return f"{item} is {heaviest / even.max():.3g} times a part's share"
    if not method.multiphase and goal.phases > 1:
        return f"the method {method.name!r} cannot balance several phases, only their sum"
    if heaviest > (limits - even).min():  # Anything lighter fits on some part.
        size = f"up to {heaviest / even.max():.1%} of a part's share"
        return f"its work comes in pieces of {size}, too coarse for {goal.parts} parts"
    if contiguous:
        return "no better partition was found with every part in one piece"
    return f"the method {method.name!r} found no better partition"


def explain(score: Score, task: Task, method: Method) -> tuple[str, ...]:
    """A message for each phase above its limit, and one for the memory. Collective."""
    report, settings, messages = score.report, task.settings, []
    sought = Circumstances(
        task.finest.hypergraph, task.goal, task.finest.team, method, settings.contiguous, task.active.parts
    )
    tolerances = settings.tolerances(report.phases)
    for phase, (name, imbalance) in enumerate(report.imbalance.items()):
        if imbalance > 1 + (tolerance := tolerances[phase]) + 1e-11:
            column = int(np.searchsorted(task.phases, phase))
            cause = cause_of_imbalance(sought, column, "elements", "one element, node or group alone")
            if phase in task.unlimited_phases:
                cause = "the forecast has elements so heavy that the parts which hold them must have less work now"
            messages.append(
                f"phase {name!r} has imbalance {imbalance:.3f}, above the limit of {1 + tolerance:g}: {cause}"
            )
    memories = task.problem.costs.memories(report.parts)
    if len(score.memory) and (score.memory > memories).any():
        part, total, room = (
            int((score.memory / memories).argmax()),
            score.memory.sum(),
            memories[task.active.parts].sum(),
        )
        cause = f"the mesh has {total:.4g} bytes, but all parts together only room for {room:.4g}"
        if total <= room:
            cause = f"the method {method.name!r} found no partition that also balances the phases"
        messages.append(
            f"part {part} holds {score.memory[part]:.4g} bytes, above its memory of {memories[part]:.4g}: {cause}"
        )
    return tuple(messages)


def pieces_warning(components: np.ndarray) -> tuple[str, ...]:
    """What to say if some part is not connected although that was asked for."""
    if components.max() <= 1:
        return ()
    cause = "the whole is not connected, or what is fixed or grouped lies apart"
    return (f"part {components.argmax()} is in {components.max()} pieces despite contiguous=True: {cause}",)
