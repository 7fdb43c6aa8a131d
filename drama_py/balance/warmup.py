"""Compile the kernels ahead of time, by using each on a small mesh."""

import warnings

import numpy as np

from costmodel import Machine
from drama_py.balance.calls import partition, rebalance
from drama_py.balance.methods import METHODS
from drama_py.balance.plain_graphs import partition_graph
from drama_py.compiled.rows import FEW, take
from drama_py.engine.structures.assembly import arcs_to
from drama_py.mesh.box_beam import crushed_box_beam
from drama_py.mesh.graphs import dual_graph, nodal_graph
from drama_py.mesh.partition import Partition


def warm_up() -> None:
    first, last = crushed_box_beam(around=24, along=48, states=2)
    current = partition(first, None, 4)
    rebalance(first, None, Partition(np.digitize(np.arange(first.element_count), [600, 800, 1000]), None, 4))
    elements = np.append(current.elements, np.zeros(last.element_count - first.element_count, np.int32))
    rebalance(last, None, Partition(elements, None, 4)).numbering[0]
    nodal_graph(first)
    arcs_to(np.zeros(0, np.int32), np.zeros(0, bool))  # Only ranks use it, and only large meshes the next.
    take(np.zeros(1), np.zeros(FEW, np.int32))
    partition_graph(dual_graph(first), 4, machine=Machine.grid(4), effort="fast")
    with warnings.catch_warnings(action="ignore"):  # A few heavy vertices call on the last resorts too.
        partition_graph(dual_graph(first), 8, weights=np.where(np.arange(first.element_count) < 9, 1e3, 1))
        partition_graph(dual_graph(first) * 0, 2)


def warm_up_methods() -> None:
    """The kernels that only the other methods and `contiguous` use."""
    mesh = next(crushed_box_beam(around=16, along=32))
    lopsided = Partition(np.digitize(np.arange(mesh.element_count), [200, 400]), None, 3)
    with warnings.catch_warnings(action="ignore"):
        for method in METHODS:
            rebalance(mesh, None, lopsided, method=method, contiguous=True)
        partition_graph(dual_graph(mesh), 3, current=lopsided.elements, method="local", contiguous=True)
