"""Generated meshes of about a given number of elements."""

import numpy as np
from series import tetrahedral_box

import drama_py as drama
from drama_py.mesh.box_beam import crushed_box_beam


def plate(count: int) -> drama.Mesh:
    """Irregular triangles on a plate with two holes."""
    from scipy.spatial import Delaunay

    side = round((count / 3) ** 0.5)
    points = np.indices((side * 3 // 2, side)).reshape(2, -1).T / side
    points += np.random.default_rng(0).uniform(-0.4, 0.4, points.shape) / side
    triangles = Delaunay(points).simplices
    centres, widths = points[triangles].mean(axis=1), np.ptp(points[triangles], axis=1).max(axis=1)
    holes = (np.linalg.norm(centres - [0.4, 0.6], axis=1) < 0.2) | (np.linalg.norm(centres - [1.1, 0.3], axis=1) < 0.12)
    used, triangles = np.unique(triangles[~holes & (widths < 3 / side)], return_inverse=True)
    return drama.Mesh(points[used], [drama.Elements("triangle", triangles.reshape(-1, 3))])


def box(count: int, *proportions: int) -> drama.Mesh:
    cells = np.multiply(proportions, (count / 6 / np.prod(proportions)) ** (1 / 3))
    points, tetra = tetrahedral_box(*np.maximum(cells.round().astype(int), 1))
    return drama.Mesh(points, [drama.Elements("tetra", tetra)])


def beam(count: int) -> drama.Mesh:
    around = round((count / 3) ** 0.5)
    whole = next(crushed_box_beam(around, 3 * around, 1))
    return drama.Mesh(whole.points, whole.blocks[:1])
