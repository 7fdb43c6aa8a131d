"""Words for how two ranks' arguments differ."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from drama_py.exchange.buffers import digest

LONGEST_TEXT = 60
Facts = dict[str, tuple[int, str]]  # by their path within a value, its parts' digests and texts


def _parts(value: Any) -> dict[str, Any]:
    """What a value consists of, by the suffix that reaches each part."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {f"[{key!r}]": item for key, item in value.items()}
    if isinstance(value, list | tuple):
        return {f"[{index}]": item for index, item in enumerate(value)}
    if hasattr(value, "to_dict"):
        return {f".{key}": item for key, item in value.to_dict().items()}
    return {f".{key}": item for key, item in getattr(value, "__dict__", {}).items() if not key.startswith("_")}


def _text(value: Any) -> str:
    text = " ".join(repr(value.tolist() if isinstance(value, np.generic | np.ndarray) else value).split())
    if len(text) <= LONGEST_TEXT and " at 0x" not in text:
        return text
    length = f" of length {len(value)}" if isinstance(value, list | tuple | np.ndarray | Mapping) else ""
    return f"{text[:LONGEST_TEXT]}..." if isinstance(value, str) else f"a {type(value).__name__}{length}"


def _deep_digest(value: Any) -> int:
    parts = _parts(value)
    plain = not parts or isinstance(value, np.ndarray) or hasattr(value, "fingerprint")
    return digest(value if plain else {path: _deep_digest(part) for path, part in parts.items()})


def first_difference(value: Any, compare: Callable[[Facts], tuple[Facts, Facts]]) -> tuple[str, str, str]:
    """The smallest part of a value in which two ranks differ: its path, and its text on each rank.

    `compare` takes this rank's facts and returns those of the two ranks. Only one level travels at a time,
    as a model may hold a matrix over all pairs of ranks.
    """
    found, parts = ("", "one thing", "another"), {"": value}
    while True:
        first, other = compare({key: (_deep_digest(part), _text(part)) for key, part in parts.items()})
        absent = (None, "not given")
        key = next((key for key in first | other if first.get(key, absent)[0] != other.get(key, absent)[0]), None)
        # An empty table beside a filled one has a part to name, but None beside a model has not.
        if key is None or (not (first and other) and not key.startswith("[")):
            return found
        found = found[0] + key, first.get(key, absent)[1], other.get(key, absent)[1]
        parts = _parts(parts.get(key))
