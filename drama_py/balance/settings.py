"""The checked keywords of a call."""

import difflib
import math
import numbers
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from drama_py.engine.effort import EFFORTS, Effort
from drama_py.mesh.checks import INT64, whole_number

DEFAULT_STEPS = 1000
DEFAULT_TOLERANCE = 0.03


@dataclass(frozen=True)
class Settings:
    parts: int
    tolerance: float
    steps: float
    effort: Effort
    seed: int


def checked_settings(parts: Any, tolerance: Any, steps: Any, effort: Any, seed: Any) -> Settings:
    if not _is_number(tolerance) or tolerance < 0:
        raise ValueError(f"tolerance is {tolerance!r}; it must be a share that is not negative, such as 0.03")
    if not _is_number(steps) or steps <= 0:
        raise ValueError(f"steps is {steps!r}; it must be a positive number of time steps")
    return Settings(
        whole_number(parts, "parts", 1, 1 << 24),
        float(tolerance),
        float(steps),
        EFFORTS[one_of(effort, EFFORTS, "effort")],
        whole_number(seed, "seed", INT64.min, 2 * INT64.max + 1) % (1 << 62),
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def one_of(value: Any, choices: Collection[str], name: str) -> str:
    if not isinstance(value, str) or value not in choices:
        near = difflib.get_close_matches(str(value), choices, n=1)
        hint = f"did you mean {near[0]!r}?" if near else "it must be one of " + ", ".join(map(repr, choices))
        raise ValueError(f"{name} is {value!r}; {hint}")
    return value
