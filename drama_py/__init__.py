"""Dynamic multiphase load balancing for parallel finite-element codes."""

from drama_py.mesh.elements import Elements
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition

__all__ = ["Elements", "Mesh", "Partition"]
