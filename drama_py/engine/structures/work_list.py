"""Lists of nets or vertices that kernels add to as they go, without repeats."""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import step


class WorkList(NamedTuple):
    listed: np.ndarray  # bool, by item
    items: np.ndarray  # int32; the first length[0] are those listed
    length: np.ndarray  # int64 (1,)

    def now(self) -> np.ndarray:
        """The items listed, as a view."""
        return self.items[: self.length[0]]


def empty_list(count: int) -> WorkList:
    """For numbers below `count`, with room for each to be dropped and listed again within one pass."""
    return WorkList(np.zeros(count, bool), np.empty(2 * count, np.int32), np.zeros(1, np.int64))


@step
def enlist(work_list: WorkList, item: int) -> None:
    if not work_list.listed[item]:
        work_list.listed[item], work_list.items[work_list.length[0]] = True, item
        work_list.length[0] += 1


@step
def end_pass(work_list: WorkList, kept: int, listed: int) -> None:
    """After a pass over the first `listed` items, move those that joined meanwhile up behind the `kept`."""
    for index in range(listed, work_list.length[0]):
        work_list.items[kept] = work_list.items[index]
        kept += 1
    work_list.length[0] = kept
