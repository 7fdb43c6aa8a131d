"""The mesh graphs, against plain references."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import drama_py as drama
from drama_py.mesh.matching import equal_pairs, first_equal, positions

WIDTHS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "polygon": 5, "tetra": 4, "wedge": 6, "pyramid": 5}


def edges(graph):
    assert (graph != graph.T).nnz == 0 and graph.has_canonical_format and (graph.data == 1).all()
    assert not graph.diagonal().any()
    return {(int(i), int(j)) for i, j in zip(*graph.nonzero(), strict=True) if i < j}


def single(shape, rows):
    return drama.Mesh(None, [drama.Elements(shape, rows)])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 9))
def test_graphs_match_their_definitions(seed, nodes):
    random = np.random.default_rng(seed)
    widths = WIDTHS | {"virtual": 3}
    blocks = [drama.Elements(s, random.integers(nodes, size=(random.integers(7), w))) for s, w in widths.items()]
    mesh = drama.Mesh(np.zeros((nodes + 1, 3)), blocks)
    elements = [(block.topology, row.tolist()) for block in blocks for row in block.nodes]
    faces = [
        {face for face in (frozenset(row[i] for i in f) for f in shape.faces) if len(face) >= shape.dimension}
        for shape, row in elements
    ]
    pairs = itertools.combinations(range(len(faces)), 2)
    assert edges(drama.dual_graph(mesh)) == {(i, j) for i, j in pairs if faces[i] & faces[j]}
    ends = {tuple(sorted((row[i], row[j]))) for shape, row in elements for i, j in shape.edges}
    assert edges(drama.nodal_graph(mesh)) == {(i, j) for i, j in ends if i != j}
    links = {(e, len(elements) + node) for e, (_, row) in enumerate(elements) for node in row}
    assert edges(drama.combined_graph(mesh)) == links


def test_solids_of_mixed_shape_and_order_meet_by_their_corners():
    blocks = [
        drama.Elements("hexahedron20", [[*range(8), *range(20, 32)]]),
        drama.Elements("pyramid", [[4, 5, 6, 7, 8]]),
        drama.Elements("tetra10", [[4, 5, 8, 9, *range(40, 46)]]),
        drama.Elements("hexahedron", [[5, 8, 9, 9, 10, 10, 10, 10], [8, 9, 10, 11, 11, 11, 11, 11]]),
        drama.Elements("quad", [[0, 1, 2, 3]]),
    ]
    assert edges(drama.dual_graph(drama.Mesh(None, blocks))) == {(0, 1), (1, 2), (2, 3), (3, 4)}


def test_all_shells_on_an_edge_are_neighbours():
    mesh = single("quad", [[0, 1, 2, 3], [1, 0, 4, 5], [0, 1, 6, 6], [6, 6, 7, 8]])
    assert edges(drama.dual_graph(mesh)) == {(0, 1), (0, 2), (1, 2)}


def test_higher_order_nodes():
    ring = {(0, 1), (1, 2), (2, 3), (0, 3)}
    halves = {(0, 4), (1, 4), (1, 5), (2, 5), (2, 6), (3, 6), (3, 7), (0, 7)}
    assert edges(drama.nodal_graph(single("quad9", [np.arange(9)]))) == ring | halves | {(c, 8) for c in range(4)}
    assert edges(drama.nodal_graph(single("line4", [np.arange(4)]))) == {(0, 1), (0, 2), (0, 3), (1, 2), (1, 3)}


@pytest.mark.parametrize("shape", ["line3", "triangle6", "tetra10", "pyramid13", "wedge15", "hexahedron20"])
def test_each_edge_has_one_mid_side_node(shape):
    mesh = single(shape, [np.arange(int("".join(filter(str.isdigit, shape))))])
    graph, topology = drama.nodal_graph(mesh).toarray(), mesh.blocks[0].topology
    ends = sorted(tuple(np.flatnonzero(row)) for row in graph[topology.corners :])
    assert ends == sorted(tuple(sorted(edge)) for edge in topology.edges)


def test_a_fan_round_one_node_and_an_empty_mesh():
    rim = np.arange(1, 200_001)
    assert drama.dual_graph(single("triangle", np.c_[0 * rim, rim, rim + 1])).nnz == 2 * (len(rim) - 1)
    for graph in (drama.combined_graph, drama.dual_graph, drama.nodal_graph):
        assert graph(drama.Mesh(None, [])).shape == (0, 0)


@pytest.mark.parametrize("stride", [1, 2**32, -(2**40) - 1])
def test_matching_keys(stride):
    keys = np.random.default_rng(0).integers(300, size=400) * stride
    listed, unique = keys.tolist(), np.unique(keys[:200])
    assert first_equal(keys).tolist() == [listed.index(key) for key in listed]
    pairs = [(i, j) for i, j in itertools.combinations(range(400), 2) if listed[i] == listed[j]]
    assert sorted(zip(*equal_pairs(keys), strict=True)) == pairs
    for wanted in (keys, keys[190:210], keys[:0]):
        assert positions(unique, wanted).tolist() == [list(unique).index(k) if k in unique else -1 for k in wanted]
