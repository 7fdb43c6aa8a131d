"""Particles and small bodies share no nodes with anything. Where they lie says which belong together."""

from collections.abc import Callable

import numpy as np

from drama_py.engine.structures.connectivity import local_components, mean_points
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Level, edge_sources
from drama_py.engine.structures.redistribution import addresses_of, with_edges

LARGEST = 0.05  # share of a part's work up to which a body is loose
WORTH_JOINING = 0.25  # the same share that all loose bodies must have together
NEAREST = 6  # vertices that each is joined to
EDGE = 12.0  # bytes: a quarter of a node's usual halo, so that real boundaries come first
LANDMARKS = 1 << 17  # vertices, over all ranks, that stand for the other ranks' shares


def join_loose_bodies(level: Level, clusters: np.ndarray, goal: Goal, locate: Callable[[], np.ndarray | None]) -> Level:
    """The level with edges from loose bodies to their nearest neighbours, if they matter. Collective.

    `locate` gives the points of the vertices that lie in `clusters` of this level, or None if there are none.
    """
    graph, team = level.graph, level.team
    bodies, count = local_components(graph)
    mass = (
        np.bincount(bodies, (graph.work / goal.totals).max(axis=1), count) * goal.parts if count > 1 else np.ones(count)
    )
    small = (mass <= LARGEST) & (mass > 0)
    if team.size > 1 and small.any():
        small[bodies[edge_sources(graph)[graph.neighbours >= level.own]]] = False
    loose_mass, vertices, weight, edges = team.sum(
        np.array([mass[small].sum(), level.own, graph.weights[:1000].sum(), len(graph.weights[:1000])])
    )
    if loose_mass < WORTH_JOINING or (points := locate()) is None:
        return level
    from scipy.spatial import KDTree

    points, loose = mean_points(points, clusters, level.own), np.flatnonzero(small[bodies])
    addresses = addresses_of(np.full(level.own, team.rank), np.arange(level.own))
    if team.size > 1:
        stride = 1 + int(vertices) // LANDMARKS
        theirs, their_points = team.gather_together(addresses[::stride], points[::stride])
        foreign = theirs >> 32 != team.rank
        addresses, points = np.append(addresses, theirs[foreign]), np.vstack([points, their_points[foreign]])
    nearest = KDTree(points).query(
        points[loose], np.arange(1, min(NEAREST + 1, len(points)) + 1), workers=team.threads
    )[1]
    sources, nearest = np.repeat(loose, nearest.shape[1]), nearest.ravel()
    apart = np.append(bodies, np.full(len(points) - level.own, -1))[nearest] != bodies[sources]
    return with_edges(level, sources[apart], addresses[nearest[apart]], weight / edges / NEAREST if weight else EDGE)
