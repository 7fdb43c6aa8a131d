"""Rows on their way between ranks, in runs that each have one destination or one source."""

from collections.abc import Callable
from functools import cached_property
from itertools import chain

import numpy as np

from drama_py.exchange.buffers import raw, rows_like
from drama_py.exchange.mpi import Channel, Parcels

Runs = dict[int, slice]  # the rows that belong to each rank, by ascending rank


def runs_of(counts: dict[int, int]) -> Runs:
    runs, start = {}, 0
    for rank in sorted(counts):
        runs[rank] = slice(start, start + counts[rank])
        start += counts[rank]
    return runs


def _counts(ranks: np.ndarray) -> dict[int, int]:
    counts = np.bincount(ranks)
    named = counts.nonzero()[0]
    return dict(zip(named.tolist(), counts[named].tolist(), strict=True))


def _length(runs: Runs) -> int:
    return next(reversed(runs.values())).stop if runs else 0


def order_by_rank(ranks: np.ndarray, size: int) -> np.ndarray | None:
    """The stable order that sorts `ranks`, or None where they are sorted already."""
    if (ranks[1:] >= ranks[:-1]).all():
        return None
    return np.argsort(ranks.astype(np.min_scalar_type(size)), kind="stable")  # NumPy radix-sorts narrow integers.


class Route:
    """Carries rows sorted by destination to rows sorted by source, and back.

    Making one is collective, unless the `sources` of the rows that will come are given.
    """

    def __init__(self, channel: Channel | None, destinations: np.ndarray, sources: np.ndarray | None = None) -> None:
        self._channel = channel
        self._rank = channel.rank if channel else 0
        counts = _counts(destinations)
        self.outgoing = runs_of(counts)
        if sources is not None:
            self.incoming = runs_of(_counts(sources))
            return
        kept = {self._rank: counts.pop(self._rank)} if self._rank in counts else {}
        self.incoming = runs_of(kept | (channel.announce(counts) if channel else {}))

    def forward(self, rows: np.ndarray) -> np.ndarray:
        return self._carry(rows, self.outgoing, self.incoming)

    def forward_together(self, arrays: list[np.ndarray]) -> tuple[np.ndarray, ...]:
        """`forward` for each of the arrays, in one wait."""
        if not arrays:
            return ()
        arrived, sent, received = zip(
            *(self._parcels(rows, self.outgoing, self.incoming) for rows in arrays), strict=True
        )
        if self._channel:
            self._channel.swap(chain(*sent), chain(*received))
        return arrived

    def backward(self, rows: np.ndarray, terms: np.ndarray | None = None) -> np.ndarray:
        """With `terms` it is collective, and sums those over the ranks in place."""
        if terms is None or self._channel is None:
            return self._carry(rows, self.incoming, self.outgoing)
        arrived, sent, received = self._parcels(rows, self.incoming, self.outgoing)
        self._channel.swap_and_sum(sent, received, terms)
        return arrived

    def sit_out(self) -> None:
        """In place of `forward` or `backward`, on a rank with nothing to send or receive."""
        if self._channel:
            self._channel.watch.begin(collective=False)

    def start_backward(self, rows: np.ndarray) -> Callable[[], np.ndarray]:
        """Begin `backward`. The function returned waits for the rows; until then `rows` must not change."""
        arrived, *parcels = self._parcels(rows, self.incoming, self.outgoing)
        requests = self._channel.start_swap(*parcels) if self._channel else []

        def finish() -> np.ndarray:
            if self._channel:
                self._channel.finish_swap(requests)
            return arrived

        return finish

    def _carry(self, rows: np.ndarray, outgoing: Runs, incoming: Runs) -> np.ndarray:
        arrived, *parcels = self._parcels(rows, outgoing, incoming)
        if self._channel:
            self._channel.swap(*parcels)
        return arrived

    def _parcels(self, rows: np.ndarray, outgoing: Runs, incoming: Runs) -> tuple[np.ndarray, Parcels, Parcels]:
        """The rows that will arrive, with this rank's own filled in; and the bytes to send and to receive."""
        rows, me = np.ascontiguousarray(rows), self._rank
        arrived = rows_like(rows, _length(incoming))
        if me in outgoing:
            arrived[incoming[me]] = rows[outgoing[me]]
        sent = [(rank, raw(rows[run])) for rank, run in outgoing.items() if rank != me]
        return arrived, sent, [(rank, raw(arrived[run])) for rank, run in incoming.items() if rank != me]


class Delivery:
    """The rows that came to this rank, ordered by source rank and then as they were sent."""

    def __init__(self, route: Route, order: np.ndarray | None, arrays: tuple[np.ndarray, ...]) -> None:
        self.route = route
        self.order = order
        self.arrays = arrays

    @cached_property
    def sources(self) -> np.ndarray:
        """The rank that each row came from, as int32."""
        runs = self.route.incoming
        return np.repeat(np.array(list(runs), np.int32), [run.stop - run.start for run in runs.values()])

    def reply(self, array: np.ndarray) -> np.ndarray:
        """Answer each row that came; returns the answer to each row that was sent. Collective."""
        answers = self.route.backward(array)
        if self.order is None:
            return answers
        unsorted = np.empty_like(answers)
        unsorted[self.order] = answers
        return unsorted
