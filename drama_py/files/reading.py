"""Read a file of any format."""

import difflib
import importlib
import warnings
from pathlib import Path
from typing import Literal, overload

import numpy as np

from costmodel import CostModel
from drama_py.files.contents import Contents, Graph
from drama_py.files.formats import detect
from drama_py.files.meshes.openfoam import mesh_folder, read_openfoam
from drama_py.files.meshes.orientation import turn_solids
from drama_py.files.meshes.through_meshio import meshio_formats, read_with_meshio
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition
from drama_text.textfile import PathLike, read_bytes

# Each format's module and function. They are imported on use, since most programs that import us read no file.
_READERS = {
    "lsdyna": ("decks.lsdyna.reader", "read_lsdyna"),
    "radioss": ("decks.radioss.reader", "read_radioss"),
    "abaqus": ("decks.abaqus.reader", "read_abaqus"),
    "nastran": ("decks.nastran.reader", "read_nastran"),
    "pamcrash": ("decks.pamcrash.reader", "read_pamcrash"),
    "ansys-cdb": ("decks.ansys", "read_ansys"),
    "med": ("meshes.med", "read_med"),
    "cgns": ("meshes.cgns", "read_cgns"),
    "fluent": ("meshes.fluent", "read_fluent"),
    "ansys": ("meshes.fluent", "read_fluent"),  # meshio's name for it
    "mfem": ("meshes.mfem", "read_mfem"),
    "vtk": ("meshes.vtk_legacy", "read_vtk"),
    "exodus": ("meshes.exodus", "read_exodus"),
    "gmsh": ("meshes.gmsh", "read_gmsh"),
    "su2": ("meshes.su2", "read_su2"),
    "vtu": ("meshes.vtu", "read_vtu"),
    "metis-mesh": ("meshes.metis_mesh", "read_metis_mesh"),
    "metis-graph": ("graphs", "read_metis_graph"),
    "matrix-market": ("graphs", "read_matrix_market"),
}
# These readers serve `read_run` too, and a VTU file of our own must come back exactly as it was written.
_TURNED_BY_READER = ("openfoam", "vtu")


def load(path: PathLike, format: str | None = None, solver_model: bool = False) -> tuple[str, Contents | Graph]:
    """A file's format, and all that it holds."""
    with np.errstate(all="ignore"):  # Whatever overflows is refused by name afterwards.
        format, found = _parsed(Path(path), format)
        if isinstance(found, Contents) and format not in _TURNED_BY_READER:
            turn_solids(found.mesh)
        if solver_model:
            from drama_py.files.solver.building import with_solver_model

            found = with_solver_model(Path(path), found.as_mesh() if isinstance(found, Graph) else found)
    return format, found


def _parsed(path: Path, format: str | None) -> tuple[str, Contents | Graph]:
    if format == "openfoam" or (format is None and (mesh_folder(path) or (path / "system/controlDict").is_file())):
        return "openfoam", read_openfoam(path)
    content = read_bytes(path)
    if not content or content.isspace():
        raise ValueError(f"{path} is empty")
    format = format or detect(path, content)
    if format in _READERS:
        module, function = _READERS[format]
        reader = getattr(importlib.import_module(f"drama_py.files.{module}"), function)
        return format, reader(path, content)
    if format == "owners":
        raise ValueError(f"{path} is a partition vector, not a mesh or a graph")
    if format not in meshio_formats():
        known = sorted({*_READERS, "openfoam", *meshio_formats()})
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


@overload
def read(path: PathLike, format: str | None = None, *, solver_model: Literal[False] = False) -> Mesh: ...
@overload
def read(path: PathLike, format: str | None = None, *, solver_model: Literal[True]) -> tuple[Mesh, CostModel]: ...
def read(path: PathLike, format: str | None = None, *, solver_model: bool = False) -> Mesh | tuple[Mesh, CostModel]:
    """Read a solver deck or a mesh file, with the file's own ids and its parts, materials or groups as types.

    The format is detected from the file unless it is named. Cards that are skipped are counted in a warning.

    With `solver_model`, an LS-DYNA, OpenRadioss, PAM-CRASH or Abaqus deck gives a mesh and its estimated costs: with
    ties, welds and rigid bodies as virtual elements, a contact phase, and prices by formulation and material.

    Raises:
        ValueError: if the file is empty, damaged or cut short. The message gives the file, the line and the cause.
        OSError: if the file cannot be opened.
    """
    contents = _announced(path, load(path, format, solver_model)[1])
    return (contents.mesh, contents.costs) if solver_model and contents.costs is not None else contents.mesh


def read_partitioned(path: PathLike) -> tuple[Mesh, Partition]:
    """Read a mesh and its owners from a file that `write_vtu` or the `drama` command wrote.

    Raises:
        ValueError: if the file is damaged or holds no partition.
        OSError: if the file cannot be opened.
    """
    contents = _announced(path, load(path)[1])
    if contents.partition is None:
        raise ValueError(f"{path} holds no partition")
    return contents.mesh, contents.partition


def read_costs(path: PathLike) -> CostModel | None:
    """The costs that a file from `write_vtu` or the `drama` command was made with, if it holds any.

    Raises:
        ValueError: if the file is damaged.
        OSError: if the file cannot be opened.
    """
    found = load(path)[1]
    return found.costs if isinstance(found, Contents) else None


def read_graph(path: PathLike, format: str | None = None) -> Graph:
    """Read a METIS, Chaco or Matrix Market file as the `adjacency` and `weights` that `partition_graph` takes.

    Raises:
        ValueError: if the file is empty or damaged, or holds a mesh.
        OSError: if the file cannot be opened.
    """
    format, found = load(path, format)
    if not isinstance(found, Graph):
        raise ValueError(f"{path} is a mesh in the {format} format, not a graph")
    return found
