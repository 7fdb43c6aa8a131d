"""Teams and plans, against what every rank can work out alone from a shared seed."""

import copy
import os

import numpy as np
import pytest

from drama_py.exchange.plan import Plan
from drama_py.exchange.tables import post
from drama_py.exchange.team import team_of
from mpi.harness import on_ranks, raises_everywhere, tests_of

RECORD = np.dtype([("when", "M8[s]"), ("name", "U3"), ("stress", "f4", (2,))])


def check_reductions(comm):
    team = team_of(comm)
    for shape in ((), (0,), (3, 2), (5000,)):
        for dtype in (np.int32, np.int64, np.uint64, np.float32, np.float64):
            terms = (np.random.default_rng(1).random((team.size, *shape)) * 1000).astype(dtype)
            total = team.sum(terms[team.rank])
            assert np.allclose(total, terms.sum(axis=0)) and np.shape(total) == shape
            assert not shape or total.dtype == dtype
            assert len(set(team.gather_json(np.asarray(total).tobytes().hex()))) == 1
            assert np.array_equal(team.max(terms[team.rank]), terms.max(axis=0))
            assert np.array_equal(team.min(terms[team.rank]), terms.min(axis=0))
    assert team.sum(True) == team.size and team.max(team.rank == 0) is True
    assert team.offset(2**33 + team.rank) == sum(2**33 + rank for rank in range(team.rank))


def check_integer_zeros_add_to_floats(comm):
    team = team_of(comm)
    for length in (2, 5000):
        total = team.sum(np.full(length, 0.5) if team.rank else np.zeros(length, int))
        assert (total == 0.5 * (team.size - 1)).all()


def check_gather_and_broadcast(comm):
    team = team_of(comm)
    pieces = [np.arange(6.0 * rank).reshape(-1, 3) + rank for rank in range(team.size)]
    mine = pieces[team.rank] if team.rank or team.size == 1 else []
    assert np.array_equal(team.gather_all(mine), np.concatenate(pieces))
    records = np.array([(5, "abc", (1, 2)), (7, "d", (3, 4))], RECORD)
    root = team.size - 1
    assert np.array_equal(team.broadcast(records if team.rank == root else None, root), records)
    assert team.broadcast(team.rank, root) == root
    assert team.gather_json({"a\n": np.int32(team.rank)}) == [{"a\n": rank} for rank in range(team.size)]


def check_deliver_and_reply(comm):
    team = team_of(comm)
    for seed in range(20):  # Rounds in quick succession must not mix.
        random = np.random.default_rng(seed)
        sources = np.sort(random.integers(team.size, size=seed * 3))
        destinations = random.integers(team.size, size=len(sources))
        rows = random.random((len(sources), 2))
        mine = sources == team.rank
        delivery = team.deliver(destinations[mine], np.asfortranarray(rows[mine]), np.flatnonzero(mine))
        assert np.array_equal(delivery.arrays[0], rows[destinations == team.rank])
        assert np.array_equal(delivery.sources, sources[destinations == team.rank])
        assert np.array_equal(delivery.reply(-delivery.arrays[1]), -np.flatnonzero(mine))


def check_plan(comm):
    team, random = team_of(comm), np.random.default_rng(2)
    ranks, indices = random.integers(team.size, size=(team.size, 9)), random.integers(5, size=(team.size, 9))
    values, copies = random.integers(100, size=(team.size, 14, 2)), 5 + random.permutation(9)
    plan = Plan(team, copies, ranks[team.rank], indices[team.rank])
    originals = values[ranks[team.rank], indices[team.rank]]
    assert np.array_equal(plan.fetch(values[team.rank]), originals)

    updated, before = values[team.rank].copy(), team.counts.messages
    plan.update(updated)
    assert np.array_equal(updated[copies], originals) and np.array_equal(updated[:5], values[team.rank, :5])
    assert team.counts.messages - before == sum(team.rank in ranks[r] for r in range(team.size) if r != team.rank)

    reduced, expected = values[team.rank].copy(), values.copy()
    plan.reduce(reduced, np.add)
    np.add.at(expected, (ranks, indices), values[:, copies])
    assert np.array_equal(reduced, expected[team.rank])


def check_a_plan_between_clusters(comm):
    team, random = team_of(comm), np.random.default_rng(3)
    ranks, indices = random.integers(team.size, size=(team.size, 20)), random.integers(8, size=(team.size, 20))
    clusters, names = random.integers(3, size=(team.size, 8)), np.arange(team.size * 3).reshape(-1, 3)
    ranks, indices, total = ranks[team.rank], indices[team.rank], np.ones(1)
    extended = np.append(clusters[team.rank], np.zeros(20)).astype(np.int32)
    coarse = Plan(team, 8 + np.arange(20), ranks, indices).contracted(extended, 3, total)
    expected, values = names[ranks, clusters[ranks, indices]], np.append(names[team.rank], coarse.copies)
    coarse.update(values)
    assert np.array_equal(values[extended[8:]], expected) and len(coarse.copies) == len(set(expected))
    assert total[0] == team.size


