"""The decision tree in one process."""

import numpy as np
import pytest
from contact_scenes import assert_leaves_are_pure, parts_in_boxes

from drama_py import contact


def labelled_points(seed):
    """Smooth or random parts, on a coarse lattice where many points coincide or off it."""
    rng = np.random.default_rng(seed)
    points = rng.random((int(rng.integers(1, 400)), 2 + seed % 2))
    owners = np.linalg.norm(points[:, None] - rng.random((6, points.shape[1])), axis=2).argmin(axis=1)
    return (np.round(points * 4) if seed % 3 == 0 else 4 * points), (
        rng.permutation(owners) if seed % 5 < 2 else owners
    )


@pytest.mark.parametrize("seed", range(30))
def test_no_part_in_a_box_is_missed(seed):
    (points, owners), rng = labelled_points(seed), np.random.default_rng(seed)
    tree = contact.build_tree(points, owners)
    assert_leaves_are_pure(tree, points, owners)
    low = np.round(rng.uniform(-1, 4, (200, points.shape[1])) * 4) / 4
    high, margin = low + rng.integers(0, 4, low.shape) / 4, seed % 4 / 4
    reach = tree.reach(low, high, margin)
    found = set(zip(reach.boxes.tolist(), reach.parts.tolist(), strict=True))
    assert len(found) == len(reach.boxes)
    assert found >= parts_in_boxes(points, owners, low - margin, high + margin)
    overlap = ((tree.low <= high[:, None] + margin) & (tree.high >= low[:, None] - margin)).all(axis=2)
    assert found == {(box, tree.part[leaf]) for box, leaf in np.argwhere(overlap & (tree.part >= 0))}


@pytest.mark.parametrize("seed", range(1, 16))
def test_the_root_has_the_highest_splitting_index(seed):
    points, owners = labelled_points(seed)

    def index(axis, cut):
        below = points[:, axis] <= cut
        return sum(np.linalg.norm(np.bincount(owners[side])) for side in (below, ~below))

    tree = contact.build_tree(points, owners)
    best = max(index(axis, cut) for axis in range(points.shape[1]) for cut in np.unique(points[:, axis])[:-1])
    assert index(tree.axis[0], tree.high[1, tree.axis[0]]) == pytest.approx(best, rel=1e-12)


@pytest.mark.parametrize("axis", range(3))
def test_the_widest_of_equally_good_gaps_is_cut(axis):
    points = np.array([[0, 0, 0], [1, 1, 1], [2, 2, 2], [9, 9, 9.0]])
    points[2, axis] = 3
    assert contact.build_tree(points, [0, 0, 1, 1]).axis[0] == axis


def test_all_parts_at_one_point_are_reached():
    tree = contact.build_tree(np.ones((500, 3)), np.arange(500) % 50)
    assert len(tree) == 99
    assert tree.reach([[1, 1, 1]], [[1, 1, 1]]).parts.tolist() == list(range(50))


def test_alternating_parts_give_a_shallow_tree():
    tree = contact.build_tree(np.arange(8000.0).reshape(-1, 2), np.arange(4000) % 2)
    level, depth = np.array([0]), 0
    while len(level):
        children = tree.first_child[level][tree.first_child[level] >= 0]
        level, depth = np.concatenate([children, children + 1]), depth + 1
    assert depth < 70


def test_an_answer_longer_than_one_batch_is_whole():
    tree = contact.build_tree(np.random.default_rng(0).random((600, 2)), np.arange(600))
    reach = tree.reach(np.zeros((1000, 2)), np.ones((1000, 2)))
    assert np.array_equal(np.sort(reach.boxes * 600 + reach.parts), np.arange(600_000))


def test_no_points_and_no_boxes_are_ordinary():
    assert len(contact.build_tree([], []).reach([[0, 0]], [[1, 1]], 1).parts) == 0
    assert len(contact.build_tree([[0, 0]], [3]).reach([], []).parts) == 0


def test_bad_input_is_named():
    tree = contact.build_tree([[0, 0], [1, 1]], [0, 1])
    for message, call in {
        r"points\[1, 0\] is nan": lambda: contact.build_tree([[0, 0], [np.nan, 1]], [0, 1]),
        "owners has length 1": lambda: contact.build_tree([[0, 0], [1, 1]], [0]),
        r"owners\[0\] is -1": lambda: contact.build_tree([[0, 0]], [-1]),
        "either owners": lambda: contact.build_tree([[0, 0]]),
        "margin is -1": lambda: tree.reach([[0, 0]], [[1, 1]], -1),
        r"high\[0, 1\] is nan": lambda: tree.reach([[0, 0]], [[1, np.nan]]),
        "2 coordinates per box": lambda: tree.reach([[0, 0, 0]], [[1, 1, 1]]),
        "low corner above": lambda: tree.reach([[2, 0]], [[1, 1]]),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
