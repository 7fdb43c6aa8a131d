"""What coordinates show about faces: hanging nodes, and corners in tensor order."""

import numpy as np
import pytest
from mpi.samples import grid
from trees import TREE_SHAPES, refined_tree

import drama_py as drama

pytestmark = pytest.mark.filterwarnings("error")
TENSOR = [0, 1, 3, 2, 4, 5, 7, 6]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("shape", TREE_SHAPES)
def test_faces_across_hanging_nodes_are_found(shape, seed):
    mesh, graph = refined_tree(shape, seed)
    assert np.array_equal(drama.dual_graph(mesh).toarray(), graph)
    assert drama.dual_graph(drama.Mesh(None, mesh.blocks)).sum() < graph.sum()


@pytest.mark.parametrize(("welded", "pairs"), [((), 1), ((0,), 1), ((0, 1), 3)])
def test_only_a_face_that_shares_all_its_corners_hangs(welded, pairs):
    """Two fine squares lie on a coarse one: as another body, beyond a crack's tip, or refined from the same mesh."""
    points = [(0, 0), (2, 0), (2, -2), (0, -2), (0, 0), (2, 0), (1, 0), (0, 1), (1, 1), (2, 1)]
    left, right = (end if end in welded else 4 + end for end in (0, 1))
    mesh = drama.Mesh(points, [drama.Elements("quad", [(0, 3, 2, 1), (left, 6, 8, 7), (6, right, 9, 8)])])
    assert drama.dual_graph(mesh).sum() == 2 * pairs


def slab(shape, side):
    points, quads = grid(side, side)
    if shape == "quad":
        return points, quads
    return np.concatenate([points, points + np.array([0, 0, 1])]), np.c_[quads, quads + len(points)]


@pytest.mark.parametrize(("shape", "side"), [("hexahedron", 1), ("hexahedron", 9), ("quad", 2), ("quad", 30)])
def test_tensor_order_is_named(shape, side):
    points, cells = slab(shape, side)
    points = (points + np.random.default_rng(side).normal(size=points.shape) / 20) * [1e-3, -1e-3, 1e-3]
    cells = cells[:, TENSOR[: cells.shape[1]]]
    with pytest.warns(UserWarning, match=f"block 0 .{shape}. has its corners in tensor order"):
        mesh = drama.Mesh(points, [drama.Elements(shape, cells)])
    for graph in (drama.dual_graph, drama.nodal_graph):
        with pytest.raises(ValueError, match="tensor order"):
            graph(mesh)
    assert drama.combined_graph(mesh).nnz == 2 * cells.size
    drama.dual_graph(drama.Mesh(points, [drama.Elements(shape, cells[:, TENSOR[: cells.shape[1]]])]))


@pytest.mark.parametrize("shape", ["quad", "hexahedron"])
def test_crushed_and_degenerate_elements_raise_no_alarm(shape):
    for seed in range(200):
        random, (points, cells) = np.random.default_rng(seed), slab(shape, (1, 2, 3, 8)[seed % 4])
        crumpled = points + random.normal(size=points.shape) * random.choice([0.3, 1, 100])
        collapsed = cells[:, [0, 1, 2, 2, 4, 5, 6, 6][: cells.shape[1]]]
        for moved in (crumpled, crumpled * [1, 1, 0], points * [0, 1, 1], 0 * points, -points):
            drama.Mesh(moved, [drama.Elements(shape, cells), drama.Elements(shape, collapsed)])
