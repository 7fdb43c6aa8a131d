"""Plug in METIS as a method, and set it beside the default on a crushed box beam.

    python examples/plug_in_metis.py

It needs METIS 5 as a shared library with 32-bit integers and reals, such as Debian's libmetis5.
"""

import ctypes
import ctypes.util
import sys

import numpy as np

import drama_py as drama
from drama_py.mesh.box_beam import crash_costs, crushed_box_beam

LIBRARY = ctypes.util.find_library("metis")


def whole_numbers(values):
    """METIS takes integers whose sum must fit 32 bits, so each column is scaled to a sum of about 10^8."""
    return np.ascontiguousarray(np.round(values * (1e8 / values.sum(axis=0))), np.int32)


def call_metis(arguments):
    pointers = [None if array is None else array.ctypes.data_as(ctypes.c_void_p) for array in arguments.values()]
    return ctypes.CDLL(LIBRARY).METIS_PartGraphKway(*pointers)


def metis(adjacency, weights, shares, current):
    """Multi-constraint METIS, with one constraint for each phase. It starts afresh, so it has no use for `current`."""
    vertices, phases = weights.shape
    arguments = {
        "nvtxs": np.int32([vertices]),
        "ncon": np.int32([phases]),
        "xadj": adjacency.indptr.astype(np.int32),
        "adjncy": adjacency.indices.astype(np.int32),
        "vwgt": whole_numbers(weights),
        "vsize": None,
        "adjwgt": np.maximum(whole_numbers(adjacency.data), 1),
        "nparts": np.int32([len(shares)]),
        "tpwgts": np.repeat(shares, phases).astype(np.float32),
        "ubvec": np.full(phases, 1.02, np.float32),
        "options": None,
        "objval": np.int32([0]),
        "part": np.zeros(vertices, np.int32),
    }
    if (status := call_metis(arguments)) != 1:
        raise RuntimeError(f"METIS failed with status {status}")
    return arguments["part"]


def compare(parts=8):
    """The report of each method, by name."""
    *_, mesh = crushed_box_beam(around=64, along=192)
    costs, methods = crash_costs(), {"metis": metis, "auto": "auto"}
    return {
        name: drama.evaluate(mesh, costs, drama.partition(mesh, costs, parts, method=methods[name])) for name in methods
    }


if __name__ == "__main__":
    if LIBRARY is None:
        sys.exit("METIS is not installed; on Debian it is the package libmetis5")
    for name, report in compare().items():
        print(f"{name}\n{report}\n")
