"""Form patches on the cells, level by level from a few large clusters down, and smooth them on the hypergraph."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from drama_py.engine.coarsening.hierarchy import coarsen, communities_of
from drama_py.engine.initial.nearest import nearest_parts
from drama_py.engine.initial.recursive_bisection import bisect_recursively
from drama_py.engine.interleaving.annealing import Loads, anneal
from drama_py.engine.interleaving.cells import Cells
from drama_py.engine.interleaving.hot_spots import HotSpots
from drama_py.engine.multilevel import refine_level
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.refinement.hypergraph.refiner import HypergraphRefiner
from drama_py.engine.structures.goal import Goal, plain_phases
from drama_py.engine.structures.graph import NOWHERE, Level
from drama_py.engine.structures.hypergraph import FinestLevel, describe_links

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def loads_of(goal: Goal, spots: HotSpots, whole_doubt: float) -> Loads:
    """A phase whose limit binds counts as much as a whole step, however small it is."""
    phases = np.where(goal.terms.binding, goal.ideal_time, goal.ideal_times * goal.terms.time_shares)
    shares = np.vstack([(goal.even / goal.totals).T, np.tile(goal.shares, (len(spots.sizes), 1))])
    return Loads(np.ascontiguousarray(shares), phases, whole_doubt * spots.work, spots.sizes, spots.variances)


def anneal_cells(cells: Cells, spots: HotSpots, loads: Loads, goal: Goal, anew: bool, seed: int) -> np.ndarray:
    """The part of each cell. Unless they are made `anew`, patches stay where they are and only their rims shift."""
    from scipy.sparse import csr_array, hstack

    finest, tuning = cells.level, goal.tuning.interleaving
    size, gentle = (
        tuning.coarsest * goal.parts if anew else finest.own,
        replace(goal.tuning, cluster_size=tuning.cluster_size),
    )
    levels, clusters = coarsen(finest, cells.totals, communities_of(finest.graph, goal.parts), size, gentle, seed)
    rows = [csr_array(hstack([csr_array(finest.graph.work[:, :-1] / goal.totals), spots.shares], format="csr"))]
    for level, mapping in zip(levels[1:], clusters, strict=True):
        rows.append(_summed_rows(rows[-1], mapping, level.own))
    owners, jumps = _start(levels[-1], cells.totals, goal, anew, seed), tuning.jumps * anew
    for depth in reversed(range(len(levels))):
        owners = owners[clusters[depth]] if depth < len(clusters) else owners
        jumped = anneal(levels[depth].graph, rows[depth], loads, goal, owners, jumps, derive_seed(seed, depth))
        if jumped < tuning.few_jumps * len(owners):  # Smaller patches will not pay either.
            jumps = 0
    refiner = GraphRefiner(_without_doubt(finest), goal, owners, seed)
    if refiner.overloaded(goal.tuning.diffusion.reach):
        refine_level(refiner)
    return refiner.owners


def _start(top: Level, totals: np.ndarray, goal: Goal, anew: bool, seed: int) -> np.ndarray:
    """Patches merge easily where they do not pay, but hardly arise from compact parts. So they are dealt at random."""
    graph = top.graph
    if goal.move_cost:
        owners = nearest_parts(graph, graph.home, goal.parts)
    else:
        owners = bisect_recursively(_without_doubt(top), goal, seed)
    if anew:
        masses = graph.work / totals
        doubtful = masses[:, -1] > goal.tuning.interleaving.dealt_above * masses[:, :-1].sum(axis=1)
        owners = np.where(doubtful, np.random.default_rng(seed).choice(goal.parts, top.own, p=goal.shares), owners)
    return np.where(graph.fixed >= 0, graph.fixed, owners).astype(np.int32)


def _without_doubt(level: Level) -> Level:
    return level._replace(graph=level.graph._replace(work=np.ascontiguousarray(level.graph.work[:, :-1])))


def _summed_rows(rows: "csr_array", clusters: np.ndarray, count: int) -> "csr_array":
    from scipy.sparse import csr_array

    members = csr_array((np.ones(len(clusters)), (clusters, np.arange(len(clusters)))), shape=(count, len(clusters)))
    return members @ rows


def smooth_patches(
    finest: FinestLevel, goal: Goal, mass: np.ndarray, patches: np.ndarray, parts: np.ndarray, seed: int
) -> np.ndarray:
    """The own vertices' parts, from their rough `patches`. `parts` has each patch's part. Collective.

    Left to themselves, small patches would shrink under the tension of their boundaries. So they are refined as the
    parts of a partition of their own, in which each keeps its `mass`.
    """
    hypergraph, links = finest.hypergraph, finest.links
    sizes = np.maximum(finest.team.sum(np.bincount(patches, mass, len(parts))), 1e-12)[:, np.newaxis]
    terms = plain_phases(np.zeros(1, bool), 1.0)
    own_goal = Goal(sizes, sizes.sum(axis=0), sizes, terms, move_cost=goal.move_cost, tuning=goal.tuning)
    home, fixed = (np.where(each == parts[patches], patches, NOWHERE) for each in (hypergraph.home, hypergraph.fixed))
    finest = finest._replace(
        hypergraph=hypergraph._replace(work=mass[:, np.newaxis], home=home, fixed=fixed),
        links=describe_links(links.sizes.sum(axis=1, keepdims=True), links.bits & links.anchors != 0),
    )
    refiner = HypergraphRefiner(finest, own_goal, patches, seed)
    refiner.anneal(goal.tuning.interleaving.smoothing_sweeps)
    refiner.settle()
    return parts[refiner.owners]
