"""The geometric second partition of the contact nodes, in one process."""

import itertools

import numpy as np
import pytest

from drama_py import contact


@pytest.mark.parametrize("seed", range(5))
def test_no_other_numbering_transfers_less(seed):
    rng = np.random.default_rng(seed)
    points = rng.random((300, 3))
    owners = np.linalg.norm(points[:, None] - points[:5], axis=2).argmin(axis=1)
    second = contact.second_partition(points, owners, 5)
    assert np.bincount(second.owners).tolist() == [60] * 5
    least = min(np.sum(np.take(names, second.owners) != owners) for names in itertools.permutations(range(5)))
    assert second.transferred == np.sum(second.owners != owners) == least


def test_an_update_moves_few_and_does_not_count_new_points():
    rng = np.random.default_rng(0)
    points, owners = rng.random((4000, 2)) * [1.1, 1], np.zeros(4000)
    previous = contact.second_partition(points, owners, 12).owners
    previous[:100] = -1
    second = contact.second_partition(
        points * [1, 1.4] + rng.normal(0, 0.003, points.shape), owners, 12, previous=previous
    )
    assert 0 < second.moved == np.sum(second.owners[100:] != previous[100:]) < 200


def test_no_points_is_ordinary_and_bad_input_is_named():
    assert contact.second_partition([], [], 4).transferred == 0
    with pytest.raises(ValueError, match=r"owners\[0\] is 4"):
        contact.second_partition([[0, 0]], [4], 4)
    with pytest.raises(ValueError, match="either owners and parts"):
        contact.second_partition([[0, 0]], [0])
