"""The cost function: from each part's operations and the bytes between parts to seconds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from costmodel.model import CostModel
from drama_text.plaintext import data_size, duration, printable, table

REPORT_VERSION = 1


class Traffic(NamedTuple):
    """Bytes between parts, with one entry for each directed pair that exchanges any."""

    senders: np.ndarray
    receivers: np.ndarray
    bytes: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What one time step costs under a partition. The arrays are [phases, parts]; `print` gives a table."""

    phases: tuple[str, ...]
    work: np.ndarray  # seconds computing
    communication: np.ndarray  # seconds exchanging, and repeating work on shared nodes
    halo: np.ndarray  # bytes sent plus received
    neighbours: np.ndarray  # parts exchanged with
    ideal_work: np.ndarray  # [phases]: all operations over all speed
    traffic: tuple[Traffic, ...]  # one for each phase
    _count_pieces: Callable[[], np.ndarray] | None = None
    idle: tuple[int, ...] = ()  # the parts of speed 0, where any work takes for ever

    @cached_property
    def pieces(self) -> np.ndarray:
        """How many connected pieces each part is in. Counted when first read, which under MPI is collective."""
        if self._count_pieces is None:
            raise ValueError("this report has no mesh to count pieces on; drama_py.evaluate gives one that has")
        return self._count_pieces()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_count_pieces": None}  # A pickle should not drag the mesh along.

    @property
    def parts(self) -> int:
        return self.work.shape[1]

    @property
    def cost(self) -> float:
        """F: the seconds of each phase's slowest part, summed over the phases."""
        return float((self.work + self.communication).max(axis=1).sum())

    @property
    def ideal(self) -> float:
        """The seconds of a step in perfect balance with free communication."""
        return float(self.ideal_work.sum())

    @property
    def imbalance(self) -> dict[str, float]:
        """For each phase, the slowest part's computing time over the ideal; 1 for a phase without work."""
        return dict(zip(self.phases, map(ratio, self.work.max(axis=1), self.ideal_work), strict=True))

    @property
    def summed_imbalance(self) -> float:
        """The imbalance of the work summed over phases, which ignores the synchronisation between them."""
        return ratio(self.work.sum(axis=0).max(), self.ideal)

    @property
    def real_imbalance(self) -> float:
        """The sum of the phases' longest computing times over the ideal."""
        return ratio(self.work.max(axis=1).sum(), self.ideal)

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain lists and numbers, for JSON. What is infinite becomes None."""
        per_part = ("work", "communication", "halo", "neighbours")
        phases = [
            {"name": name, "imbalance": imbalance} | {key: getattr(self, key)[index].tolist() for key in per_part}
            for index, (name, imbalance) in enumerate(self.imbalance.items())
        ]
        totals = ("parts", "cost", "ideal", "imbalance", "summed_imbalance", "real_imbalance")
        figures = {"version": REPORT_VERSION} | {key: getattr(self, key) for key in totals} | {"phases": phases}
        return _without_infinity(figures) if self.idle else figures

    def __str__(self) -> str:
        rows = [["phase", "min work", "mean work", "max work", "imbalance", "max comm", "max halo", "max neighbours"]]
        for index, (name, imbalance) in enumerate(self.imbalance.items()):
            work = self.work[index]
            active = np.delete(work, self.idle) if self.idle else work
            spread = [duration(seconds) for seconds in (active.min(), active.mean(), work.max())]
            exchange = [duration(self.communication[index].max()), data_size(self.halo[index].max())]
            rows.append([printable(name), *spread, f"{imbalance:.3f}", *exchange, str(self.neighbours[index].max())])
        return (
            f"{table(rows)}\n"
            f"A step on {self.parts} part{'s' * (self.parts > 1)} costs {duration(self.cost)}; "
            f"the ideal is {duration(self.ideal)}.\n"
            f"Total imbalance: {self.real_imbalance:.3f} with synchronisation, {self.summed_imbalance:.3f} without."
            + "".join(f"\nPart {part} has work, but its speed is 0." for part in self.idle if self.work[:, part].any())
        )

    def __repr__(self) -> str:
        imbalance = {name: round(value, 4) for name, value in self.imbalance.items()}
        return f"Report(parts={self.parts}, cost={self.cost:.6g}, imbalance={imbalance})"


def _without_infinity(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_infinity(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_infinity(item) for item in value]
    return None if value == np.inf else value


def ratio(slowest: float, ideal: float) -> float:
    """An imbalance. Nothing to do is perfect balance."""
    return float(slowest / ideal) if ideal > 0 else 1.0


def assess(costs: CostModel, ops: np.ndarray, traffic: Sequence[Traffic]) -> Report:
    """The cost of a step in which the parts do `ops[phase, part]` operations and send each phase's `traffic`."""
    ops = np.asarray(ops, dtype=np.float64)
    if ops.ndim != 2 or not ops.size or not len(ops) == len(traffic) == len(costs.phases):
        raise ValueError(
            f"there are {len(costs.phases)} phases, but ops has shape {ops.shape} and traffic has length {len(traffic)}"
        )
    if not 0 <= ops.min() <= ops.max() < np.inf:
        raise ValueError("every part's operations must be finite and not negative")
    parts = ops.shape[1]
    speeds, uniform = costs.phase_speeds(parts), costs.uniform_network
    communication, halo, neighbours = np.zeros(ops.shape), np.zeros(ops.shape), np.zeros(ops.shape, np.int64)
    for phase, sent in enumerate(traffic):
        senders, receivers, size = _crossing(sent, parts)
        if not len(size):
            continue
        lower, higher = _distinct_pairs(senders, receivers, parts)
        halo[phase] = np.bincount(senders, size, parts) + np.bincount(receivers, size, parts)
        neighbours[phase] = np.bincount(lower, minlength=parts) + np.bincount(higher, minlength=parts)
        if repeated := costs.phases[phase].ops_per_halo_byte:
            received = repeated * np.bincount(receivers, size, parts)
            communication[phase] = np.divide(received, speeds[phase], out=np.zeros(parts), where=speeds[phase] > 0)
        if uniform:
            latency, bandwidth = costs.link(0, 1)
            communication[phase] += halo[phase] / bandwidth + neighbours[phase] * latency
            continue
        communication[phase] += _transfer_seconds(costs, Traffic(senders, receivers, size), parts)
        for part, other in ((lower, higher), (higher, lower)):
            communication[phase] += np.bincount(part, np.zeros(len(part)) + costs.link(part, other)[0], parts)
    names = tuple(phase.name for phase in costs.phases)
    work = np.divide(ops, speeds, out=np.where(ops > 0, np.inf, 0.0), where=speeds > 0)
    ideal, idle = ops.sum(axis=1) / speeds.sum(axis=1), tuple(np.flatnonzero(speeds[0] == 0).tolist())
    return Report(names, work, communication, halo, neighbours, ideal, tuple(traffic), idle=idle)


