"""The stand-in answers ParMETIS's calls on unevenly spread rows, where one rank has none."""

import ctypes

import numpy as np
import pytest
from mpi.harness import tests_of

from native.building import STRICT, build, config
from native.calling import BAD_INPUT, OK, call, cut_of, grid_graph, grid_quads, loads_of

GRID = grid_graph(40, 30)
FIRSTS = np.array([0, 900, 900, 1200])


@pytest.fixture(autouse=True)
def compiler():
    """A missing one must be found here, since a rank cannot skip its test."""
    config("--metis", "--index-bits", 32)


def rows_and_handle(comm, firsts=FIRSTS):
    from mpi4py import MPI

    return slice(*firsts[comm.rank : comm.rank + 2]), ctypes.c_void_p(MPI._addressof(comm))


def check_part_kway(comm):
    (mine, handle), cut = rows_and_handle(comm), np.zeros(1, np.int64)
    weights, shares = (
        np.column_stack([np.ones(1200, int), np.arange(1200) < 300]),
        np.column_stack([[0.4, 0.3, 0.2, 0.1], [0.25] * 4]),
    )
    rows, owners = GRID[mine], np.zeros(mine.stop - mine.start, np.int64)
    graph = FIRSTS + 1, rows.indptr + 1, rows.indices + 1, weights[mine], 2 * rows.data
    wanted = 3, 1, 2, 4, shares, [1.02, 1.1], [1, 0, comm.rank]
    assert call("ParMETIS_V3_PartKway", *graph, *wanted, cut, owners, handle, bits=64) == OK
    everyone = np.concatenate(comm.allgather(owners)) - 1
    assert cut[0] == 2 * cut_of(GRID, everyone) < 400
    assert (loads_of(everyone, weights, shares).max(axis=0) <= [1.02 + 1e-6, 1.1 + 1e-6]).all()


def check_adaptive_repart_moves_little_and_only_when_it_pays(comm):
    strip, firsts = grid_graph(20, 60), np.array([0, 400, 800, 1200])
    (mine, _), cut, owners = rows_and_handle(comm, firsts), np.zeros(1, np.int32), np.zeros(400, np.int32)

    def moved(weights, itr):
        graph = firsts, strip[mine].indptr, strip[mine].indices, weights[mine], None, None
        wanted = 2, 0, 1, 3, np.full(3, 1 / 3), [1.03], itr, [0]
        assert call("parmetis_v3_adaptiverepart_", *graph, *wanted, cut, owners, comm.py2f()) == OK
        everyone = np.concatenate(comm.allgather(owners))
        assert cut[0] == cut_of(strip, everyone) and loads_of(everyone, weights[:, None], [1 / 3] * 3).max() <= 1.031
        return comm.allreduce(int((owners != comm.rank).sum()))

    assert 0 < moved(np.where(np.arange(1200) < 100, 2, 1), 1000.0) < 300
    assert moved(np.ones(1200, int), 0.001) == 0


def check_part_mesh_kway(comm):
    (mine, handle), cut = rows_and_handle(comm), np.zeros(1, np.int32)
    shuffled = np.random.default_rng(0).permutation(1200)
    quads = grid_quads(30, 40)[shuffled][mine]
    owners, mesh = np.zeros(len(quads), np.int32), (FIRSTS, 4 * np.arange(len(quads) + 1), quads, None)
    assert call("ParMETIS_V3_PartMeshKway", *mesh, 0, 0, 1, 2, 3, [1 / 3] * 3, [1.03], [0], cut, owners, handle) == OK
    everyone = np.concatenate(comm.allgather(owners))[np.argsort(shuffled)]
    assert cut[0] == cut_of(GRID, everyone) < 90 and np.bincount(everyone).max() <= 412


def check_one_ranks_bad_index_fails_on_all(comm):
    (mine, handle), cut = rows_and_handle(comm), np.zeros(1, np.int32)
    rows, owners = GRID[mine], np.zeros(mine.stop - mine.start, np.int32)
    graph = FIRSTS, rows.indptr, rows.indices + (comm.rank == 2), None, None
    assert call("ParMETIS_V3_PartKway", *graph, 0, 0, 1, 2, [0.5] * 2, [1.05], [0], cut, owners, handle) == BAD_INPUT


test_on_ranks = tests_of(globals(), ranks=(3,))


def test_a_program_builds_against_the_header(tmp_path):
    source = tmp_path / "program.c"
    source.write_text("#include <parmetis.h>\nint main(void) { return !&ParMETIS_V3_AdaptiveRepart; }\n")
    flags = config("--metis-cflags", "--metis", "--index-bits", 32)
    assert build("mpicc", source, tmp_path, *STRICT, "-Wno-address", libraries=flags).exists()
