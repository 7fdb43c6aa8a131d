"""Where DOLFINx's calls differ between 0.5, which Debian 12 has, and 0.11."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

# isort: split
import dolfinx
import ufl

_TAKES_GHOST_MODE = "ghost_mode" in inspect.signature(dolfinx.mesh.create_mesh).parameters
_SHAPES = {  # by dimension and number of vertices
    (1, 2): "interval",
    (2, 3): "triangle",
    (2, 4): "quadrilateral",
    (3, 4): "tetrahedron",
    (3, 5): "pyramid",
    (3, 6): "prism",
    (3, 8): "hexahedron",
}


def table(links: Any, rows: int, width: int) -> np.ndarray:
    """The first rows of an adjacency list or an array."""
    return np.asarray(getattr(links, "array", links)).reshape(-1, width)[:rows]


def adjacency_list(values: np.ndarray, starts: np.ndarray) -> Any:
    return dolfinx.cpp.graph.AdjacencyList_int32(values.astype(np.int32), starts.astype(np.int32))


def partitioner_arguments(comm: Any, arguments: tuple[Any, ...]) -> tuple[list[tuple[str, np.ndarray]], bool]:
    """What follows the number of parts in a partitioner's call: each type's cells, and whether ghosts are asked for."""
    if not isinstance(arguments[0], int):
        types, cells = arguments
        widths = map(dolfinx.cpp.mesh.cell_num_vertices, types)
        return [
            (kind.name, np.reshape(rows, (-1, width))) for kind, rows, width in zip(types, cells, widths, strict=True)
        ], False
    dimension, cells, mode = arguments
    width = comm.allreduce(len(cells.links(0)) if cells.num_nodes else 0, MPI.MAX)
    return [(_SHAPES[dimension, width], table(cells, cells.num_nodes, width))], mode != dolfinx.mesh.GhostMode.none


def cell_nodes(mesh: Any, cells: int) -> np.ndarray:
    """The geometry nodes of the first cells, vertices first. Collective."""
    geometry = mesh.geometry
    links = geometry.dofmaps[0] if hasattr(geometry, "dofmaps") else geometry.dofmap
    if isinstance(links, np.ndarray):
        return links[:cells]
    width = mesh.comm.allreduce(len(links.links(0)) if links.num_nodes else 0, MPI.MAX)
    return table(links, cells, width)


def create_like(mesh: Any, cells: np.ndarray, points: np.ndarray, partitioner: Callable[..., Any], ghosts: bool) -> Any:
    domain = ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element())
    modes = dolfinx.mesh.GhostMode
    mode = {"ghost_mode": modes.shared_facet if ghosts else modes.none} if _TAKES_GHOST_MODE else {}
    order = (points, domain) if _TAKES_GHOST_MODE else (domain, points)
    return dolfinx.mesh.create_mesh(mesh.comm, cells, *order, partitioner=partitioner, **mode)


def space_like(space: Any, mesh: Any) -> Any:
    return getattr(dolfinx.fem, "functionspace", dolfinx.fem.FunctionSpace)(mesh, space.ufl_element())


def topology_of(holder: Any) -> Any:
    """The C++ topology of a mesh, a space or tags, which is one object however often it is wrapped."""
    topology = holder.topology if hasattr(holder, "topology") else holder.mesh.topology
    return getattr(topology, "_cpp_object", topology)


def transformation(element: Any, permutation: int) -> np.ndarray:
    """The matrix that turns the reference cell's basis functions into those of a cell with this permutation."""
    size = element.space_dimension
    matrix = np.eye(size, dtype=getattr(element, "dtype", np.float64)).ravel()
    if hasattr(element, "T_apply"):
        element.T_apply(matrix, np.array([permutation], np.uint32), size)
    else:
        element.apply_dof_transformation(matrix, permutation, size)
    return matrix.reshape(size, size)
