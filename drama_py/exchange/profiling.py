"""Measure the links between ranks, one pair at a time and with all pairs at once."""

import socket
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from costmodel import Machine
from drama_py.exchange import mpi
from drama_py.exchange.team import Team

EVERY_RANK = 32  # up to so many ranks every pair is measured; beyond, every pair of nodes
EVERY_NODE = 64  # beyond so many nodes, a sample of pairs stands for all links between nodes
SAMPLED_ROUNDS = 8
SMALL_BYTES, SMALL_REPEATS = 8, 16
LARGE_BYTES, LARGE_REPEATS = 1 << 18, 2
BATCHES = 5  # of which the median counts
NOISE = 1.25  # links within this factor of each other are taken to be alike

Pairs = list[tuple[int, int]]


class Profile(NamedTuple):
    saturated: Machine  # all pairs at once, as in a halo exchange
    peak: Machine  # one pair at a time
    crowded: bool  # whether some ranks shared a core, which makes the figures worthless


def measure_network(comm: Any, hosts: Sequence[str] | None = None) -> Profile:
    """The same profile on each of two or more ranks. `hosts` may name each rank's node. Collective."""
    channel = mpi.Channel(comm)
    try:
        team = Team(channel)
        if hosts is None and team.size > EVERY_RANK:
            hosts = team.gather_json(socket.gethostname())
        groups = np.arange(team.size) if hosts is None else np.unique(hosts, return_inverse=True)[1]
        plan = list(rounds(groups))
        alone = [[pair] for pairs in plan for pair in _one_for_each_link(pairs, groups)]
        machines = [
            described(team.gather_all(_timed(channel, team, turns)), groups, by_node=hosts is not None)
            for turns in (plan, alone)
        ]
        return Profile(machines[0], machines[1], bool(team.max(channel.crowded)))
    finally:
        channel.free()


def rounds(groups: np.ndarray) -> Iterator[Pairs]:
    """Sets of pairs in which no rank occurs twice: within each group, and then a tournament of the groups."""
    members = [np.flatnonzero(groups == group).tolist() for group in range(groups.max() + 1)]
    if within := [pair for ranks in members for pair in zip(ranks, ranks[::-1][: len(ranks) // 2], strict=False)]:
        yield within
    count = len(members)
    circle = count - 1 + count % 2  # With an even count, the last group meets whichever would sit out.
    turns = range(circle) if count <= EVERY_NODE else range(0, circle, circle // SAMPLED_ROUNDS)
    for turn in turns if count > 1 else ():
        partners = [(turn - group) % circle for group in range(circle)]
        meetings = [(one, other if other != one else circle) for one, other in enumerate(partners) if one <= other]
        yield [pair for a, b in meetings if b < count for pair in zip(members[a], members[b], strict=False)]


def _one_for_each_link(pairs: Pairs, groups: np.ndarray) -> Pairs:
    return list({(groups[one], groups[other]): (one, other) for one, other in pairs}.values())[:EVERY_NODE]


def _timed(channel: mpi.Channel, team: Team, turns: list[Pairs]) -> np.ndarray:
    """This rank's rows: itself, its partner, and the seconds of a small and of a large exchange."""
    rows = []
    for pairs in turns:
        partners = [one + other - team.rank for one, other in pairs if team.rank in (one, other)]
        seconds = []
        for size, repeats in ((SMALL_BYTES, SMALL_REPEATS), (LARGE_BYTES, LARGE_REPEATS)):
            team.max(0)  # No rank starts before the last has finished.
            seconds += [np.median(channel.time_exchanges(rank, size, repeats, BATCHES)) for rank in partners]
        rows += [[team.rank, rank, *seconds] for rank in partners]
    return np.array(rows, np.float64).reshape(-1, 4)


def described(rows: np.ndarray, groups: np.ndarray, by_node: bool) -> Machine:
    """The machine that explains all ranks' timings under the cost model, which counts bytes in both directions."""
    small, large = rows[:, 2], rows[:, 3]
    figures = np.column_stack([small, 2 * LARGE_BYTES / np.maximum(large - small, 0.05 * large)])
    ones, others = groups[rows[:, :2].astype(np.intp)].T
    count, within = int(groups.max()) + 1, ones == others
    usual = [np.median(figures[kind] if kind.any() else figures, axis=0) for kind in (within, ~within)]
    if count > EVERY_NODE:
        links = np.array(usual)
    else:
        links = np.where(np.eye(count, dtype=bool)[..., np.newaxis], *usual)
        keys = np.minimum(ones, others) * count + np.maximum(ones, others)
        for key in np.unique(keys):
            one, other = divmod(key, count)
            links[one, other] = links[other, one] = np.median(figures[keys == key], axis=0)
    latency, bandwidth = _without_noise(links[..., 0]), _without_noise(links[..., 1])
    return Machine.measured(latency=latency, bandwidth=bandwidth, nodes=groups if by_node else None)


def _without_noise(values: np.ndarray) -> np.ndarray:
    """Values that are alike become one, commonest first, so that a uniform network is seen to be uniform."""
    result, left = np.empty(values.shape), np.ones(values.shape, bool)
    while left.any():
        rest = np.sort(values[left])
        crowds = np.searchsorted(rest, rest * NOISE**0.5, side="right") - np.searchsorted(rest, rest / NOISE**0.5)
        centre = rest[crowds.argmax()]
        alike = left & (values <= centre * NOISE) & (values >= centre / NOISE)
        result[alike], left = float(f"{np.median(values[alike]):.3g}"), left & ~alike
    return result
