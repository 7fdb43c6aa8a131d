"""Checked, read-only tables of numbers by type."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

Label = str | int


def type_name(label: Any, where: str = "a type") -> str:
    """The one spelling of a label: 3 and "3" are the same type."""
    if isinstance(label, str):
        return str(label)
    if isinstance(label, int | np.integer | np.bool_):
        return str(int(label))
    raise ValueError(f"{where}: {label!r} is not a label; a label is a str or an int")


def amount(value: Any, name: str, positive: bool = False) -> float:
    """`value` as a finite float that is not negative."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise ValueError(f"{name} is {value!r}; it must be a number")
    if not 0 <= value < math.inf or (positive and value == 0):
        raise ValueError(f"{name} is {value}; it must be finite and {'positive' if positive else 'not negative'}")
    return float(value) + 0.0  # Turns -0.0 into 0.0.


class Prices(Mapping[Any, float]):
    """A number for each type, or for each pair of types. The keys stay as given; either spelling finds them."""

    __slots__ = ("_given", "by_name")

    def __init__(self, given: Mapping[Any, Any] | None, name: str, pairs: bool = False) -> None:
        self._given: dict[Any, float] = {}
        self.by_name: dict[Any, float] = {}
        if given is None:
            return
        if not isinstance(given, Mapping):
            keys = "pairs of types" if pairs else "types"
            raise ValueError(f"{name} is {given!r}; it must be a mapping from {keys} to numbers")
        for key, value in given.items():
            if pairs and not (isinstance(key, tuple) and len(key) == 2):
                raise ValueError(f"{name} has the key {key!r}; its keys are pairs of types, like ('shell', 'node')")
            spelling = (type_name(key[0], name), type_name(key[1], name)) if pairs else type_name(key, name)
            price = amount(value, f"{name}[{key!r}]")
            if self.by_name.setdefault(spelling, price) != price:
                raise ValueError(f"{name} has two values for {key!r}: an int and its decimal string are one type")
            self._given[key] = price

    def __getitem__(self, key: Any) -> float:
        try:
            return self.by_name[tuple(map(type_name, key)) if isinstance(key, tuple) else type_name(key)]
        except (KeyError, ValueError):
            raise KeyError(key) from None

    def __iter__(self) -> Iterator[Any]:
        return iter(self._given)

    def __len__(self) -> int:
        return len(self._given)

    def __eq__(self, other: object) -> bool:
        return self.by_name == other.by_name if isinstance(other, Prices) else self._given == other

    def __hash__(self) -> int:
        return hash(frozenset(self.by_name.items()))

    def __repr__(self) -> str:
        return repr(self._given)


def by_name(prices: Mapping[Any, float]) -> dict[Any, float]:
    """The entries of one of a model's tables, with every label as a str."""
    assert isinstance(prices, Prices)
    return prices.by_name
