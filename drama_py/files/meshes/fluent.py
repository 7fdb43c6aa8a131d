"""Fluent's mesh and case files, as text or binary. They list faces, from which the cells are worked out."""

import re
from pathlib import Path

import numpy as np

from drama_py.compiled.rows import ranges
from drama_py.files.contents import Contents, miscounted
from drama_py.files.meshes.face_cells import Faces, cells_of, neighbours_of
from drama_py.files.meshes.periodic import with_periodic_faces
from drama_py.files.meshes.records import binary_values, naming, numbers_in, record_heads
from drama_py.files.meshes.through_meshio import read_with_meshio
from drama_py.files.text.lines import decoded
from drama_py.mesh.cells import blocks_of
from drama_py.mesh.checks import Labels
from drama_py.mesh.mesh import Mesh

# A section's precision if it is binary, its kind, its header in hexadecimal, and the bracket that opens its data.
_SECTION = re.compile(rb"\(\s*(20|30)?(10|12|13|18|58|61)\s*\(([0-9a-fA-F\s]{3,100})\)\s*(\()?")
_ZONE_NAME = re.compile(rb"\(\s*(?:39|45)\s*\(\s*(\d{1,9})\s+[\w-]+\s+([^\s()]+)")
_NODES, _CELLS, _FACES, _PERIODIC, _CELL_TREE, _PARENTS = b"10", b"12", b"13", b"18", b"58", b"61"
_OVERLAP = 1000  # It is added to the condition of a zone whose faces are the overlaps of a non-matching interface.
_DIGITS = np.array(
    [int(chr(byte), 16) if chr(byte) in "0123456789abcdefABCDEF" else -1 for byte in range(256)], np.int8
)


def read_fluent(path: Path, content: bytes) -> Contents:
    with naming(path):
        reader = _Reader(content)
        if reader.faces or reader.claims.get(_FACES):
            return reader.contents()
    return read_with_meshio(path, content, "ansys")  # meshio writes a dialect that lists the cells' nodes.


