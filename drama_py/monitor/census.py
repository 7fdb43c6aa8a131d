"""How many elements and nodes of each priced type one rank holds, averaged over time steps."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from costmodel.calibration import Column
from costmodel.phase import WORK_TABLES
from costmodel.prices import amount, type_name
from drama_py.mesh.mesh import Mesh


class Census:
    def __init__(self, columns: Iterable[Column], rank: int) -> None:
        kinds = dict.fromkeys((column.table, column.type) for column in columns)
        self._position = {kind: position for position, kind in enumerate(kinds)}
        self._rank = rank
        self._now, self._sum = np.zeros((2, len(kinds)))
        self._summed_until = self._taken_at = 0

    def count_mesh(self, piece: Mesh, step: int) -> None:
        """Take all counts from a piece. Only owned nodes count, as in the model; all do if it names no owners."""
        self._advance(step)
        self._now[:] = 0
        owned = None if piece.node_owners is None else piece.node_owners == self._rank
        for table, labels, weights in (
            ("element_ops", piece.element_labels, None),
            ("node_ops", piece.node_labels, owned),
        ):
            for label, count in zip(labels.names, np.bincount(labels.codes, weights, len(labels.names)), strict=True):
                if (position := self._position.get((table, type_name(label)))) is not None:
                    self._now[position] += count

    def count_types(self, table: str, counts: Mapping[Any, float], step: int) -> None:
        self._advance(step)
        items = table.removesuffix("_ops")
        for label, count in counts.items():
            position = self._position.get((table, type_name(label)))
            if position is None:
                priced = [name for kind, name in self._position if kind == table]
                raise ValueError(f"no phase prices the {items} type {label!r}; the priced ones are {priced}")
            self._now[position] = amount(count, f"the count of {items} type {label!r}")

    def take(self, step: int) -> np.ndarray:
        """The mean counts over the steps since the last call."""
        self._advance(step)
        mean = self._sum / max(step - self._taken_at, 1)
        self._sum[:], self._taken_at = 0, step
        return mean

    def by_type(self, counts: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
        """What all ranks took, given as [ranks, counts], by table and type."""
        return {
            table: {name: counts[:, at] for (kind, name), at in self._position.items() if kind == table}
            for table in WORK_TABLES
        }

    def _advance(self, step: int) -> None:
        self._sum += self._now * (step - self._summed_until)
        self._summed_until = step
