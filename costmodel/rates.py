"""Check the numbers that describe a machine: one for all parts, or one for each part or pair of parts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from costmodel.prices import amount


def per_part(value: Any, name: str, unlimited: bool = False) -> float | np.ndarray:
    """A positive number, or a read-only vector in which some may be 0. Infinity is allowed if `unlimited`."""
    array = real_array(value, name)
    if array is None:
        value = _scalar(value)
        infinite = unlimited and isinstance(value, float) and value == np.inf
        return np.inf if infinite else amount(value, name, positive=True)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} has shape {array.shape}; it must be a number, or one for each part")
    if not array.any():
        raise ValueError(f"{name} is 0 for every part, so no part could take any work")
    if unlimited:
        return checked(array, array >= 0, name, "0 or more")
    return checked(array, (array >= 0) & np.isfinite(array), name, "finite and not negative")


def speeds(value: Any, phases: Sequence[str]) -> Any:
    """What `per_part` gives, or a dict with that for each phase."""
    if not isinstance(value, Mapping):
        return per_part(value, "speed")
    if set(value) != set(phases):
        raise ValueError(f"speed names the phases {list(value)}, but it must name each of {list(phases)}")
    by_phase = {name: per_part(value[name], f"speed[{name!r}]") for name in phases}
    if len({np.size(each) for each in by_phase.values() if np.ndim(each)}) > 1:
        raise ValueError("speed is given for different numbers of parts in different phases")
    idle = np.array(np.broadcast_arrays(*by_phase.values())).reshape(len(phases), -1) == 0
    for part in np.flatnonzero(idle.any(axis=0) & ~idle.all(axis=0))[:1]:
        raise ValueError(
            f"part {part} has speed 0 in phase {phases[idle[:, part].argmax()]!r} alone; "
            "a part that is to get nothing needs 0 in every phase, and one that is unfit for a phase a small speed"
        )
    return by_phase


def bandwidths(value: Any) -> float | np.ndarray:
    """A positive number, infinite where sending is free, or a read-only square matrix of them."""
    matrix = _matrix(value, "bandwidth", diagonal=np.inf)
    if matrix is None:
        value = _scalar(value)
        return np.inf if isinstance(value, float) and value == np.inf else amount(value, "bandwidth", positive=True)
    return checked(matrix, matrix > 0, "bandwidth", "positive")


def latencies(value: Any) -> float | np.ndarray:
    """A number of seconds, or a read-only square matrix of them."""
    matrix = _matrix(value, "latency", diagonal=0.0)
    if matrix is None:
        return amount(_scalar(value), "latency")
    return checked(matrix, (matrix >= 0) & np.isfinite(matrix), "latency", "finite and not negative")


def same_for_all_pairs(value: float | np.ndarray) -> bool:
    if not isinstance(value, np.ndarray) or len(value) == 1:
        return True
    return bool(((value == value[0, 1]) | np.eye(len(value), dtype=bool)).all())


def for_pairs(value: float | np.ndarray, senders: Any, receivers: Any) -> np.ndarray:
    if isinstance(value, np.ndarray):
        return value[senders, receivers]
    if isinstance(senders, int) and isinstance(receivers, int):
        return np.array(value)
    return np.full(np.broadcast(senders, receivers).shape, value)


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray | np.generic) else value


def real_array(value: Any, name: str) -> np.ndarray | None:
    """A float64 copy, or None for what is no array."""
    if isinstance(value, int | float):
        return None
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a regular array, but its rows differ in length") from None
    if not array.ndim:
        return None
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold numbers only")
    return np.array(array, dtype=np.float64, order="C") + 0.0


def _matrix(value: Any, name: str, diagonal: float) -> np.ndarray | None:
    matrix = real_array(value, name)
    if matrix is not None:
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
            raise ValueError(f"{name} has shape {matrix.shape}; it must be a number or a parts-by-parts matrix")
        np.fill_diagonal(matrix, diagonal)
    return matrix


def checked(array: np.ndarray, fine: np.ndarray, name: str, rule: str) -> np.ndarray:
    if not fine.all():
        index = np.argwhere(~fine)[0].tolist()
        raise ValueError(f"{name}{index} is {array[tuple(index)]}; it must be {rule}")
    array.flags.writeable = False
    return array
