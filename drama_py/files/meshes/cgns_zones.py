"""One zone of a CGNS file: its points and cells, without the rind that may surround them."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from drama_py.compiled.rows import ranges
from drama_py.files.contents import miscounted
from drama_py.files.meshes.face_cells import Faces, cells_of
from drama_py.files.meshes.hdf5 import Arrays
from drama_py.files.meshes.orientation import UPRIGHTS_LAST
from drama_py.files.meshes.records import record_heads
from drama_py.files.meshes.vtk_cells import CODES, lattice_cells, split_cells
from drama_py.files.text.lines import decoded
from drama_py.mesh.cells import Cells
from drama_py.mesh.checks import Labels, integers
from drama_py.mesh.ids import IdIndex
from drama_py.mesh.shapes import Shape, nodes_per_element, shape_of

_TYPES_FROM_2 = """vertex line line3 triangle triangle6 quad quad8 quad9 tetra tetra10 pyramid pyramid14 wedge wedge15
    wedge18 hexahedron hexahedron20 hexahedron27"""
_SHAPES = dict(enumerate(_TYPES_FROM_2.split(), 2)) | {21: "pyramid13"}
_LENGTHS = {code: nodes_per_element(shape) or 0 for code, shape in _SHAPES.items()}
_MIXED, _POLYGONS, _POLYHEDRA = 20, 22, 23
_NODE_ORDER = UPRIGHTS_LAST | {"hexahedron27": (*UPRIGHTS_LAST["hexahedron20"], 24, 22, 21, 23, 20, 25, 26)}
_DATA = " data"


class Node:
    """A node of the file's tree."""

    def __init__(self, name: str, group: Any, read: Arrays) -> None:
        self.name, self.read, self._group = name, read, group

    def __contains__(self, name: str) -> bool:
        return name in self._group

    def __getitem__(self, name: str) -> "Node":
        return Node(name, self._group[name], self.read)

    def children(self, label: str) -> list["Node"]:
        labels = (label, label.encode())
        return [self[name] for name, child in self._group.items() if child.attrs.get("label") in labels]

    def array(self) -> np.ndarray:
        """Its axes are in the reverse of the standard's order."""
        return self.read(self._group[_DATA])

    def whole(self) -> np.ndarray:
        return integers(self.array(), self.name)

    def text(self) -> str:
        return decoded(self.array().tobytes().partition(b"\0")[0]).strip()

    def rind(self, dimensions: int) -> list[list[int]]:
        """For each index, how many entries before and after the real ones belong to no cell of the zone."""
        planes = [child.array() for child in self.children("Rind_t")] or [np.zeros(2 * dimensions, int)]
        return integers(planes[0], "Rind", 0).reshape(dimensions, 2).tolist()


class _Section:
    """Elements with consecutive numbers."""

    def __init__(self, node: Node) -> None:
        self.node, self.name, self.code = node, node.name, int(node.array()[0])
        self.first, last = node["ElementRange"].whole().tolist()
        self.values, self.count = node["ElementConnectivity"].whole().ravel(), last - self.first + 1
        if not 0 <= self.count <= len(self.values):
            raise ValueError(f"section {self.name!r} claims {self.count} elements, more than it holds")

    @property
    def last(self) -> int:
        return self.first + self.count - 1

    def numbers(self) -> np.ndarray:
        return self.first + np.arange(self.count)

    def lists(self) -> tuple[np.ndarray, np.ndarray]:
        """The lengths and the members of its polygons or polyhedra. Before CGNS 4 each began with its length."""
        if "ElementStartOffset" in self.node:
            lengths = integers(
                np.diff(self.node["ElementStartOffset"].whole()), "ElementStartOffset", 0, len(self.values)
            )
            if lengths.sum() != len(self.values) or len(lengths) != self.count:
                raise ValueError(f"the offsets of section {self.name!r} do not fit its elements")
            return lengths, self.values
        heads = record_heads(self.values, self.count, lambda length: length)
        return self.values[heads], self.values[ranges(heads + 1, self.values[heads])]

    def cells(self) -> Iterator[Cells]:
        """Their type is the section's name, and their positions are their numbers in the zone."""
        if self.code == _POLYGONS:
            lengths, nodes = self.lists()
            codes = np.select([lengths == 3, lengths == 4], [CODES["triangle"], CODES["quad"]], CODES["polygon"])
            for kind in split_cells(codes, np.cumsum(lengths) - lengths, lengths, nodes - 1, None)[0]:
                yield kind._replace(types=self.name, positions=self.first + kind.positions)
            return
        if self.code == _MIXED:
            starts = record_heads(self.values, self.count, _length) + 1
            codes = self.values[starts - 1]
        elif self.count * _length(self.code) > len(self.values):
            raise ValueError(f"section {self.name!r} claims {self.count} elements, more than it holds")
        else:
            starts, codes = np.arange(self.count) * _length(self.code), np.full(self.count, self.code)
        for code in np.unique(codes).tolist():
            shape, rows = _SHAPES[code], np.flatnonzero(codes == code)
            order = np.array(_NODE_ORDER.get(shape, range(_length(code))))
            yield Cells(shape, self.values[starts[rows, None] + order] - 1, self.name, self.first + rows)

    def rind(self) -> np.ndarray:
        """The numbers of its elements that belong to a neighbouring zone."""
        ((before, after),) = self.node.rind(1)
        return np.delete(self.numbers(), slice(before, -after or None))


