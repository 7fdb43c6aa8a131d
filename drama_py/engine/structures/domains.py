"""Halve a machine again and again, knowing nothing of it but the distances between its parts."""

import functools
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

Distance = Callable[[np.ndarray, np.ndarray], np.ndarray]  # between arrays of parts that broadcast together

ALIKE = 0.75  # a link of at least this share of another's length is of the same kind
SMALLEST_HALF = 0.3  # share of a domain
SAMPLE = 64  # members that stand for a domain
DIRECTIONS = 6  # neighbours of a domain's centre, each of which suggests a cut


class Domains(NamedTuple):
    """The parts in an order in which every domain is a run of positions."""

    order: np.ndarray  # the part at each position
    bounds: list[np.ndarray]  # by depth: domain d has the positions bounds[d] to bounds[d + 1]


def find_domains(distance: Distance, parts: int) -> Domains:
    """WorkList across the longest links first, which keeps nodes whole, and across the longest side of a grid."""
    order, reach = _nearest_first(distance, parts)
    bounds = [np.array([0, parts])]
    while len(bounds[-1]) <= parts:
        runs = [slice(*ends) for ends in pairwise(bounds[-1].tolist()) if ends[1] - ends[0] > 1]
        bounds.append(np.union1d(bounds[-1], [run.start + _halve(distance, order[run], reach[run]) for run in runs]))
    return Domains(order, bounds)


@functools.lru_cache(maxsize=8)
def even_domains(parts: int) -> Domains:
    """The domains of a machine whose links are all alike: runs of parts, each cut in the middle."""
    bounds = [np.array([0, parts])]
    while len(bounds[-1]) <= parts:
        bounds.append(np.union1d(bounds[-1], (bounds[-1][:-1] + bounds[-1][1:] + 1) // 2))
    return Domains(np.arange(parts), bounds)


def halves(bounds: np.ndarray, halved: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The domains that are halved from one depth to the next, and the runs of their lower and their upper halves."""
    split = np.flatnonzero(np.diff(bounds) > 1)
    middles = halved[np.searchsorted(halved, bounds[split]) + 1]
    return split, np.column_stack([bounds[split], middles]), np.column_stack([middles, bounds[split + 1]])


def gaps(distance: Distance, order: np.ndarray, ones: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The shortest link between pairs of domains, each given as a row of its first position and its end.

    Going back and forth to the nearest member finds it exactly for boxes and for nodes, without trying all pairs.
    """
    rows, sides = np.arange(len(ones)), [order[_padded(ones)], order[_padded(others)]]
    nearest = order[ones.sum(axis=1) // 2]
    for members in (sides[1], sides[0], sides[1]):
        lengths = distance(nearest[:, np.newaxis], members)
        nearest = members[rows, lengths.argmin(axis=1)]
    return lengths.min(axis=1)


def _padded(runs: np.ndarray) -> np.ndarray:
    return np.minimum(runs[:, :1] + np.arange(np.diff(runs).max(initial=1)), runs[:, 1:] - 1)


def _nearest_first(distance: Distance, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """Prim's order, in which a tightly linked group is a run, and the length of the link that reached each part."""
    order, reach = np.arange(parts), np.full(parts, np.inf)
    for done in range(1, parts):
        np.minimum(reach[done:], distance(order[done - 1 : done], order[done:]), out=reach[done:])
        chosen = done + reach[done:].argmin()
        order[done], order[chosen], reach[done], reach[chosen] = order[chosen], order[done], reach[chosen], reach[done]
    return order, reach


def _halve(distance: Distance, members: np.ndarray, reach: np.ndarray) -> int:
    """Rearrange a domain in place so that one half comes first, and return the size of that half."""
    reach[0] = longest = reach[1:].max()
    leads = reach >= ALIKE * longest
    group = np.cumsum(leads) - 1
    if group[-1] > 1 and (beyond := _best_side(distance, members[leads])) is not None:
        moved = np.argsort(beyond[group], kind="stable")
        members[:], reach[:] = members[moved], reach[moved]
        return int(np.count_nonzero(~beyond[group]))
    cuts = np.flatnonzero(leads)[1:]
    return int(cuts[np.abs(2 * cuts - len(members)).argmin()])


def _best_side(distance: Distance, members: np.ndarray) -> np.ndarray | None:
    """Which members are nearer to a neighbour of the centre than to the centre; None if that never halves them."""
    stride = len(members) / SAMPLE
    sample = np.arange(len(members)) if stride <= 1 else (np.arange(SAMPLE) * stride).astype(np.intp)
    lengths = distance(members[:, np.newaxis], members[sample])
    # Seen from the outermost members the centre is found exactly, however the sample falls.
    outermost = [lengths.sum(axis=1).argmax()]
    from_far_end = distance(members[outermost], members)
    remoteness = np.maximum(from_far_end, distance(members[[from_far_end.argmax()]], members))
    centre = np.lexsort((lengths.sum(axis=1), remoteness))[0]
    from_centre = distance(members[[centre]], members)
    neighbours = np.argsort(from_centre, kind="stable")[1 : 1 + DIRECTIONS]
    sides = distance(members[neighbours, np.newaxis], members) < from_centre
    shares = sides.mean(axis=1)
    sides = sides[(np.minimum(shares, 1 - shares) >= SMALLEST_HALF) & sides[:, sample].any(axis=1)]
    if not len(sides):
        return None
    across = sides[:, sample, np.newaxis] & ~sides[:, np.newaxis, sample]
    return sides[((across * lengths[sample]).sum(axis=(1, 2)) / np.maximum(across.sum(axis=(1, 2)), 1)).argmax()]
