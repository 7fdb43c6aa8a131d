"""`contiguous=True`: after any method, bring each part into one piece and restore the balance between neighbours."""

from functools import partial

import numpy as np

from drama_py.balance.methods.geometric import points_of
from drama_py.balance.methods.unrefined import numbers_after_homes
from drama_py.balance.task import Task
from drama_py.balance.touching import real_elements, touching_elements
from drama_py.engine.balancing.between_neighbours import Neighbours, flow_on_graph, trade_once
from drama_py.engine.balancing.rounds import standing
from drama_py.engine.contiguity.components import Touching, absorb_strays, make_whole
from drama_py.engine.contiguity.wedges import embedding, partition_in_wedges
from drama_py.engine.gathering import Gathered
from drama_py.engine.presets import Effort
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.refinement.objective import new_objective
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Graph, whole
from drama_py.engine.structures.hypergraph import Hypergraph
from drama_py.engine.structures.matrices import combined_level
from drama_py.exchange.team import Team


def contiguous_on_mesh(task: Task, owners: np.ndarray) -> np.ndarray:
    """Collective. Virtual elements belong to no piece, so they stay free to go anywhere."""
    hypergraph, goal, seed = task.finest.hypergraph, task.goal, task.settings.seed
    touching, vertices = touching_elements(task.problem.layout), real_elements(task.problem.mesh)
    if task.merged is not None:
        vertices = task.merged[vertices]
        touching = _with_groups_joined(touching, vertices)
    mass, fixed = (hypergraph.work[vertices] / goal.totals).sum(axis=1) + 1e-15, hypergraph.fixed[vertices] >= 0
    parts = Neighbours(task.finest, goal, new_objective(goal), owners, seed)

    def absorb(owners: np.ndarray) -> np.ndarray:
        owners = owners.copy()
        owners[vertices] = absorb_strays(touching, owners[vertices], mass, fixed, goal.parts)
        parts.restore(owners)
        return parts.owners.copy()

    def mend(turn: int) -> np.ndarray:
        trade_once(parts, task.settings.effort.polish, derive_seed(seed, turn))
        return parts.owners

    wedges = partial(_wedges_on_mesh, task) if goal.phases > 1 else None
    return make_whole(owners, absorb, mend, lambda: standing(parts.measure(), goal), task.finest.team, wedges)


def _wedges_on_mesh(task: Task) -> np.ndarray:
    finest, goal, seed = task.finest, task.goal, task.settings.seed
    if task.problem.mesh.points is not None:
        return _wedges(points_of(task), finest.hypergraph, goal, finest.team, seed)
    gathered = Gathered(combined_level(finest), goal, task.settings.effort, seed)
    points = gathered.projected(gathered.divide(lambda level: embedding(level.graph)))
    return _wedges(points, finest.hypergraph, goal, finest.team, seed)


def _wedges(points: np.ndarray, vertices: Graph | Hypergraph, goal: Goal, team: Team, seed: int) -> np.ndarray:
    owners = partition_in_wedges(points, vertices.work, goal, team, seed)
    return np.where(vertices.fixed >= 0, vertices.fixed, numbers_after_homes(owners, vertices, goal, team)[owners])


def _with_groups_joined(touching: Touching, vertices: np.ndarray) -> Touching:
    _, first, group = np.unique(vertices, return_index=True, return_inverse=True)
    members = np.flatnonzero(first[group] != np.arange(len(vertices)))
    leaders = first[group[members]]
    one, other = np.concatenate([touching.one, members, leaders]), np.concatenate([touching.other, leaders, members])
    return touching._replace(one=one, other=other)


def touching_vertices(graph: Graph) -> Touching:
    count = len(graph.work)
    return Touching(np.repeat(np.arange(count), np.diff(graph.starts)), graph.neighbours, count, whole(graph).ghosts)


def contiguous_on_graph(graph: Graph, owners: np.ndarray, goal: Goal, effort: Effort, seed: int) -> np.ndarray:
    level, touching = whole(graph), touching_vertices(graph)
    mass = (graph.work / goal.totals).sum(axis=1) + 1e-15
    refiner = GraphRefiner(level, goal, new_objective(goal), owners, seed)

    def absorb(owners: np.ndarray) -> np.ndarray:
        nonlocal refiner
        owners = absorb_strays(touching, owners, mass, graph.fixed >= 0, goal.parts)
        refiner = GraphRefiner(level, goal, new_objective(goal), owners.copy(), refiner.seed)
        return owners

    def mend(turn: int) -> np.ndarray:
        flow_on_graph(refiner)
        refiner.anneal(effort.sweeps)
        for penalty in (10.0, 1000.0):
            refiner.quench(penalty)
        return refiner.owners

    wedges = (lambda: _wedges(embedding(graph), graph, goal, level.team, seed)) if goal.phases > 1 else None
    return make_whole(owners, absorb, mend, lambda: standing(refiner.measure(), goal), level.team, wedges)


def pieces_warning(pieces: np.ndarray) -> tuple[str, ...]:
    """What to say if some part is not in one piece although that was asked for."""
    if pieces.max() <= 1:
        return ()
    cause = "the whole is not connected, or what is fixed or grouped lies apart"
    return (f"part {pieces.argmax()} is in {pieces.max()} pieces despite contiguous=True: {cause}",)
