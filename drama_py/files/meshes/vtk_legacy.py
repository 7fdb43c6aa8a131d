"""Legacy VTK files of unstructured grids and polygons, as text or binary. meshio reads the structured ones."""

import re
from pathlib import Path

import numpy as np

from drama_py.compiled.rows import ranges
from drama_py.files.contents import Contents
from drama_py.files.meshes.face_cells import Faces
from drama_py.files.meshes.records import binary_values, naming, numbers_in, record_heads
from drama_py.files.meshes.through_meshio import read_with_meshio
from drama_py.files.meshes.vtk_cells import (
    POLY_DATA,
    POLYHEDRON_CODE,
    CellList,
    face_streams,
    grid_cells,
    in_present_order,
    poly_codes,
)
from drama_py.mesh.cells import TYPE_ARRAYS, are_labels, blocks_of
from drama_py.mesh.checks import Labels, integers, labels
from drama_py.mesh.mesh import Mesh

_HEADER = re.compile(rb"^[ \t]*(ASCII|BINARY)\s+DATASET\s+(\w+)", re.IGNORECASE | re.MULTILINE)
_DTYPES = {"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8", "vtkidtype": "i4"}
_DTYPES |= {"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"}
_DTYPES |= {f"vtktype{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)}
_DTYPES |= {"float": "f4", "double": "f8", "vtktypefloat32": "f4", "vtktypefloat64": "f8"}
_NEXT_KEYWORD = re.compile(rb"\n[ \t]*(?!nan\b|inf\b)[a-z_]", re.IGNORECASE)
_POLY_KEYWORDS = dict(zip(("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS"), POLY_DATA, strict=True))


def read_vtk(path: Path, content: bytes) -> Contents:
    header = _HEADER.search(content[:10_000].replace(b"\r", b"\n"))
    if header is None or header[2].upper() not in (b"UNSTRUCTURED_GRID", b"POLYDATA"):
        return read_with_meshio(path, content, "vtk")
    with naming(path):
        file = _File(content[header.end() :], header[1].upper() == b"BINARY")
        count, type = file.expect(r"POINTS +(\d{1,15}) +(\w+)", "POINTS")
        points = file.values(3 * int(count), type).reshape(-1, 3)
        listed = file.polygons() if header[2].upper() == b"POLYDATA" else file.cells()
        integers(listed.nodes, "the cells' nodes", 0, len(points) - 1)
        cells, known, skipped, pairs = grid_cells(listed, points, file.types(len(listed.codes)))
        if re.match(rb"# vtk DataFile Version [0-4]\.", content):
            cells = list(map(in_present_order, cells))
        if not len(known):
            raise ValueError("it holds no elements")
        mesh = Mesh(points, blocks_of(cells, len(points), np.flatnonzero(known)), neighbours=pairs)
        return Contents(mesh, skipped=dict(skipped))


class _File:
    """Sections are sought by their headings, so whatever else the file holds does not matter."""

    def __init__(self, content: bytes, binary: bool) -> None:
        self._content = content if binary else content.replace(b"\r", b"\n").rstrip(b"\x1a") + b"\n"
        self._binary, self._at = binary, 0

    def seek(self, heading: str, stop: int | None = None) -> list[str] | None:
        pattern = re.compile(rb"\n[ \t]*%b[ \t\r]*\n" % heading.replace(" +", "[ \t]+").encode(), re.IGNORECASE)
        found = pattern.search(self._content, max(self._at - 1, 0), stop or len(self._content))
        if found is None:
            return None
        self._at = found.end()
        return [(group or b"").decode("latin-1") for group in found.groups()]

    def expect(self, heading: str, name: str) -> list[str]:
        if (found := self.seek(heading)) is None:
            raise ValueError(f"the file is cut short: it lacks its {name}")
        return found

    def values(self, count: int, type: str) -> np.ndarray:
        if (dtype := _DTYPES.get(type.lower())) is None:
            raise ValueError(f"arrays of the type {type[:40]!r} are not read")
        if self._binary:
            values = binary_values(self._content, self._at, f">{dtype}", count)
            self._at += count * int(dtype[1])
            return values
        following = _NEXT_KEYWORD.search(self._content, self._at - 1)
        start, self._at = self._at, following.start() + 1 if following else len(self._content)
        values = numbers_in(self._content[start : self._at], real=dtype[0] == "f")
        if len(values) < count:
            raise ValueError(f"it claims {count} values, but is cut short after {len(values)}")
        return values[:count]

    def _lists(self, count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The lengths and the nodes of the cells. Before version 5 each began with its length."""
        if (offsets := self.seek(r"OFFSETS +(\w+)", self._at + 60)) is None:
            values = self.values(size, "int")
            heads = record_heads(values, count, lambda length: length)
            return values[heads], values[ranges(heads + 1, values[heads])]
        lengths = integers(np.diff(self.values(count, offsets[0])), "the cells' lengths", 0, size)
        if lengths.sum() != size:
            raise ValueError("the cells' offsets do not fit their nodes")
        return lengths, integers(self.values(size, *self.expect(r"CONNECTIVITY +(\w+)", "CONNECTIVITY")), "the nodes")

    def cells(self) -> CellList:
        lengths, nodes = self._lists(*map(int, self.expect(r"CELLS +(\d{1,15}) +(\d{1,15})", "CELLS")))
        codes = self.values(int(self.expect(r"CELL_TYPES +(\d{1,15})", "CELL_TYPES")[0]), "int")
        if len(codes) != len(lengths):
            raise ValueError(f"it has {len(lengths)} cells, but {len(codes)} cell types")
        faces: Faces | None = None
        if (streamed := codes == POLYHEDRON_CODE).any():  # These list their faces in place of their nodes.
            inside = np.repeat(streamed, lengths)
            faces, nodes = face_streams(nodes[inside], np.cumsum(lengths[streamed])), nodes[~inside]
        return CellList(codes, lengths * ~streamed, nodes, faces)

    def polygons(self) -> CellList:
        found, start = [(np.zeros(0, np.int64),) * 3], self._at
        for keyword, kind in _POLY_KEYWORDS.items():
            self._at = start
            if (sizes := self.seek(keyword + r" +(\d{1,15}) +(\d{1,15})")) is not None:
                lengths, nodes = self._lists(*map(int, sizes))
                found.append((poly_codes(kind, lengths), lengths, nodes))
        codes, lengths, nodes = map(np.concatenate, zip(*found, strict=True))
        return CellList(codes, lengths, nodes)

    def types(self, count: int) -> Labels | None:
        """From the first cell array that has a telling name and holds whole numbers."""
        self._at = 0
        if self.seek(r"CELL_DATA +\d+") is None:
            return None
        start = self._at
        stop = None if self.seek(r"POINT_DATA +\d+") is None else self._at
        headings = r"(?:SCALARS +({0}) +(\w+)(?: +1)?\s+LOOKUP_TABLE +\S+|({0}) +1 +\d+ +(\w+))"
        self._at, arrays = start, {}
        while found := self.seek(headings.format("|".join(TYPE_ARRAYS)), stop):
            name, type = filter(None, found)
            arrays[name.lower()] = self._at, type
        for name in filter(arrays.__contains__, TYPE_ARRAYS):
            self._at, type = arrays[name]
            if type.lower() in _DTYPES and are_labels(values := self.values(count, type), count) and values.any():
                return labels(values, count, name, "cells")
        return None
