"""Segments and contact nodes in one process."""

import numpy as np
import pytest
from contact_scenes import TETRAHEDRA, block, collision, outer_faces

import drama_py as drama
from drama_py import contact


def enclosed_volume(surface):
    a, b, c, d = surface.mesh.points[surface.segments].swapaxes(0, 1)
    return (a * (np.cross(b, c) + np.cross(c, d))).sum() / 6


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("share_left", [1, 0.7, 0])
def test_segments_are_the_shells_and_the_faces_used_once(dimension, share_left):
    mesh = collision(0, dimension)
    alive = np.random.default_rng(0).random(mesh.element_count) < share_left
    surface = contact.find_surface(mesh, alive=alive)
    expected = outer_faces(mesh, alive)
    assert len(surface.segments) == len(expected)
    assert set(zip(surface.elements.tolist(), map(frozenset, surface.segments.tolist()), strict=True)) == expected
    particles = mesh.blocks[-1].nodes[alive[-10:]]
    assert np.array_equal(surface.nodes, np.union1d(surface.segments, particles))


@pytest.mark.parametrize(
    ("shape", "pieces"),
    [
        ("hexahedron", [range(8)]),
        ("tetra", TETRAHEDRA),
        ("wedge", [(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)]),
        ("hexahedron", [(*tetra, *tetra[-1:] * 4) for tetra in TETRAHEDRA]),
        ("hexahedron", [(0, 1, 1, 2, 4, 5, 5, 6), (0, 2, 3, 0, 4, 6, 7, 4)]),
    ],
)
def test_faces_point_outwards_and_triangles_repeat_their_last_node(shape, pieces):
    points, cells = block(2, 3, 4)
    surface = contact.find_surface(drama.Mesh(points + 1, drama.Elements(shape, np.vstack(cells[:, pieces]))))
    assert enclosed_volume(surface) == pytest.approx(24)
    assert all(len(set(segment[:3])) == 3 and segment[3] not in segment[:2] for segment in surface.segments)


def test_a_type_that_is_not_chosen_still_covers_its_neighbours():
    points, cells = block(2, 1, 1)
    faces = drama.Elements("quad", cells[:1, :4], "wall", weightless=True)
    mesh = drama.Mesh(points, [drama.Elements("hexahedron", cells, ["steel", 7]), faces])
    assert contact.find_surface(mesh, 7).elements.tolist() == [1] * 5
    assert contact.find_surface(mesh, ["steel", "wall"]).elements.tolist() == [0] * 5 + [2]
    assert len(contact.find_surface(mesh).segments) == 10
    assert len(contact.find_surface(mesh, []).nodes) == 0


def test_a_polygon_is_a_fan_of_segments():
    mesh = drama.Mesh(np.random.default_rng(0).random((5, 3)), drama.Elements("polygon", [range(5)]))
    assert contact.find_surface(mesh).segments.tolist() == [[0, 1, 2, 3], [0, 3, 4, 4]]


def test_bad_input_is_named():
    mesh = collision(0)
    for message, call in {
        "types names 'steel'": lambda: contact.find_surface(mesh, "steel"),
        "alive has length 1": lambda: contact.find_surface(mesh, alive=[True]),
        "a boolean for each": lambda: contact.find_surface(mesh, alive=np.arange(mesh.element_count)),
        "needs coordinates": lambda: contact.find_surface(drama.Mesh(None, mesh.blocks)),
        "2 or 3 coordinates": lambda: contact.find_surface(drama.Mesh(mesh.points[:, 0], mesh.blocks)),
        "more than once": lambda: contact.find_surface(drama.Mesh(np.eye(2), [], node_ids=[4, 4])),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
