"""The node and element ids of Gmsh and MED files, which meshio does not keep."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drama_py.files.text.lines import Lines, Source
from drama_py.mesh.ids import IdIndex, first_repeat

# The number of nodes of Gmsh's element types 1 to 31, and of its two larger hexahedra.
_GMSH_NODES = dict(
    enumerate(
        (2, 3, 4, 4, 8, 6, 5, 3, 6, 9, 10, 27, 18, 14, 1, 8, 20, 15, 13, 9, 10, 12, 15, 15, 21, 4, 5, 6, 20, 35, 56), 1
    )
) | {36: 16, 37: 25, 38: 36, 92: 64, 93: 125}


class FileIds(NamedTuple):
    """Ids in the order of the file; None where it has none."""

    nodes: np.ndarray | None = None
    elements: np.ndarray | None = None


def med_ids(path: Path) -> FileIds:
    import h5py

    with h5py.File(path, "r") as file:
        mesh = next(iter(file["ENS_MAA"].values()))
        mesh = mesh if "NOE" in mesh else next(iter(mesh.values()))
        nodes = mesh["NOE"]["NUM"][()].astype(np.int64) if "NUM" in mesh["NOE"] else None
        kinds = list(mesh["MAI"].values()) if "MAI" in mesh else []
        numbered = kinds and all("NUM" in kind for kind in kinds)
        elements = np.concatenate([kind["NUM"][()] for kind in kinds]).astype(np.int64) if numbered else None
    # MED lets each shape number its cells anew.
    return FileIds(nodes, None if elements is None or first_repeat(elements) else elements)


def gmsh_ids(path: Path, content: bytes) -> FileIds:
    """The ids in a file of version 2 or 4.1, whose counts and whose elements' nodes are checked on the way."""
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+([48])\s", content[:100_000])
    if header is None or not (header[1].startswith(b"2") or header[1] == b"4.1"):
        return FileIds()
    old = header[1].startswith(b"2")
    if header[2] == b"0":
        return _text_ids(Source(path, content), old)
    try:
        return _binary_ids(content, old, f"u{int(header[3])}")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _section(source: Source, name: str) -> Lines:
    lines = source.lines().filled()
    marks = np.flatnonzero(lines.leads == ord("$"))
    texts = [lines.text(at).strip() for at in marks]
    if f"${name}" not in texts or texts[texts.index(f"${name}") + 1 :][:1] != [f"$End{name}"]:
        raise source.cut_short(f"it lacks ${name} or $End{name}")
    first = texts.index(f"${name}")
    return lines[marks[first] + 1 : marks[first + 1] + 1]  # With the closing line, for faults to point at.


def _counted(lines: Lines, at: int, words: int, column: int, lines_each: int = 1) -> tuple[Lines, int]:
    """The lines of the items that the header at `at` counts, and the position after them."""
    header = lines[at : at + 1].words()[0] if at < len(lines) - 1 else ()
    if len(header) != words:
        raise lines.error(min(at, len(lines) - 1), f"expected a header of {words} numbers")
    count = int(header[column])
    if not 0 <= count * lines_each < len(lines) - 1 - at:
        raise lines.error(at, f"it claims {count} items, more than the section holds")
    return lines[at + 1 : at + 1 + count], at + 1 + count * lines_each


def _items(lines: Lines, old: bool, lines_each: int) -> Lines:
    """The lines that begin with an item's id."""
    if old:
        items, at = _counted(lines, 0, 1, 0)
    else:
        rows, at = [lines.rows[:0]], 1
        for _ in range(len(_counted(lines, 0, 4, 0)[0])):
            block, at = _counted(lines, at, 4, 3, lines_each)
            rows.append(block.rows)
        items = Lines(lines.source, np.concatenate(rows))
    if at != len(lines) - 1:
        raise lines.error(at, "the section holds more than its header says")
    return items


def _text_ids(source: Source, old: bool) -> FileIds:
    found = []
    for item, section, lines_each in (("node", "Nodes", 2), ("element", "Elements", 1)):
        lines = _items(_section(source, section), old, lines_each)
        values, counts = lines.words(real=item == "node" and old)
        starts = np.cumsum(counts) - counts
        lines.require(counts >= (4 if old else 1), f"the {item} is cut short")
        found.append(values[starts].astype(np.int64))
        if repeat := first_repeat(found[-1]):
            raise lines.error(repeat[1], f"{item} id {found[-1][repeat[1]]} is repeated")
    skipped = 3 + values[starts + 2] if old else np.ones_like(starts)
    if old:
        needed = np.array([_GMSH_NODES.get(kind, 0) for kind in range(256)]).take(values[starts + 1], mode="clip")
        lines.require((needed == 0) | (counts - skipped == needed), "the element has the wrong number of nodes")
    owner = np.repeat(np.arange(len(lines)), counts)
    unknown = (np.arange(len(values)) >= (starts + skipped)[owner]) & (IdIndex(found[0]).find(values) < 0)
    if unknown.any():
        raise lines.error(owner[np.argmax(unknown)], f"unknown node {values[np.argmax(unknown)]}")
    return FileIds(*found)


class _Cursor:
    """A position in a section of a binary file."""

    def __init__(self, content: bytes, section: str, start: int = 0) -> None:
        opening = re.compile(rb"\$%b\r?\n" % section.encode()).search(content, start)
        if opening is None:
            raise ValueError(f"the file is cut short: it lacks ${section}")
        self.content, self.section, self.at = content, section, opening.end()

    def count_line(self) -> int:
        line = self.content[self.at : self.at + 30].partition(b"\n")[0]
        self.at += len(line) + 1
        return int(line)

    def take(self, dtype: np.dtype | str, count: int) -> np.ndarray:
        size = np.dtype(dtype).itemsize * count
        if not 0 <= size <= len(self.content) - self.at:
            raise ValueError(f"the file is cut short: ${self.section} claims more than it holds")
        self.at += size
        return np.frombuffer(self.content, dtype, count, self.at - size)


def _binary_ids(content: bytes, old: bool, size: str) -> FileIds:
    cursor, pieces = _Cursor(content, "Nodes"), [np.zeros(0, np.int64)]
    if old:
        pieces.append(cursor.take(np.dtype([("id", "i4"), ("point", "3f8")]), cursor.count_line())["id"])
    for _ in range(0 if old else int(cursor.take(size, 4)[0])):
        dimension, _, parametric = cursor.take("i4", 3).tolist()
        pieces.append(cursor.take(size, int(cursor.take(size, 1)[0])).astype(np.int64))
        cursor.take("f8", len(pieces[-1]) * (3 + dimension * parametric))
    nodes = np.concatenate(pieces)
    cursor, index, ids = _Cursor(content, "Elements", cursor.at), IdIndex(nodes), [np.zeros(0, np.int64)]
    left = cursor.count_line() if old else int(cursor.take(size, 4)[1])
    while left > 0:
        kind, count, tags = (
            cursor.take("i4", 3).tolist() if old else (cursor.take("i4", 3)[2], int(cursor.take(size, 1)[0]), 0)
        )
        if kind not in _GMSH_NODES:
            return FileIds(nodes)
        width = 1 + max(tags, 0) + _GMSH_NODES[kind]
        table = cursor.take("i4" if old else size, count * width).reshape(count, width).astype(np.int64)
        if (unknown := index.find(table[:, 1 + tags :]) < 0).any():
            row, column = np.argwhere(unknown)[0]
            raise ValueError(f"element {table[row, 0]} has the unknown node {table[row, 1 + tags + column]}")
        ids.append(table[:, 0])
        left -= count
    return FileIds(nodes, np.concatenate(ids))
