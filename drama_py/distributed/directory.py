"""Let ranks that hold the same key meet, at a rank chosen by the key's hash. No rank sees all keys."""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.exchange.team import Team
from drama_py.mesh.matching import distinct, equal_pairs, first_equal, positions, scrambled

WORD_BITS = 6  # Ids travel as one bit each, 64 consecutive ids to a word.
RUN_BITS = 10  # Runs of 1,024 ids meet at one rank, so that a piece numbered with locality talks to few.


class Places(NamedTuple):
    """Where rows are: a rank (in one process, a part) and a local index there, both int32."""

    ranks: np.ndarray
    indices: np.ndarray


class IdSet(NamedTuple):
    """Id `64 * words[i] + b` is present where bit `b` of `masks[i]` is set. The words ascend."""

    words: np.ndarray
    masks: np.ndarray


def meeting_ranks(keys: np.ndarray, team: Team) -> np.ndarray:
    first = keys if keys.ndim == 1 else keys[:, 0]
    return (scrambled(first >> RUN_BITS) % np.uint64(team.size)).astype(np.int32)


@lean_kernel
def _pack(ascending: np.ndarray, words: np.ndarray, masks: np.ndarray) -> int:
    count = 0
    for number in ascending:
        if count == 0 or words[count - 1] != number >> WORD_BITS:
            words[count], masks[count] = number >> WORD_BITS, 0
            count += 1
        masks[count - 1] |= 1 << (number & 63)
    return count


@lean_kernel
def _set_bits(ids: np.ndarray, first_word: int, masks: np.ndarray) -> None:
    for number in ids:
        masks[(number >> WORD_BITS) - first_word] |= 1 << (number & 63)


def id_set(ids: np.ndarray, name: str) -> IdSet:
    """This rank's ids, which must be distinct. Not collective."""
    first, last = (int(ids.min()) >> WORD_BITS, int(ids.max()) >> WORD_BITS) if len(ids) else (0, -1)
    if last - first < len(ids):  # Dense enough for a bitmap, which needs no sort.
        masks = np.zeros(last - first + 1, np.int64)
        _set_bits(ids, first, masks)
        if np.bitwise_count(masks.view(np.uint64)).sum() == len(ids):
            return IdSet(np.flatnonzero(masks) + first, masks[masks != 0])
    if not (ids[1:] > ids[:-1]).all():
        ids = np.sort(ids)
        if (repeated := ids[1:] == ids[:-1]).any():
            raise ValueError(f"{name} {ids[repeated.argmax()]} occurs twice")
    words, masks = np.empty((2, len(ids)), np.int64)
    count = _pack(ids, words, masks)
    return IdSet(words[:count], masks[:count])


@lean_kernel
def _keep_repeated(firsts: np.ndarray, masks: np.ndarray, seen: np.ndarray, repeated: np.ndarray) -> None:
    for row in range(len(masks)):
        repeated[firsts[row]] |= seen[firsts[row]] & masks[row]
        seen[firsts[row]] |= masks[row]
    for row in range(len(masks)):
        masks[row] &= repeated[firsts[row]]


def _contested(mine: IdSet, team: Team) -> IdSet:
    """The words that lie within some other rank's range. Where ids follow the pieces, that leaves few."""
    spans = np.delete(team.gather_all([mine.words[[0, -1]] if len(mine.words) else (0, -1)]), team.rank, axis=0)
    inside, reached = np.zeros(len(mine.words), bool), 0
    for start, stop in sorted(np.searchsorted(mine.words, spans + np.array([0, 1])).tolist()):
        inside[max(start, reached) : stop] = True
        reached = max(reached, stop)
    return IdSet(mine.words[inside], mine.masks[inside])


def shared_ids(mine: IdSet, team: Team) -> np.ndarray:
    """Those of this rank's ids that another rank holds too, ascending. Collective."""
    mine = _contested(mine, team)
    delivery = team.deliver(meeting_ranks(mine.words << WORD_BITS, team), *mine)
    words, masks = delivery.arrays
    _keep_repeated(first_equal(words), masks, np.zeros_like(masks), np.zeros_like(masks))
    masks = delivery.reply(masks)
    rows = np.flatnonzero(masks)
    bits = np.flatnonzero(np.unpackbits(masks[rows].astype("<i8").view(np.uint8), bitorder="little"))
    return (mine.words[rows[bits >> WORD_BITS]] << WORD_BITS) + (bits & 63)


def elect(team: Team, keys: np.ndarray, rows: np.ndarray, claims: np.ndarray) -> Places:
    """For each key, the rank that makes the highest int64 claim to it, and that rank's row. Collective."""
    delivery = team.deliver(meeting_ranks(keys, team), keys, rows.astype(np.int32), claims)
    keys, rows, claims = delivery.arrays
    leads, contests = distinct(keys)
    highest = claims[leads]
    np.maximum.at(highest, contests, claims)
    best = np.flatnonzero(claims == highest[contests])
    winners = np.full(len(leads), len(keys))
    np.minimum.at(winners, contests[best], best)
    answers = delivery.reply(np.column_stack([delivery.sources, rows])[winners[contests]])
    return Places(*answers.T.copy())


def partners(team: Team, keys: np.ndarray, rows: np.ndarray, at: np.ndarray | None = None) -> tuple[np.ndarray, Places]:
    """Every pair of one of our rows and another rank's row that have a key in common, once and sorted. Collective.

    `at` names the rank at which each key meets, where the holders already agree on one.
    """
    delivery = team.deliver(meeting_ranks(keys, team) if at is None else at, keys, rows.astype(np.int32))
    (keys, rows), ranks = delivery.arrays, delivery.sources
    earlier, later = equal_pairs(keys)
    apart = ranks[earlier] != ranks[later]
    one, other = np.concatenate([earlier[apart], later[apart]]), np.concatenate([later[apart], earlier[apart]])
    (pairs,) = team.deliver(ranks[one], np.column_stack([rows[one], ranks[other], rows[other]])).arrays
    pairs = pairs[distinct(pairs)[0]]
    mine, *theirs = pairs[np.lexsort(pairs.T[::-1])].T.copy()
    return mine, Places(*theirs)


def indices_on(team: Team, ranks: np.ndarray, wanted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Where each wanted id stands among the `ids` of the rank given for it. Collective."""
    delivery = team.deliver(ranks, wanted)
    return delivery.reply(positions(ids, delivery.arrays[0]))
