"""The connected pieces of parts, across ranks: find them, and hand stray ones to their neighbours."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from drama_py.exchange.plan import Plan
from drama_py.exchange.team import Team

MOST_REPAIRS = 10
PATIENCE = 2  # repairs that bring the ceilings hardly nearer


class Touching(NamedTuple):
    """Pairs of an own vertex and one that it touches, in both directions. Those from `own` on are ghosts."""

    one: np.ndarray
    other: np.ndarray
    own: int
    ghosts: Plan

    def with_ghosts(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, self.ghosts.fetch(values)])

    def numbers(self) -> np.ndarray:
        """The own vertices' numbers over all ranks. Collective."""
        return self.ghosts.team.offset(self.own) + np.arange(self.own)


def label_components(touching: Touching, owners: np.ndarray) -> np.ndarray:
    """For each own vertex, the lowest number of any that it is connected to within its part. Collective."""
    from scipy.sparse.csgraph import connected_components

    everyone = touching.with_ghosts(owners)
    inside = everyone[touching.one] == everyone[touching.other]
    edges = np.ones(np.count_nonzero(inside)), (touching.one[inside], touching.other[inside])
    count, local = connected_components(sp.csr_array(edges, shape=(len(everyone),) * 2), directed=False)
    lowest, labels = np.full(count, np.iinfo(np.int64).max), touching.numbers()
    while True:
        np.minimum.at(lowest, local, touching.with_ghosts(labels))
        before, labels = labels, lowest[local[: touching.own]]
        if touching.ghosts.team.size == 1 or not touching.ghosts.team.max(bool((labels != before).any())):
            return labels


def count_components(touching: Touching, owners: np.ndarray, parts: int) -> np.ndarray:
    """The number of pieces of each part. Collective."""
    leading = label_components(touching, owners) == touching.numbers()
    return touching.ghosts.team.sum(np.bincount(owners[leading], minlength=parts))


def absorb_strays(
    touching: Touching, owners: np.ndarray, mass: np.ndarray, fixed: np.ndarray, parts: int
) -> np.ndarray:
    """Owners under which each part keeps its heaviest piece, and the others join the part that they touch most.

    A piece with a `fixed` vertex stays, and so does one that no kept piece can reach. Collective.
    """
    team, labels = touching.ghosts.team, label_components(touching, owners)
    mine, first, local = np.unique(labels, return_index=True, return_inverse=True)
    pieces, seen, piece_of = np.unique(team.gather_all(mine), return_index=True, return_inverse=True)
    piece_parts = team.gather_all(owners[first])[seen]
    masses, pinned = (
        np.bincount(piece_of, team.gather_all(np.bincount(local, values, len(mine)).astype(float)))
        for values in (mass, fixed)
    )
    order = np.lexsort((-masses, pinned == 0, piece_parts))
    settled = pinned > 0
    settled[order[np.diff(piece_parts[order], prepend=-1) > 0]] = True
    everyone = np.searchsorted(pieces, touching.with_ghosts(labels))
    one, other = everyone[touching.one], everyone[touching.other]
    apart = (one != other) & ~settled[one]
    pairs, lengths = map(team.gather_all, np.unique(one[apart] * len(pieces) + other[apart], return_counts=True))
    strays, neighbours = np.divmod(pairs, max(len(pieces), 1))
    while (ready := ~settled[strays] & settled[neighbours]).any():
        ties = sp.csr_array((lengths[ready], (strays[ready], piece_parts[neighbours[ready]])), (len(pieces), parts))
        taken = np.unique(strays[ready])
        piece_parts[taken], settled[taken] = ties[taken].argmax(axis=1), True
    return piece_parts[everyone[: touching.own]]


def make_whole(
    owners: np.ndarray,
    absorb: Callable[[np.ndarray], np.ndarray],
    mend: Callable[[int], np.ndarray],
    judge: Callable[[], tuple[float, float]],
    team: Team,
    another_start: Callable[[], np.ndarray] | None = None,
) -> np.ndarray:
    """Absorb the strays and mend the balance in turn, and return the best that had no strays. Collective.

    `mend` and `judge` act on what was absorbed last; the latter returns its `standing`. If the best is above a
    ceiling, `another_start` gets its turn.
    """

    def repaired(best_owners: np.ndarray) -> tuple[tuple[float, float], np.ndarray]:
        best, failures = judge(), 0
        for turn in range(MOST_REPAIRS):
            owners = absorb(mend(turn))
            now = judge()
            failures += now[0] > 0.9 * best[0]
            if now < best:
                best, best_owners = now, owners
            if best[0] == 0 or failures > PATIENCE:
                break
        return best, best_owners

    whole = absorb(owners)
    if not team.max(bool((whole != owners).any())):
        return whole
    tries = [repaired(whole)]
    if tries[0][0][0] > 0 and another_start is not None:
        tries.append(repaired(absorb(another_start())))
    return min(tries, key=lambda each: each[0])[1]
