"""Carry rows from an old local numbering to a new one."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drama_py.compiled.rows import ranges, take
from drama_py.distributed.arguments import agreed, checked_rows
from drama_py.distributed.directory import Places
from drama_py.exchange.buffers import rows_like
from drama_py.exchange.caching import cached_property
from drama_py.exchange.plan import Plan
from drama_py.exchange.tables import post
from drama_py.exchange.team import Team
from drama_py.mesh.checks import INT32_MAX, integers
from drama_py.mesh.columns import Columns, rows_of


class Ragged(NamedTuple):
    """Data of varying length: item `i` has the next `counts[i]` rows of `values`."""

    counts: Any
    values: Any


@dataclass(frozen=True, eq=False)
class Moves:
    """How one rank's or part's elements, or its nodes, are renumbered.

    For every pair, `new[receives[source]]` on the target equals `old[sends[target]]` on the source.
    What stays is listed under the rank's own number. A node goes from its old owner to all its new holders.
    """

    old_to_new: Places  # for each old row, its new owner and its index there
    new_to_old: Places  # for each new row, its old owner and its index there
    sends: dict[int, np.ndarray]  # old local indices, for each rank that gets any
    receives: dict[int, np.ndarray]  # new local indices, for each rank that gives any


class Transfer:
    """Fetches each new row from its place among the `old_count` old rows of some rank.

    Its first use sets up a plan, which is collective unless the holders and originals of a `Plan` are `known`.
    """

    def __init__(
        self, team: Team, origins: Places, old_count: int, known: tuple[np.ndarray, np.ndarray] | None = None
    ) -> None:
        self.team, self.origins, self.old_count, self._known = team, origins, old_count, known

    @cached_property
    def plan(self) -> Plan:
        ranks, indices = self.origins
        arriving = (ranks != self.team.rank).nonzero()[0]
        return Plan(self.team, arriving, ranks[arriving], indices[arriving], self._known)

    @cached_property
    def _stretch(self) -> slice | None:
        """The new rows from other ranks, if they lie together in the order in which they arrive."""
        copies = self.plan.copies_by_owner
        return slice(copies[0], copies[-1] + 1) if len(copies) and (np.diff(copies) == 1).all() else None

    def filled(self, old: np.ndarray, arrived: np.ndarray, new: np.ndarray | None = None) -> np.ndarray:
        """The new rows, given those that have `arrived` from other ranks, in the order of those ranks."""
        new = rows_like(old, len(self.origins.indices)) if new is None else new
        if len(old):  # Arriving rows first get some local row, so that the rest are copied in a single pass.
            take(old, self.origins.indices, new)
        new[self.plan.copies_by_owner] = arrived
        return new

    def carry(self, old: np.ndarray, new: np.ndarray | None = None) -> np.ndarray:
        """The new rows of an array that is known to be right, in the C-contiguous `new` if given. Collective."""
        if self._stretch is None:
            return self.filled(old, self.plan.fetch_by_owner(old), new)
        new = rows_like(old, len(self.origins.indices)) if new is None else new
        self.plan.fetch_by_owner(old, new[self._stretch])
        for staying in (slice(self._stretch.start), slice(self._stretch.stop, None)):
            take(old, self.origins.indices[staying], new[staying])
        return new

    def carry_all(self, columns: Columns) -> Columns:
        """Likewise for a mesh's own columns, in one message to each rank. Collective."""
        plan = self.plan
        asked = [plan.holders, *rows_of(columns, plan.originals).values()]
        ((_, *arrived),) = post(self.team, [asked], [plan.owner_ranks])
        return {name: self.filled(columns[name], rows) for name, rows in zip(columns, arrived, strict=True)}

    def move(self, arrays: tuple[Any, ...], items: str) -> Any:
        """Check and carry the application's arrays. One array gives one, several a tuple. Collective."""
        checked = iter(agreed(self.team, lambda: self._checked(arrays, items)))
        moved = [
            self._carry_ragged(next(checked), next(checked)) if isinstance(array, Ragged) else self.carry(next(checked))
            for array in arrays
        ]
        return moved[0] if len(moved) == 1 else tuple(moved)

    def _checked(self, arrays: tuple[Any, ...], items: str) -> dict[str, np.ndarray]:
        checked = {}
        for position, array in enumerate(arrays):
            name = f"array {position}"
            if isinstance(array, Ragged):
                counts = integers(array.counts, f"{name}.counts", 0, INT32_MAX)
                if counts.ndim != 1:
                    raise ValueError(f"{name}.counts has shape {counts.shape}; it must be a vector")
                checked[f"{name}.counts"] = checked_rows(counts, self.old_count, f"{name}.counts", items)
                checked[f"{name}.values"] = checked_rows(array.values, counts.sum(), f"{name}.values", "counted")
            else:
                checked[name] = checked_rows(array, self.old_count, name, items)
        return checked

    def _carry_ragged(self, counts: np.ndarray, values: np.ndarray) -> Ragged:
        new_starts, new_counts = self.carry(np.column_stack([np.cumsum(counts) - counts, counts])).T.copy()
        if self.team.max(max(len(values), int(new_counts.sum()))) > INT32_MAX:
            raise ValueError("ragged data has over 2^31 rows on one rank; give its values a trailing shape")
        origins = Places(np.repeat(self.origins.ranks, new_counts), ranges(new_starts, new_counts))
        return Ragged(new_counts, Transfer(self.team, origins, len(values)).carry(values))

    def staying(self) -> tuple[np.ndarray, np.ndarray]:
        """The old and the new indices of the rows that come from this rank. Not collective."""
        new = np.flatnonzero(self.origins.ranks == self.team.rank).astype(np.int32)
        return self.origins.indices[new], new

    def moves(self, old_to_new: Places) -> Moves:
        """Not collective once the plan is set up."""
        sends, receives, (old, new) = self.plan.sends, self.plan.receives, self.staying()
        if len(new):
            sends[self.team.rank], receives[self.team.rank] = old, new
        return Moves(old_to_new, self.origins, dict(sorted(sends.items())), dict(sorted(receives.items())))
