"""Run a method on a problem, first moving a working copy of the mesh where its spread over ranks is in the way."""

from typing import NamedTuple

import numpy as np

from drama_py.balance.constraints import ranks_that_unite
from drama_py.balance.contiguity import contiguous_on_mesh
from drama_py.balance.mapping import STRATEGIES, placed
from drama_py.balance.methods import Method
from drama_py.balance.methods.unrefined import summed
from drama_py.balance.problem import Problem, pose
from drama_py.balance.settings import Settings
from drama_py.balance.task import Task, set_task
from drama_py.distributed.directory import Places
from drama_py.distributed.shared_nodes import find_shared_nodes
from drama_py.exchange.plan import Plan
from drama_py.geometry.bisection import bisect
from drama_py.migration.move import Migration


class Found(NamedTuple):
    owners: np.ndarray  # of the problem's own vertices
    heaviest: np.ndarray  # by phase of the cost model: the most work that cannot be divided,
    pinned: np.ndarray  # and (parts, phases) the work that is fixed


def search(
    problem: Problem, settings: Settings, method: Method, homes: np.ndarray | None, fresh: bool, scattered: bool
) -> Found:
    """Collective. If the ranks' pieces are `scattered`, no rank could coarsen its own."""
    team, layout = problem.team, problem.layout
    if scattered and team.size > 1:
        migration = Migration(layout, team, _compact_ranks(problem))
    elif (ranks := ranks_that_unite(layout, team)) is not None:
        migration = Migration(layout, team, ranks, layout.node_owners)
    else:
        return _run(set_task(problem, settings, homes, fresh), method)
    copy = pose(find_shared_nodes(migration.mesh, team), problem.costs, team)
    if homes is not None:
        elements, nodes = problem.by_object(homes)
        homes = copy.by_vertex(migration.move_elements(elements), migration.move_nodes(nodes))
    found = search(copy, settings, method, homes, fresh, False)
    elements, nodes = copy.by_object(found.owners)

    def fetch(places: Places, values: np.ndarray) -> np.ndarray:
        return Plan(team, np.arange(len(places.ranks)), *places).fetch(values)

    moves = migration.numbering
    return found._replace(
        owners=problem.by_vertex(fetch(moves.elements.old_to_new, elements), fetch(moves.nodes.old_to_new, nodes))
    )


def _compact_ranks(problem: Problem) -> np.ndarray:
    """Ranks by coordinates or, without any, by node ids, which mesh generators give out locally."""
    mesh, team = problem.mesh, problem.team
    if mesh.points is not None:
        places = mesh.centres()
    else:
        lowest = [problem.layout.node_ids[block.nodes].min(axis=1) for block in mesh.blocks]
        places = np.concatenate([np.zeros(0), *lowest])[:, np.newaxis]
    return bisect(places, np.ones(len(places)), np.ones(team.size), team)


def _run(task: Task, method: Method) -> Found:
    hypergraph, team, parts = task.finest.hypergraph, task.problem.team, task.settings.parts
    trivial = parts == 1 or not task.goal.totals.all()
    owners = np.zeros(task.finest.own, np.int32) if trivial else method.on_mesh(task)
    if task.settings.contiguous and not trivial:
        owners = contiguous_on_mesh(task if method.multiphase else summed(task), owners)
    if task.network and STRATEGIES[task.settings.mapping].placement:
        owners = placed(task.finest, task.goal, task.network, task.problem.costs, task.settings, owners)
    phases = len(task.problem.costs.phases)
    heaviest, pinned = np.zeros(phases), np.zeros((parts, phases))
    fixed = np.flatnonzero(hypergraph.fixed >= 0)
    for column, phase in enumerate(task.phases):
        heaviest[phase] = hypergraph.work[:, column].max(initial=0)
        pinned[:, phase] = np.bincount(hypergraph.fixed[fixed], hypergraph.work[fixed, column], parts)
    return Found(owners if task.merged is None else owners[task.merged], team.max(heaviest), team.sum(pinned))
