"""The exact cost of a partition, and of getting to it."""

from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from costmodel import CostModel, Report
from costmodel.cost import Traffic, assess, migration_time
from drama_py.balance.model.problem import Problem
from drama_py.balance.model.touching import components_of_parts
from drama_py.balance.model.weights import blocks_with_rows
from drama_py.balance.model.windows import state_shares
from drama_py.compiled.jit import lean_kernel
from drama_py.compiled.rows import for_kernel, take
from drama_py.distributed.shared_nodes import Layout
from drama_py.engine.algorithms.cut_nets import count_traffic, find_cut
from drama_py.engine.algorithms.node_owners import settle_nodes
from drama_py.engine.structures.loads import load_counter
from drama_py.engine.structures.quotient_graph import QuotientEdges, gathered, narrowed, sum_parallel
from drama_py.exchange.team import Team


class Score(NamedTuple):
    """Of a partition, over all ranks."""

    owners: np.ndarray  # of the own vertices,
    everyone: np.ndarray  # and a copy that goes on with those of the ghosts
    report: Report
    mean_cost: float  # of a step, over those to come, with what unforeseen work is expected to cost
    mean_ideal: float
    memory: np.ndarray  # the bytes of state on each part, if the costs have a limit on them
    moved: np.ndarray  # the bytes that each part sends and receives to get here
    nodes: int
    shared_nodes: int
    moved_share: float  # of the real elements
    migration_time: float = 0.0

    def with_risk(self, seconds: float) -> "Score":
        return self._replace(mean_cost=self.mean_cost + seconds)


def owners_by_object(problem: Problem, score: Score) -> tuple[np.ndarray, np.ndarray]:
    """Those of the local elements and nodes. It is not collective, since another rank's node is a ghost here."""
    holders = problem.finest.hypergraph.holders[: problem.mesh.node_count]
    return score.owners[: problem.mesh.element_count], take(score.everyone, holders.view(np.int32))


