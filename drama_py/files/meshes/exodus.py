"""Exodus II. meshio drops its block ids and id maps, and knows few of its element names."""

from pathlib import Path
from typing import Any

import numpy as np

from drama_py.files import limits
from drama_py.files.contents import Contents
from drama_py.files.decks.collapse import UPRIGHTS_LAST
from drama_py.files.text.lines import decoded
from drama_py.mesh.cells import Cells, blocks_of
from drama_py.mesh.checks import integers
from drama_py.mesh.ids import first_repeat
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.shapes import FAMILIES

# Exodus goes by the first three letters of an element's name.
_FAMILIES = {"SPH": "vertex", "CIR": "vertex", "BAR": "line", "BEA": "line", "TRU": "line", "ROD": "line"}
_FAMILIES |= {"TRI": "triangle", "QUA": "quad", "SHE": "quad", "TET": "tetra", "PYR": "pyramid", "WED": "wedge"}
_FAMILIES |= {"HEX": "hexahedron"}
_NODE_ORDER = UPRIGHTS_LAST | {"hexahedron27": (*UPRIGHTS_LAST["hexahedron20"], 23, 24, 25, 26, 21, 22, 20)}
_ITEMS_PER_BYTE = 10  # more than a compressed file holds


def read_exodus(path: Path, content: bytes) -> Contents:
    import netCDF4

    try:
        # From a disk the library pads a file that is cut short with zeros; from memory it refuses it.
        with netCDF4.Dataset("exodus", memory=content) as file:
            file.set_auto_maskandscale(False)
            return _contents(file, len(content))
    except (OSError, RuntimeError, KeyError, IndexError, AttributeError, UnicodeError):
        raise ValueError(f"{path} is damaged, cut short or not in the Exodus format") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _contents(file: Any, size: int) -> Contents:
    variables = file.variables
    for name, dimension in file.dimensions.items():
        if len(dimension) > max(limits.UNSTORED_ITEMS, size * _ITEMS_PER_BYTE):
            raise ValueError(f"it claims {len(dimension)} for {name}, more than a file of its size can hold")
    axes = [variables[name][:] for name in ("coordx", "coordy", "coordz") if name in variables]
    points = np.column_stack(axes) if axes else variables["coord"][:].T
    cells, count = [], 0
    skipped: dict[str, int] = {}
    kept = [np.zeros(0, np.int64)]
    for block, label in enumerate(_block_labels(variables), 1):
        if (table := variables.get(f"connect{block}")) is None:
            continue
        name, first = table.elem_type.upper(), count
        count += table.shape[0] if table.ndim == 2 else len(file.dimensions[f"num_el_in_blk{block}"])
        if name[:3] not in _FAMILIES or table.ndim != 2:
            skipped[name] = skipped.get(name, 0) + count - first
            continue
        shape = _shape(_FAMILIES[name[:3]], table.shape[1])
        nodes = integers(table[:], f"the nodes of block {label}", 1, len(points)) - 1
        positions = sum(map(len, kept)) + np.arange(len(nodes))
        cells.append(Cells(shape, nodes[:, _NODE_ORDER[shape]] if shape in _NODE_ORDER else nodes, label, positions))
        kept.append(np.arange(first, count))
    element_ids = _ids(variables, "elem_num_map", count)[np.concatenate(kept)]
    # Boundaries are side sets here, so a shell that lies on a solid is a real one.
    blocks = blocks_of(cells, len(points), element_ids, faces=False)
    return Contents(Mesh(points, blocks, node_ids=_ids(variables, "node_num_map", len(points))), skipped=skipped)


def _shape(family: str, nodes: int) -> str:
    if family == "quad" and nodes < 4:  # A SHELL may be a line in the plane, or a triangle.
        family = "line" if nodes == 2 else "triangle"
    return family if nodes == FAMILIES[family].corners else f"{family}{nodes}"


def _block_labels(variables: Any) -> list[str | int]:
    """Each block's name, or its id if it has none."""
    ids = variables["eb_prop1"][:].tolist() if "eb_prop1" in variables else []
    if not ids or len(set(ids)) < len(ids):
        ids = list(range(1, 1 + max(len(ids), sum(name.startswith("connect") for name in variables))))
    if "eb_names" not in variables:
        return ids
    variables["eb_names"].set_auto_chartostring(False)
    names = (decoded(row.tobytes().partition(b"\0")[0]).strip() for row in variables["eb_names"][:])
    return [name or id for name, id in zip(names, ids, strict=True)]


def _ids(variables: Any, name: str, count: int) -> np.ndarray:
    ids = integers(variables[name][:], name) if name in variables else np.arange(1, count + 1)
    if repeat := first_repeat(ids):
        raise ValueError(f"id {ids[repeat[0]]} is repeated in {name}")
    return ids
