"""`partition_graph` with shares, fixed vertices, several weights and awkward edges."""

import numpy as np
import pytest
import scipy.sparse as sp
from grids import cut, grid_graph, imbalance
from irregular import nearest_of_some, planar_graph, simplices

import drama_py as drama

pytestmark = [pytest.mark.parametrize("seed", range(3)), pytest.mark.filterwarnings("error::drama_py.ImbalanceWarning")]


@pytest.mark.parametrize(("length", "parts"), [(900, 6), (4000, 40)])
def test_a_chain_is_cut_into_one_run_for_each_part(length, parts, seed):
    chain = grid_graph(length, 1)
    assert cut(chain, drama.partition_graph(chain, parts, seed=seed)) <= 1.1 * parts


@pytest.mark.parametrize("heavy", [1e6, 3e38, 1e308])
def test_very_heavy_ties_hold_and_do_not_spoil_the_cut_of_the_other_edges(heavy, seed):
    graph, firsts = grid_graph(60, 40), np.random.default_rng(seed).choice(300, 20, replace=False) * 8
    tied = (firsts[:, np.newaxis] + np.arange(7)).ravel()  # Twenty runs of eight vertices.
    ties = sp.csr_array((np.full(len(tied), heavy), (tied, tied + 1)), shape=graph.shape)
    owners = drama.partition_graph(graph + ties + ties.T, 6, seed=seed)
    assert np.array_equal(owners[tied], owners[tied + 1])
    assert cut(graph, owners) <= 1.5 * 140  # Six squares.


@pytest.mark.parametrize("parts", [12, 40])
def test_no_part_is_starved(parts, seed):
    sizes = np.bincount(
        drama.partition_graph(drama.dual_graph(simplices(1500, seed)), parts, seed=seed), minlength=parts
    )
    assert sizes.min() >= 0.85 * sizes.mean()


@pytest.mark.parametrize("fresh", [True, False])
def test_each_part_gets_its_share_of_every_weight(fresh, seed):
    rng, (graph, places) = np.random.default_rng(seed), planar_graph(1500, seed)
    shares, weights = rng.permutation([0, 10, 10, 25, 55]), rng.uniform(1, 3, (1500, 2))
    current = None if fresh else nearest_of_some(places, 5, seed)
    owners = drama.partition_graph(graph, 5, weights=weights, shares=shares, current=current, seed=seed)
    for column in weights.T:
        assert (np.bincount(owners, column, 5) <= 1.03 * shares / 100 * column.sum()).all()


@pytest.mark.parametrize("method", ["auto", "diffusion", "scratch-remap", "local", "phases", "greedy"])
def test_fixed_vertices_are_on_their_parts(method, seed):
    (graph, places), corners = planar_graph(1000, seed), np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    distances = np.linalg.norm(places[:, np.newaxis] - corners, axis=2)
    fixed = np.where(
        distances.min(axis=1) < 0.2, np.random.default_rng(seed).permutation(4)[distances.argmin(axis=1)], -1
    )
    for current in None, nearest_of_some(places, 4, seed):
        owners = drama.partition_graph(graph, 4, fixed=fixed, current=current, method=method, seed=seed)
        assert np.array_equal(owners[fixed >= 0], fixed[fixed >= 0])
        assert imbalance(np.ones(1000), owners, 4) <= 1.03


@pytest.mark.parametrize("tight", [0, 1])
def test_each_weight_has_its_own_tolerance(tight, seed):
    graph, places = planar_graph(1500, seed)
    weights = np.column_stack([np.ones(1500), 1 + 9 * (np.linalg.norm(places - 0.2, axis=1) < 0.25)])
    tolerances = np.where(np.arange(2) == tight, 0.02, 0.8)
    owners = drama.partition_graph(graph, 6, weights=weights, tolerance=tolerances, seed=seed)
    assert imbalance(weights[:, tight], owners, 6) <= 1.02
    assert 1.1 < imbalance(weights[:, 1 - tight], owners, 6) <= 1.8
