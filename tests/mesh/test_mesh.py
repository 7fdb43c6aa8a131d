"""What a mesh accepts, keeps and refuses: weights and named neighbours."""

import numpy as np
import pytest

import drama_py as drama

LINES = np.arange(4)[:, None] + [0, 1]


def lines(ids=None, **options):
    return drama.Mesh(None, [drama.Elements("line", LINES, ids=ids), drama.Elements("virtual", [])], **options)


def test_weights_are_copied_as_floats():
    given = np.arange(4.0)
    plain, by_phase = (drama.Elements("line", LINES, weights=w) for w in (given, {"fe": given, "heat": 2}))
    given[:] = 9
    assert plain.weights.tolist() == by_phase.weights["fe"].tolist() == [0, 1, 2, 3]
    assert by_phase.weights["heat"].dtype == np.float64 and by_phase.take([3, 1]).weights["fe"].tolist() == [3, 1]
    assert drama.Elements("line", LINES, weights={}).weights is None and lines().node_weights is None


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: drama.Elements("line", LINES, weights=[1, 1, -2, 1]), r"weights\[2\] is -2.0.*line element 2"),
        (lambda: drama.Elements("line", LINES, ids=[5, 6, 7, 8], weights={"fe": [1, np.nan, 1, 1]}), "'fe'.*nan.*id 6"),
        (lambda: drama.Elements("line", LINES, weights=[1, 1]), "length 2, but there are 4 line elements"),
        (lambda: drama.Elements("line", LINES, weights={0: 1}), "names of phases"),
        (lambda: drama.Elements("line", LINES, weights="heavy"), "must hold numbers"),
        (lambda: lines(node_weights=[1, 1, 1, 1, np.inf]), r"node_weights\[4\] is inf.*node 4"),
        (lambda: lines(neighbours=[0, 3]), "two elements per pair"),
        (lambda: lines(neighbours=[[0, 4]]), r"neighbours\[0, 1\] is 4, out of range"),
        (lambda: lines(neighbours=[[-1, 2]]), "is -1, out of range"),
        (lambda: lines([5, 6, 7, 8], neighbours=[[0, 3]]), "the id of no element"),
        (lambda: drama.Mesh(None, [drama.Elements("virtual", LINES)], neighbours=[[0, 3]]), "a virtual element"),
        (
            lambda: drama.partition(lines([5, 6, 7, 8], node_ids=range(5), neighbours=[[0, 5]]), None, 2),
            "of no element",
        ),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(("ids", "pairs"), [(None, [[0, 3], [3, 0], [1, 1]]), ([8, 6, 7, 5], [[8, 5], [6, 7]])])
def test_named_neighbours_close_a_ring(ids, pairs):
    ring = np.roll(np.eye(4), 1, axis=0)
    assert np.array_equal(drama.dual_graph(lines(ids, neighbours=pairs)).toarray(), ring + ring.T)


def test_the_text_of_a_mesh_stays_short():
    blocks = [drama.Elements("vertex", np.arange(350)[:, None], [f"part {n}" for n in range(350)])] * 350
    assert len(repr(drama.Mesh(None, blocks))) < 600
