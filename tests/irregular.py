"""Seeded unstructured meshes and graphs."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay

import drama_py as drama


def simplices(points, seed, dimension=2, **options):
    """The Delaunay triangles or tetrahedra of so many random points in the unit box."""
    places = np.random.default_rng(seed).random((points, dimension))
    shape = "triangle" if dimension == 2 else "tetra"
    return drama.Mesh(places, [drama.Elements(shape, Delaunay(places).simplices, **options)])


def planar_graph(vertices, seed):
    """The edges of such triangles, with whole weights from 1 to 5, and the vertices' places."""
    mesh = simplices(vertices, seed)
    upper = sp.triu(drama.nodal_graph(mesh), format="csr").astype(float)
    upper.data[:] = np.random.default_rng(seed).integers(1, 6, upper.nnz)
    return sp.csr_array(upper + upper.T), mesh.points


def nearest_of_some(places, parts, seed):
    """Compact parts of very different sizes: each place goes to the nearest of a few that are drawn from them."""
    centres = np.random.default_rng(seed).choice(places, parts, replace=False)
    return np.linalg.norm(places[:, np.newaxis] - centres, axis=2).argmin(axis=1).astype(np.int32)
