"""Small seeded meshes for the contact tests, and the slow, plain answers to compare with."""

import itertools
from collections import Counter

import numpy as np

import drama_py as drama

HEXAHEDRON = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
TETRAHEDRA = [(0, 1, 2, 6), (0, 2, 3, 6), (0, 3, 7, 6), (0, 7, 4, 6), (0, 4, 5, 6), (0, 5, 1, 6)]


def block(*sides):
    """The points and the quadrilaterals or hexahedra of a box of unit cells."""
    numbers = np.arange(np.prod(np.add(sides, 1))).reshape(np.add(sides, 1))
    corners = [corner[: len(sides)] for corner in HEXAHEDRON[: 2 ** len(sides)]]
    cells = [numbers[tuple(slice(c, c + n) for c, n in zip(corner, sides, strict=True))].ravel() for corner in corners]
    return np.indices(numbers.shape, float).reshape(len(sides), -1).T, np.column_stack(cells)


def two_sheets(distance):
    flat, quads = block(4, 4)
    points = np.vstack([np.column_stack([flat, np.full(25, height)]) for height in (0, distance)])
    return drama.Mesh(points, drama.Elements("quad", np.vstack([quads, quads + 25])))


def collision(seed, dimension=3):
    """Crumpled bodies of several shapes that pass through each other, and some particles."""
    rng = np.random.default_rng(seed)
    (solid, cells), (sheet, quads) = block(*[3] * dimension), block(5, 4)
    if dimension == 3:
        bodies = [
            ("hexahedron", solid, cells),
            ("tetra", solid, cells[:, TETRAHEDRA].reshape(-1, 4)),
            ("quad", np.column_stack([sheet, np.ones(len(sheet))]), quads),
        ]
    else:
        bodies = [
            ("quad", sheet, quads),
            ("triangle", solid, cells[:, [(0, 1, 2), (0, 2, 3)]].reshape(-1, 3)),
            ("line", np.linspace([0, 0], [6, 5], 9), np.column_stack([np.arange(8), np.arange(1, 9)])),
        ]
    bodies.append(("vertex", 3 * rng.random((10, dimension)), np.arange(10)[:, None]))
    points, blocks = [], []
    for shape, own, nodes in bodies:
        ids = 1000 * len(blocks) + np.arange(len(nodes))
        blocks.append(drama.Elements(shape, nodes + sum(map(len, points)), ids=ids))
        points.append(own + rng.normal(0, 0.15, own.shape) + 2 * rng.random(dimension))
    count = sum(map(len, points))
    types = rng.choice(["free", "held"], count)
    return drama.Mesh(np.concatenate(points), blocks, node_ids=7 * rng.permutation(count) - 90, node_types=types)


def outer_faces(mesh, alive):
    """The element and the set of nodes of each segment."""
    dimension, faces, shells = mesh.points.shape[1], [], []
    rows = [(b.topology, nodes.tolist()) for b in mesh.blocks for nodes in b.nodes]
    for element, (shape, nodes) in itertools.compress(enumerate(rows), alive):
        if shape.dimension == dimension:
            faces += [(element, frozenset(nodes[corner] for corner in face)) for face in shape.faces]
        elif shape.dimension == dimension - 1:
            shells.append((element, frozenset(nodes)))
    uses = Counter(nodes for _, nodes in faces)
    return {(element, nodes) for element, nodes in faces if uses[nodes] == 1} | set(shells)


def distances_to(points, corners):
    """From all points to one segment: the least over the projections onto its corners, edges and triangles."""
    least = np.full(len(points), np.inf)
    for triangle, size in itertools.product([(0, 1, 2), (0, 2, 3)], (1, 2, 3)):
        for first, *others in itertools.combinations(triangle, size):
            spans, offsets = (corners[others] - corners[first]).T, (points - corners[first]).T
            steps = np.linalg.pinv(spans) @ offsets
            inside = (steps >= 0).all(axis=0) & (steps.sum(axis=0) <= 1)
            least = np.minimum(least, np.where(inside, np.linalg.norm(offsets - spans @ steps, axis=0), np.inf))
    return least


def true_pairs(surface, gap, skip_neighbours=False):
    """The distance of every node and segment within the gap, by their five ids."""
    points, ids, pairs = surface.mesh.points, surface.mesh.node_ids, {}
    for segment in surface.segments:
        distances = distances_to(points[surface.nodes], points[segment])
        barred = surface.segments[np.isin(surface.segments, segment).any(axis=1)] if skip_neighbours else segment
        close = (distances <= gap) & ~np.isin(surface.nodes, barred)
        for node, distance in zip(surface.nodes[close], distances[close], strict=True):
            pairs[tuple(ids[[node, *segment]].tolist())] = distance
    return pairs


def parts_in_boxes(points, owners, low, high):
    """Each box, with each part that has a point in it."""
    boxes, inside = np.nonzero(((points >= low[:, None]) & (points <= high[:, None])).all(axis=2))
    return set(zip(boxes.tolist(), owners[inside].tolist(), strict=True))


def assert_leaves_are_pure(tree, points, owners):
    """Sort the points down the tree by its boxes, which must be tight and apart along each cut's axis."""
    waiting, seen = [(0, np.arange(len(points)))], 0
    while waiting:
        node, rows = waiting.pop()
        seen += 1
        assert np.array_equal([tree.low[node], tree.high[node]], [points[rows].min(axis=0), points[rows].max(axis=0)])
        child, axis = tree.first_child[node], tree.axis[node]
        if child < 0:
            assert set(owners[rows].tolist()) == {tree.part[node]}
            continue
        assert len(set(owners[rows].tolist())) > 1
        if axis >= 0:
            assert tree.high[child, axis] < tree.low[child + 1, axis]
            below = points[rows, axis] <= tree.high[child, axis]
        else:
            assert np.array_equal(tree.low[node], tree.high[node])
            below = np.isin(owners[rows], parts_under(tree, child))
        waiting += [(child, rows[below]), (child + 1, rows[~below])]
    assert seen == len(tree)


def parts_under(tree, node):
    child = tree.first_child[node]
    return [tree.part[node]] if child < 0 else parts_under(tree, child) + parts_under(tree, child + 1)
