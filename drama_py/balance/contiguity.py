"""`contiguous=True`: after any method, bring each part into one piece and restore the balance between neighbours."""

import numpy as np

from drama_py.balance.task import Task
from drama_py.balance.touching import real_elements, touching_elements
from drama_py.engine.chance import derive
from drama_py.engine.effort import Effort
from drama_py.engine.finishing.levelling import standing
from drama_py.engine.goal import Goal
from drama_py.engine.graph import Graph, whole
from drama_py.engine.refinement.prices import first_prices
from drama_py.engine.refinement.refiner import Refiner
from drama_py.engine.strategies.neighbourly import Neighbours, flow_on_graph, trade_once
from drama_py.engine.strategies.pieces import Touching, absorb_strays, make_whole


def contiguous_on_mesh(task: Task, owners: np.ndarray) -> np.ndarray:
    """Collective. Virtual elements belong to no piece, so they stay free to go anywhere."""
    hypergraph, goal, seed = task.finest.hypergraph, task.goal, task.settings.seed
    touching, vertices = touching_elements(task.problem.layout), real_elements(task.problem.mesh)
    if task.merged is not None:
        vertices = task.merged[vertices]
        touching = _with_groups_joined(touching, vertices)
    mass, fixed = (hypergraph.work[vertices] / goal.totals).sum(axis=1) + 1e-15, hypergraph.fixed[vertices] >= 0
    parts = Neighbours(task.finest, goal, first_prices(goal), owners, seed)

    def absorb(owners: np.ndarray) -> np.ndarray:
        owners = owners.copy()
        owners[vertices] = absorb_strays(touching, owners[vertices], mass, fixed, goal.parts)
        parts.restore(owners)
        return parts.owners.copy()

    def mend(turn: int) -> np.ndarray:
        trade_once(parts, task.settings.effort.polish, derive(seed, turn))
        return parts.owners

    return make_whole(owners, absorb, mend, lambda: standing(parts.measure(), goal), task.finest.team)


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
    refiner = Refiner(level, goal, first_prices(goal), owners, seed)

    def absorb(owners: np.ndarray) -> np.ndarray:
        nonlocal refiner
        owners = absorb_strays(touching, owners, mass, graph.fixed >= 0, goal.parts)
        refiner = Refiner(level, goal, first_prices(goal), owners.copy(), refiner.seed)
        return owners

    def mend(turn: int) -> np.ndarray:
        flow_on_graph(refiner)
        refiner.anneal(effort.sweeps)
        for stiffness in (10.0, 1000.0):
            refiner.quench(stiffness)
        return refiner.owners

    return make_whole(owners, absorb, mend, lambda: standing(refiner.measure(), goal), level.team)


def pieces_warning(pieces: np.ndarray) -> tuple[str, ...]:
    """What to say if some part is not in one piece although that was asked for."""
    if pieces.max() <= 1:
        return ()
    cause = "the whole is not connected, or what is fixed or grouped lies apart"
    return (f"part {pieces.argmax()} is in {pieces.max()} pieces despite contiguous=True: {cause}",)
