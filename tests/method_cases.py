"""Meshes for the tests of the methods, and an independent count of pieces."""

import numpy as np
from mpi.samples import grid
from scipy.sparse.csgraph import connected_components

import drama_py as drama
from drama_py.balance.methods import METHODS

ALL = list(METHODS)
SINGLE_PHASE = ["rcb", "greedy", "sort"]
LINKS = {("shell", "node"): 48, ("plastic", "node"): 48, ("contact", "node"): 48}
OPS = {"shell": 1000, "plastic": 2000}
ONE_PHASE = drama.CostModel([drama.Phase("fe", OPS | {"contact": 500}, {"node": 100}, element_node=LINKS)])
TWO_PHASES = drama.CostModel([drama.Phase("fe", OPS, element_node=LINKS), drama.Phase("contact", {"contact": 5000})])


def plate(columns=48, rows=32, follows=None, **constraints):
    """A plate with a plastic band at one end, where it also has contact."""
    points, quads = grid(columns, rows)
    x = points[quads[:, 0], 0]
    touching = quads[x < columns / 5]
    blocks = [
        drama.Elements(
            "quad", quads, np.where(x < columns / 4, "plastic", "shell"), ids=np.arange(len(quads)), **constraints
        ),
        drama.Elements("virtual", touching[:, :3], "contact", ids=-1 - np.arange(len(touching)), follows=follows),
    ]
    return drama.Mesh(points, blocks, node_ids=3 * np.arange(len(points)))


def constrained_plate():
    """With a corner fixed to part 1, three groups, and contact that follows its first node."""
    fixed, groups = np.full((2, 32, 48), -1)
    fixed[:6, -6:] = 1
    groups[14:18, 4:8], groups[14:18, 22:26], groups[2:4, 10:16] = 0, 1, 2
    return plate(follows=0, fixed=fixed.ravel(), groups=groups.ravel())


def assert_obeys(mesh, partition):
    shells, pairs = mesh.blocks
    owners = partition.elements[: len(shells)]
    assert (owners[shells.fixed >= 0] == 1).all()
    assert all(len(set(owners[shells.groups == group])) == 1 for group in range(3))
    assert (partition.elements[len(shells) :] == partition.nodes[pairs.nodes[:, 0]]).all()


def strips(mesh, parts):
    """Equally wide strips along the first axis."""
    x = np.concatenate([mesh.points[block.nodes[:, 0], 0] for block in mesh.blocks])
    return drama.Partition((x * parts // (x.max() + 1)).astype(int), None, parts)


def pieces_in(adjacency, owners, parts):
    return [connected_components(adjacency[owners == part][:, owners == part])[0] for part in range(parts)]


def shell_pieces(mesh, partition):
    shells = len(mesh.blocks[0])
    return pieces_in(drama.dual_graph(mesh)[:shells, :shells], partition.elements[:shells], partition.parts)