def migration_time(costs: CostModel, traffic: Traffic, parts: int) -> float:
    """The seconds that the busiest part takes to send and receive its share of `traffic`."""
    costs.check_parts(parts)
    return float(_transfer_seconds(costs, _crossing(traffic, parts), parts).max())


def _transfer_seconds(costs: CostModel, traffic: Traffic, parts: int) -> np.ndarray:
    """By part, for what it sends and receives."""
    senders, receivers, size = traffic
    sending = np.bincount(senders, size / costs.link(senders, receivers)[1], parts)
    return sending + np.bincount(receivers, size / costs.link(receivers, senders)[1], parts)


def _crossing(traffic: Traffic, parts: int) -> Traffic:
    """The entries that carry bytes from one part to another."""
    senders, receivers = np.asarray(traffic.senders, np.int64), np.asarray(traffic.receivers, np.int64)
    size = np.asarray(traffic.bytes, np.float64)
    if size.ndim != 1 or not senders.shape == receivers.shape == size.shape:
        raise ValueError("the senders, receivers and bytes of traffic must be vectors of one length")
    if not len(size):
        return Traffic(senders, receivers, size)
    highest = max(senders.view(np.uint64).max(), receivers.view(np.uint64).max())  # A negative part is huge here.
    if not (highest < parts and 0 <= size.min() <= size.max() < np.inf):
        raise ValueError(f"traffic must be between parts 0 to {parts - 1}, in bytes that are finite and not negative")
    kept = (senders != receivers) & (size > 0)
    return Traffic(senders, receivers, size) if kept.all() else Traffic(senders[kept], receivers[kept], size[kept])


def _distinct_pairs(one: np.ndarray, other: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the higher part of each pair that occurs, either way round. Narrow keys sort fastest."""
    bits = parts.bit_length()
    one, other = (ends.astype(np.uint32 if bits <= 16 else np.int64) for ends in (one, other))
    pairs = np.minimum(one, other) << bits | np.maximum(one, other)
    pairs.sort()
    pairs = np.concatenate([pairs[:1], pairs[1:].compress(pairs[1:] != pairs[:-1])], dtype=np.int64)
    return pairs >> bits, pairs & (1 << bits) - 1