def _length(code: int) -> int:
    if code not in _LENGTHS:
        raise ValueError(f"CGNS elements of type {code} are not read; save the mesh in first or second order")
    return _LENGTHS[code]


def _topology(kind: Cells) -> Shape:
    return shape_of(kind.shape, kind.nodes.shape[1])


class Zone:
    """Nodes and cells count from 0 within the zone.

    Attributes:
        sizes: the number of points along each index. An unstructured zone has one index.
        faces: those of the polyhedra, with the cells' positions in their sides.
    """

    def __init__(self, node: Node, dimension: int) -> None:
        self.node, self.name, self.structured = node, node.name, node["ZoneType"].text() == "Structured"
        self.faces = Faces(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 2), np.int64))
        self._listed_faces: list[Cells] = []
        claims = node.whole().reshape(3, -1).tolist() if _DATA in node else []  # points, cells and boundary points
        self.sizes, self.points = self._coordinates(claims[0] if claims else None)
        if self.structured:
            self.cells = [lattice_cells(self.sizes)._replace(types=self.name)]
        else:
            self.cells = self._unstructured(dimension)
        for kind in self.cells:
            integers(kind.nodes, f"the nodes of zone {self.name!r}", 0, len(self.points) - 1)
        real = [kind for kind in self.cells if self.structured or _topology(kind).dimension == dimension]
        found = {"nodes": len(self.points), "cells": sum(len(kind.nodes) for kind in real)}
        self.notes: list[str] = []
        for claim, (what, count) in zip(claims, found.items(), strict=False):
            self.notes += miscounted(f"zone {self.name!r}", math.prod(claim), count, what)

    def nodes_of_faces(self, numbers: np.ndarray) -> np.ndarray:
        nodes = [kind.nodes[np.isin(kind.positions, numbers)].ravel() for kind in self._listed_faces]
        return integers(np.unique(np.concatenate(nodes)), "the faces' nodes", 0, len(self.points) - 1)

    def _coordinates(self, claimed: list[int] | None) -> tuple[tuple[int, ...], np.ndarray]:
        grid = self.node["GridCoordinates"]
        if "CoordinateX" not in grid:
            raise ValueError(f"zone {self.name!r} has no Cartesian coordinates, and others are not read")
        axes = [grid[f"Coordinate{axis}"].array() for axis in "XYZ" if f"Coordinate{axis}" in grid]
        if not self.structured:
            axes = [axis.ravel() for axis in axes]
        elif claimed and axes[0].ndim != len(claimed):  # Some writers store a structured zone's points as a list.
            stored = [size + sum(planes) for size, planes in zip(claimed, grid.rind(len(claimed)), strict=True)]
            axes = [axis.reshape(stored[::-1]) for axis in axes]
        core = tuple(slice(before, -after or None) for before, after in grid.rind(axes[0].ndim)[::-1])
        axes = [axis[core] for axis in axes]
        columns = [axis.ravel() for axis in axes] + [np.zeros(axes[0].size)] * (3 - len(axes))
        return axes[0].shape[::-1], np.column_stack(columns).astype(float)

    def _unstructured(self, dimension: int) -> list[Cells]:
        sections = sorted(map(_Section, self.node.children("Elements_t")), key=lambda each: (each.first, each.code))
        for before, section in itertools.pairwise(sections):  # Some writers number every section from 1.
            section.first = max(section.first, before.last + 1)
        # Until the end, a cell's position is its number in the file.
        cells = [kind for section in sections if section.code != _POLYHEDRA for kind in section.cells()]
        self._listed_faces = [kind for kind in cells if _topology(kind).dimension == dimension - 1]
        dropped = np.concatenate([np.zeros(0, np.int64), *(section.rind() for section in sections)])
        sides = _sides_of_polyhedra(sections, cells, dimension)
        sides = sides[~np.isin(sides[:, 1], dropped)]
        if len(sides):  # Their faces are no elements.
            cells += self._polyhedra(sides, sections)
            polygons = [section.numbers() for section in sections if section.code == _POLYGONS]
            dropped = np.concatenate([dropped, sides[:, 0], *polygons])
        cells = [_rows(kind, kept) for kind in cells if (kept := ~np.isin(kind.positions, dropped)).any()]
        numbers = np.sort(np.concatenate([dropped[:0], *(kind.positions for kind in cells)]))
        self.faces.sides[:, 1] = np.searchsorted(numbers, self.faces.sides[:, 1])
        return [kind._replace(positions=np.searchsorted(numbers, kind.positions)) for kind in cells]

    def _polyhedra(self, sides: np.ndarray, sections: list[_Section]) -> list[Cells]:
        """The cells that are given by rows of a face's number and a cell's."""
        listed = [_rows(kind, np.isin(kind.positions, sides[:, 0])) for kind in self._listed_faces]
        numbers = np.concatenate([sides[:0, 0], *(kind.positions for kind in listed)])
        if not len(numbers) or (used := IdIndex(numbers).find(sides[:, 0])).min() < 0:
            raise ValueError(f"the polyhedra of zone {self.name!r} name faces that it does not list")
        corners = [kind.nodes[:, : _topology(kind).corners] for kind in listed]
        lengths = np.concatenate([np.full(len(own), own.shape[1]) for own in corners])
        self.faces = Faces(
            lengths, np.concatenate([own.ravel() for own in corners]), np.column_stack([used, sides[:, 1]])
        )
        cells, own = np.unique(sides[:, 1], return_inverse=True)
        holders = [section for section in sections if section.code == _POLYHEDRA]
        codes = np.searchsorted([section.last for section in holders], cells).astype(np.int32)
        types = Labels(tuple(section.name for section in holders) or (self.name,), codes)
        found = cells_of(self.faces._replace(sides=np.column_stack([used, own])), self.points, types)
        return [kind._replace(positions=cells[kind.positions]) for kind in found if len(kind.nodes)]


