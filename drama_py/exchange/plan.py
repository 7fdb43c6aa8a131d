"""The one exchange plan: each copy of a row names the rank and index of its original."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from drama_py.compiled.rows import take
from drama_py.exchange.route import Delivery, Route, order_by_rank
from drama_py.exchange.team import Team


class Plan:
    """Local row `copies[i]` is a copy of row `owner_indices[i]` on rank `owner_ranks[i]`, which may be this one.

    Making a plan is collective. Its methods are called by all ranks, but send only one message to each neighbour.
    An array must have the same dtype and trailing shape on every rank. Where `holders` and `originals` are `known`
    already, making the plan sends nothing.

    Attributes:
        originals: the local rows of which copies exist, once for each copy, ordered by the copy's rank.
        holders: the rank that holds each of those copies.
    """

    def __init__(
        self,
        team: Team,
        copies: np.ndarray,
        owner_ranks: np.ndarray,
        owner_indices: np.ndarray,
        known: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self.team = team
        self.copies = np.asarray(copies, np.int32)
        self.owner_ranks = np.asarray(owner_ranks, np.int32)
        self.owner_indices = np.asarray(owner_indices, np.int32)
        if known is None:
            self._requests = team.deliver(self.owner_ranks, self.owner_indices)
        else:
            route = Route(team._channel, self.owner_ranks, known[0])
            self._requests = Delivery(route, order_by_rank(self.owner_ranks, team.size), known[1:])
        self._route = self._requests.route
        (self.originals,) = self._requests.arrays
        self._idle = not len(self.copies) and not len(self.originals)

    @property
    def holders(self) -> np.ndarray:
        return self._requests.sources

    @cached_property
    def copies_by_owner(self) -> np.ndarray:
        """The copies in the order in which their rows arrive."""
        order = self._requests.order
        return (self.copies if order is None else self.copies[order]).astype(np.intp)

    @property
    def sends(self) -> dict[int, np.ndarray]:
        """For each rank that holds copies of our rows, those rows in the order in which they travel."""
        return {rank: self.originals[run] for rank, run in self._route.incoming.items()}

    @property
    def receives(self) -> dict[int, np.ndarray]:
        """For each rank that owns some of our copies, those copies in the order in which they travel."""
        return {rank: self.copies_by_owner[run].astype(np.int32) for rank, run in self._route.outgoing.items()}

    def fetch(self, source: np.ndarray) -> np.ndarray:
        """The owners' rows of `source`, one for each copy."""
        return self.to_copies(take(source, self.originals))

    def to_copies(self, rows: np.ndarray) -> np.ndarray:
        """From a row for each of `originals` to a row for each of `copies`."""
        return self._requests.reply(rows)

    def to_originals(self, rows: np.ndarray) -> np.ndarray:
        """From a row for each of `copies` to a row for each of `originals`."""
        order = self._requests.order
        return self._route.forward(rows if order is None else take(rows, order))

    def update(self, array: np.ndarray) -> None:
        """Overwrite the copies with their owners' rows."""
        if not self._idle:
            array[self.copies_by_owner] = self._route.backward(take(array, self.originals))
        else:
            self._route.sit_out()

    def update_and_sum(self, array: np.ndarray, terms: np.ndarray) -> None:
        """`update`, and in the same wait replace the float64 `terms` by their sums over all ranks. Collective.

        The sums must be exact, as of whole numbers, or their bits could differ between ranks.
        """
        if self.team.size > 1:
            array[self.copies_by_owner] = self._route.backward(take(array, self.originals), terms)

    def contracted(self, clusters: np.ndarray, count: int) -> "Plan":
        """The plan between clusters of rows, from an updated array of each row's cluster on its owner. Not collective.

        The copies' clusters are numbered anew in place, from `count` on.
        """
        wanted = self.owner_ranks.astype(np.int64) << 32 | clusters[self.copies]
        distinct, held = (
            sorted_distinct(wanted),
            sorted_distinct(self.holders.astype(np.int64) << 32 | clusters[self.originals]),
        )
        clusters[self.copies], known = (
            count + distinct.searchsorted(wanted),
            ((held >> 32).astype(np.int32), held.astype(np.int32)),
        )
        return Plan(self.team, np.arange(count, count + len(distinct)), distinct >> 32, distinct, known)

    def start_fetch(self, source: np.ndarray) -> Callable[[], np.ndarray]:
        """Send the owners' rows now. The function returned waits for one row for each of `copies_by_owner`."""
        return self._route.start_backward(take(source, self.originals))

    def reduce(self, array: np.ndarray, ufunc: np.ufunc) -> None:
        """Combine the copies into their owners' rows, in rank order. The copies stay as they are."""
        if not self._idle:
            ufunc.at(array, self.originals, self._route.forward(take(array, self.copies_by_owner)))
        else:
            self._route.sit_out()


def no_copies(team: Team) -> Plan:
    """The plan of rows that no rank has a copy of. Not collective."""
    none = np.zeros(0, np.int32)
    return Plan(team, none, none, none, (none, none))


def sorted_distinct(keys: np.ndarray) -> np.ndarray:
    """`np.unique`, at a fraction of its cost for short arrays."""
    keys = np.sort(keys)
    return np.concatenate([keys[:1], keys[1:][keys[1:] != keys[:-1]]])
