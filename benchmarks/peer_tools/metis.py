"""METIS 5's k-way partitioning, with a weight for each phase."""

import ctypes
import time

import numpy as np
import scipy.sparse as sp

from peer_tools.native import load, pointer

_LIBRARY = load("metis")
MISSING = None if _LIBRARY else "libmetis was not found (Debian: apt install libmetis5)"
OPTIONS, SEED_OPTION, SUCCESS = 40, 8, 1


def _default_options() -> np.ndarray:
    """METIS fills its options with -1, which shows how wide this build's integers are."""
    room = np.zeros(2 * OPTIONS, np.int32)
    _LIBRARY.METIS_SetDefaultOptions(pointer(room))
    return room.view(np.int64) if room[-1] else room[:OPTIONS]


def partition(
    graph: sp.csr_array, parts: int, weights: np.ndarray | None = None, tolerance: float = 0.03, seed: int = 0
) -> tuple[np.ndarray, float]:
    """The owners, and the seconds that METIS took. `weights` has a column for each phase."""
    options, count = _default_options(), graph.shape[0]
    options[SEED_OPTION], weights = seed, np.ones((count, 1)) if weights is None else weights

    def numbers(values: object) -> ctypes.c_void_p | None:
        return pointer(np.ascontiguousarray(values, options.dtype))

    owners, limits = np.zeros(count, options.dtype), np.full(weights.shape[1], 1 + tolerance, np.float32)
    described = [*map(numbers, ([count], [weights.shape[1]], graph.indptr, graph.indices, weights)), None]
    wanted = [numbers(graph.data), numbers([parts]), None, pointer(limits), pointer(options)]
    began = time.perf_counter()
    status = _LIBRARY.METIS_PartGraphKway(*described, *wanted, numbers([0]), pointer(owners))
    if status != SUCCESS:
        raise RuntimeError(f"METIS_PartGraphKway returned {status}")
    return owners.astype(np.int32), time.perf_counter() - began
