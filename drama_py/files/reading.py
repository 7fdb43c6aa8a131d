"""Read a file of any format."""

import difflib
import importlib
import warnings
from pathlib import Path

import numpy as np

from costmodel.textfile import PathLike, read_bytes
from drama_py.files.contents import Contents, Graph
from drama_py.files.formats import detect
from drama_py.files.meshes.through_meshio import meshio_formats, read_with_meshio
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition

# Each format's module and function. They are imported on use, since most programs that import us read no file.
_READERS = {
    "lsdyna": ("decks.lsdyna", "read_lsdyna"),
    "radioss": ("decks.radioss", "read_radioss"),
    "abaqus": ("decks.abaqus", "read_abaqus"),
    "nastran": ("decks.nastran", "read_nastran"),
    "exodus": ("meshes.exodus", "read_exodus"),
    "gmsh": ("meshes.gmsh", "read_gmsh"),
    "su2": ("meshes.su2", "read_su2"),
    "vtu": ("meshes.vtu", "read_vtu"),
    "metis-mesh": ("meshes.metis_mesh", "read_metis_mesh"),
    "metis-graph": ("graphs", "read_metis_graph"),
    "matrix-market": ("graphs", "read_matrix_market"),
}


def load(path: PathLike, format: str | None = None) -> tuple[str, Contents | Graph]:
    """A file's format, and all that it holds."""
    path, content = Path(path), read_bytes(path)
    if not content or content.isspace():
        raise ValueError(f"{path} is empty")
    format = format or detect(path, content)
    if format in _READERS:
        module, function = _READERS[format]
        reader = getattr(importlib.import_module(f"drama_py.files.{module}"), function)
        with np.errstate(all="ignore"):  # Whatever overflows is refused by name afterwards.
            return format, reader(path, content)
    if format == "owners":
        raise ValueError(f"{path} is a partition vector, not a mesh or a graph")
    if format not in meshio_formats():
        known = sorted({*_READERS, *meshio_formats()})
        near = difflib.get_close_matches(format.lower(), known, n=1)
        raise ValueError(
            f"unknown format {format!r}; "
            + (f"did you mean {near[0]!r}?" if near else f"use one of {', '.join(known)}")
        )
    return format, read_with_meshio(path, content, format)


def _announced(path: PathLike, found: Contents | Graph) -> Contents:
    contents = found.as_mesh() if isinstance(found, Graph) else found
    for remark in contents.remarks():
        warnings.warn(f"{path}: {remark}", stacklevel=3)
    return contents


def read(path: PathLike, format: str | None = None) -> Mesh:
    """Read a solver deck or a mesh file, with the file's own ids and its parts, materials or groups as types.

    The format is told from the file unless it is named. Cards that are skipped are counted in a warning.
    A fault raises a ValueError that gives the file, the line and the cause.
    """
    return _announced(path, load(path, format)[1]).mesh


def read_partitioned(path: PathLike) -> tuple[Mesh, Partition]:
    """Read a mesh and its owners from a file that `write_vtu` or the `drama` command wrote."""
    contents = _announced(path, load(path)[1])
    if contents.partition is None:
        raise ValueError(f"{path} holds no partition")
    return contents.mesh, contents.partition


def read_graph(path: PathLike, format: str | None = None) -> Graph:
    """Read a METIS, Chaco or Matrix Market file as the `adjacency` and `weights` that `partition_graph` takes."""
    format, found = load(path, format)
    if not isinstance(found, Graph):
        raise ValueError(f"{path} is a mesh in the {format} format, not a graph")
    return found
