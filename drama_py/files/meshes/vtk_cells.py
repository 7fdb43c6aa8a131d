"""VTK's cell codes, which SU2 shares."""

from collections import Counter

import numpy as np

from drama_py.mesh.cells import Cells
from drama_py.mesh.checks import Labels

POLY_VERTEX = 2
SHAPES = {
    **{1: "vertex", 3: "line", 5: "triangle", 7: "polygon", 8: "pixel", 9: "quad", 10: "tetra", 11: "voxel"},
    **{12: "hexahedron", 13: "wedge", 14: "pyramid", 21: "line3", 22: "triangle6", 23: "quad8", 24: "tetra10"},
    **{25: "hexahedron20", 26: "wedge15", 27: "pyramid13", 28: "quad9", 29: "hexahedron27", 30: "quad6"},
    **{31: "wedge12", 32: "wedge18", 33: "hexahedron24", 34: "triangle7", 35: "line4"},
    **{
        code: f"VTK_LAGRANGE_{name}"
        for code, name in enumerate(("CURVE", "TRIANGLE", "QUADRILATERAL", "TETRAHEDRON", "HEXAHEDRON", "WEDGE"), 68)
    },
}
CODES = {shape: code for code, shape in SHAPES.items()}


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
