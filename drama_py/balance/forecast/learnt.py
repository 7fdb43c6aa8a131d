"""A forecast from the load's own history: fronts go on as they have, and so does growth in place.

The same method is first tried on the past. Only as much of each is believed as would have been right then.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from drama_py.balance.forecast.fronts import edge_lengths, signed_distances, speeds, swept
from drama_py.balance.forecast.history import Memory, Snapshot
from drama_py.balance.forecast.outlook import Outlook, outlook_of, windows
from drama_py.balance.problem import Problem
from drama_py.balance.weighing import blocks_with_rows
from drama_py.compiled.jit import lean_kernel
from drama_py.compiled.rows import take
from drama_py.engine.coarsening.hierarchy import coarsen
from drama_py.engine.coarsening.stars import contract_stars
from drama_py.engine.structures.connectivity import sums_by
from drama_py.engine.structures.goal import cut_goal
from drama_py.engine.structures.graph import Level
from drama_py.engine.structures.hypergraph import describe_links

# All judged by `bench-drift`.
BASELINE = 0.25  # the share of the coming steps over which speeds are best measured
CLUSTERS = 200  # a part, on which fronts are followed
REGIONS = 2  # a part, by which a prediction is judged: an error within one does not unbalance a part
THRESHOLDS = 2  # between a phase's least and greatest density
TIMES = 6  # at which the fronts are sampled
MOST_HASTE = 4.0  # by which a front is sped up when it explains too little of the change seen
LEAST_TRUST = 0.3
WORTHWHILE = 0.01  # share of a part's work by which some region must be expected to change more than the others


class _Clusters(NamedTuple):
    level: Level
    of_vertex: np.ndarray  # the cluster of each own vertex of the problem
    regions: np.ndarray  # the region of each cluster, among this rank's
    sizes: np.ndarray  # by cluster, its real elements


def learnt_outlook(
    problem: Problem, memory: Memory, steps: float, parts: int
) -> tuple[Outlook | None, dict[str, float | None]]:
    """The outlook, and the trust in each phase that has changed. Collective."""
    team, states = problem.team, _choose_states(memory.snapshots, BASELINE * steps)
    if len(states) < 2:
        return None, {}
    owned = [state.load[problem.owned_nodes] for state in states]
    changes = [
        [np.maximum(sign * (a - b), 0).sum(axis=0, dtype=np.float64) for sign in (1, -1)] for a, b in pairwise(owned)
    ]
    seen = team.sum(np.array(changes))  # (pairs of states, rise or fall, phases)
    if not len(phases := np.flatnonzero(seen[0].sum(axis=0))):
        return None, {}
    clusters = _clusters(problem, parts)
    density, sizes = _densities(problem, clusters, np.hstack([each.load[:, phases] for each in states]), memory.volume)
    clusters, density = clusters._replace(sizes=sizes), density.reshape(len(sizes), len(states), len(phases))
    fronts, ages = _Fronts(clusters, density, seen[:, :, phases]), [states[0].step - each.step for each in states]
    trust, belief = None, np.array([np.ones(len(phases)), np.zeros(len(phases))])
    if len(states) > 2:
        tried = fronts.predict(1, np.array([ages[1] / (ages[2] - ages[1])]), np.ones((1, 1)))
        trust, belief = _judge(clusters, tried[..., 0], density[:, 0] - density[:, 1])
    shares = windows(TIMES)
    weights = shares[:, 1:] / shares.sum(axis=1, keepdims=True)
    change = (
        fronts.predict(0, np.arange(1, TIMES + 1) * steps / TIMES / ages[1], weights) * belief[:, None, :, None]
    ).sum(axis=0)
    change = np.maximum(change, -density[:, 0, :, np.newaxis])
    used = np.flatnonzero(_matters(clusters, change[..., -1], density[:, 0], parts))
    names = [memory.phases[phase] for phase in phases]
    verdict = dict.fromkeys(names) if trust is None else dict(zip(names, trust.tolist(), strict=True))
    if not len(used):
        return None, verdict
    present, by_column = problem.finest.hypergraph.work, np.repeat(phases[used], len(shares))
    change, now = (
        change[:, used].reshape(len(sizes), len(by_column)),
        np.repeat(density[:, 0, used], len(shares), axis=1),
    )
    expected = _applied(
        problem, clusters, by_column, 1 + np.minimum(change, 0) / np.maximum(now, 1e-30), np.maximum(change, 0)
    )
    return outlook_of(expected, by_column, np.tile(shares.sum(axis=1), len(used)), present, team), verdict


def _choose_states(snapshots: tuple[Snapshot, ...], baseline: float) -> list[Snapshot]:
    """The newest, one about `baseline` before it, and one as far before that, as far as there are any."""
    chosen, older = [snapshots[-1]], list(snapshots[:-1])
    while older and len(chosen) < 3:
        # The oldest is kept for the trial, if that leaves any choice.
        gaps = [chosen[-1].step - each.step for each in older]
        first = int(len(chosen) == 1 and len(older) > 1)
        index = min(range(first, len(older)), key=lambda each: max(gaps[each] / baseline, baseline / gaps[each]))
        chosen, older, baseline = [*chosen, older[index]], older[:index], gaps[index]
    return chosen


def _clusters(problem: Problem, parts: int) -> _Clusters:
    """Of about equally many elements, joined by real elements alone: contact is no way for a front to travel."""
    finest, anchoring, ones = problem.finest, problem.anchoring, np.ones(1)
    work = np.zeros((finest.own, 1))
    work[: problem.mesh.element_count] = 1
    totals = np.maximum(problem.team.sum(ones * problem.mesh.element_count), 1)
    plain = finest._replace(
        hypergraph=finest.hypergraph._replace(work=work),
        links=describe_links(anchoring[:, np.newaxis] * ones, anchoring),
    )
    stars, of_vertex = contract_stars(plain, cut_goal(np.ones(parts), totals, np.ones((parts, 1))))
    hierarchy = coarsen(stars, totals, np.zeros(stars.own, np.int64), CLUSTERS * parts, 3, 0)
    level, of_vertex = (
        hierarchy.levels[-1],
        take(hierarchy.ancestors(np.arange(stars.own), len(hierarchy.clusters)), of_vertex),
    )
    regions = coarsen(level, totals, np.zeros(level.own, np.int64), REGIONS * parts, 8, 0)
    return _Clusters(
        level, of_vertex.astype(np.int32), regions.ancestors(np.arange(level.own), len(regions.clusters)), ones
    )


def _densities(
    problem: Problem, clusters: _Clusters, loads: np.ndarray, volume: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The operations an element in each cluster, and how many real elements it has."""
    by_node = np.ascontiguousarray(loads / np.maximum(volume, np.float32(1e-6))[:, np.newaxis])
    sums, sizes = np.zeros((clusters.level.own, loads.shape[1]), np.float32), np.zeros(clusters.level.own)
    for block, rows in blocks_with_rows(problem.mesh):
        if not block.virtual and not block.weightless:
            _sample_nodes(block.nodes, clusters.of_vertex[rows], by_node, sums, sizes)
    return sums / np.maximum(sizes, 1).astype(np.float32)[:, np.newaxis], sizes


