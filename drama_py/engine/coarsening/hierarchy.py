"""A graph with ever coarser copies of itself."""

from typing import NamedTuple

import numpy as np

from drama_py.engine.coarsening.clustering import find_clusters
from drama_py.engine.coarsening.contraction import contract
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.structures.graph import Graph, Level

HEAVIEST = 2.0  # a vertex's mass over the mean on the coarsest level, at most
IDLE_MASS = 0.02  # share of the mass spread evenly, so that regions without work stay divisible


class Hierarchy(NamedTuple):
    levels: list[Level]  # finest first
    clusters: list[np.ndarray]  # clusters[i] maps the vertices of levels[i] to those of levels[i + 1]

    def coarsest_values(self, values: np.ndarray) -> np.ndarray:
        """Carry values that are equal within every cluster from the finest level to the coarsest."""
        for clusters, level in zip(self.clusters, self.levels[1:], strict=True):
            values, fine = np.empty(level.own, values.dtype), values
            values[clusters] = fine
        return values


def communities_of(graph: Graph, parts: int) -> np.ndarray:
    """Vertices may merge if they have the same home and are fixed alike."""
    return graph.home.astype(np.int64) * (parts + 1) + graph.fixed


def coarsen(level: Level, totals: np.ndarray, community: np.ndarray, size: int, members: int, seed: int) -> Hierarchy:
    """Merge vertices of the same `community` until about `size` are left over all ranks. Collective.

    Every phase counts equally toward a vertex's mass, so that each stays divisible.
    """
    team, hierarchy = level.team, Hierarchy([level], [])
    count = int(team.sum(level.own))
    mass = (level.graph.work * (1 / (totals * len(totals)))).sum(axis=1) + IDLE_MASS / max(count, 1)
    heaviest = 0.0
    while count > 1.25 * size:
        heaviest = min(max(1.6 * members / count, 1.5 * heaviest), HEAVIEST / size)
        clusters, own = find_clusters(level.graph, mass, community, heaviest, members, derive_seed(seed, count))
        before, count = count, int(team.sum(own))
        if count > 0.93 * before:
            if heaviest >= HEAVIEST / size:
                break
            count = before
            continue
        level = contract(level, clusters, own)
        hierarchy.levels.append(level)
        hierarchy.clusters.append(clusters)
        mass, finer, community = np.bincount(clusters, mass, own), community, np.empty(own, np.int64)
        community[clusters] = finer
    return hierarchy