def check_gathering_several_arrays(comm):
    team = team_of(comm)
    for rows in (0, 3, 5000):  # The last do not fit behind their counts.
        everyone = [(np.arange(rows * rank, dtype=np.int16), np.full((2, 3), rank / 2)) for rank in range(team.size)]
        for joined, *pieces in zip(team.gather_together(*everyone[team.rank]), *everyone, strict=True):
            assert np.array_equal(joined, np.concatenate(pieces)) and joined.dtype == pieces[0].dtype


def check_summing_beside_a_gathering(comm):
    team = team_of(comm)
    for count in (3, 5000):  # So many terms are summed on their own.
        sums, rows = team.sum_and_gather(np.arange(count) * (team.rank + 1.0), np.full(team.rank, team.rank))
        assert np.array_equal(sums, np.arange(count) * team.size * (team.size + 1) / 2)
        assert np.array_equal(rows, np.repeat(np.arange(team.size), np.arange(team.size)))


def check_posting_tables(comm):
    team, random = team_of(comm), np.random.default_rng(4)
    for known in (False, True, True, False):
        sources, targets = np.sort(random.integers(team.size, size=26)), random.integers(team.size, size=26)
        rows, mine, coming = random.random((26, 13)), sources == team.rank, targets == team.rank
        tables = [[targets[mine].astype(np.int32), rows[mine]], [np.zeros(0, np.int32), rows[:0]]]
        (senders, arrived), (_, none) = post(team, tables, [sources[coming].astype(np.int32)] if known else None)
        assert np.array_equal(senders, sources[coming]) and np.array_equal(arrived, rows[coming]) and not len(none)


def check_everything_in_small_pieces(comm):
    team = team_of(comm)
    usual, team.piece_bytes = team.piece_bytes, 13
    check_gather_and_broadcast(comm)
    check_posting_tables(comm)
    assert len(team.deliver(np.zeros(13, int), np.arange(13.0)).sources) == (0 if team.rank else 13 * team.size)
    before = copy.copy(team.counts)
    rows = team.deliver(np.full(100, (team.rank + 1) % team.size), np.arange(100.0)).arrays[0]
    assert np.array_equal(rows, np.arange(100.0))
    assert team.size == 1 or team.counts.messages - before.messages == 62
    team.piece_bytes = 9001
    assert np.array_equal(team.sum(np.arange(5000.0)), np.arange(5000.0) * team.size)
    team.piece_bytes = usual


@on_ranks(2, 3, 4, 7)
def check_errors_are_agreed(comm):
    team = team_of(comm)
    with raises_everywhere(comm, "^on rank 1: no such file$", FileNotFoundError), team.agreeing(), team.agreeing():
        if team.rank >= 1:
            raise FileNotFoundError("no such file")
    team.require_same(steps=1000 if team.rank else 1e3, speeds=np.ones(2000))
    with raises_everywhere(comm, "seed differs between ranks: it is 0 on rank 0 but 1 on rank 1"):
        team.require_same(steps=5, seed=team.rank)
    with raises_everywhere(comm, "speeds differs"):
        team.require_same(speeds=np.arange(2000) == 1000 + team.rank)


def check_the_applications_messages_are_undisturbed(comm):
    from mpi4py import MPI

    received = np.zeros(1)
    waiting = comm.Irecv(received, MPI.ANY_SOURCE, MPI.ANY_TAG)
    check_plan(comm)
    assert not waiting.Test()
    team_of(comm).sum(0)
    comm.Send(np.array([42.0]), (comm.rank + 1) % comm.size, 2)
    waiting.Wait()
    assert received[0] == 42


@on_ranks(1, 2, 4)
def check_communicators(comm):
    from mpi4py import MPI

    assert team_of(comm) is team_of(comm) is team_of(team_of(comm))
    half = comm.Split(comm.rank % 2, -comm.rank)
    assert team_of(half).gather_json(comm.rank) == list(range(comm.rank % 2, comm.size, 2))[::-1]
    half.Free()
    for wrong in (MPI.COMM_NULL, "world"):
        with pytest.raises(ValueError, match="intracommunicator"):
            team_of(wrong)


@on_ranks(1)
def check_freed_communicators_leak_nothing(comm):
    for _ in range(3000):  # MPICH has 2,048 communicators to give.
        duplicate = comm.Dup()
        team_of(duplicate)
        duplicate.Free()


def check_threads_do_not_oversubscribe(comm):
    team = team_of(comm)
    assert team.threads >= 1 and team.sum(team.threads) <= max(team.size, os.cpu_count())


test_on_ranks = tests_of(globals())


@pytest.mark.parametrize("check", [check_reductions, check_gather_and_broadcast, check_deliver_and_reply, check_plan])
def test_a_team_of_one_needs_no_communicator(check):
    check(None)
