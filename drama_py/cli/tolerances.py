"""The ceilings that `--tolerance` and `--phase-tolerance` set."""

import math
from collections.abc import Sequence
from typing import Any

import typer

from drama_py.balance.settings import one_of
from drama_py.cli.figures import graph_columns
from drama_py.files.contents import Contents, Graph
from drama_py.files.costs import uniform_costs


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


def _parsed(text: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    try:
        value = float(number)
    except ValueError:
        value = math.nan
    if not name or not 0 <= value < math.inf:
        raise typer.BadParameter(f"{text!r} is not like contact=0.3", param_hint="--phase-tolerance")
    return name, value
