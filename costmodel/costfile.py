"""The costs file: a cost model's arguments as TOML."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from costmodel.machine import from_table
from costmodel.phase import LINK_TABLES, WORK_TABLES, Phase
from costmodel.prices import by_name
from costmodel.textfile import PathLike, replacing
from costmodel.tomlfile import as_toml, check_keys, check_version

VERSION = 1
MACHINE_KEYS = ("speed", "bandwidth", "latency")
STATE_KEYS = ("element_bytes", "node_bytes")
MODEL_KEYS = ("phases", *MACHINE_KEYS, *STATE_KEYS, "machine")


def arguments(document: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of the `CostModel` that a file describes."""
    if "version" in document:  # A file without one may be no costs file at all, which its keys show better.
        check_version(document, VERSION, "costs")
    check_keys(document, ("version", *MODEL_KEYS), "")
    phases = document.get("phases", [])
    if not isinstance(phases, list) or not all(isinstance(phase, dict) for phase in phases):
        raise ValueError("each phase must be a table that begins with the line [[phases]]")
    given = {key: value for key, value in document.items() if key != "version"}
    given["phases"] = [_phase(table, position) for position, table in enumerate(phases, 1)]
    if "machine" in given:
        given["machine"] = from_table(given["machine"], "[machine]: ")
    check_version(document, VERSION, "costs")
    return given


def _phase(table: dict[str, Any], position: int) -> Phase:
    where = f"phase {table.get('name', position)!r}: "
    if misplaced := [key for key in ("version", *MACHINE_KEYS, *STATE_KEYS) if key in table]:
        raise ValueError(f"{where}{misplaced[0]!r} belongs above the first [[phases]], not inside a phase")
    check_keys(table, ("name", *WORK_TABLES, *LINK_TABLES), where)
    if "name" not in table:
        raise ValueError(f"phase {position} has no name")
    links: dict[str, Any] = {key: _pairs(table[key], where + key) for key in LINK_TABLES if key in table}
    return Phase(**table | links)


def _pairs(nested: Any, name: str) -> dict[tuple[str, str], Any]:
    if not isinstance(nested, dict) or not all(isinstance(inner, dict) for inner in nested.values()):
        raise ValueError(f"{name} must give bytes for pairs of types, like {{ shell.node = 48 }}")
    return {(user, needed): size for user, inner in nested.items() for needed, size in inner.items()}


def write(path: PathLike, model: Mapping[str, Any]) -> None:
    """Write the file for these arguments of a `CostModel`."""
    import tomli_w

    head: dict[str, Any] = {"version": VERSION}
    head |= {key: np.asarray(model[key]).tolist() for key in MACHINE_KEYS if model[key] is not None}
    head |= {key: by_name(model[key]) for key in STATE_KEYS if model[key]}
    sections = [tomli_w.dumps(head)]
    if model["machine"] is not None:
        sections.append(f"[machine]\n{as_toml(model['machine'].to_dict())}")
    for phase in model["phases"]:
        lines = ["[[phases]]\n", tomli_w.dumps({"name": phase.name})]
        for table in WORK_TABLES + LINK_TABLES:
            for key, value in by_name(getattr(phase, table)).items():
                # Dotted keys give each number one line, where nested tables would take three.
                names = [_quoted(name) for name in (key if table in LINK_TABLES else (key,))]
                lines.append(f"{table}.{'.'.join(names)} = {value!r}\n")
        sections.append("".join(lines))
    with replacing(path) as temporary:
        temporary.write_text("\n".join(sections), encoding="utf-8")


def _quoted(key: str) -> str:
    import tomli_w

    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")
