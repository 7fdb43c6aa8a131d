"""Components are those that SciPy finds, and stray ones go to their neighbours."""

import numpy as np
import pytest
from engine_inputs import goal_of, level_of, task_of
from grids import grid_graph, imbalance, plate
from irregular import nearest_of_some, planar_graph
from method_cases import pieces_in

from drama_py.engine.contiguity.components import absorb_strays, count_components, touching_vertices
from drama_py.engine.contiguity.fragments import dissolve_on_hypergraph
from drama_py.engine.contiguity.repair import balance_without_splitting
from drama_py.engine.refinement.hypergraph.refiner import HypergraphRefiner

SEEDS = pytest.mark.parametrize("seed", range(3))


def speckled(seed):
    """A graph in five compact parts, but for a fifth of its vertices."""
    rng, (matrix, places) = np.random.default_rng(seed), planar_graph(400, seed)
    owners = np.where(rng.random(400) < 0.2, rng.integers(5, size=400), nearest_of_some(places, 5, seed))
    return matrix, owners.astype(np.int32)


def halves():
    return np.repeat(np.array([0, 1], np.int32), 200).reshape(20, 20)


@SEEDS
def test_components_are_counted_as_scipy_counts_them(seed):
    matrix, owners = speckled(seed)
    assert count_components(touching_vertices(level_of(matrix)), owners, 5).tolist() == pieces_in(matrix, owners, 5)


@SEEDS
def test_absorbing_strays_leaves_each_part_one_piece(seed):
    matrix, owners = speckled(seed)
    joined = absorb_strays(touching_vertices(level_of(matrix)), owners, np.ones(400), np.zeros(400, bool), 5)
    assert pieces_in(matrix, joined, 5) == [1] * 5 and np.mean(joined != owners) < 0.3


def test_an_element_that_hangs_on_by_a_corner_is_dissolved():
    expected = halves()
    expected[10, 5] = 0
    owners = expected.copy()
    owners[11, 6], owners[3, 3:5] = 0, 1
    task = task_of(plate(20, 20), None, owners.ravel(), 2)
    refiner = HypergraphRefiner(task.finest, task.goal, task.finest.hypergraph.home.copy(), 0)
    dissolve_on_hypergraph(refiner)
    assert np.array_equal(refiner.owners[:400], expected.ravel())


@SEEDS
def test_connected_parts_are_balanced_without_being_split(seed):
    matrix = grid_graph(24, 24)
    level, owners = level_of(matrix), (np.indices((24, 24)).max(axis=0).ravel() // 5).astype(np.int32)  # Nested Ls.
    balanced = balance_without_splitting(level, goal_of(level, 5), owners.copy(), seed)
    assert pieces_in(matrix, balanced, 5) == [1] * 5
    assert imbalance(np.ones(576), balanced, 5) <= 1.05 < imbalance(np.ones(576), owners, 5)
