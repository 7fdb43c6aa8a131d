"""Geometric methods give across ranks what they give in one process."""

import numpy as np

from drama_py.exchange.team import team_of
from drama_py.geometry.bisection import bisect
from drama_py.geometry.sorting import sort_onto_grid
from mpi.harness import raises_everywhere, tests_of


def check_ranks_agree_with_one_process(comm):
    team, alone, rng = team_of(comm), team_of(None), np.random.default_rng(0)
    mine = np.split(np.arange(2000), [0, 700])[comm.rank]  # Rank 0 holds nothing.
    for points in (rng.normal(size=(2000, 3)), rng.integers(0, 4, (2000, 2))):
        weights, shares = rng.integers(0, 9, 2000), 1 + rng.random(7)
        piece = points[mine] if len(mine) else []
        for method in (sort_onto_grid, bisect):
            expected = method(points, weights, shares, alone)
            assert np.array_equal(method(piece, weights[mine], shares, team), expected[mine])
        weights = weights + (points[:, 0] > 0)
        updated = bisect(points, weights, shares, alone, expected)
        assert np.array_equal(bisect(piece, weights[mine], shares, team, expected[mine]), updated[mine])


def check_points_stay_where_they_are(comm):
    team = team_of(comm)
    before = team.counts.bytes + team.counts.collective_bytes
    points = np.random.default_rng(comm.rank).random((50_000, 3))
    bisect(points, np.ones(len(points)), np.ones(3), team)
    assert team.counts.bytes + team.counts.collective_bytes - before < points.nbytes / 10


def check_bad_input_on_one_rank(comm):
    team, odd = team_of(comm), comm.rank == 1
    with raises_everywhere(comm, "is nan"):
        bisect([[np.nan if odd else 0.0]], [1], [1, 1], team)
    with raises_everywhere(comm, "shares differs"):
        sort_onto_grid([[0.0]], [1], [1, 1 + odd], team)
    with raises_everywhere(comm, "2 coordinates on one rank but 3"):
        bisect(np.zeros((1, 2 + odd)), [1], [1, 1], team)
    with raises_everywhere(comm, "current is given"):
        bisect([[0.0]], [1], [1, 1], team, [0] if odd else None)


test_on_ranks = tests_of(globals(), ranks=(3,), seconds=120)
