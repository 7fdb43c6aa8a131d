"""Wide elements, hubs and many types must not cost the square of their size. Work is counted, never timed."""

import tracemalloc
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

import drama_py as drama
from drama_py.compiled import interpreter
from drama_py.engine.diffusion import on_hypergraph
from drama_py.engine.refinement.hypergraph import refiner
from mpi.harness import tests_of
from mpi.samples import grid

pytestmark = pytest.mark.filterwarnings("ignore::drama_py.ImbalanceWarning")


class Counted(Exception):
    pass


def reads_for_each_net(call):
    """How many array entries the call's first sweep of the hypergraph reads for a net, among the first nets."""
    sweep, read, reads = refiner.sweep_nets.__wrapped__, interpreter._Array.__getitem__, []

    def counted(state, load, nets, settings):
        nets = np.random.default_rng(0).choice(nets, 150)
        with mock.patch.object(interpreter._Array, "__getitem__", lambda *where: reads.append(0) or read(*where)):
            interpreter.interpreted(sweep)(state, load, nets, settings)
        raise Counted

    with mock.patch.object(refiner, "sweep_nets", counted), pytest.raises(Counted):
        call()
    return len(reads) / 150


def test_a_wide_virtual_element_is_not_read_through_at_each_of_its_nodes():
    mesh = drama.Mesh(None, [drama.Elements("quad", grid(60, 60)[1]), drama.Elements("virtual", [np.arange(3000)])])
    assert reads_for_each_net(lambda: drama.partition(mesh, None, 2)) < 600


def test_a_dense_row_is_not_read_through_at_each_of_its_entries():
    graph, row = drama.dual_graph(drama.Mesh(None, [drama.Elements("quad", grid(60, 60)[1])])), np.ones((1, 3600))
    graph = sp.bmat([[graph, sp.csr_array(row.T)], [sp.csr_array(row), None]], format="csr")
    assert reads_for_each_net(lambda: drama.partition_graph(graph, 2, volumes=1)) < 600


def test_diffusion_does_not_read_a_hub_through():
    beams = drama.Elements("line", np.column_stack([np.zeros(2000, int), 1 + np.arange(2000)]))

    def at_the_hub(state, *others):
        with mock.patch.object(on_hypergraph, "is_real", side_effect=AssertionError):
            hub = np.diff(state.hypergraph.net_starts).argmax()
            assert on_hypergraph._two_parts(state, hub)[1] == -1
        raise Counted

    with mock.patch.object(refiner, "sweep_nets", at_the_hub), pytest.raises(Counted):
        drama.partition(drama.Mesh(None, [beams]), None, 2)


def megabytes(call):
    call()  # It may import and load things.
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def test_links_between_thousands_of_types_take_no_square_table():
    types, (_, quads) = range(2500), grid(50, 50)
    mesh = drama.Mesh(None, [drama.Elements("quad", quads, np.arange(2500))], node_types=np.arange(51 * 51))
    own = {(kind, kind): 8 + kind % 3 for kind in types}
    following = {(kind, kind + 1): 24 for kind in types}
    phase = drama.Phase("flux", dict.fromkeys(types, 1), element_node=own, node_node=own, element_element=following)
    halves = drama.Partition(np.arange(2500) >= 1225, None, 2)
    assert megabytes(lambda: drama.evaluate(mesh, drama.CostModel([phase]), halves)) < 10  # One table would be 50.


def spider(count):
    """A closed fan of triangles round node 0, and beams that end there too: on their own, or on the fan's rim."""
    rim = 1 + np.arange(count)
    fan = np.column_stack([0 * rim, rim, np.roll(rim, 1)])
    beams = np.column_stack([0 * rim, np.where(rim % 50, rim + count, rim)])
    return drama.Mesh(None, [drama.Elements("triangle", fan), drama.Elements("line", beams)])


def test_the_dual_graph_joins_a_crowd_of_beams_in_a_chain_and_a_few_each_to_each():
    hubs = np.repeat([0, 1], [20_000, 30])
    order = np.random.default_rng(0).permutation(len(hubs))
    beams = drama.Elements("line", np.column_stack([hubs[order], 2 + np.arange(len(hubs))]))
    graph = drama.dual_graph(drama.Mesh(None, [beams]))
    degrees, (count, labels) = np.diff(graph.indptr), connected_components(graph)
    assert count == 2 and len(set(zip(labels, hubs[order], strict=True))) == 2
    assert degrees[hubs[order] == 0].max() == 2 and (degrees[hubs[order] == 1] == 29).all()


def pieces_by_definition(count, owners, parts):
    """Triangles hold by their edges. A beam holds on to every element at node 0, which all of them use."""
    touching = np.ones((2 * count, 2 * count), bool)
    touching[:count, :count] = np.roll(np.eye(count, dtype=bool), 1, axis=0)
    labels = connected_components(touching & (owners == owners[:, np.newaxis]), directed=False)[1]
    return [len(np.unique(labels[owners == part])) for part in range(parts)]


def check_pieces_at_a_spider(comm):
    count, random = 200, np.random.default_rng(0)
    # Part 0 has no beam, so its triangles fall apart.
    owners = np.append(random.integers(4, size=count), random.integers(1, 5, size=count))
    expected, mesh = pieces_by_definition(count, owners, 5), spider(count)
    assert expected[0] > 10 and expected[1:] == [1] * 4
    moved = drama.spread(mesh, drama.Partition(random.integers(comm.size, size=2 * count), None, comm.size), comm=comm)
    mine = drama.Partition(owners[moved.mesh.element_ids], None, 5)
    assert drama.evaluate(moved.mesh, None, mine, comm=comm).pieces.tolist() == expected


def check_contiguous_parts_of_a_spider(comm):
    piece = drama.spread(spider(1500), comm=comm).mesh
    found = []
    peak = megabytes(lambda: found.append(drama.partition(piece, None, 5, comm=comm, contiguous=True)))
    report = drama.evaluate(piece, None, found[0], comm=comm)
    assert peak < 10 and report.pieces.tolist() == [1] * 5 and max(report.imbalance.values()) <= 1.03


test_on_ranks = tests_of(globals(), ranks=(1, 3))
