"""Element shapes, by their meshio names. Higher-order shapes list their corners first."""

import difflib
import re
from typing import NamedTuple

VIRTUAL = "virtual"
POLYHEDRON = "polyhedron"  # a solid of any number of nodes, whose faces are not known
Corners = tuple[tuple[int, ...], ...]


class Shape(NamedTuple):
    dimension: int
    corners: int
    edges: Corners
    faces: Corners  # the sides through which two elements are neighbours: edges in 2D, ends in 1D


def _ring(*corners: int) -> Corners:
    return tuple(zip(corners, corners[1:] + corners[:1], strict=True))


def _polygon(corners: int) -> Shape:
    return Shape(2, corners, _ring(*range(corners)), _ring(*range(corners)))


def _solid(*faces: tuple[int, ...]) -> Shape:
    edges = sorted({tuple(sorted(edge)) for face in faces for edge in _ring(*face)})
    return Shape(3, max(map(max, faces)) + 1, tuple(edges), faces)


FAMILIES = {
    "vertex": Shape(0, 1, (), ()),
    "line": Shape(1, 2, ((0, 1),), ((0,), (1,))),
    "triangle": _polygon(3),
    "quad": _polygon(4),
    "tetra": _solid((0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)),
    "pyramid": _solid((0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)),
    "wedge": _solid((0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)),
    "hexahedron": _solid((0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)),
}
# For each further node of a second-order shape, the corners that it lies amid.
SECOND_ORDER_NODES: dict[str, Corners] = {
    name: tuple(tuple(map(int, among)) for among in listed.split())
    for name, listed in {
        "line": "01",
        "triangle": "01 12 20",
        "quad": "01 12 23 30 0123",
        "tetra": "01 12 20 03 13 23",
        "pyramid": "01 12 23 30 04 14 24 34 0123",
        "wedge": "01 12 20 34 45 53 03 14 25 0143 1254 2035",
        "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567",
    }.items()
}
_VTK_FAMILIES = {"CURVE": "line", "QUADRILATERAL": "quad", "TETRAHEDRON": "tetra"}


def family(name: str) -> str:
    """The first-order shape of the same kind: "tetra" for "tetra10"."""
    if name.startswith("VTK_LAGRANGE_"):
        kind = name.removeprefix("VTK_LAGRANGE_")
        return _VTK_FAMILIES.get(kind, kind.lower())
    return name.rstrip("0123456789")


def nodes_per_element(name: str) -> int | None:
    """How many nodes the shape has, or None where any number will do. Refuses an unknown name."""
    if not isinstance(name, str) or family(name) not in (*FAMILIES, "polygon", POLYHEDRON, VIRTUAL):
        near = difflib.get_close_matches(str(name).lower(), [*FAMILIES, "polygon", VIRTUAL], n=1)
        hint = f"did you mean {near[0]!r}?" if near else 'use a meshio cell name or "virtual"'
        raise ValueError(f"unknown element shape {name!r}; {hint}")
    if digits := re.search(r"\d+$", name):
        return int(digits[0])
    return FAMILIES[name].corners if name in FAMILIES else None


def shape_of(name: str, width: int) -> Shape:
    """The topology of an element of `width` nodes. A virtual element or a polyhedron has no edges or faces."""
    if name == VIRTUAL:
        return Shape(0, 0, (), ())
    if family(name) == POLYHEDRON:
        return Shape(3, width, (), ())
    return _polygon(width) if family(name) == "polygon" else FAMILIES[family(name)]
