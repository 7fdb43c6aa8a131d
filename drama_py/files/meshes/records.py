"""What several mesh formats share: lists of records that differ in length, and faults that name the file."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from drama_py.files.text.lines import Source


def record_heads(values: np.ndarray, count: int, length_of: Callable[[int], int]) -> np.ndarray:
    """Where each of `count` records begins, when its first value tells how many others it has."""
    if 0 < count <= len(values) and (stride := 1 + length_of(int(values[0]))) > 1:
        heads = values[: min(count * stride, len(values)) : stride]
        if count * stride <= len(values) and (heads == values[0]).all():
            return np.arange(count) * stride
    starts: list[int] = []
    at, listed = 0, np.ascontiguousarray(values, np.int64).data
    while len(starts) < count and at < len(listed) and (length := length_of(listed[at])) >= 0:
        starts.append(at)
        at += 1 + length
    if len(starts) != count or at > len(listed):
        raise ValueError(f"a list claims {count} entries, but is cut short")
    return np.array(starts, np.int64)


def numbers_in(text: bytes, real: bool = False) -> np.ndarray:
    """The numbers between blanks."""
    try:
        return Source(Path(), text).lines().words(real)[0]
    except ValueError as error:
        raise ValueError(str(error).partition(": ")[2]) from None


def binary_values(content: bytes, start: int, dtype: str, count: int) -> np.ndarray:
    """As int64 or float64."""
    if not 0 <= count * np.dtype(dtype).itemsize <= len(content) - start:
        raise ValueError(f"it claims {count} values, but is cut short")
    return np.frombuffer(content, dtype, count, start).astype(float if "f" in dtype else np.int64)


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before the cause of a fault."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
