"""Join the sides of a periodic mesh, given the pairs of nodes that are one."""

import numpy as np

from drama_py.files.contents import Contents
from drama_py.files.virtual import next_element_id
from drama_py.mesh.elements import Elements
from drama_py.mesh.matching import first_equal
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.sides import PAD, faces_of
from drama_py.mesh.uniform_costs import uniform_costs

PERIODIC = "periodic"


def with_periodic_pairs(contents: Contents, pairs: np.ndarray) -> Contents:
    """Each pair becomes a virtual element, and the cells across the boundary become neighbours."""
    mesh, pairs = contents.mesh, np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)
    if not len(pairs):
        return contents
    links = Elements("virtual", pairs, PERIODIC, ids=next_element_id(mesh) + np.arange(len(pairs)), weightless=True)
    joined = Mesh(mesh.points, [*mesh.blocks, links], node_ids=mesh.node_ids, neighbours=_neighbours(mesh, pairs))
    note = (
        f"its {len(pairs)} periodic node pairs are weightless virtual elements of the type {PERIODIC!r}; "
        "costs of your own must give that type `element_node` bytes to join the sides"
    )
    costs = uniform_costs(joined, linking=True)
    return Contents(joined, costs=costs, notes=[*contents.notes, note], added=len(pairs))


def _neighbours(mesh: Mesh, pairs: np.ndarray) -> np.ndarray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    assert mesh.element_ids is not None
    joined = coo_array((np.ones(len(pairs)), tuple(pairs.T)), (mesh.node_count,) * 2)
    same = connected_components(joined, directed=False)[1]
    faces = faces_of(mesh, np.isin(np.arange(mesh.node_count), pairs))
    real = np.repeat([not block.weightless for block in mesh.blocks], np.diff(mesh.block_starts))[faces.elements]
    elements, nodes = faces.elements[real], faces.nodes[real]
    twins = first_equal(nodes)
    outer = np.bincount(twins, minlength=len(twins))[twins] == 1
    elements, nodes = elements[outer], nodes[outer]
    across = elements[first_equal(np.sort(np.where(nodes == PAD, PAD, same[nodes]), axis=1))]
    return mesh.element_ids[np.column_stack([across, elements])[across != elements]]
