"""What can be told about a partition from its score, before any search."""

import numpy as np

from drama_py.balance.problem import Problem
from drama_py.balance.scoring import Score

NEGLIGIBLE = 1e-3  # share of a step's time that is not worth a search
RAGGEDNESS = 1.25  # how many more nodes good parts share than squares or cubes would


def _nodes_shared_by_cubes(problem: Problem, nodes: int, parts: int) -> float:
    """How many nodes equal squares or cubes would share, in a square or cubic mesh of this size."""
    dimension = max([1, *(block.topology.dimension for block in problem.mesh.blocks)])
    return dimension * nodes ** (1 - 1 / dimension) * (parts ** (1 / dimension) - 1)


def is_scattered(problem: Problem, score: Score) -> bool:
    """Whether the parts have no shape worth keeping, as when elements were dealt round like cards. Collective."""
    nodes = score.nodes
    return score.shared_nodes > max(0.8 * nodes, 1.5 * _nodes_shared_by_cubes(problem, nodes, score.report.parts))


def leaves_little_to_gain(problem: Problem, owners: np.ndarray, score: Score, tolerances: np.ndarray) -> bool:
    """Whether the parts finish each phase together, as far as the tolerance lets them, and are compact. Collective."""
    report, work = score.report, problem.finest.hypergraph.work
    times = report.work + report.communication
    # The slowest part can only be relieved by parts that are both early and under the ceiling.
    room = np.minimum(
        times.max(axis=1, keepdims=True) - times, ((1 + tolerances) * report.ideal_work)[:, None] - report.work
    )
    sample = work[:: 1 + len(work) // 4096].max(axis=0, initial=0)
    vertex_times = problem.team.max(sample) / problem.costs.speeds(report.parts).mean()
    unevenness = np.maximum(room.mean(axis=1) - 2 * vertex_times, 0).sum()
    busy = max(int(np.count_nonzero(report.ideal_work)), 1)
    compact = RAGGEDNESS * busy**0.5 * _nodes_shared_by_cubes(problem, score.nodes, report.parts)
    surplus_halo = max(1 - compact / max(score.shared_nodes, 1), 0) * report.communication.mean(axis=1).sum()
    return bool(unevenness + surplus_halo <= NEGLIGIBLE * report.cost)
