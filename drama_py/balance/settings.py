"""The checked keywords of a call."""

import difflib
import functools
import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drama_py.engine.tuning import EFFORTS, Tuning
from drama_py.mesh.checks import INT64, whole_number
from drama_py.migration.ordering import checked_order

DEFAULT_STEPS = 1000
DEFAULT_TOLERANCE = 0.03
MAPPINGS = ("auto", "unmapped", "postmapped", "premapped", "mapped")


Tolerance = float | Mapping[str, float]
Trust = float | Mapping[str, float] | None


@dataclass(frozen=True)
class Settings:
    parts: int
    tolerance: Tolerance
    steps: float
    tuning: Tuning
    seed: int
    contiguous: bool = False
    mapping: str = "auto"
    order: str | None = None  # of the new pieces
    trust: Trust = None
    interleave: bool = True

    def described(self) -> dict[str, Any]:
        """By the names of the arguments, for comparing them between ranks."""
        plain = {name: repr(value) for name, value in vars(self).items() if name != "tuning"}
        return plain | {"tolerance": self.tolerance, "trust": self.trust, "effort": _text_of(self.tuning)}

    def tolerances(self, phases: Sequence[str]) -> np.ndarray:
        """One for each of these phases. Those that a mapping leaves out have the default."""
        return _by_phase(self.tolerance, phases, "tolerance", DEFAULT_TOLERANCE)

    def trusts(self, phases: Sequence[str]) -> np.ndarray:
        """One for each of these phases. Those that a mapping leaves out are trusted."""
        return _by_phase(1.0 if self.trust is None else self.trust, phases, "trust", 1.0)


@functools.lru_cache(4)
def _text_of(tuning: Tuning) -> str:
    return repr(tuning)


def _by_phase(values: float | Mapping[str, float], phases: Sequence[str], name: str, default: float) -> np.ndarray:
    if not isinstance(values, Mapping):
        return np.full(len(phases), values)
    for phase in values:
        one_of(phase, phases, f"a phase in {name}")
    return np.array([values.get(phase, default) for phase in phases])


def checked_settings(
    parts: Any,
    tolerance: Any,
    steps: Any,
    effort: Any,
    seed: Any,
    *,
    coarsest: Any = None,
    contiguous: Any = False,
    mapping: Any = "auto",
    order: Any = None,
    trust: Any = None,
    interleave: Any = True,
) -> Settings:
    if isinstance(tolerance, Mapping):
        tolerance = {name: checked_tolerance(value, f"tolerance[{name!r}]") for name, value in tolerance.items()}
    else:
        tolerance = checked_tolerance(tolerance)
    if not is_number(steps) or steps <= 0:
        raise ValueError(f"steps is {steps!r}; it must be a positive number of time steps")
    for name, flag in (("contiguous", contiguous), ("interleave", interleave)):
        if not isinstance(flag, bool | np.bool_):
            raise ValueError(f"{name} is {flag!r}; it must be True or False")
    preset = effort if isinstance(effort, Tuning) else EFFORTS[one_of(effort, EFFORTS, "effort")]
    return Settings(
        whole_number(parts, "parts", 1, 1 << 24),
        tolerance,
        float(steps),
        preset if coarsest is None else replace(preset, coarsest=whole_number(coarsest, "coarsest", 1, 1 << 31)),
        whole_number(seed, "seed", INT64.min, 2 * INT64.max + 1) % (1 << 62),
        bool(contiguous),
        one_of(mapping, MAPPINGS, "mapping"),
        order=checked_order(order),
        trust=_checked_trust(trust),
        interleave=bool(interleave),
    )


def _checked_trust(trust: Any) -> Trust:
    def checked(value: Any, name: str) -> float:
        if not is_number(value) or not 0 <= value <= 1:
            raise ValueError(f"{name} is {value!r}; it must be a number from 0 to 1")
        return float(value)

    if isinstance(trust, Mapping):
        return {name: checked(value, f"trust[{name!r}]") for name, value in trust.items()}
    return None if trust is None else checked(trust, "trust")


def checked_tolerance(value: Any, name: str = "tolerance") -> float:
    if not is_number(value) or value < 0:
        raise ValueError(f"{name} is {value!r}; it must be a share that is not negative, such as 0.03")
    return float(value)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def one_of(value: Any, choices: Collection[str], name: str) -> str:
    if not isinstance(value, str) or value not in choices:
        near = difflib.get_close_matches(str(value), choices, n=1)
        hint = f"did you mean {near[0]!r}?" if near else "it must be one of " + ", ".join(map(repr, choices))
        raise ValueError(f"{name} is {value!r}; {hint}")
    return value
