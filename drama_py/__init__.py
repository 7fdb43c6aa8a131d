"""Dynamic multiphase load balancing for parallel finite-element codes."""

from costmodel import CostModel, Phase, Report
from drama_py.mesh.elements import Elements
from drama_py.mesh.graphs import combined_graph, dual_graph, nodal_graph
from drama_py.mesh.inheritance import inherit
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition

__all__ = [
    "CostModel",
    "Elements",
    "Mesh",
    "Partition",
    "Phase",
    "Report",
    "combined_graph",
    "dual_graph",
    "inherit",
    "nodal_graph",
]
