"""Factors on the operations of single elements or nodes: one array for all phases, or one for each named phase."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from drama_py.mesh.checks import numbers, one_each

Weights = np.ndarray | dict[str, np.ndarray] | None  # float64; what is left out weighs 1


def checked_weights(given: Any, count: int, name: str, item: str, ids: np.ndarray | None) -> Weights:
    """Checked copies, with one weight for each of `count` items. A single number stands for all of them."""

    def column(values: Any, where: str) -> np.ndarray:
        array = np.array(numbers(values, where), dtype=np.float64, order="C")
        array = one_each(array if array.ndim else np.full(count, array), count, where, f"{item}s")
        if count and not 0 <= array.min() <= array.max() < np.inf:
            at = int(np.argmin(np.isfinite(array) & (array >= 0)))
            known_as = "" if ids is None else f" (id {ids[at]})"
            raise ValueError(
                f"{where}[{at}] is {array[at]}; the weight of {item} {at}{known_as} must be finite and not negative"
            )
        return array

    if not isinstance(given, Mapping):
        return None if given is None else column(given, name)
    for phase in given:
        if not isinstance(phase, str) or not phase:
            raise ValueError(f"{name} has the key {phase!r}; its keys must be the names of phases")
    return {str(phase): column(values, f"{name}[{phase!r}]") for phase, values in given.items()} or None


def weight_columns(weights: Weights) -> dict[str, np.ndarray]:
    """The arrays by phase, in which "" stands for all phases."""
    return {} if weights is None else weights if isinstance(weights, dict) else {"": weights}


def weights_from(columns: dict[str, np.ndarray]) -> Weights:
    """The inverse of `weight_columns`."""
    return columns.get("", columns or None)


def map_weights(weights: Weights, change: Callable[[np.ndarray], np.ndarray]) -> Weights:
    """Weights of the same form, with `change` applied to each array."""
    return weights_from({phase: change(column) for phase, column in weight_columns(weights).items()})


def in_phases(weights: Weights, phases: list[str], count: int) -> Weights:
    """The weights with exactly these keys of `weight_columns`, and ones where they had none."""
    given = weight_columns(weights)
    return weights_from({phase: given[phase] if phase in given else np.ones(count) for phase in phases})
