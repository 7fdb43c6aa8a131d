"""A mesh's graphs, as symmetric SciPy CSR arrays of int32 ones with sorted indices and an empty diagonal.

None of these calls is collective: under MPI they describe the rank's own piece.
"""

from typing import TYPE_CHECKING

import numpy as np

from drama_py.mesh.hanging import hanging_pairs, open_faces
from drama_py.mesh.matching import distinct, equal_pairs
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.sides import Sides, edges_of, faces_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

LARGEST_CLIQUE = 1024  # elements on one face


def combined_graph(mesh: Mesh) -> "csr_array":
    """The elements and then the nodes, with an edge from every element, real or virtual, to each of its nodes.

    The result is a symmetric SciPy `csr_array` of ones, which is 0 by 0 for an empty mesh.
    """
    starts, nodes = _checked(mesh).incidence()
    elements = np.repeat(np.arange(mesh.element_count, dtype=np.int32), np.diff(starts))
    count = mesh.element_count + mesh.node_count
    return _symmetric(elements, np.add(nodes, mesh.element_count, dtype=np.int32 if count < 2**31 else np.int64), count)


def dual_graph(mesh: Mesh) -> "csr_array":
    """The elements, joined where they share a face: a side of two solids, an edge of two shells, an end of two lines.

    Faces match by their distinct corners, so shapes and orders mix freely and a collapsed face joins nothing.
    All the shells on one edge are neighbours. Elements of different dimensions are not, nor are virtual ones.
    The mesh's `neighbours` are joined too, and so are elements across the hanging nodes that its points show.
    More than 1,024 elements on one face, such as the spokes of a rigid spider, are joined in a chain, not each to each.

    The result is a symmetric SciPy `csr_array` of ones, which is 0 by 0 for an empty mesh.

    Raises:
        ValueError: if the points show that a block's corners are not in VTK's order.
    """
    return graph_of_faces(mesh, faces_of(_checked(mesh)), LARGEST_CLIQUE)


def graph_of_faces(mesh: Mesh, faces: Sides, most: float = np.inf) -> "csr_array":
    """The dual graph as far as these of the mesh's faces, and its `neighbours`, make it.

    More than `most` elements on one face are joined in a chain.
    """
    earlier, later = equal_pairs(faces.nodes, most)
    one, other = faces.elements[earlier], faces.elements[later]
    if mesh.points is not None:
        unmatched = np.ones(len(faces.nodes), bool)
        unmatched[earlier] = unmatched[later] = False
        coarse, fine = hanging_pairs(open_faces(faces, unmatched, mesh.points, None))
        one, other = (np.append(one, coarse), np.append(other, fine)) if len(fine) else (one, other)
    del earlier, later
    if mesh.neighbours is not None:
        named = mesh.neighbour_indices()
        named = named[named.min(axis=1) >= 0]
        one, other = np.append(one, named[:, 0]), np.append(other, named[:, 1])
    apart = one != other
    return _symmetric(one[apart], other[apart], mesh.element_count)


def nodal_graph(mesh: Mesh) -> "csr_array":
    """The nodes, joined along the edges of real elements.

    The two corners of an edge are joined at any order. A second-order mid-side node is joined to both of them.
    Any other node of an element (in a face, inside, or of third order and above) is joined to all its corners.

    The result is a symmetric SciPy `csr_array` of ones, which is 0 by 0 for an empty mesh.

    Raises:
        ValueError: if the points show that a block's corners are not in VTK's order.
    """
    ends = edges_of(_checked(mesh)).nodes.reshape(-1, 2)
    ends = ends[distinct(ends)[0]]
    return _symmetric(ends[:, 0], ends[:, 1], mesh.node_count)


def _checked(mesh: Mesh) -> Mesh:
    if not isinstance(mesh, Mesh):
        raise ValueError(f"mesh is a {type(mesh).__name__}, not a Mesh")
    return mesh


def _symmetric(one: np.ndarray, other: np.ndarray, count: int) -> "csr_array":
    from scipy.sparse import csr_array

    ends = np.concatenate([other, one]), np.concatenate([one, other])
    graph = csr_array((np.ones(len(ends[0]), np.int32), ends), shape=(count, count))
    graph.data[:] = 1
    return graph
