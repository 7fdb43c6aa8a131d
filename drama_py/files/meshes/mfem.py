"""MFEM's conforming meshes. A curved one is read by its corners."""

import re
from pathlib import Path

import numpy as np

from drama_py.files import limits
from drama_py.files.contents import Contents
from drama_py.files.meshes.vtk_cells import CODES, cells_on_lines
from drama_py.files.text.lines import Lines, Source
from drama_py.mesh.cells import blocks_of
from drama_py.mesh.checks import labels
from drama_py.mesh.mesh import Mesh

_GEOMETRIES = ("vertex", "line", "triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid")


def read_mfem(path: Path, content: bytes) -> Contents:
    source = Source(path, content, "#")
    lines = source.lines(comments="#").filled()
    keyed = np.flatnonzero(lines.leads >= ord("A")).tolist()
    sections: dict[str, Lines] = {}
    for at, end in zip(keyed, [*keyed[1:], len(lines)], strict=False):
        sections.setdefault(" ".join(lines.text(at).partition("#")[0].split()), lines[at + 1 : end])
    if kind := re.match(r"MFEM (NURBS|NC|INLINE)", next(iter(sections), "")) or "vertex_parents" in sections:
        name = "NC" if kind is True else kind[1]
        raise ValueError(f"{path} is an MFEM {name} mesh, which is not read; save it with `mesh-explorer` as VTK")
    for name in ("elements", "boundary", "vertices"):
        if not len(sections.get(name, ())):
            raise source.cut_short(f"it lacks its {name}")
    count = int(sections["vertices"][:1].words()[0][:1].sum())
    if not 0 < count <= limits.UNSTORED_ITEMS + len(content):
        raise sections["vertices"].error(0, f"it claims {count} vertices")
    listed = [_counted(sections[name]) for name in ("elements", "boundary")]
    elements = Lines(source, np.concatenate([each.rows for each in listed]))
    values, counts = elements.words()
    elements.require(counts > 2, "the element is cut short")
    starts = np.cumsum(counts) - counts
    elements.require((values[starts + 1] >= 0) & (values[starts + 1] < len(_GEOMETRIES)), "unknown element geometry")
    codes = np.array([CODES[shape] for shape in _GEOMETRIES])[values[starts + 1]]
    cells = cells_on_lines(elements, codes, 2, count, labels(values[starts], len(starts), "attributes", "elements"))
    points = _points(sections, count)
    notes = ["its coordinates are discontinuous, as in a periodic mesh, and are not read"] if points is None else []
    return Contents(Mesh(points, blocks_of(cells, count), node_ids=np.arange(count)), notes=notes)


def _counted(lines: Lines) -> Lines:
    if (claimed := lines[:1].words()[0].tolist()) != [len(lines) - 1]:
        raise lines.error(0, f"it claims {sum(claimed[:1])} elements, but {len(lines) - 1} follow")
    return lines[1:]


def _points(sections: dict[str, Lines], count: int) -> np.ndarray | None:
    """They follow the count, or are the first values of a continuous field."""
    vertices, keys = sections["vertices"], {key.partition(":")[0]: key for key in sections}
    if "nodes" not in sections:
        lines, width, by_axis = vertices[2:], int(vertices[1:2].words()[0].sum()), False
    elif not {"FiniteElementCollection", "VDim", "Ordering"} <= set(keys):
        raise vertices.source.cut_short("its nodes lack their space")
    elif "L2" in keys["FiniteElementCollection"] or "Discont" in keys["FiniteElementCollection"]:
        return None
    else:
        lines, by_axis = sections[keys["Ordering"]], keys["Ordering"].endswith("0")
        width = "123".find(keys["VDim"][-1]) + 1
    values = lines.words(real=True)[0]
    if not 1 <= width <= 3 or len(values) % width or len(values) < count * width:
        raise vertices.error(0, f"it claims {count} vertices, but {len(values)} coordinates follow")
    return (values.reshape(width, -1).T if by_axis else values.reshape(-1, width))[:count]
