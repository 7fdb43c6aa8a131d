"""Nodes near segments in one process, against brute force."""

import numpy as np
import pytest
from contact_scenes import collision, true_pairs, two_sheets

import drama_py as drama
from drama_py import contact


@pytest.mark.parametrize("seed", range(8))
def test_pairs_are_those_of_brute_force(seed):
    surface, gap, skip = contact.find_surface(collision(seed, 2 + seed % 2)), 0.3 + 0.15 * seed, seed % 4 > 1
    expected = true_pairs(surface, gap, skip)
    pairs = contact.find_pairs(surface, gap, nearest=False, skip_neighbours=skip)
    assert len(pairs) == len(expected) > 0
    assert pairs.distances == pytest.approx([expected[tuple(ids)] for ids in pairs.node_ids.tolist()])
    assert np.array_equal(surface.mesh.node_ids[pairs.nodes], pairs.node_ids)
    nearest = contact.find_pairs(surface, gap, skip_neighbours=skip)
    assert np.array_equal(nearest.nodes, pairs.nodes[np.unique(pairs.nodes[:, 0], return_index=True)[1]])


@pytest.mark.parametrize(("distance", "gap", "count"), [(0.25, 0.25, 50), (0.25, 0.24, 0), (0, 0, 50), (9, 1.5, 0)])
def test_the_gap_is_inclusive_and_a_flat_sheet_does_not_touch_itself(distance, gap, count):
    pairs = contact.add_contact_elements(two_sheets(distance), gap).blocks[-1]
    assert (pairs.shape, pairs.nodes.shape, pairs.follows) == ("virtual", (count, 5), 0)


def test_a_new_search_follows_the_points_and_replaces_the_old_pairs():
    mesh = contact.add_contact_elements(two_sheets(0.1), 0.2)
    tilted = mesh.points.copy()
    tilted[25:, 2] += tilted[25:, 0]
    after = contact.find_pairs(contact.find_surface(mesh), 0.2, tilted).to_mesh()
    assert [len(elements) for elements in after.blocks] == [32, 10]
    assert np.array_equal(after.points, tilted)


def test_a_sliver_is_no_nearer_than_its_ends():
    points = np.outer([0, 0.3, 1, 1.4], [0.1, 0.7, 0.3]) + 0.1
    mesh = drama.Mesh(points, [drama.Elements("triangle", [[0, 1, 2]]), drama.Elements("vertex", [[3]])])
    assert contact.find_pairs(contact.find_surface(mesh), 1).distances == pytest.approx([0.4 * 0.59**0.5])


def test_no_contact_nodes_is_ordinary():
    for mesh in (drama.Mesh(None, []), drama.Mesh(np.eye(2), [])):
        assert contact.add_contact_elements(mesh, 1).element_count == 0
        assert len(contact.deliver_segments(contact.find_surface(mesh))) == 0


def test_bad_input_is_named():
    surface = contact.find_surface(two_sheets(0.1))
    pairs = contact.find_pairs(surface, 0.2)
    for message, call in {
        "gap is -0.1": lambda: contact.find_pairs(surface, -0.1),
        "margin is nan": lambda: contact.deliver_segments(surface, np.nan),
        r"points\[0, 0\] is nan": lambda: contact.find_pairs(surface, 1, np.full((50, 3), np.nan)),
        r"shape \(50, 2\)": lambda: contact.find_pairs(surface, 1, np.zeros((50, 2))),
        "what find_surface returns": lambda: contact.find_pairs(surface.mesh, 1),
        "there are 50 nodes": lambda: pairs.gather(np.zeros(3)),
        r"needs shape \(50, 5, 3\)": lambda: pairs.scatter_add(np.zeros((50, 3)), np.zeros((50, 3))),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
