"""Bad input raises a ValueError that names the item."""

import numpy as np
import pytest
import scipy.sparse as sp
from grids import grid_graph, one_phase, plate, quad_grid

import drama_py as drama

POINTS, QUADS = quad_grid(2, 2)
MESH, GRAPH = plate(2, 2), grid_graph(2, 2)
HALVES = drama.Partition([0, 0, 1, 1], None, 2)


def corrupted_graph():
    graph = GRAPH.copy()
    graph.indices[3] = 99
    return graph


def edited_partition():
    owners = drama.Partition([0, 0, 1, 1], None, 2)
    owners.elements[2] = 5
    return owners


REFUSALS = {
    "element 3 of block 0 .* node 8": lambda: drama.Mesh(POINTS[:8], [drama.Elements("quad", QUADS)]),
    r"quad nodes\[0, 0\] is -1": lambda: drama.Elements("quad", QUADS - 1),
    r"nodes\[0, 0\] is 0.5": lambda: drama.Elements("quad", QUADS + 0.5),
    "one row of 3 nodes": lambda: drama.Elements("triangle", QUADS),
    "did you mean 'tetra'": lambda: drama.Elements("tetr", QUADS),
    "type has length 3, but there are 4": lambda: drama.Elements("quad", QUADS, type=[1, 2, 3]),
    "follows is 4": lambda: drama.Elements("virtual", QUADS, follows=4),
    "follows is for virtual": lambda: drama.Elements("quad", QUADS, follows=0),
    r"points\[0, 0\] is nan": lambda: drama.Mesh(POINTS * np.nan, []),
    "node_ids has length 2": lambda: drama.Mesh(POINTS, [], node_ids=[1, 2]),
    r"element owners\[3\] is 2": lambda: drama.Partition([0, 0, 1, 2], None, 2),
    r"element owners\[2\] is 5": lambda: drama.rebalance(MESH, None, edited_partition()),
    "element owners has length 3": lambda: drama.evaluate(MESH, None, drama.Partition([0, 0, 1], None, 2)),
    "node owners has length 1": lambda: drama.rebalance(MESH, None, drama.Partition([0, 0, 1, 1], [0], 2)),
    "prices the element type 'quad'": lambda: drama.partition(MESH, one_phase({"shell": 1}), 2),
    "'quad'.* nan": lambda: one_phase({"quad": np.nan}),
    "'quad'.* -1": lambda: one_phase({"quad": -1}),
    "speed is given for 3 parts": lambda: drama.partition(MESH, one_phase({"quad": 1}, speed=[1, 2, 3]), 2),
    "parts is 0": lambda: drama.partition(MESH, None, 0),
    "parts is 2.5": lambda: drama.partition(MESH, None, 2.5),
    "costs is a int": lambda: drama.partition(MESH, 2, 2),
    "current is NoneType": lambda: drama.rebalance(MESH),
    "tolerance is -0.1": lambda: drama.partition(MESH, None, 2, tolerance=-0.1),
    "steps is nan": lambda: drama.rebalance(MESH, None, HALVES, steps=np.nan),
    "did you mean 'strong'": lambda: drama.partition(MESH, None, 2, effort="stong"),
    "did you mean 'diffusion'": lambda: drama.partition(MESH, None, 2, method="difusion"),
    "element 1 is fixed to part 2": lambda: drama.partition(plate(2, 2, fixed=[0, 2, 0, 0]), None, 2),
    "must stay together": lambda: drama.partition(plate(2, 2, fixed=[0, 1, -1, -1], groups=[4, 4, -1, -1]), None, 2),
    r"not symmetric: \[0, 1\] is 1, but \[1, 0\] is 0": lambda: drama.partition_graph(sp.triu(GRAPH), 2),
    "must be square": lambda: drama.partition_graph(GRAPH[:3], 2),
    r"indices\[3\] is 99": lambda: drama.partition_graph(corrupted_graph(), 2),
    r"data\[\d\] is -1": lambda: drama.partition_graph(-GRAPH, 2),
    r"weights\[1\] is nan": lambda: drama.partition_graph(GRAPH, 2, weights=[1, np.nan, 1, 1]),
    r"weights has shape \(3,\)": lambda: drama.partition_graph(GRAPH, 2, weights=[1, 1, 1]),
    r"current\[0\] is 2": lambda: drama.partition_graph(GRAPH, 2, current=[2, 0, 0, 0]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusal_names_the_item(message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message]()
