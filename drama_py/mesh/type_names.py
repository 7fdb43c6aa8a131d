"""Warn of costs that misspell a type, since what they meant to price would be free.

Costs may name types that the mesh does not hold yet. So an absent name is suspect only if it is spelt nearly like a
type that lacks the entry, or if it leaves a whole table of links without effect.
"""

import difflib
import functools
import warnings
from collections.abc import Iterator
from typing import Any

from costmodel import CostModel
from costmodel.phase import LINK_TABLES
from costmodel.prices import Label, by_name, type_name
from drama_py.mesh.mesh import Mesh

LIKENESS = 0.8  # as difflib measures it; "nodes" has 0.89 with "node"
Types = dict[str, set[str]]  # the names of "element" and of "node" types


def warn_of_misspelt_types(costs: CostModel, mesh: Mesh) -> None:
    """The mesh is whole, or else a piece that lists the types of all ranks."""
    if fault := _first_fault(costs, mesh.element_labels.names, mesh.node_labels.names):
        # From one place, Python shows it only once, however many calls a run makes.
        warnings.warn(fault, stacklevel=1)


@functools.lru_cache(2)
def _first_fault(costs: CostModel, elements: tuple[Label, ...], nodes: tuple[Label, ...]) -> str:
    present = {"element": set(map(type_name, elements)), "node": set(map(type_name, nodes))}
    return next(_faults(costs, present), "") if elements else ""


def _faults(costs: CostModel, present: Types) -> Iterator[str]:
    priced = {
        kind: {name for phase in costs.phases for name in by_name(getattr(phase, f"{kind}_ops"))} for kind in present
    }
    known = {kind: present[kind] | priced[kind] for kind in present}
    for kind in present:
        yield from _misspelt(f"{kind}_bytes", getattr(costs, f"{kind}_bytes"), [kind], known)
    for phase in costs.phases:
        # An element type without a price is refused anyway, so only the nodes' operations can go missing.
        yield from _misspelt(f"node_ops of phase {phase.name!r}", phase.node_ops, ["node"], present)
        for table in LINK_TABLES:
            links, kinds, where = getattr(phase, table), table.split("_"), f"{table} of phase {phase.name!r}"
            yield from _misspelt(where, links, kinds, known)
            unknown = [
                [(name, kind) for name, kind in zip(link, kinds, strict=True) if name not in known[kind]]
                for link in by_name(links)
            ]
            if unknown and all(unknown):
                name, kind = unknown[0][0]
                yield (
                    f"{where} has no effect, because no {kind} has the type {name!r}; the types are "
                    f"{sorted(present[kind])}. For a type that comes later, set its {kind}_ops, if only to 0"
                )


def _misspelt(where: str, prices: Any, kinds: list[str], known: Types) -> Iterator[str]:
    keys = [key if isinstance(key, tuple) else (key,) for key in by_name(prices)]
    for key in keys:
        for place, (name, kind) in enumerate(zip(key, kinds, strict=True)):
            for other in () if name in known[kind] else sorted(known[kind]):
                if (*key[:place], other, *key[place + 1 :]) not in keys and _alike(name, other):
                    yield f"{where} names the {kind} type {name!r}, which the mesh lacks; did you mean {other!r}?"


def _alike(name: str, other: str) -> bool:
    """Names that differ in their digits, such as two part numbers, are meant to differ."""
    same_digits = [*filter(str.isdigit, name)] == [*filter(str.isdigit, other)]
    return same_digits and difflib.SequenceMatcher(None, name.lower(), other.lower()).ratio() >= LIKENESS
