"""Regular meshes for the tests of mapping."""

import numpy as np

import drama_py as drama


def sheet(rows, columns, **more):
    numbers = np.arange((rows + 1) * (columns + 1)).reshape(rows + 1, -1)
    quads = np.stack([numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]], -1).reshape(-1, 4)
    return drama.Mesh(np.indices(numbers.shape, float).reshape(2, -1).T, [drama.Elements("quad", quads, **more)])


def long_box(length, side):
    numbers = np.arange((length + 1) * (side + 1) ** 2).reshape(length + 1, side + 1, side + 1)
    bottom = [(0, 0), (1, 0), (1, 1), (0, 1)]
    corners = [numbers[x : x + length, y : y + side, z : z + side] for z in (0, 1) for x, y in bottom]
    bricks = drama.Elements("hexahedron", np.stack(corners, -1).reshape(-1, 8))
    return drama.Mesh(np.indices(numbers.shape, float).reshape(3, -1).T, [bricks])


def costs_on(**machine):
    return drama.CostModel.uniform(["quad", "hexahedron"], ["node"]).replace(**machine)
