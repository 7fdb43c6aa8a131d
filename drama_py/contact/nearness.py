"""The local search: which of a rank's contact nodes lie within a gap of which segments."""

import math
from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step
from drama_py.contact.induction import induce
from drama_py.contact.search import Segments, bounds
from drama_py.contact.tree import hits, tree_of
from drama_py.mesh.matching import MISSING, positions
from drama_py.mesh.vectors import Vector, cross, dot, in_space, minus, vector_at

SLIVER = 1e-20  # the squared sine of an angle below which a triangle has no plane to speak of


class Near(NamedTuple):
    nodes: np.ndarray
    segments: np.ndarray
    distances: np.ndarray


class _Scene(NamedTuple):
    points: np.ndarray
    ids: np.ndarray
    corners: np.ndarray  # four rows for each segment
    corner_ids: np.ndarray
    ring_starts: np.ndarray  # the segments round node n are rings[ring_starts[n]:ring_starts[n + 1]]
    rings: np.ndarray
    reach: np.ndarray  # per node: the greatest distance that is still of interest


def near(
    points: np.ndarray, ids: np.ndarray, segments: Segments, gap: float, nearest: bool, skip_neighbours: bool
) -> Near:
    """Pairs sorted by node and then by distance. Ties go by ids, so the ranks' layout does not matter."""
    count = len(points)
    tree = tree_of(*induce(points, np.zeros(count, np.int32), 1), np.arange(count))
    corners = segments.points.reshape(-1, points.shape[1])
    rings = _rings(ids, segments.node_ids if skip_neighbours else segments.node_ids[:0])
    scene = _Scene(in_space(points), ids, in_space(corners), segments.node_ids, *rings, np.full(count, gap))
    found = [Near(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))]
    for rows, nodes in hits(tree, *bounds(segments.points), gap):
        distances = np.empty(len(rows))
        kept = _keep_near(scene, nodes, rows, distances, nearest)
        found.append(Near(nodes[:kept].copy(), rows[:kept].copy(), distances[:kept].copy()))
    nodes, rows, distances = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort([*segments.node_ids[rows].T[::-1], distances, nodes])
    if nearest:
        order = order[np.diff(nodes[order], prepend=-1) > 0]
    return Near(nodes[order], rows[order], distances[order])


def _rings(ids: np.ndarray, corner_ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each node's own segments. All were delivered here, since their boxes hold the node."""
    nodes = positions(ids, corner_ids.ravel())
    corners = np.flatnonzero(nodes != MISSING)
    sizes = np.bincount(nodes[corners] + 1, minlength=len(ids) + 1)
    return np.cumsum(sizes), corners[np.argsort(nodes[corners])] // 4


@lean_kernel
def _keep_near(scene: _Scene, nodes: np.ndarray, segments: np.ndarray, distances: np.ndarray, nearest: bool) -> int:
    """Move the candidates that are near enough to the front, and count them."""
    kept = 0
    for candidate in range(len(nodes)):
        node, segment = nodes[candidate], segments[candidate]
        if _has_corner(scene, segment, scene.ids[node]):
            continue
        distance = _distance(scene, node, segment)
        if distance <= scene.reach[node] and not _in_ring(scene, node, segment):
            nodes[kept], segments[kept], distances[kept] = node, segment, distance
            kept += 1
            if nearest:
                scene.reach[node] = distance
    return kept


@step
def _has_corner(scene: _Scene, segment: int, wanted: int) -> bool:
    found = False
    for corner in range(4):
        found |= scene.corner_ids[segment, corner] == wanted
    return found


@step
def _in_ring(scene: _Scene, node: int, segment: int) -> bool:
    for link in range(scene.ring_starts[node], scene.ring_starts[node + 1]):
        for corner in range(4):
            if _has_corner(scene, segment, scene.corner_ids[scene.rings[link], corner]):
                return True
    return False


@step
def _distance(scene: _Scene, node: int, segment: int) -> float:
    """To the nearer of the triangles 0 1 2 and 0 2 3, either of which may have collapsed."""
    point, first = vector_at(scene.points, node), 4 * segment
    squared = math.inf
    for second in range(first + 1, first + 3):
        a = minus(vector_at(scene.corners, first), point)
        b = minus(vector_at(scene.corners, second), point)
        c = minus(vector_at(scene.corners, second + 1), point)
        squared = min(squared, _squared_to_triangle(a, b, c))
    return math.sqrt(squared)


@step
def _squared_to_triangle(a: Vector, b: Vector, c: Vector) -> float:
    """From the origin: to the plane if the origin lies over the triangle, or else to the nearest edge."""
    one, other = minus(b, a), minus(c, a)
    normal = cross(one, other)
    over = dot(normal, normal) > SLIVER * dot(one, one) * dot(other, other)
    squared = math.inf
    for _ in range(3):
        edge = minus(b, a)
        over &= dot(cross(a, edge), normal) >= 0
        along = min(max(-dot(a, edge) / max(dot(edge, edge), 1e-300), 0.0), 1.0)
        foot = a[0] + along * edge[0], a[1] + along * edge[1], a[2] + along * edge[2]
        squared = min(squared, dot(foot, foot))
        a, b, c = b, c, a
    height = dot(a, normal)
    return min(squared, height * height / dot(normal, normal)) if over else squared
