"""The costs file: a cost model's arguments as TOML."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from costmodel.phase import LINK_TABLES, WORK_TABLES, Phase
from costmodel.prices import by_name
from costmodel.textfile import PathLike, read_bytes, replacing, unix_lines

VERSION = 1
MACHINE_KEYS = ("speed", "bandwidth", "latency")
STATE_KEYS = ("element_bytes", "node_bytes")
MODEL_KEYS = ("phases", *MACHINE_KEYS, *STATE_KEYS)
_UNDECODED = re.compile("[\udc80-\udcff]")


def read(path: PathLike) -> dict[str, Any]:
    """The file's TOML. Comments may be in any code page."""
    import tomllib

    text = unix_lines(read_bytes(path).decode(errors="surrogateescape")).rstrip("\x1a")
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
    if name := _undecoded_name(document):
        raise ValueError(f"{path}: the name {_UNDECODED.sub('?', name)!r} is not UTF-8; save the file as UTF-8")
    return document


def _undecoded_name(value: Any) -> str | None:
    if isinstance(value, str):
        return value if _UNDECODED.search(value) else None
    inside = [*value, *value.values()] if isinstance(value, dict) else value if isinstance(value, list) else []
    return next(filter(None, map(_undecoded_name, inside)), None)


def arguments(document: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of the `CostModel` that a file describes."""
    version = document.get("version")
    if version is not None and (type(version) is not int or version != VERSION):
        raise ValueError(f"the costs file has version {version!r}, but this release reads only version = {VERSION}")
    _check_keys(document, ("version", *MODEL_KEYS), "")
    phases = document.get("phases", [])
    if not isinstance(phases, list) or not all(isinstance(phase, dict) for phase in phases):
        raise ValueError("each phase must be a table that begins with the line [[phases]]")
    given = {key: value for key, value in document.items() if key != "version"}
    given["phases"] = [_phase(table, position) for position, table in enumerate(phases, 1)]
    if version is None:
        raise ValueError(f"a costs file begins with the line: version = {VERSION}")
    return given


def _phase(table: dict[str, Any], position: int) -> Phase:
    where = f"phase {table.get('name', position)!r}: "
    if misplaced := [key for key in ("version", *MACHINE_KEYS, *STATE_KEYS) if key in table]:
        raise ValueError(f"{where}{misplaced[0]!r} belongs above the first [[phases]], not inside a phase")
    _check_keys(table, ("name", *WORK_TABLES, *LINK_TABLES), where)
    if "name" not in table:
        raise ValueError(f"phase {position} has no name")
    links: dict[str, Any] = {key: _pairs(table[key], where + key) for key in LINK_TABLES if key in table}
    return Phase(**table | links)


def _pairs(nested: Any, name: str) -> dict[tuple[str, str], Any]:
    if not isinstance(nested, dict) or not all(isinstance(inner, dict) for inner in nested.values()):
        raise ValueError(f"{name} must give bytes for pairs of types, like {{ shell.node = 48 }}")
    return {(user, needed): size for user, inner in nested.items() for needed, size in inner.items()}


def _check_keys(table: Mapping[str, Any], known: Sequence[str], where: str) -> None:
    import difflib

    for key in table:
        if key not in known:
            near = difflib.get_close_matches(key.lower(), known, n=1)
            hint = f"did you mean {near[0]!r}?" if near else f"the keys here are {', '.join(known)}"
            raise ValueError(f"{where}unknown key {key!r}; {hint}")


def write(path: PathLike, model: Mapping[str, Any]) -> None:
    """Write the file for these arguments of a `CostModel`."""
    import tomli_w

    head: dict[str, Any] = {"version": VERSION} | {key: np.asarray(model[key]).tolist() for key in MACHINE_KEYS}
    head |= {key: by_name(model[key]) for key in STATE_KEYS if model[key]}
    sections = [tomli_w.dumps(head)]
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
