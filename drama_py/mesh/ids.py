"""Ids as files give them: positive or not, in any order, with gaps."""

import numpy as np

_SLOTS_PER_ID = 16  # Ids with no more gaps than this are looked up in a table; others by bisection.


def first_repeat(ids: np.ndarray) -> tuple[int, int] | None:
    """The two positions of the id that is first met again, or None if all differ."""
    if (ids[1:] > ids[:-1]).all():
        return None
    order = np.argsort(ids, kind="stable")
    again = np.flatnonzero(np.diff(ids[order]) == 0)
    if not len(again):
        return None
    earliest = again[np.argmin(order[again + 1])]
    return int(order[earliest]), int(order[earliest + 1])


class IdIndex:
    """Finds the position of an id among `ids`."""

    def __init__(self, ids: np.ndarray) -> None:
        self._table = None
        if ids.min(initial=0) >= 0 and ids.max(initial=0) <= _SLOTS_PER_ID * len(ids):
            # The first and the last slot stay empty, for ids out of range.
            self._table = np.full(ids.max(initial=0) + 3, -1, np.int32)
            self._table[ids + 1] = np.arange(len(ids), dtype=np.int32)
        else:
            self._order = np.argsort(ids).astype(np.int32)
            self._sorted = ids[self._order]

    def find(self, wanted: np.ndarray) -> np.ndarray:
        """The positions, and -1 for ids that are unknown."""
        if self._table is not None:
            return self._table.take(wanted + 1, mode="clip")
        places = np.searchsorted(self._sorted, wanted).clip(max=len(self._sorted) - 1)
        return np.where(self._sorted[places] == wanted, self._order[places], -1)
