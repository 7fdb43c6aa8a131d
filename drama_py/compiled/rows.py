"""Rows of arrays for kernels. Those picked by int32 indices are copied here, since NumPy would first widen them."""

import numpy as np

from drama_py.compiled.jit import lean_kernel, step, unsigned

FEW = 1024  # rows, below which NumPy is the quicker


def for_kernel(array: np.ndarray, dtype: type) -> np.ndarray:
    """The array, or else a copy, of the one kind that kernels are compiled for: contiguous and writeable."""
    return array if array.dtype == dtype and array.flags.carray else np.array(array, dtype, order="C")


def same_contents(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two arrays of 4- or 8-byte items have the same dtype, shape and bits."""
    if one.dtype != other.dtype or one.shape != other.shape:
        return False
    return not _differ(*(for_kernel(array, array.dtype.type).ravel().view(np.uint32) for array in (one, other)))


@lean_kernel
def _differ(one: np.ndarray, other: np.ndarray) -> bool:
    differences = 0
    for at in range(len(one)):
        differences |= one[at] ^ other[at]
    return differences != 0


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The `counts[i]` numbers from each `starts[i]` on, concatenated."""
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


def take(array: np.ndarray, rows: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """The chosen rows, C-contiguous, as `out` must be if it is given. An index past the end gives the last row."""
    flags = array.flags
    if len(rows) < FEW and flags.c_contiguous:
        return array.take(rows, 0, out, "clip")
    size = array[:1].nbytes
    plain = flags.c_contiguous and flags.writeable and flags.aligned and not array.dtype.hasobject
    if len(rows) < FEW or not plain or not size or size % 4 or rows.dtype != np.int32 or rows.ndim != 1:
        if flags.c_contiguous:
            return array.take(rows, 0, out, "clip")
        chosen = array[np.minimum(rows, len(array) - 1)]  # `take` would copy all of it first.
        if out is None:
            return np.ascontiguousarray(chosen)
        out[:] = chosen
        return out
    taken = np.empty((len(rows), *array.shape[1:]), array.dtype) if out is None else out
    source, target = np.ndarray(array.nbytes // 4, np.uint32, array), np.ndarray(taken.nbytes // 4, np.uint32, taken)
    _copy_rows(source, size // 4, np.ascontiguousarray(rows).view(np.uint32), target)
    return taken


@step
def _copy_words(source: np.ndarray, width: int, rows: np.ndarray, target: np.ndarray) -> None:
    last, words = unsigned(len(source) // width - 1), np.uint64(width)
    for row in range(len(rows)):
        start, place = np.uint64(min(rows[row], last)) * words, np.uint64(row) * words
        for word in range(width):
            target[place + np.uint64(word)] = source[start + np.uint64(word)]


@lean_kernel
def _copy_rows(source: np.ndarray, width: int, rows: np.ndarray, target: np.ndarray) -> None:
    """The widths of ids, connectivities and points each get a loop of their own, which the compiler unrolls."""
    if width == 1:
        _copy_words(source, 1, rows, target)
    elif width == 2:
        _copy_words(source, 2, rows, target)
    elif width == 4:
        _copy_words(source, 4, rows, target)
    elif width == 6:
        _copy_words(source, 6, rows, target)
    else:
        _copy_words(source, width, rows, target)
