"""Meshes with hanging nodes, and their true face neighbours, found on the lattice before it is bent."""

import itertools

import numpy as np

import drama_py as drama

TREE_SHAPES = ("quad", "triangle", "hexahedron", "wedge")
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
HALVES = [[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]]


def _cells(dimension: int, random) -> list[tuple[np.ndarray, int]]:
    """A quadtree or octree in which sizes of 8 down to 1 meet."""
    children = np.array(list(itertools.product((0, 1), repeat=dimension)))
    pending, cells = [(8 * child, 8) for child in children], []
    while pending:
        origin, size = pending.pop()
        if size > 1 and (not cells or random.random() < 1.1 / dimension**1.5):
            pending += [(origin + size // 2 * child, size // 2) for child in children]
        else:
            cells.append((origin, size))
    return cells


def refined_tree(shape: str, seed: int) -> tuple[drama.Mesh, np.ndarray]:
    """A mesh, shuffled and bent in space, and its dual graph as a dense mask."""
    random, solid = np.random.default_rng(seed), shape in ("hexahedron", "wedge")
    outlines = HALVES if shape in ("triangle", "wedge") else [SQUARE]
    outlines = [[(*corner, z) for z in (0, 1) for corner in each] for each in outlines] if solid else outlines
    cells = _cells(2 + solid, random)
    corners = np.array([origin + size * np.array(each) for origin, size in cells for each in outlines])

    # Two elements are neighbours where they own points of a fine lattice that are one step apart. Across the steps,
    # the points lie in the middle of the smallest cells, so that no step cuts a triangle's corner.
    graph = np.zeros((len(corners), len(corners)), bool)
    for axis in range(2 + solid):
        x, y = np.indices((32,) * (2 + solid))[:2] / 2 + 0.25
        x, y = (x // 1 + 0.5, y) if axis == 1 else (x, y // 1 + 0.5)
        image = np.zeros(x.shape, int)
        for cell, (origin, size) in enumerate(cells):
            box = tuple(slice(2 * low, 2 * (low + size)) for low in origin)
            image[box] = cell * len(outlines) + (y[box] - origin[1] > x[box] - origin[0]) * (len(outlines) - 1)
        graph[np.delete(image, 0, axis), np.delete(image, -1, axis)] = True
    graph = (graph | graph.T) & ~np.eye(len(graph), dtype=bool)

    points, nodes = np.unique(corners.reshape(-1, 2 + solid), axis=0, return_inverse=True)
    order = random.permutation(len(points))
    x, y, z = np.pad(points, ((0, 0), (0, 1 - solid))).T[:, order] * 1.0
    # Lines along the axes stay straight, as hanging nodes do, while quadrilateral faces warp.
    z += x * y / 40 * (len(outlines) == 1)
    points = (
        np.column_stack([x, 0.4 * y + 0.2 * x, z])
        @ np.linalg.qr(random.normal(size=(3, 3)))[0]
        * 10.0 ** (seed % 7 - 3)
    )
    block = drama.Elements(shape, np.argsort(order)[nodes.reshape(corners.shape[:2])], ids=np.arange(len(corners)))
    return drama.Mesh(points, [block], node_ids=np.arange(len(points))), graph
