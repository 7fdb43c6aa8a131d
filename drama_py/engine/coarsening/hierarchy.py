"""A graph with ever coarser copies of itself."""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.engine.coarsening.clustering import MergeRules, find_clusters
from drama_py.engine.coarsening.contraction import cluster_ghosts, contract
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.structures.graph import Graph, Level
from drama_py.engine.tuning import Tuning

LEAST_GROWTH = 1.5  # of the limit on a vertex's mass, from one level or attempt to the next,
AFTER_STALL = 3.0  # and a further factor after an attempt that merged too few
EXPENSIVE_STATE = 1.0  # mean edges that moving a vertex costs, from which those without state stay apart


class Hierarchy(NamedTuple):
    levels: list[Level]  # finest first
    clusters: list[np.ndarray]  # clusters[i] maps the vertices and ghosts of levels[i] to those of levels[i + 1]

    def coarsest_values(self, values: np.ndarray) -> np.ndarray:
        """Carry values that are equal within every cluster from the finest level to the coarsest."""
        for clusters, level in zip(self.clusters, self.levels[1:], strict=True):
            values, fine = np.empty(level.own, values.dtype), values
            values[clusters[: len(fine)]] = fine
        return values

    def ancestors(self, vertices: np.ndarray, depth: int) -> np.ndarray:
        """What these vertices of the finest level lie in at that depth."""
        for clusters in self.clusters[:depth]:
            vertices = clusters[vertices]
        return vertices


def communities_of(graph: Graph, parts: int, move_cost: float = 0.0) -> np.ndarray:
    """Vertices may merge if they have the same home and are fixed alike, so the current partition survives.

    Where migration is expensive, those without state also keep to themselves, since they can be moved for nothing.
    """
    communities = graph.home.astype(np.int64) * (parts + 1) + graph.fixed
    if move_cost and len(graph.weights) and move_cost * _mean(graph.state) > EXPENSIVE_STATE * _mean(graph.weights):
        return 2 * communities + (graph.state > 0)
    return communities


def _mean(values: np.ndarray) -> float:
    return np.add.reduce(values) / len(values)


def coarsen(
    level: Level, totals: np.ndarray, communities: np.ndarray, size: int, tuning: Tuning, seed: int
) -> Hierarchy:
    """Merge vertices of the same community until about `size` are left over all ranks. Collective.

    Every phase counts equally toward a vertex's mass, so that each stays divisible.
    """
    hierarchy, count = Hierarchy([level], []), level.team.sum(level.own) if level.total is None else level.total
    cluster_size, coarsening = tuning.cluster_size, tuning.coarsening
    if count <= coarsening.overshoot * size:
        return hierarchy
    mass, heaviest, limit = np.empty(level.own), 0.0, coarsening.heaviest / size
    _weigh(level.graph.work, 1 / (totals * len(totals)), coarsening.idle_mass / count, mass)
    while count > coarsening.overshoot * size:
        heaviest = min(max(coarsening.headroom * cluster_size / count, LEAST_GROWTH * heaviest), limit)
        rules = MergeRules(communities, heaviest, cluster_size, coarsening.two_hop_above)
        clusters, own = find_clusters(level.graph, mass, rules, derive_seed(seed, count))
        clusters, ghosts, merged_count = cluster_ghosts(clusters, own, level.ghosts)
        if merged_count > coarsening.least_shrinkage * count:
            if heaviest >= limit:
                break
            heaviest *= AFTER_STALL
            continue
        finer, mass, communities = (mass, communities), np.zeros(own), np.empty(own, np.int64)
        _merge_traits(clusters, finer, mass, communities)
        level, count = contract(level, clusters, own, ghosts), merged_count
        hierarchy.levels.append(level)
        hierarchy.clusters.append(clusters)
    return hierarchy


@lean_kernel
def _weigh(work: np.ndarray, scales: np.ndarray, idle: float, mass: np.ndarray) -> None:
    for v in range(len(mass)):
        mass[v] = idle
        for phase in range(len(scales)):
            mass[v] += work[v, phase] * scales[phase]


@lean_kernel
def _merge_traits(clusters: np.ndarray, finer: tuple, mass: np.ndarray, communities: np.ndarray) -> None:
    for v in range(len(finer[0])):
        mass[clusters[v]] += finer[0][v]
        communities[clusters[v]] = finer[1][v]