def derive_node_owners(problem: Problem, elements: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Owners of all own vertices from those of the elements. Collective.

    A node goes to a part that uses it, or else to one of `parts`.
    """
    finest = problem.finest
    owners = finest.with_ghosts(np.append(elements, np.full(finest.own - len(elements), -1, np.int32)))
    nets = np.arange(problem.mesh.node_count, dtype=np.int32)
    settle_nodes(finest.hypergraph, finest.links, owners, find_cut(finest.hypergraph, owners), nets)
    unused = np.flatnonzero(owners[: finest.own] < 0)
    owners[unused] = parts[(np.arange(len(unused)) + problem.team.rank) % len(parts)]
    return owners[: finest.own]


def score(
    problem: Problem,
    owners: np.ndarray | None,
    costs: CostModel,
    parts: int,
    *,
    old: np.ndarray | None = None,
    known: int = 0,
) -> Score:
    """The cost of a step with these owners of vertices that had `old` ones among `known` parts. Collective.

    Without `owners`, the ranks are the parts.
    """
    finest, team, hypergraph, known = problem.finest, problem.team, problem.finest.hypergraph, max(parts, known)
    if owners is None:
        everyone = np.full(finest.own + len(finest.ghosts.copies), team.rank, np.int32)
        everyone[finest.ghosts.copies], owners = finest.ghosts.owner_ranks, everyone[: finest.own]
        cut = find_cut(hypergraph, everyone, finest.rim)
    else:
        everyone = finest.with_ghosts(owners)
        cut = find_cut(hypergraph, everyone)
    edges = count_traffic(finest, everyone, cut, parts)
    loads = load_counter(hypergraph._replace(home=owners if old is None else old), known).loads(owners)
    later = np.zeros((len(problem.later_states), parts, hypergraph.work.shape[1]))
    if len(later):
        _sum_states(problem.later_states, for_kernel(owners, np.int32).view(np.uint32), later)
    memory = np.zeros(0) if costs.memory is None else np.bincount(owners, hypergraph.state, parts)
    shared = np.count_nonzero((cut.now() < hypergraph.node_nets) & (hypergraph.holders[cut.now()] < finest.own))
    real = [rows for block, rows in blocks_with_rows(problem.mesh) if not block.virtual]
    movers = 0 if old is None else sum(np.count_nonzero(old[rows] != owners[rows]) for rows in real)
    counts = np.array([finest.own - hypergraph.elements, shared, movers, sum(r.stop - r.start for r in real)], float)
    (senders, receivers, sizes), (work, later, memory, moved, counts) = _summed(
        team, edges, loads.work[:parts], later, memory, loads.moved, counts
    )

    traffic = [_with_bytes(Traffic(senders, receivers, sent)) for sent in sizes.T.copy()]
    report = assess(costs, np.maximum(work, 0).T, traffic)
    means = _means(report, costs, later) if len(later) else (report.cost, report.ideal)
    report = replace(report, _count_pieces=partial(_count_pieces, problem.layout, owners, parts))
    nodes, shared_nodes, share = int(counts[0]), int(counts[1]), float(counts[2] / max(counts[3], 1))
    return Score(owners, everyone, report, means[0], means[1], memory, moved, nodes, shared_nodes, share)


def _count_pieces(layout: Layout, owners: np.ndarray, parts: int) -> np.ndarray:
    """The user may ask long after the report was made, so this is a collective call of its own."""
    with layout.node_plan.team.together("Report.pieces"):
        return components_of_parts(layout, owners, parts)


def _with_bytes(traffic: Traffic) -> Traffic:
    used = (traffic.bytes > 0).nonzero()[0]
    return Traffic(*(column.take(used) for column in traffic))


def _summed(team: Team, edges: QuotientEdges, *terms: np.ndarray) -> tuple[QuotientEdges, list[np.ndarray]]:
    """The sums over the ranks of the edges and of each term, which travel together."""
    if team.size == 1:
        return edges, list(terms)
    sums, *everyones = team.sum_and_gather(np.concatenate(terms, axis=None), *narrowed(sum_parallel(*edges)))
    ends = accumulate(term.size for term in terms)
    summed = [sums[end - term.size : end].reshape(term.shape) for term, end in zip(terms, ends, strict=True)]
    return sum_parallel(*everyones), summed


@lean_kernel
def _sum_states(states: np.ndarray, owners: np.ndarray, sums: np.ndarray) -> None:
    for state in range(len(states)):
        for v in range(len(owners)):
            for phase in range(states.shape[2]):
                if states[state, v, phase] > 0:
                    sums[state, owners[v], phase] += states[state, v, phase]


def _means(report: Report, costs: CostModel, work: np.ndarray) -> tuple[float, float]:
    """The cost and the ideal over the coming steps, whose `work` is (states, parts, phases). The halos stay as now."""
    speeds, shares = costs.phase_speeds(report.parts).T, state_shares(len(work))
    seconds = np.divide(work, speeds, out=np.where(work > 0, np.inf, 0.0), where=speeds > 0)
    steps = np.append(report.cost, (seconds + report.communication.T).max(axis=1).sum(axis=1))
    ideals = np.append(report.ideal, (work.sum(axis=1) / speeds.sum(axis=0)).sum(axis=1))
    return float((steps * shares).sum()), float((ideals * shares).sum())


def migration_seconds(problem: Problem, old: np.ndarray, new: np.ndarray, costs: CostModel, moved: np.ndarray) -> float:
    """The time that the busiest part takes to send and receive state, of which each has `moved` so much. Collective."""
    if costs.uniform_network:  # Then it does not matter who is at the other end.
        return float(moved.max() / costs.link(0, 1)[1]) if len(moved) > 1 else 0.0
    movers = np.flatnonzero(old != new)
    mine = sum_parallel(old[movers], new[movers], problem.finest.hypergraph.state[movers, np.newaxis])
    senders, receivers, sizes = gathered(mine, problem.team)
    return migration_time(costs, Traffic(senders, receivers, sizes[:, 0]), len(moved))
