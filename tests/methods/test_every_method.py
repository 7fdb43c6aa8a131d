"""What all the built-in methods have in common."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from method_cases import ALL, ONE_PHASE, SINGLE_PHASE, TWO_PHASES, assert_obeys, constrained_plate, plate, strips
from mpi.samples import grid, medley

import drama_py as drama

pytestmark = pytest.mark.filterwarnings("error::drama_py.ImbalanceWarning")
ON_GRAPHS = [method for method in ALL if method not in ("migration", "rcb", "sort")]


def assert_nodes_are_used(mesh, partition):
    quads = mesh.blocks[0].nodes
    used = quads[partition.nodes[quads] == partition.elements[: len(quads), None]]
    assert len(np.unique(used)) == mesh.node_count


@pytest.mark.parametrize("method", ALL)
def test_balances_compactly_by_speed(method):
    mesh, costs = plate(), ONE_PHASE.replace(speed=[1e9, 2e9, 1e9, 1e9, 3e9])
    result = drama.rebalance(mesh, costs, strips(mesh, 5), method=method)
    assert result.method == method and result.balanced and result.before.real_imbalance > 2
    assert result.after.cost == drama.evaluate(mesh, costs, result.partition).cost
    for owners in (result.partition, drama.partition(mesh, costs, 5, method=method)):
        report = drama.evaluate(mesh, costs, owners)
        assert report.real_imbalance <= 1.03 and report.halo.sum() < 2 * result.before.halo.sum()
        assert_nodes_are_used(mesh, owners)


@pytest.mark.parametrize("method", ALL)
def test_honours_constraints(method):
    mesh = constrained_plate()
    assert_obeys(mesh, drama.partition(mesh, ONE_PHASE, 4, method=method))
    assert_obeys(mesh, drama.rebalance(mesh, ONE_PHASE, strips(mesh, 4), method=method).partition)


@pytest.mark.parametrize("method", ALL)
def test_fills_empty_parts(method):
    mesh = plate()
    result = drama.rebalance(
        mesh, ONE_PHASE, drama.Partition(np.zeros(mesh.element_count, int), None, 6), method=method
    )
    assert result.balanced


@pytest.mark.parametrize("method", [method for method in ALL if method != "migration"])
def test_balances_separate_bodies(method):
    (points, large), (more, small) = grid(40, 30), grid(20, 20)
    mesh = drama.Mesh(np.vstack([points, more + 50]), [drama.Elements("quad", np.vstack([large, small + len(points)]))])
    current = drama.Partition(np.repeat([0, 1, 2, 3], [600, 600, 200, 200]), None, 4)
    assert drama.rebalance(mesh, None, current, method=method).balanced


@pytest.mark.parametrize("method", ["auto", "diffusion", "scratch-remap", "local", "phases"])
def test_balances_two_phases(method):
    mesh = plate()
    assert drama.rebalance(mesh, TWO_PHASES, strips(mesh, 4), method=method).after.real_imbalance <= 1.03


@pytest.mark.parametrize("method", SINGLE_PHASE)
def test_says_that_it_cannot_balance_two_phases(method):
    mesh = plate()
    with pytest.warns(drama.ImbalanceWarning):
        result = drama.rebalance(mesh, TWO_PHASES, strips(mesh, 4), method=method)
    assert not result.balanced and f"{method!r} cannot balance several phases" in result.warnings[0]
    assert result.after.summed_imbalance <= 1.03 < result.after.real_imbalance


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("contiguous", [False, True])
def test_odd_meshes(method, contiguous):
    warnings.simplefilter("ignore", drama.ImbalanceWarning)
    lone = drama.Mesh(np.zeros((3, 2)), [drama.Elements("triangle", [[0, 1, 2]])])
    only_virtual = drama.Mesh(np.eye(3), [drama.Elements("virtual", [[0, 1], [1, 2]])])
    for mesh in (medley(), lone, only_virtual, drama.Mesh(np.zeros((0, 3)), [])):
        for parts in (1, 3):
            owners = drama.partition(mesh, None, parts, method=method, contiguous=contiguous)
            owners.check_fits(mesh)
            again = drama.partition(mesh, None, parts, method=method, contiguous=contiguous)
            assert np.array_equal(owners.elements, again.elements)
            lumped = drama.Partition(np.zeros(mesh.element_count, int), None, parts)
            result = drama.rebalance(mesh, None, lumped, method=method, contiguous=contiguous)
            assert result.after.cost == drama.evaluate(mesh, None, result.partition).cost


@pytest.mark.parametrize("method", ON_GRAPHS)
def test_on_graphs(method):
    sheet = drama.dual_graph(plate())[:1536, :1536]
    lopsided = np.digitize(np.arange(1536), [480, 960, 1248])
    for graph in (sheet, sp.block_diag([sheet[:960, :960], sheet[:576, :576]], "csr"), sheet * 0):
        for current in (None, lopsided):
            owners = drama.partition_graph(graph, 4, current=current, method=method)
            edges = graph.tocoo()
            assert np.bincount(owners).max() <= 1.03 * 384
            assert edges.data[owners[edges.row] != owners[edges.col]].sum() / 2 < 200


def test_refusals():
    mesh = plate(8, 8)
    for method in ("rcb", "sort"):
        with pytest.raises(ValueError, match=f"'{method}' needs coordinates"):
            drama.partition(drama.Mesh(None, mesh.blocks), None, 2, method=method)
    with pytest.raises(ValueError, match="'migration' needs a mesh"):
        drama.partition_graph(drama.dual_graph(mesh), 2, method="migration")
    for keywords in ({"coarsest": 0}, {"contiguous": "yes"}, {"mapping": "maped"}, {"method": "locl"}):
        with pytest.raises(ValueError, match=next(iter(keywords))):
            drama.partition(mesh, None, 2, **keywords)
