"""Lists of nets or vertices that kernels add to as they go, without repeats."""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import step


class WorkList(NamedTuple):
    """The nets that may lie in several parts: all that do, and some that no longer do."""

    listed: np.ndarray  # bool, by net
    items: np.ndarray  # int32; the first length[0] are those listed
    length: np.ndarray


@step
def enlist(cut: WorkList, net: int) -> None:
    if not cut.listed[net]:
        cut.listed[net], cut.items[cut.length[0]] = True, net
        cut.length[0] += 1


def empty_queue(count: int) -> WorkList:
    """A list without repeats of numbers below `count`, with room for each to be dropped and listed again in a pass."""
    return WorkList(np.zeros(count, bool), np.empty(2 * count, np.int32), np.zeros(1, np.int64))


@step
def close_gap(queue: WorkList, kept: int, listed: int) -> int:
    """Move what joined a queue during a pass over its first `listed` up behind the `kept`. Returns the new count."""
    for index in range(listed, queue.length[0]):
        queue.items[kept] = queue.items[index]
        kept += 1
    return kept
