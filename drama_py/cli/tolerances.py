"""The ceilings that `--tolerance`, `--phase-tolerance` and the costs' memory set, and whether a result keeps them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import typer

from costmodel import Report
from costmodel.model import DEFAULT_ELEMENT_BYTES
from drama_py.balance.settings import one_of
from drama_py.cli.figures import GraphReport, graph_columns
from drama_py.files.contents import Contents, Graph
from drama_py.mesh.partition import Partition
from drama_py.mesh.uniform_costs import uniform_costs

_ROUNDING = 1e-9


class Tolerances:
    def __init__(self, usual: float, given: Sequence[str] | None) -> None:
        self._usual, self._own = usual, dict(map(_parsed, given or ()))

    def by_phase(self, found: Contents | Graph) -> dict[str, float]:
        if isinstance(found, Graph):
            names = list(graph_columns(found))
        else:
            names = [phase.name for phase in (found.costs or uniform_costs(found.mesh)).phases]
        for name in self._own:
            one_of(name, names, "the phase in --phase-tolerance")
        return dict.fromkeys(names, self._usual) | self._own

    def argument(self, found: Contents | Graph) -> Any:
        """What the library takes as `tolerance`."""
        if not self._own:
            return self._usual
        return list(self.by_phase(found).values()) if isinstance(found, Graph) else self.by_phase(found)

    def kept(self, found: Contents | Graph, report: Report | GraphReport, owners: Any) -> bool:
        ceilings = self.by_phase(found)
        level = all(value <= 1 + ceilings[name] + _ROUNDING for name, value in report.imbalance.items())
        return level and (isinstance(found, Graph) or _fits_in_memory(found, owners))


def _fits_in_memory(found: Contents, owners: Partition) -> bool:
    mesh, costs = found.mesh, found.costs
    if costs is None or costs.memory is None or owners.nodes is None:
        return True
    tables = costs.tables(mesh.element_labels.names, mesh.node_labels.names)
    given = tables.element_bytes[mesh.element_labels.codes]
    held = np.bincount(
        owners.elements, np.where(np.isnan(given), DEFAULT_ELEMENT_BYTES * mesh.real_elements(), given), owners.parts
    )
    held += np.bincount(owners.nodes, tables.node_bytes[mesh.node_labels.codes], owners.parts)
    return bool((held <= costs.memories(owners.parts)).all())


def _parsed(text: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    try:
        value = float(number)
    except ValueError:
        value = math.nan
    if not name or not 0 <= value < math.inf:
        raise typer.BadParameter(f"{text!r} is not like contact=0.3", param_hint="--phase-tolerance")
    return name, value
