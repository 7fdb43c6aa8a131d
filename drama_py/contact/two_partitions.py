"""The other approach: contact nodes get a geometric partition of their own, and data passes between the two."""

from typing import Any

import numpy as np

from drama_py.distributed.arguments import agreed, checked_rows
from drama_py.engine.initial.remapping import best_numbers
from drama_py.exchange.team import Team, collective, team_of
from drama_py.geometry.bisection import NEW, bisect
from drama_py.geometry.cloud import coordinates
from drama_py.mesh.checks import integers, one_each, whole_number


@collective
def second_partition(
    points: Any,
    owners: Any = None,
    parts: int | None = None,
    *,
    previous: Any = None,
    weights: Any = None,
    comm: Any = None,
) -> "SecondPartition":
    """Bisect the contact nodes by coordinate, and number the parts for the most overlap with the mesh's. Collective.

    Args:
        points: the coordinates of the contact nodes; with `comm`, of those that this rank owns.
        owners, parts: in one process, the part of each in the mesh's partition, and the number of parts.
        previous: each point's part in the last second partition, or -1 if it is new. The old cuts are then shifted.
        weights: each point's work, by default 1.

    Raises:
        ValueError: if a coordinate is not finite, or unless either `comm` or both `owners` and `parts` are given.
    """
    team = team_of(comm)
    with team.agreeing():
        points = coordinates(points)
        if (owners is None) == (comm is None) or (parts is None) == (comm is None):
            raise ValueError("give either owners and parts, in one process, or comm, whose ranks are the parts")
        parts = team.size if parts is None else whole_number(parts, "parts", 1)
        owners = _parts(np.full(len(points), team.rank) if owners is None else owners, "owners", 0, parts, points)
        previous = None if previous is None else _parts(previous, "previous", NEW, parts, points)
    weights = np.ones(len(points)) if weights is None else weights
    boxes = bisect(points, weights, np.ones(parts), team, previous)
    before = np.full(len(points), NEW) if previous is None else previous
    second = _best_numbers(boxes, owners, before, parts, team)[boxes]
    moved = team.sum(np.count_nonzero((before != NEW) & (before != second)))
    return SecondPartition(second, team.sum(np.count_nonzero(second != owners)), moved, team)


def _parts(values: Any, name: str, low: int, parts: int, points: np.ndarray) -> np.ndarray:
    return one_each(integers(values, name, low, parts - 1), len(points), name, "points")


def _best_numbers(boxes: np.ndarray, owners: np.ndarray, before: np.ndarray, parts: int, team: Team) -> np.ndarray:
    """The numbering with the most overlap with `owners`, and among those with `before`."""
    known, tie_break = before != NEW, 1 / (team.sum(len(boxes)) + 1)
    overlaps = []
    for worth, new, old in ((1.0, boxes, owners), (tie_break, boxes[known], before[known])):
        pairs, counts = np.unique(new.astype(np.int64) * parts + old, return_counts=True)
        overlaps.append(np.column_stack([*np.divmod(pairs, parts), worth * counts]))
    new, old, overlap = team.gather_all(np.concatenate(overlaps)).T
    return best_numbers(new.astype(np.int32), old.astype(np.int32), overlap, np.ones(parts))


class SecondPartition:
    """What `second_partition` returns. The methods are collective; in one process they keep the rows as they are.

    Attributes:
        owners: the part that searches each point.
        transferred: how many points, over all ranks, are searched by another part than their own.
        moved: how many changed part since the previous second partition.
    """

    def __init__(self, owners: np.ndarray, transferred: int, moved: int, team: Team) -> None:
        self.owners, self.transferred, self.moved = owners, int(transferred), int(moved)
        self._team = team
        self._delivery = team.deliver(owners % team.size)

    @collective
    def to_search(self, values: Any) -> np.ndarray:
        """From a row for each point that this rank passed to one for each that it searches."""
        rows, order = self._checked(values, len(self.owners)), self._delivery.order
        return self._delivery.route.forward(rows if order is None else rows[order])

    @collective
    def to_mesh(self, values: Any) -> np.ndarray:
        """From a row for each point that this rank searches back to one for each that it passed."""
        return self._delivery.reply(self._checked(values, len(self._delivery.sources)))

    def _checked(self, values: Any, count: int) -> np.ndarray:
        return agreed(self._team, lambda: {"values": checked_rows(values, count, "values", "points")})[0]
