"""SU2 meshes of any number of zones. meshio mixes the zones up, and drops the markers' names."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from drama_py.files.contents import Contents
from drama_py.files.meshes.vtk_cells import SHAPES, split_cells
from drama_py.files.text.lines import Lines, Source
from drama_py.mesh.cells import Cells, blocks_of
from drama_py.mesh.checks import labels
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.shapes import nodes_per_element

_LENGTHS = np.array(
    [nodes_per_element(SHAPES[code]) if code in (1, 3, 5, 9, 10, 12, 13, 14) else 0 for code in range(16)]
)


class _Zone:
    def __init__(self) -> None:
        self.points: np.ndarray | None = None
        self.lists: list[tuple[str | None, Lines]] = []  # the cells, then each marker's name and faces
        self.markers_due = 0


def read_su2(path: Path, content: bytes) -> Contents:
    source = Source(path, content, "%")
    zones = _zones(source)
    cells: list[Cells] = []
    points, first_node, first_cell = [], 0, 0
    for number, zone in enumerate(zones, 1):
        if zone.points is None or zone.markers_due > 0 or all(name is not None for name, _ in zone.lists):
            raise source.cut_short(f"zone {number} lacks its points, its elements or a marker")
        for name, lines in zone.lists:
            label = name or (f"zone {number}" if len(zones) > 1 else None)
            for kind in _cells(lines, len(zone.points), label):
                cells.append(kind._replace(nodes=kind.nodes + first_node, positions=kind.positions + first_cell))
            first_cell += len(lines)
        points.append(zone.points)
        first_node += len(zone.points)
    return Contents(Mesh(np.concatenate(points), blocks_of(cells, first_node)))


def _entries(source: Source) -> Iterator[tuple[str, str, Lines, Lines]]:
    """Each line "KEY= value" as its key, its value, itself, and the lines of numbers after it."""
    lines = source.lines(comments="%").filled()
    keyed = np.flatnonzero(lines.leads >= ord("A")).tolist()
    for at, end in zip(keyed, [*keyed[1:], len(lines)], strict=False):
        key, _, value = lines.text(at).partition("%")[0].partition("=")
        yield key.strip().upper(), value.strip(), lines[at : at + 1], lines[at + 1 : end]


def _zones(source: Source) -> list[_Zone]:
    zones, marker, dimension, claimed = [_Zone()], "marker", 0, 1
    for key, value, line, data in _entries(source):
        if key == "MARKER_TAG":
            marker = value
        if key not in ("NDIME", "NZONE", "IZONE", "NMARK", "NELEM", "NPOIN", "MARKER_ELEMS"):
            continue
        word, zone = (value.split() or [""])[0], zones[-1]
        if not word.isdecimal() or len(word) > 18 or (key == "NDIME" and int(word) not in (2, 3)):
            raise line.error(0, f"{key} needs {'2 or 3' if key == 'NDIME' else 'a whole number'}")
        if key in ("NELEM", "NPOIN", "MARKER_ELEMS") and int(word) != len(data):
            raise line.error(0, f"{key} claims {word} lines, but {len(data)} follow")
        if key == "NDIME":
            dimension = int(word)
        elif key == "NZONE":
            claimed = int(word)
        elif key == "IZONE" and zone.lists:
            zones.append(_Zone())
        elif key == "NMARK":
            zone.markers_due = int(word)
        elif key == "NPOIN":
            if not dimension or zone.points is not None:
                raise line.error(0, "NPOIN needs NDIME before it, and IZONE unless it is the first")
            values, counts = data.words(real=True)
            data.require(counts >= dimension, "the point is cut short")
            zone.points = np.zeros((len(data), 3))
            zone.points[:, :dimension] = values[(np.cumsum(counts) - counts)[:, None] + np.arange(dimension)]
        elif key != "IZONE":
            zone.lists.append((None if key == "NELEM" else marker, data))
            zone.markers_due -= key == "MARKER_ELEMS"
    if len(zones) < claimed:
        raise source.cut_short(f"NZONE claims {claimed} zones, but there are {len(zones)}")
    return zones


def _cells(lines: Lines, node_count: int, label: str | None) -> list[Cells]:
    values, counts = lines.words()
    starts = np.cumsum(counts) - counts
    lines.require(counts > 1, "the element is cut short")
    lengths = _LENGTHS.take(values[starts], mode="clip")
    lines.require(lengths > 0, "unknown element type")
    lines.require(counts > lengths, "the element is cut short")
    types = None if label is None else labels(label, len(lines), "type", "cells")
    cells = split_cells(values[starts], starts + 1, lengths, values, types)[0]
    for kind in cells:
        if (unknown := (kind.nodes < 0) | (kind.nodes >= node_count)).any():
            row, column = np.argwhere(unknown)[0]
            raise lines.error(kind.positions[row], f"unknown node {kind.nodes[row, column]}")
    return cells
