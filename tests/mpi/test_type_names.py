"""A misspelt type is not taken for a free one in silence."""

import warnings

import numpy as np
import pytest

import drama_py as drama
from drama_py.native.bridge.balancing import collecting_warnings
from mpi.harness import tests_of

BARS = drama.Mesh(None, [drama.Elements("line", np.array([[0, 1], [1, 2]]), ["shell", "part 10"])])
HALVES = drama.Partition([0, 1], None, 2)


def costs_with(links=(("shell", "node"),), node_ops=None, **keywords):
    phase = drama.Phase("fe", {"shell": 1, "part 10": 1, "pair": 1}, node_ops or {}, dict.fromkeys(links, 8))
    return drama.CostModel([phase], **keywords)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"links": [("shell", "nodes")]}, "did you mean 'node'"),
        ({"links": [("pair", "node"), ("Shel", "node")]}, "did you mean 'shell'"),
        ({"links": [("shell", "vertex")]}, "no effect, because no node has the type 'vertex'"),
        ({"node_ops": {"nodes": 5}}, "node_ops of phase 'fe'"),
        ({"element_bytes": {"shells": 5}}, "element_bytes"),
    ],
)
def test_a_misspelt_type_is_named_and_the_call_goes_on(given, words):
    with pytest.warns(UserWarning, match=words):
        assert drama.evaluate(BARS, costs_with(**given), HALVES).ideal > 0


@pytest.mark.filterwarnings("error")
def test_types_that_may_come_later_are_not():
    for costs in (
        costs_with([("shell", "node"), ("shell", "rigid"), ("shells", "node"), ("part 11", "node")]),
        costs_with([("pair", "node")]),
        costs_with([("shell", "slave")], node_ops={"slave": 0}),
    ):
        assert drama.evaluate(BARS, costs, HALVES).ideal > 0


def test_a_host_in_c_is_told_without_asking():
    with pytest.warns(UserWarning, match="did you mean 'node'"), collecting_warnings() as messages:
        drama.partition(BARS, costs_with([("shell", "nodes")]), 1)
    assert not messages


def check_the_types_of_all_ranks_count(comm):
    """Each rank has one type of node, and by that alone would doubt the other's."""
    nodes = {"node_ids": 2 * comm.rank + np.arange(2), "node_types": ["wall", "walls"][comm.rank]}
    piece = drama.Mesh(None, [drama.Elements("line", [[0, 1]], "shell", ids=[comm.rank])], **nodes)
    with warnings.catch_warnings(action="error"):
        result = drama.rebalance(piece, costs_with([("shell", "walls")], {"wall": 0, "walls": 0}), comm=comm)
        drama.evaluate(piece, costs_with([("shell", "walls")]), comm=comm)
    misspelt = costs_with([("shell", "wal")])
    for call in (lambda: drama.rebalance(piece, misspelt, comm=comm), lambda: result.phase_halo(misspelt, "fe")):
        with pytest.warns(UserWarning, match="did you mean 'wall'"):
            call()


test_on_ranks = tests_of(globals(), ranks=(2,))
