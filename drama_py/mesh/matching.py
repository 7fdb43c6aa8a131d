"""Find equal keys by hashing. A key is an int64, or a row of int32 or int64."""

import numpy as np

from drama_py.compiled.jit import lean_kernel, step

MISSING = -1
MULTIPLIER = 0x2545F4914F6CDD1D


def scrambled(values: np.ndarray) -> np.ndarray:
    """A well-mixed uint64 for each integer, the same on every machine."""
    mixed = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    return mixed ^ (mixed >> np.uint64(31))


def inverse(order: np.ndarray) -> np.ndarray:
    """Where each index stands in a permutation, as int32."""
    indices = np.empty(len(order), np.int32)
    indices[order] = np.arange(len(order), dtype=np.int32)
    return indices


@step
def _slot(table: np.ndarray, spacing: int, keys: np.ndarray, wanted: np.ndarray, row: int) -> int:
    """The slot that holds the key equal to `wanted[row]`, or else a free one.

    The first try follows the key's first word, so that a mesh numbered with locality stays in cache.
    """
    mixed = 0
    for column in range(keys.shape[1]):
        mixed = ((mixed ^ (mixed >> 32)) + wanted[row, column]) * MULTIPLIER
    slot = (wanted[row, 0] * spacing + ((((mixed >> 48) & 0xFFFF) * spacing) >> 16)) & (len(table) - 1)
    while table[slot] != MISSING:
        differences = 0
        for column in range(keys.shape[1]):
            differences |= keys[table[slot], column] ^ wanted[row, column]
        if differences == 0:
            break
        slot = (slot + ((mixed >> 30) | 1)) & (len(table) - 1)
    return slot


@lean_kernel
def _match(
    table: np.ndarray, spacing: int, keys: np.ndarray, firsts: np.ndarray, wanted: np.ndarray, found: np.ndarray
) -> None:
    for row in range(len(keys)):
        slot = _slot(table, spacing, keys, keys, row)
        if table[slot] == MISSING:
            table[slot] = row
        firsts[row] = table[slot]
    for row in range(len(wanted)):
        found[row] = table[_slot(table, spacing, keys, wanted, row)]


def _words(keys: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(keys if keys.ndim == 2 else keys[:, np.newaxis]).view(np.int32)


def _matched(keys: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not len(keys):
        return np.zeros(0, np.int32), np.full(len(wanted), MISSING, np.int32)
    keys, wanted = _words(keys), _words(wanted)
    slots = 1 << (3 * len(keys) // 2).bit_length()
    spacing = max(1, slots // (int(keys[:, 0].max()) - int(keys[:, 0].min()) + 1))
    firsts, found = np.empty(len(keys), np.int32), np.empty(len(wanted), np.int32)
    _match(np.full(slots, MISSING, np.int32), spacing, keys, firsts, wanted, found)
    return firsts, found


def first_equal(keys: np.ndarray) -> np.ndarray:
    """For each key, the position of the first one that equals it."""
    return _matched(keys, keys[:0])[0]


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct key first occurs, ascending, and for every key which of those it is."""
    firsts = first_equal(keys)
    leads = firsts == np.arange(len(keys), dtype=np.int32)
    return np.flatnonzero(leads), (np.cumsum(leads, dtype=np.int32) - 1)[firsts]


@lean_kernel
def _sift(few: np.ndarray, many: np.ndarray, sieve: np.ndarray, passed: np.ndarray) -> None:
    """Pass each of `many` that may be among `few`, by one hashed bit for each of those."""
    for key in few:
        bit = (key * MULTIPLIER) >> 32
        sieve[(bit >> 6) & (len(sieve) - 1)] |= 1 << (bit & 63)
    for row in range(len(many)):
        bit = (many[row] * MULTIPLIER) >> 32
        passed[row] = (sieve[(bit >> 6) & (len(sieve) - 1)] >> (bit & 63)) & 1


def _candidates(few: np.ndarray, many: np.ndarray) -> np.ndarray:
    passed, sieve = np.empty(len(many), bool), np.zeros(1 << (len(few) // 2 + 512).bit_length(), np.int64)
    _sift(np.ascontiguousarray(few, np.int64), np.ascontiguousarray(many, np.int64), sieve, passed)
    return np.flatnonzero(passed)


def positions(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted key stands among `keys`, which are distinct, or MISSING."""
    if keys.ndim == 1 and 4 * len(wanted) < len(keys):
        rows = _candidates(wanted, keys)
        return np.append(rows, MISSING).astype(np.int32)[_matched(keys[rows], wanted)[1]]
    return _matched(keys, wanted)[1]


@lean_kernel
def _list_pairs(firsts: np.ndarray, chained: np.ndarray, links: np.ndarray, pairs: np.ndarray) -> None:
    """`links` leads from each row to the next with its key or, in a chain, from the first to the latest."""
    count = 0
    for row in range(len(firsts)):
        other = firsts[row]
        if other != row and chained[other]:
            pairs[0, count], pairs[1, count], links[other] = max(links[other], other), row, row
            count += 1
            continue
        while other != row:
            pairs[0, count], pairs[1, count] = other, row
            count += 1
            if links[other] == MISSING:
                links[other] = row
            other = links[other]


def equal_pairs(keys: np.ndarray, most: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """The positions of every two keys that are equal, as (earlier, later). More than `most` only form a chain."""
    firsts = first_equal(keys)
    sizes = np.bincount(firsts)
    chained = sizes > most
    crowds = sizes[chained]
    pairs = np.empty((2, int(sizes @ sizes - len(keys) - (crowds - 1) @ (crowds - 2)) // 2), np.int32)
    _list_pairs(firsts, chained, np.full(len(keys), MISSING, np.int32), pairs)
    return pairs[0], pairs[1]


def users_of(starts: np.ndarray, keys: np.ndarray, chosen: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each of `count` keys, the `chosen` rows that have it. Both ways, rows are int32 starts and entries."""
    firsts, users = np.zeros(count + 2, np.int32), np.empty(len(keys), np.int32)
    _list_users(starts, keys, chosen, firsts, users)
    return firsts[:-1], users[: firsts[-1]]


@lean_kernel
def _list_users(
    starts: np.ndarray, keys: np.ndarray, chosen: np.ndarray, firsts: np.ndarray, users: np.ndarray
) -> None:
    for row in range(len(chosen)):
        for at in range(starts[row], starts[row + 1] if chosen[row] else 0):
            firsts[keys[at] + 2] += 1
    for key in range(2, len(firsts)):
        firsts[key] += firsts[key - 1]
    for row in range(len(chosen)):
        for at in range(starts[row], starts[row + 1] if chosen[row] else 0):
            users[firsts[keys[at] + 1]] = row
            firsts[keys[at] + 1] += 1
