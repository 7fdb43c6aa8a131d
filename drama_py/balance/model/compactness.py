"""What can be told about a partition from its score, before any search."""

import numpy as np

from costmodel import CostModel
from drama_py.balance.model.problem import Problem
from drama_py.balance.model.scoring import Score
from drama_py.compiled.jit import lean_kernel
from drama_py.engine.structures.hypergraph import HUB, Hypergraph, Links, is_real, pin_count

NEGLIGIBLE = 1e-3  # share of a step's time that is not worth a search,
NOISE = 0.3  # nor is this share of the time that a step loses: a search leaves about as much unevenness itself
RAGGEDNESS = 1.15  # how many more nodes good parts share than balls grown at random in the same mesh
RESHAPING = 0.2  # share of its state that a part sends and receives to get a better shape
MOST_BALLS = 24
PIECE_SHARE = 4  # A rank only sees its own piece, so it grows balls of a part's size divided by this.
SAMPLE = 4096  # vertices that stand for all
SCATTERED = 0.8  # Parts are scattered if they share more than this share of the nodes,
TIMES_CUBES = 1.5  # and so many times what cubes would.


def _dimension(problem: Problem) -> int:
    return max([1, *(block.topology.dimension for block in problem.mesh.blocks)])


def nodes_shared_by_cubes(problem: Problem, nodes: float, parts: int) -> float:
    """If the mesh were a cube or a square of so many nodes, and its parts were too."""
    dimension = _dimension(problem)
    return dimension * nodes ** (1 - 1 / dimension) * (parts ** (1 / dimension) - 1)


def is_scattered(problem: Problem, score: Score) -> bool:
    """Whether the parts have no shape worth keeping, as when elements were dealt round like cards."""
    by_cubes = nodes_shared_by_cubes(problem, score.nodes, score.report.parts)
    return score.shared_nodes > max(SCATTERED * score.nodes, TIMES_CUBES * by_cubes)


def leaves_little_to_gain(problem: Problem, score: Score, tolerances: np.ndarray, steps: float) -> bool:
    """Whether the parts finish each phase together, as far as the tolerance lets them, and are compact. Collective."""
    report, hypergraph, speeds = score.report, problem.finest.hypergraph, problem.costs.speeds(score.report.parts)
    times, stride = (report.work + report.communication)[:, speeds > 0], 1 + len(hypergraph.work) // SAMPLE
    # The slowest part can only be relieved by parts that are both early and under the limit.
    under = ((1 + tolerances) * report.ideal_work)[:, np.newaxis] - report.work[:, speeds > 0]
    room = np.minimum(times.max(axis=1, keepdims=True) - times, under)
    vertex_times = problem.team.max(hypergraph.work[::stride].max(axis=0, initial=0)) / problem.costs.phase_speeds(
        report.parts
    )[:, speeds > 0].mean(axis=1)
    unevenness = np.maximum(room.mean(axis=1) - 2 * vertex_times, 0).sum()
    worthless = max(NEGLIGIBLE * report.cost, NOISE * (report.cost - report.ideal))
    if unevenness > worthless:
        return False
    surplus = 1 - 1 / max(raggedness(problem, score), 1.0)
    state = problem.team.sum(hypergraph.state[::stride].sum() * stride)
    if not problem.costs.uniform_network:  # Even compact parts may be badly placed.
        surplus = 1.0
    moving = RESHAPING * state / report.parts / float(problem.costs.link(0, report.parts - 1)[1]) / steps
    return bool(surplus * report.communication.mean(axis=1).sum() - moving <= NEGLIGIBLE * report.cost)


def raggedness(problem: Problem, score: Score) -> float:
    """The nodes that the parts share, divided by what compact ones would that balance each phase. Collective."""
    report = score.report
    busy = max(int(np.count_nonzero(report.ideal_work)), 1)
    compact = RAGGEDNESS * busy * _nodes_shared_by_balls(problem, report.parts - len(report.idle))
    return score.shared_nodes / max(compact, 1.0)


def _nodes_shared_by_balls(problem: Problem, parts: int) -> float:
    """About how many nodes so many parts would share, if each were grown breadth first from one element. Collective.

    Unlike squares or cubes, that holds for thin walls, holes and graded meshes too.
    """
    finest, team, elements = problem.finest, problem.team, problem.mesh.element_count
    share = PIECE_SHARE if team.size > 1 else 1
    size = max(int(team.sum(elements)) // (parts * share), 1)
    count = min(max(MOST_BALLS // team.size, 2), elements // size)
    seeds = ((np.arange(count) + 0.5) * elements / max(count, 1)).astype(np.int64)
    marks = np.full(finest.own + len(finest.ghosts.copies) + len(finest.hypergraph.holders), -1, np.int8)
    rims = _grow_balls(finest.hypergraph, finest.links, seeds, np.empty(size, np.uint32), marks)
    rims, count = team.sum(np.array([rims, count]))
    return rims / max(count, 1) * share ** (1 - 1 / _dimension(problem)) * parts / 2


@lean_kernel
def _grow_balls(hypergraph: Hypergraph, links: Links, seeds: np.ndarray, members: np.ndarray, marks: np.ndarray) -> int:
    """Returns the nodes on all their rims. `marks` is scratch, by vertex and then by net."""
    rims, nets = 0, marks[len(marks) - len(hypergraph.holders) :]
    for ball in range(len(seeds)):
        members[0], marks[seeds[ball]], head, tail = seeds[ball], ball, 0, 1
        while head < tail:
            for arc in range(hypergraph.vertex_starts[members[head]], hypergraph.vertex_starts[members[head] + 1]):
                net, on_rim = hypergraph.nets[arc], False
                if nets[net] == ball or net >= hypergraph.node_nets or pin_count(hypergraph, net) > HUB:
                    continue
                nets[net] = ball
                for slot in range(hypergraph.net_starts[net], hypergraph.net_starts[net + 1]):
                    v = hypergraph.pins[slot]
                    if marks[v] != ball and is_real(hypergraph, links, slot):
                        if tail < len(members) and v < hypergraph.elements:
                            members[tail], marks[v] = v, ball
                            tail += 1
                        else:
                            on_rim = True
                rims += on_rim
            head += 1
    return rims


def compact_halo_share(problem: Problem, costs: CostModel, parts: int) -> float:
    """Roughly the share of a step that the halos of compact parts take. Collective."""
    hypergraph, sizes = problem.finest.hypergraph, problem.finest.links.sizes
    last = problem.later_states[-1] if len(problem.later_states) else hypergraph.work
    work = hypergraph.work.sum(axis=0) + last.sum(axis=0)
    nodes, *work = problem.team.sum(np.append(problem.finest.own - hypergraph.elements, work / 2))
    sent = 2 * nodes_shared_by_cubes(problem, nodes, parts) * sizes.max(initial=0) / parts
    ideal = (work / costs.phase_speeds(parts).sum(axis=1)).sum()
    return float(min(sent / costs.link(0, parts - 1)[1], ideal) / ideal) if ideal > 0 and parts > 1 else 0.0
