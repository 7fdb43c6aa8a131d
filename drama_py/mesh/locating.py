"""Find the element of one mesh that contains the centre of each element of another."""

import numpy as np

from drama_py.mesh.mesh import Mesh
from drama_py.mesh.shapes import Shape

INSIDE = 1e-9  # how far outside a simplex, in its own size, still counts as inside
PAIRS_AT_ONCE = 1 << 18


def containing_elements(old: Mesh, new: Mesh) -> np.ndarray:
    """For each real element of `new`, the element of `old` of the same dimension round its centre, or else a near one.

    It is -1 for virtual elements, and where `old` has no element of that dimension.
    """
    if old.points is None or new.points is None or old.points.shape[1] != new.points.shape[1]:
        raise ValueError("without parents=, both meshes need points, with the same number of coordinates")
    parents, centres = np.full(new.element_count, -1), new.centres()
    dimensions = np.repeat([-1 if b.virtual else b.topology.dimension for b in new.blocks], np.diff(new.block_starts))
    for dimension in np.unique(dimensions[dimensions >= 0]):
        simplices, elements = [], []
        for start, block in zip(old.block_starts, old.blocks, strict=False):
            if len(block) and not block.virtual and block.topology.dimension == dimension:
                for corners in _simplices(block.topology):
                    simplices.append(block.nodes[:, corners])
                    elements.append(start + np.arange(len(block)))
        if simplices:
            children = dimensions == dimension
            found = _locate(old.points[np.concatenate(simplices)], centres[children])
            parents[children] = np.concatenate(elements)[found]
    return parents


def _simplices(shape: Shape) -> list[list[int]]:
    """A shape cut into a fan from its first corner to the faces that do not touch that corner."""
    far = [face for face in shape.faces if 0 not in face]
    if shape.dimension == 3:
        return [[0, face[0], *face[at : at + 2]] for face in far for at in range(1, len(face) - 1)]
    return [[0, *face] for face in far] or [[0]]


def _locate(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The simplex that each point is least outside of. `corners` is [simplices, corners, coordinates]."""
    from scipy.spatial import KDTree

    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    edges = corners[:, 1:] - corners[:, :1]
    to_weights = np.linalg.pinv(edges) if edges.size else edges.transpose(0, 2, 1)

    def outside(simplex: np.ndarray, point: np.ndarray) -> np.ndarray:
        offset = points[point] - corners[simplex, 0]
        weights = np.einsum("pc,pcw->pw", offset, to_weights[simplex])
        off_plane = np.linalg.norm(offset - np.einsum("pw,pwc->pc", weights, edges[simplex]), axis=1)
        beyond = np.maximum((-weights).max(axis=1, initial=0), weights.sum(axis=1) - 1)
        return beyond + off_plane / np.maximum(radii[simplex], 1e-100)

    best = KDTree(centres).query(points)[1]
    miss = outside(best, np.arange(len(points)))
    # In a graded mesh the nearest centre is often a small neighbour's, so each simplex checks all within its reach.
    doubtful = np.flatnonzero(miss > INSIDE)
    tree = KDTree(points[doubtful])
    reach = tree.query_ball_point(centres, radii, return_length=True)
    active = np.flatnonzero(reach)
    for batch in np.split(active, np.flatnonzero(np.diff(np.cumsum(reach[active]) // PAIRS_AT_ONCE)) + 1):
        if len(batch):
            point = doubtful[np.concatenate(tree.query_ball_point(centres[batch], radii[batch]))]
            simplex = np.repeat(batch, reach[batch])
            distance = outside(simplex, point)
            np.minimum.at(miss, point, distance)
            nearest = distance == miss[point]
            best[point[nearest]] = simplex[nearest]
    return best
