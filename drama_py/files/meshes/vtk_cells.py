"""VTK's cell codes, which SU2 shares, and lists of cells by those codes."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from drama_py.compiled.rows import ranges
from drama_py.files.meshes.face_cells import Faces, cells_of, neighbours_of
from drama_py.files.meshes.records import record_heads
from drama_py.files.text.lines import Lines
from drama_py.mesh.cells import Cells
from drama_py.mesh.checks import Labels
from drama_py.mesh.shapes import POLYHEDRON, nodes_per_element

POLY_VERTEX, POLYHEDRON_CODE = 2, 42
POLY_DATA = ("Verts", "Lines", "Polys", "Strips")
SHAPES = {
    **{1: "vertex", 3: "line", 5: "triangle", 7: "polygon", 8: "pixel", 9: "quad", 10: "tetra", 11: "voxel"},
    **{12: "hexahedron", 13: "wedge", 14: "pyramid", 21: "line3", 22: "triangle6", 23: "quad8", 24: "tetra10"},
    **{25: "hexahedron20", 26: "wedge15", 27: "pyramid13", 28: "quad9", 29: "hexahedron27", 30: "quad6"},
    **{31: "wedge12", 32: "wedge18", 33: "hexahedron24", 34: "triangle7", 35: "line4"},
    **{15: "penta_prism", 16: "hexa_prism", 41: POLYHEDRON},  # 41 is a convex set of points.
    **{
        code: f"VTK_LAGRANGE_{name}"
        for code, name in enumerate(("CURVE", "TRIANGLE", "QUADRILATERAL", "TETRAHEDRON", "HEXAHEDRON", "WEDGE"), 68)
    },
}
CODES = {shape: code for code, shape in SHAPES.items()}
LAGRANGE_HEXAHEDRON = "VTK_LAGRANGE_HEXAHEDRON"


class CellList(NamedTuple):
    codes: np.ndarray
    lengths: np.ndarray
    nodes: np.ndarray
    faces: Faces | None = None  # of the polyhedra, which are numbered among themselves


def split_cells(
    codes: np.ndarray, starts: np.ndarray, lengths: np.ndarray, nodes: np.ndarray, types: Labels | None
) -> tuple[list[Cells], np.ndarray, Counter[str]]:
    """Sort a list of cells by shape. Also returns which cells have a known shape, and counts the others."""
    known = np.isin(codes, list(SHAPES))
    positions, cells = np.cumsum(known) - 1, []
    for code in np.unique(codes[known]).tolist():
        alike = np.flatnonzero(codes == code)
        for length in np.unique(lengths[alike]).tolist():
            rows = alike[lengths[alike] == length]
            own = None if types is None else Labels(types.names, types.codes[rows])
            cells.append(Cells(SHAPES[code], nodes[starts[rows, None] + np.arange(length)], own, positions[rows]))
    return cells, known, Counter(f"VTK cell type {code}" for code in codes[~known].tolist())


def grid_cells(
    listed: CellList, points: np.ndarray, types: Labels | None
) -> tuple[list[Cells], np.ndarray, Counter[str], np.ndarray | None]:
    """As `split_cells`, with polyhedra. Also returns their face neighbours, by their places in the list."""
    codes, lengths, nodes, faces = listed
    cells, known, skipped = split_cells(codes, np.cumsum(lengths) - lengths, lengths, nodes, types)
    rows, pairs = np.flatnonzero(codes == POLYHEDRON_CODE), None
    if faces is not None and len(rows):
        if faces.sides[:, 1].max(initial=-1) + 1 != len(rows):
            raise ValueError(f"it has {len(rows)} polyhedra, but faces for another number of them")
        places = np.flatnonzero(known)
        known[rows] = True
        del skipped[f"VTK cell type {POLYHEDRON_CODE}"]
        positions = np.cumsum(known) - 1
        solids = cells_of(faces, points, types and Labels(types.names, types.codes[rows]))
        cells = [kind._replace(positions=positions[places[kind.positions]]) for kind in cells]
        cells += [kind._replace(positions=positions[rows[kind.positions]]) for kind in solids]
        pairs = neighbours_of(cells, faces, positions[rows])
    return cells, known, skipped, None if pairs is None else np.flatnonzero(known)[pairs]


def face_streams(stream: np.ndarray, ends: np.ndarray) -> Faces:
    """Polyhedra that each give their number of faces, and then every face's length and nodes."""
    starts = np.append(0, ends[:-1])
    if (ends <= starts).any() or ends.max(initial=0) != len(stream) or stream[starts].min(initial=0) < 0:
        raise ValueError("the polyhedra's faces do not fit their offsets")
    counts, values = stream[starts], np.delete(stream, starts)
    heads = record_heads(values, sum(counts.tolist()), lambda length: length)
    sides = np.column_stack([np.arange(len(heads)), np.repeat(np.arange(len(counts)), counts)])
    return Faces(values[heads], values[ranges(heads + 1, values[heads])], sides)


def poly_codes(kind: str, lengths: np.ndarray) -> np.ndarray:
    """The codes of the cells in one of the lists of POLY_DATA."""
    fitting, other = {"Verts": ({1: 1}, 2), "Lines": ({2: 3}, 4), "Polys": ({3: 5, 4: 9}, 7), "Strips": ({3: 5}, 6)}[
        kind
    ]
    return np.select([lengths == length for length in fitting], list(fitting.values()), other)


def cells_on_lines(lines: Lines, codes: np.ndarray, skipped: int, node_count: int, types: Labels | None) -> list[Cells]:
    """A cell on each line, whose nodes follow `skipped` other numbers."""
    values, counts = lines.words()
    distinct, which = np.unique(codes, return_inverse=True)
    lengths = np.array([nodes_per_element(SHAPES[code]) or 0 for code in distinct.tolist()], np.int64)[which]
    lines.require(counts >= skipped + lengths, "the element is cut short")
    cells = split_cells(codes, np.cumsum(counts) - counts + skipped, lengths, values, types)[0]
    for kind in cells:
        require_nodes(kind, lines, node_count)
    return cells


def require_nodes(cells: Cells, lines: Lines, node_count: int) -> None:
    for row, column in np.argwhere((cells.nodes < 0) | (cells.nodes >= node_count))[:1]:
        raise lines.error(cells.positions[row], f"unknown node {cells.nodes[row, column]}")


def lattice_cells(sizes: tuple[int, ...]) -> Cells:
    """The cells between so many points along each axis, the first of which runs fastest."""
    numbers = np.arange(np.prod(sizes)).reshape(sizes[::-1]).squeeze()
    corners = [numbers]
    for axis in range(numbers.ndim):
        corners = [np.delete(each, end, axis) for each in corners for end in (-1, 0)]
    nodes = np.column_stack([corner.ravel() for corner in corners])
    return Cells(("vertex", "line", "pixel", "voxel")[numbers.ndim], nodes, None, np.arange(len(nodes)))


def in_present_order(cells: Cells) -> Cells:
    """Below version 2.1 of XML files and 5 of legacy ones, a Lagrange hexahedron swaps two upright edges."""
    inner = round(cells.nodes.shape[1] ** (1 / 3)) - 2
    if cells.shape != LAGRANGE_HEXAHEDRON or (inner + 2) ** 3 != cells.nodes.shape[1] or inner < 1:
        return cells
    order, edges = np.arange(cells.nodes.shape[1]), slice(8 + 10 * inner, 8 + 12 * inner)
    order[edges] = np.roll(order[edges], inner)
    return cells._replace(nodes=cells.nodes[:, order])
