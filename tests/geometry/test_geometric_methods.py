"""Coordinate bisection and sorting in one process, against sorts done the plain way."""

import itertools

import numpy as np
import pytest

from drama_py.exchange.team import team_of
from drama_py.geometry.bisection import bisect
from drama_py.geometry.sorting import sort_onto_grid

ALONE = team_of(None)
both_methods = pytest.mark.parametrize("method", [bisect, sort_onto_grid])


def lattice(*sides):
    return np.indices(sides, float).reshape(len(sides), -1).T


def bisect_by_sorting(points, weights, shares):
    if len(shares) == 1:
        return np.zeros(len(points), int)
    half = len(shares) // 2
    order = np.argsort(points[:, np.ptp(points, axis=0).argmax()])
    due = weights.sum() * shares[:half].sum() / shares.sum()
    lower, upper = np.split(order, [np.abs(np.cumsum(weights[order]) - due).argmin() + 1])
    owners = np.empty(len(points), int)
    owners[lower] = bisect_by_sorting(points[lower], weights[lower], shares[:half])
    owners[upper] = half + bisect_by_sorting(points[upper], weights[upper], shares[half:])
    return owners


@pytest.mark.parametrize(("dimension", "parts"), [(1, 5), (2, 1), (2, 13), (3, 8), (3, 25)])
def test_bisection_matches_recursive_sorting(dimension, parts):
    rng = np.random.default_rng(parts)
    points, weights, shares = rng.normal(size=(3000, dimension)) ** 3, rng.random(3000), 1 + rng.random(parts)
    owners = bisect(points, weights, shares, ALONE)
    assert owners.dtype == np.int32
    assert np.array_equal(owners, bisect_by_sorting(points, weights, shares))


@both_methods
@pytest.mark.parametrize("points", [np.zeros((700, 3)), lattice(2, 2).repeat(175, axis=0), lattice(7, 10, 10)])
def test_equal_coordinates_are_shared_out(method, points):
    shares = np.array([1, 2, 1, 3, 1, 1, 1, 2, 1, 1.0])
    sizes = np.bincount(method(points, np.ones(700), shares, ALONE), minlength=10)
    assert np.abs(sizes - 50 * shares).max() <= 1


@both_methods
@pytest.mark.parametrize("seed", range(12))
def test_no_part_is_empty_while_there_are_points(method, seed):
    rng = np.random.default_rng(seed)
    parts = int(rng.integers(1, 20))
    for count in (0, parts // 2, parts, parts + 3):
        points = rng.integers(0, 2, (count, 2)) * rng.choice([1e-320, 1, 1e308]) * rng.choice([-1, 1], (count, 2))
        weights = rng.choice([0, 0, 1, 1e6], count)
        owners = method(points, weights, 0.01 + rng.random(parts), ALONE)
        assert len(np.unique(owners)) == min(count, parts)


@pytest.mark.parametrize("parts", [2, 7, 12, 25])
@pytest.mark.parametrize("shape", ["cloud", "lattice", "plane", "point"])
def test_an_unchanged_bisection_stays_under_any_numbering(shape, parts):
    rng = np.random.default_rng(parts)
    points = {
        "cloud": rng.normal(size=(1200, 3)),
        "lattice": lattice(12, 10, 10),
        "plane": 0.1 + lattice(1, 40, 30),
        "point": np.full((1200, 2), 0.1),
    }[shape]
    weights, shares = 1 + rng.random(1200), 1 + rng.random(parts)
    names = np.arange(parts) if shape == "point" else rng.permutation(parts)
    current = names[bisect(points, weights, shares[names], ALONE)]
    assert np.array_equal(bisect(points, weights, shares, ALONE, current), current)


def test_cuts_keep_their_directions_when_the_longest_side_changes():
    rng = np.random.default_rng(0)
    points, shares = rng.random((6000, 2)) * [1.1, 1], np.ones(11)
    current = bisect(points, np.ones(6000), shares, ALONE)
    points, weights = points * [1, 1.3], 1 + 0.1 * points[:, 0]
    owners = bisect(points, weights, shares, ALONE, current)
    assert np.mean(owners != current) < 0.06 < 0.5 < np.mean(bisect(points, weights, shares, ALONE) != current)
    assert np.bincount(owners, weights).max() < 1.005 * weights.sum() / 11


@pytest.mark.parametrize("start", ["one part", "random", "new"])
def test_any_current_owners_end_in_balanced_boxes(start):
    rng = np.random.default_rng(1)
    points = rng.random((900, 3))
    current = {"one part": np.zeros(900), "random": rng.integers(-1, 9, 900), "new": np.full(900, -1)}[start]
    owners = bisect(points, np.ones(900), np.ones(9), ALONE, current)
    assert (np.bincount(owners) == 100).all()
    for one, other in itertools.combinations([points[owners == part] for part in range(9)], 2):
        assert ((one.max(axis=0) < other.min(axis=0)) | (other.max(axis=0) < one.min(axis=0))).any()


def test_sorting_finds_the_grid_that_suits_the_box():
    points = lattice(12, 2, 20)
    owners = sort_onto_grid(points, np.ones(480), np.ones(15), ALONE)
    assert np.array_equal(owners, points[:, 2] // 4 * 3 + points[:, 0] // 4)


@both_methods
@pytest.mark.parametrize(
    ("points", "weights", "shares", "message"),
    [
        ([[0, np.nan]], [1], [1], r"points\[0, 1\] is nan"),
        (None, [1], [1], "needs coordinates"),
        ([[0, 0]], [-1], [1], r"weights\[0\] is -1"),
        ([[0, 0]], [1, 1], [1], "weights has length 2"),
        ([[0, 0]], [1], [1, 0], "one positive number"),
    ],
)
def test_bad_input_is_named(method, points, weights, shares, message):
    with pytest.raises(ValueError, match=message):
        method(points, weights, shares, ALONE)