class _Reader:
    def __init__(self, content: bytes) -> None:
        self._content = content
        self.nodes: dict[int, np.ndarray] = {}  # by first number, as are the faces
        self.faces: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}  # lengths, nodes, the cells beside
        self.zones: list[tuple[int, int, int]] = []
        self.claims: dict[bytes, int] = {}
        self.periodic: list[np.ndarray] = []  # pairs of faces
        self.overlaps: list[slice] = []  # the faces that join two cells, but bound neither
        self._at, dimension = 0, re.search(rb"\(\s*2\s+([23])\s*\)", content[:100_000])
        while section := _SECTION.search(content, self._at):
            self._at, kind = section.end(), section[2]
            header = [*(int(word, 16) for word in section[3].split()), 0, 0, 0, 0, 0]
            zone, first, last, condition, form = header[:5]
            if not section[4] and (kind == _PARENTS or len(section[3].split()) < 4):  # It is part of a setting.
                continue
            if kind == _CELL_TREE:
                raise ValueError("Fluent meshes with hanging nodes are not read; convert those cells to polyhedra")
            if kind == _PERIODIC:
                self.periodic.append(self._pairs(section[1], header[1] - header[0] + 1))  # It has no zone in front.
            elif kind == _PARENTS:
                self.overlaps.append(slice(header[0] - 1, header[1]))
            elif not zone:
                self.claims[kind] = last
            elif not first <= last + 1 <= len(content):
                raise ValueError(f"zone {zone} claims more than the file holds")
            elif kind == _CELLS:
                self.zones.append((first, last, zone))
            elif section[4] and kind == _NODES:
                width = form or (int(dimension[1]) if dimension else 3)
                self.nodes[first] = self._points(section[1], last - first + 1, width)
            elif section[4]:
                self.faces[first] = self._faces(section[1], last - first + 1, form)
                self.overlaps += [slice(first - 1, last)] * (condition >= _OVERLAP)

    def _data(self, binary: bytes | None) -> bytes:
        end = self._content.find(b"End of Binary Section" if binary else b")", self._at)
        if end < 0:
            raise ValueError("the file is cut short: a section never ends")
        start, self._at = self._at, end
        return self._content[start:end]

    def _points(self, binary: bytes | None, count: int, width: int) -> np.ndarray:
        data = self._data(binary)
        if binary:
            size = 4 if binary == b"20" else 8
            start = int(data[:1] == b"\n" and data[1 + count * width * size :].lstrip().startswith(b")"))
            values = binary_values(data, start, f"<f{size}", count * width)
        else:
            values = numbers_in(data, real=True)
        if len(values) != count * width or width not in (2, 3):
            raise ValueError(f"a zone claims {count} nodes of {width} coordinates, but has {len(values)} numbers")
        return values.reshape(count, width)

    def _whole_numbers(self, binary: bytes | None) -> np.ndarray:
        data = self._data(binary)
        return binary_values(data, 0, "<i4", len(data) // 4) if binary else _hexadecimal(data)

    def _pairs(self, binary: bytes | None, count: int) -> np.ndarray:
        values = self._whole_numbers(binary)
        if not 0 <= 2 * count <= len(values):
            raise ValueError(f"a section claims {count} pairs of periodic faces, but holds {len(values) // 2}")
        return values[: 2 * count].reshape(-1, 2) - 1

    def _faces(self, binary: bytes | None, count: int, form: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        values = self._whole_numbers(binary)
        if form not in (2, 3, 4):  # Each face begins with its number of nodes.
            starts = record_heads(values, count, lambda nodes: nodes + 2 if nodes >= 0 else -1) + 1
            lengths = values[starts - 1]
        elif count * (form + 2) > len(values):
            raise ValueError(f"a zone claims {count} faces, but is cut short")
        else:
            starts, lengths = np.arange(count) * (form + 2), np.full(count, form)
        return lengths, values[ranges(starts, lengths)] - 1, values[(starts + lengths)[:, None] + np.arange(2)] - 1

    def contents(self) -> Contents:
        if not self.nodes or not self.faces:
            raise ValueError("the file is cut short: it lacks its nodes or its faces")
        points = np.concatenate([self.nodes[first] for first in sorted(self.nodes)])
        lengths, nodes, beside = map(np.concatenate, zip(*(self.faces[at] for at in sorted(self.faces)), strict=True))
        for kind, name, found in ((_NODES, "nodes", len(points)), (_FACES, "faces", len(lengths))):
            if self.claims.get(kind, 0) > found:
                raise ValueError(f"the file is cut short: it claims {self.claims[kind]} {name}, but holds {found}")
        overlap = lengths == 0
        for zone in self.overlaps:
            overlap[zone] = True
        faces, side = np.nonzero((beside >= 0) & ~overlap[:, None])
        if not len(faces):
            raise ValueError("it is a Fluent surface mesh, with faces but no cells; make the volume mesh first")
        names = {int(id): decoded(name) for id, name in _ZONE_NAME.findall(self._content)}
        codes = np.zeros(min(int(beside.max()) + 1, len(faces)), np.int32)
        for code, (first, last, _) in enumerate(self.zones):
            codes[first - 1 : last] = code
        types = Labels(tuple(names.get(zone, zone) for *_, zone in self.zones), codes) if self.zones else None
        table = Faces(lengths, nodes, np.column_stack([faces, beside[faces, side]]))
        cells = cells_of(table, points, types)
        across = beside[overlap & (beside >= 0).all(axis=1) & (beside[:, 0] != beside[:, 1])]
        pairs = [
            own for own in (neighbours_of(cells, table), np.unique(across, axis=0)) if own is not None and len(own)
        ]
        mesh = Mesh(points, blocks_of(cells, len(points), faces=False), neighbours=np.vstack(pairs) if pairs else None)
        notes = miscounted("it", self.claims.get(_CELLS) or mesh.element_count, mesh.element_count, "cells")
        contents = Contents(mesh, notes=notes)
        periodic = np.vstack([np.zeros((0, 2), np.int64), *self.periodic])
        periodic = periodic[~np.isin(periodic, np.flatnonzero(overlap)).any(axis=1)]
        return with_periodic_faces(contents, table, periodic) if len(periodic) else contents


def _hexadecimal(text: bytes) -> np.ndarray:
    letters = np.frombuffer(text, np.uint8)
    digits = _DIGITS[letters]
    starts, stops = np.flatnonzero(np.diff(digits >= 0, prepend=False, append=False)).reshape(-1, 2).T
    longest = int((stops - starts).max(initial=0))
    if ((digits < 0) & (letters > ord(" "))).any() or longest > 15:
        raise ValueError("a list of faces holds what is no hexadecimal number")
    values = np.zeros(len(starts), np.int64)
    for place in range(longest):
        more = starts + place < stops
        values[more] = 16 * values[more] + digits[starts[more] + place]
    return values
