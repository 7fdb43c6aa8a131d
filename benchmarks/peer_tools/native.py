"""Call C libraries with NumPy arrays."""

import ctypes
import ctypes.util

import numpy as np


def load(name: str, mode: int = ctypes.DEFAULT_MODE) -> ctypes.CDLL | None:
    """The shared library, or None where it is not installed."""
    found = ctypes.util.find_library(name)
    try:
        return ctypes.CDLL(found, mode) if found else None
    except OSError:
        return None


def pointer(array: np.ndarray | None) -> ctypes.c_void_p | None:
    """The pointer keeps its array alive."""
    return None if array is None else array.ctypes.data_as(ctypes.c_void_p)
