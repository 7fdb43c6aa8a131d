import numpy as np
import pytest
from files.models import elements_of, seeded, written
from hypothesis import given
from hypothesis import strategies as st

import drama_py as drama
from drama_py.files import read_graph, read_owners, write_owners
from drama_py.files.reading import load


@pytest.mark.parametrize("code", ["", "0", "1", "10", "011", "100", "101", "110", "111"])
@seeded
@given(seed=st.integers(0, 10**6))
def test_every_weight_format_is_read_as_written(tmp_path, code, seed):
    random = np.random.default_rng(seed)
    sized, weighed, edges_weighed = map(int, code.zfill(3))
    count, constraints = random.integers(1, 12), random.integers(1, 4) * weighed
    upper = np.triu(
        (random.random((count, count)) < 0.2) * random.integers(1, 2 + 8 * edges_weighed, (count, count)), 1
    )
    matrix, weights = upper + upper.T, random.integers(0, 9, (count, constraints))
    lines = ["% a comment", f"{count} {np.count_nonzero(upper)} {code} {constraints if constraints > 1 else ''}"]
    for row, own in zip(matrix, weights, strict=True):
        edges = [number for at in np.flatnonzero(row) for number in (at + 1, row[at])[: 1 + edges_weighed]]
        lines += [" ".join(map(str, [*[7] * sized, *own, *edges])), "% between"]
    graph = read_graph(written(tmp_path, "a.graph", *lines, ""))
    assert (graph.adjacency.toarray() == matrix).all()
    assert (graph.weights == weights).all() if weighed else graph.weights is None


def test_chaco_vertices_may_take_several_lines(tmp_path):
    lines = ["# Chaco", "3 2 111", "1 4 2 0.5", "1 3 2.5", "2 5 1 0.5", "3 6 1 2.5"]
    graph = read_graph(written(tmp_path, "a.graph", *lines))
    assert graph.adjacency.toarray().tolist() == [[0, 0.5, 2.5], [0.5, 0, 0], [2.5, 0, 0]]
    assert graph.weights.tolist() == [[4], [5], [6]]


def test_a_matrix_gives_its_symmetric_pattern(tmp_path):
    lines = ["%%MatrixMarket matrix coordinate real general", "%", "4 4 4", "1 1 5", "1 2 -1e3", "2 1 4", "3 1 2"]
    path = written(tmp_path, "a.txt", *lines)
    assert read_graph(path).adjacency.toarray().tolist() == [[0, 1, 1, 0], [1, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]]
    mesh = drama.read(path)
    assert (mesh.node_count, mesh.blocks[0].nodes.tolist()) == (4, [[0, 1], [0, 2]])


@pytest.mark.parametrize(
    ("lines", "shapes"),
    [
        (["2", "1 2 3 4", "2 3 4 5"], ["tetra", "tetra"]),
        (["3", "1 2 3 4", "2 3 5", "3 4 6 7"], ["quad", "triangle", "quad"]),
        (["2 4", "1 2 3 4", "2 3 5 6"], ["quad", "quad"]),
    ],
)
def test_metis_meshes(tmp_path, lines, shapes):
    found = elements_of(drama.read(written(tmp_path, "a.mesh", *lines)))
    assert [(id, shape, nodes) for id, (shape, _, nodes) in found.items()] == [
        (id, shape, list(map(int, line.split())))
        for id, (shape, line) in enumerate(zip(shapes, lines[1:], strict=True), 1)
    ]


def test_a_metis_meshs_weights_become_costs(tmp_path):
    contents = load(written(tmp_path, "a.mesh", "2 1", "3 1 2 3", "1 2 3 4"))[1]
    report = drama.evaluate(contents.mesh, contents.costs, drama.Partition([0, 1], None, 2))
    assert report.imbalance == {"weight 1": pytest.approx(1.5)}


BANNER = "%%MatrixMarket matrix coordinate pattern general"


@pytest.mark.parametrize(
    ("name", "lines", "message"),
    [
        ("a.graph", ["3 1", "2", "1"], "line 3: the file is cut short: the header claims 3 vertices, but 2"),
        ("a.graph", ["2 1", "2", "1", "1"], "line 4: the header claims 2 vertices, but there are more"),
        ("a.graph", ["2 2", "2", "1"], "line 1: the header claims 2 edges, but 1"),
        ("a.graph", ["2 1", "3", "1"], "line 2: unknown vertex 3"),
        ("a.graph", ["3 1", "2", "3", ""], "line 2: the graph is not symmetric"),
        ("a.graph", ["2 1 1", "2 5", "1 6"], "line 2: .* another weight"),
        ("a.graph", ["2 1 1", "2 5", "1"], "line 3: the vertex is cut short"),
        ("a.graph", ["2 1", "1", "2"], "line 2: the vertex lists itself"),
        ("a.graph", ["2 2", "2 2", "1 1"], "line 2: the vertex lists a neighbour twice"),
        ("a.graph", ["99999999999 1", "2", "1"], "line 1: the header claims more than"),
        ("a.mtx", [BANNER, "2 3 0"], "line 2: the matrix has 2 rows and 3 columns"),
        ("a.mtx", [BANNER, "2 2 2", "1 2"], "line 2: the header claims 2 entries"),
        ("a.mtx", [BANNER, "9999999999 9999999999 0"], "line 2: .* limit"),
        ("a.mesh", ["3", "1 2 3"], "line 1: the header claims 3 elements"),
        ("a.mesh", ["1", "0 1 2"], "line 2: nodes are numbered from 1"),
        ("a.mesh", ["1", "1 2 1999999999"], "line 2: .* limit"),
    ],
)
def test_faults(tmp_path, name, lines, message):
    with pytest.raises(ValueError, match=f"{name}, {message}"):
        drama.read(written(tmp_path, name, *lines))


def test_partition_vectors(tmp_path):
    write_owners(tmp_path / "a.part.3", np.array([2, 0, 1]))
    assert (tmp_path / "a.part.3").read_bytes() == b"2\n0\n1\n"
    assert read_owners(written(tmp_path, "b", "# owners", "2.000e+00", "", " 0 ")).tolist() == [2, 0]
    faults = {"1 2": "one part number", "-1": "must be from 0", "1.5": "not a whole number", "1": "2 owners where 3"}
    for line, message in faults.items():
        with pytest.raises(ValueError, match=f"line 2: .*{message}"):
            read_owners(written(tmp_path, "c", "0", line), 3)
