"""Children take their parent's owner."""

import numpy as np
import pytest
import skfem

import drama_py as drama
from drama_py.mesh.locating import containing_elements

SHAPES = {skfem.MeshTri1: "triangle", skfem.MeshTet1: "tetra", skfem.MeshLine1: "line"}


def as_mesh(grid):
    return drama.Mesh(grid.p.T, [drama.Elements(SHAPES[type(grid)], grid.t.T)])


def lattice(lines):
    """Quads or hexahedra between the given grid lines, in C order."""
    index = np.arange(np.prod([len(line) for line in lines])).reshape([len(line) for line in lines])
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    corners = ring if len(lines) == 2 else [(*corner, z) for z in (0, 1) for corner in ring]
    nodes = [index[tuple(slice(1, None) if up else slice(-1) for up in corner)].ravel() for corner in corners]
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))
    return points, [drama.Elements("quad" if len(lines) == 2 else "hexahedron", np.transpose(nodes))]


@pytest.mark.parametrize("kind", SHAPES)
def test_parents_in_a_graded_mesh_agree_with_a_search_of_all_elements(kind):
    grid, random = kind().refined(1), np.random.default_rng(0)
    for _ in range(4):
        finer = grid.refined(np.unique([0, *random.integers(0, grid.nelements, 2)]))
        old, new = as_mesh(grid), as_mesh(finer)
        corners = np.concatenate([grid.p.T[grid.t.T], np.ones((*grid.t.T.shape, 1))], axis=2)
        weights = np.c_[new.centres(), np.ones(finer.nelements)] @ np.linalg.inv(corners)
        assert containing_elements(old, new).tolist() == weights.min(axis=2).argmax(axis=0).tolist()
        grid = finer


@pytest.mark.parametrize(("dimension", "space"), [(2, 2), (2, 3), (3, 3)])
def test_parents_among_stretched_quads_shells_and_bricks(dimension, space):
    coarse = np.array([0, 0.001, 0.003, 0.01, 1, 50])
    fine = np.interp(np.arange(16) / 3, np.arange(6), coarse)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(space, space)))[0][:dimension]
    old, new = (drama.Mesh(p @ turn, blocks) for p, blocks in (lattice([line] * dimension) for line in (coarse, fine)))
    expected = np.ravel_multi_index(tuple(np.indices([15] * dimension) // 3), [5] * dimension)
    assert containing_elements(old, new).tolist() == expected.ravel().tolist()


def test_old_nodes_keep_their_owner_and_new_ones_go_to_a_user():
    grid, random = skfem.MeshTri().refined(3), np.random.default_rng(0)
    old, new = as_mesh(grid), as_mesh(grid.refined(np.arange(0, 128, 5)))
    elements, nodes = random.integers(0, 5, 128), np.zeros(old.node_count, int)
    nodes[grid.t] = elements
    inherited = drama.inherit(old, drama.Partition(elements, nodes, 5), new)
    assert inherited.nodes[: old.node_count].tolist() == nodes.tolist()
    for node, owner in enumerate(inherited.nodes):
        assert owner in inherited.elements[(new.blocks[0].nodes == node).any(axis=1)]


def test_given_parents_and_ids_need_no_points():
    old = drama.Mesh(None, [drama.Elements("line", [[0, 1], [1, 2]])], node_ids=[10, 20, 30])
    blocks = [
        drama.Elements("line", [[3, 2], [2, 0], [0, 1]]),
        drama.Elements("virtual", [[3, 1], [1, 3]]),
        drama.Elements("virtual", [[1, 3]], follows=1),
    ]
    new = drama.Mesh(None, blocks, node_ids=[25, 30, 20, 10])
    partition = drama.Partition([1, 2], [1, 2, 2], 3)
    inherited = drama.inherit(old, partition, new, parents=[0, 1, 1, -1, -1, 1])
    assert (inherited.elements.tolist(), inherited.nodes.tolist()) == ([1, 2, 2, 1, 2, 1], [2, 2, 2, 1])
    for parents, message in ((None, "need points"), ([0, 1], "6 new elements"), ([2] * 6, "out of range")):
        with pytest.raises(ValueError, match=message):
            drama.inherit(old, partition, new, parents)
