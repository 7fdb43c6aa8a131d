"""Call the stand-in for METIS as a C program would, but in this process."""

import ctypes
import functools

import numpy as np
import scipy.sparse as sp

from native.building import config

OK, BAD_INPUT = 1, -2
OBJTYPE, SEED, CONTIG, UFACTOR, NUMBERING = 1, 8, 11, 16, 17


@functools.cache
def library(*flags):
    return ctypes.CDLL(config("--metis", *flags)[0])


def call(name, *arguments, bits=32):
    """Whole numbers become idx_t and others real_t. An array of the right type is passed itself."""
    flags = ("--index-bits", 64, "--real-bits", 64) if bits == 64 else ("--index-bits", 32)

    def pointer(value):
        if value is None or isinstance(value, ctypes.c_void_p):
            return value
        kind = "float" if np.asarray(value).dtype.kind == "f" else "int"
        return np.ascontiguousarray(value, f"{kind}{bits}").ctypes.data_as(ctypes.c_void_p)

    return getattr(library(*flags), name)(*map(pointer, arguments))


def grid_graph(*sides):
    graph = sp.csr_array((1, 1), dtype=np.int64)
    for side in sides:
        graph = sp.kronsum(graph, sp.diags([1, 1], [-1, 1], shape=(side, side), dtype=np.int64), format="csr")
    graph.eliminate_zeros()
    return sp.csr_array(graph, dtype=np.int64)


def grid_quads(rows, columns):
    ids = np.arange((rows + 1) * (columns + 1)).reshape(rows + 1, -1)
    return np.stack([ids[:-1, :-1], ids[:-1, 1:], ids[1:, 1:], ids[1:, :-1]], axis=2).reshape(-1, 4)


def cut_of(graph, owners):
    edges = graph.tocoo()
    return edges.data[owners[edges.row] != owners[edges.col]].sum() // 2


def loads_of(owners, weights, shares):
    """Each part's load divided by its target, as [parts, constraints]."""
    loads = np.column_stack([np.bincount(owners, column, len(shares)) for column in weights.T])
    return loads / weights.sum(axis=0) / np.reshape(shares, (len(shares), -1))