@lean_kernel
def _sample_nodes(
    nodes: np.ndarray, clusters: np.ndarray, values: np.ndarray, sums: np.ndarray, sizes: np.ndarray
) -> None:
    """Each element adds the values at one of its nodes to its cluster's."""
    corner = 0
    for element in range(len(nodes)):
        corner = corner + 1 if corner + 1 < nodes.shape[1] else 0
        sizes[clusters[element]] += 1
        for column in range(values.shape[1]):
            sums[np.uint32(clusters[element]), column] += values[np.uint32(nodes[element, corner]), column]


class _Fronts:
    """The fronts of (clusters, states, phases) densities, newest state first. Every method is collective."""

    def __init__(self, clusters: _Clusters, density: np.ndarray, seen: np.ndarray) -> None:
        self.clusters, self.density, self.seen = clusters, density, seen
        level, (count, states, phases), real = clusters.level, density.shape, density[clusters.sizes > 0]
        extremes = level.team.max(np.array([each.max(axis=(0, 1), initial=-np.inf) for each in (real, -real)]))
        self.step = (extremes.sum(axis=0) / THRESHOLDS).clip(1e-30).astype(np.float32)
        fill = ((density + extremes[1]) / self.step)[..., np.newaxis] - np.arange(THRESHOLDS, dtype=np.float32)
        lengths, columns = edge_lengths(level), phases * THRESHOLDS
        distances = signed_distances(level, lengths, fill.reshape(count, states * columns).astype(np.float32))
        speed = speeds(level, lengths, distances[:, columns:], distances[:, :-columns])
        self.distances, self.speed = (
            distances.reshape(count, states, columns),
            speed.reshape(count, states - 1, columns),
        )

    def predict(self, state: int, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(fronts or growth in place, clusters, phases, windows): the change in density expected after a state.

        `times` are in units of the time since the state before, and `weights` (windows, times) average over them.
        """
        seen, ones = self.seen[state], np.ones((2, len(self.step)))
        # A front that sweeps more than was seen to change is sparse, like contact. One that sweeps less is cut
        # short, as where elements have eroded behind it.
        once = self._swept(state, ones, np.ones(1), np.ones((1, 1)))[..., 0]
        explained = self.clusters.level.team.sum((once * self.clusters.sizes[:, np.newaxis]).sum(axis=1))
        ratio = seen / np.maximum(explained, 1e-30)
        rise, fall = self._swept(state, ratio.clip(1, MOST_HASTE), times, weights) * ratio.clip(max=1)[:, None, :, None]
        last = self.density[:, state] - self.density[:, state + 1]
        return np.array([rise - fall, last[..., np.newaxis] * (weights * times).sum(axis=1)])

    def _swept(self, state: int, haste: np.ndarray, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
        paces = np.repeat(haste, THRESHOLDS, axis=1)[..., np.newaxis] * times
        shares = swept(self.distances[:, state].copy(), self.speed[:, state].copy(), paces, weights)
        by_phase = np.array(shares).reshape(2, len(self.density), len(self.step), THRESHOLDS, len(weights))
        return sum(by_phase[:, :, :, each] for each in range(THRESHOLDS)) * self.step[:, np.newaxis]


def _by_region(clusters: _Clusters, density: np.ndarray) -> np.ndarray:
    count = int(clusters.regions.max(initial=-1)) + 1
    return sums_by(clusters.regions, density * clusters.sizes[:, np.newaxis], count)


def _judge(clusters: _Clusters, tried: np.ndarray, outcome: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By phase: the correlation of the better prediction with the outcome, and how much of each to believe."""
    fronts, growth, true = (_by_region(clusters, each) for each in (*tried, outcome))
    terms = [fronts * true, growth * true, fronts**2, growth**2, true**2]
    sums = clusters.level.team.sum(np.array([term.sum(axis=0) for term in terms]))
    correlation = sums[:2] / np.sqrt(np.maximum(sums[2:4] * sums[4], 1e-300))
    trust, better = (
        correlation.max(axis=0).clip(0, 1),
        np.arange(2)[:, np.newaxis] == (correlation[1] > 1.1 * correlation[0].clip(0)),
    )
    belief = (sums[:2] / np.maximum(sums[2:4], 1e-300)).clip(0, 1) * better * (trust >= LEAST_TRUST)
    return np.where(trust >= LEAST_TRUST, trust, 0.0), belief


def _matters(clusters: _Clusters, change: np.ndarray, density: np.ndarray, parts: int) -> np.ndarray:
    """By phase, whether the change would unbalance the parts enough to be worth a longer halo."""
    team, changes = clusters.level.team, _by_region(clusters, change)
    sizes = _by_region(clusters, np.ones((len(change), 1)))
    total, elements, *net = team.sum(np.array([_by_region(clusters, density).sum(), sizes.sum(), *changes.sum(axis=0)]))
    uneven = team.max(np.abs(changes - sizes * np.array(net) / max(elements, 1)).max(axis=0, initial=0))
    return uneven > WORTHWHILE * total / parts


def _applied(
    problem: Problem, clusters: _Clusters, phases: np.ndarray, kept: np.ndarray, added: np.ndarray
) -> np.ndarray:
    """Every own vertex keeps a share of its present work, and each real element gains some, both by cluster."""
    present = problem.finest.hypergraph.work
    expected, real = np.empty((len(present), len(phases))), np.zeros(len(present), bool)
    for block, rows in blocks_with_rows(problem.mesh):
        real[rows] = not block.virtual and not block.weightless
    factors = np.ascontiguousarray(np.stack([kept.clip(0), added], axis=1), np.float64)
    _apply(present, phases, (clusters.of_vertex, real), factors, expected)
    return expected


@lean_kernel
def _apply(present: np.ndarray, phases: np.ndarray, vertices: tuple, factors: np.ndarray, expected: np.ndarray) -> None:
    clusters, real = vertices
    for v in range(len(present)):
        for column in range(len(phases)):
            kept, added = factors[np.uint32(clusters[v]), 0, column], factors[np.uint32(clusters[v]), 1, column]
            expected[v, column] = present[v, phases[column]] * kept + added * real[v]
