"""Small meshes and graphs for tests."""

import numpy as np
import scipy.sparse as sp

import drama_py as drama


def quad_grid(columns, rows):
    numbers = np.arange((columns + 1) * (rows + 1)).reshape(columns + 1, rows + 1)
    quads = np.stack([numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]], axis=2)
    return np.indices(numbers.shape, dtype=float).reshape(2, -1).T, quads.reshape(-1, 4)


def plate(columns, rows, **options):
    points, quads = quad_grid(columns, rows)
    return drama.Mesh(points, [drama.Elements("quad", quads, **options)])


def grid_graph(columns, rows):
    def line(count):
        return sp.csr_array(sp.diags([1.0, 1.0], offsets=[-1, 1], shape=(count, count)))

    return sp.csr_array(sp.kronsum(line(rows), line(columns), format="csr"))


def one_phase(ops, **machine):
    """Costs in which these element types have these operations and need their nodes."""
    return drama.CostModel([phase("solve", ops)], **machine)


def phase(name, ops, **more):
    return drama.Phase(name, element_ops=ops, element_node={(kind, "node"): 48 for kind in ops}, **more)


def cut(graph, owners):
    edges = graph.tocoo()
    return edges.data[owners[edges.row] != owners[edges.col]].sum() / 2


def imbalance(weights, owners, parts):
    columns = np.asarray(weights, float).reshape(len(owners), -1).T
    return max(np.bincount(owners, column).max() * parts / column.sum() for column in columns if column.any())