def _sides_of_polyhedra(sections: list[_Section], cells: list[Cells], dimension: int) -> np.ndarray:
    """Rows of a face's number and a cell's: from the cells' lists of faces, or else from the faces' parents."""
    rows = []
    for section in (section for section in sections if section.code == _POLYHEDRA):
        counts, faces = section.lists()
        rows.append(np.column_stack([np.abs(faces), np.repeat(section.numbers(), counts)]))
    polygons = [section for section in sections if section.code == _POLYGONS]
    if not rows and dimension == 3 and all(_topology(kind).dimension < 3 for kind in cells):
        for section in polygons:
            if "ParentElements" not in section.node:
                raise ValueError("its polyhedra have faces, but neither an NFACE_n section nor ParentElements")
            parents = section.node["ParentElements"].whole().reshape(2, section.count)
            side, face = np.nonzero(parents > 0)
            # Writers number such cells from 1 or after the faces. Adding this keeps them clear of the faces.
            clear = max(each.last for each in sections)
            rows.append(np.column_stack([section.first + face, clear + parents[side, face]]))
    return np.concatenate([np.zeros((0, 2), np.int64), *rows])


def _rows(kind: Cells, chosen: np.ndarray) -> Cells:
    types = Labels(kind.types.names, kind.types.codes[chosen]) if isinstance(kind.types, Labels) else kind.types
    return Cells(kind.shape, kind.nodes[chosen], types, kind.positions[chosen])
