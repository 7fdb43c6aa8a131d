"""C and Fortran programs that call libdrama. Each checks itself, and prints "passed" at its end."""

import json
import re
import shutil

import numpy as np
import pytest

from costmodel import CostModel
from drama_py import files
from native.building import (
    EXAMPLES,
    MPIS,
    PROGRAMS,
    STRICT,
    build,
    config,
    need,
    need_mpi4py_wheel,
    run,
    run_on,
    welded,
)

NO_PYTHON, WRONG_MPI = 4, 5
TRAPS = "-ffpe-trap=invalid,zero,overflow"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return build("cc", PROGRAMS / "whole.c", tmp_path_factory.mktemp("whole"), *STRICT, "-pthread")


@pytest.fixture(scope="module")
def pieces(tmp_path_factory):
    return build("mpicc", PROGRAMS / "pieces.c", tmp_path_factory.mktemp("pieces"), *STRICT)


def test_a_whole_mesh_in_a_host_with_its_own_python_signals_locale_and_traps(whole, tmp_path):
    (tmp_path / "numpy.py").write_text("raise SystemExit('the host has an old NumPy')")
    done = run(whole, cwd=tmp_path, PYTHONHOME=str(tmp_path), PYTHONPATH=str(tmp_path), LC_ALL="C.UTF-8")
    assert done.stdout == "passed\n" and "Warning" not in done.stderr
    assert CostModel.load(tmp_path / "cösts.toml").element_bytes == {"shell": 100}


def test_a_missing_python_is_named(whole, tmp_path):
    printed = run(whole, DRAMA_LIBPYTHON=str(tmp_path / "libpython.so")).stdout
    assert printed.startswith(f"status {NO_PYTHON}: Python's shared library") and str(tmp_path) in printed


def test_pieces_move_and_fail_together(pieces, tmp_path):
    assert run_on(3, pieces, cwd=tmp_path) == "passed\n"
    assert [phase.name for phase in CostModel.load(tmp_path / "fitted.toml").phases] == ["fe", "contact"]
    steps = next(r for r in map(json.loads, (tmp_path / "run.jsonl").read_text().splitlines()) if "compute" in r)
    (idle, outer), (inner, unused) = np.array(steps["compute"]), np.array(steps["wait"])
    assert not idle.any() and not unused.any() and outer.min() >= 0.005 and inner.min() >= 0.02
    assert (outer + inner).mean() <= steps["seconds"] * 1.001  # Nested time counts once.


def test_another_mpi_than_the_hosts_is_named(pieces):
    need_mpi4py_wheel()
    other = "mpich" if "Open" in run(need("mpiexec"), "--version").stdout else "openmpi"
    printed = run_on(1, pieces, MPI4PY_MPIABI=other)
    assert printed.startswith(f"status {WRONG_MPI}: this program runs on") and "--no-binary mpi4py" in printed


def test_fortran_with_the_mpi_module(tmp_path, mpi=MPIS["openmpi"]):
    program = build(mpi.fortran, PROGRAMS / "pieces.f90", tmp_path, "-fcheck=bounds", TRAPS)
    assert run_on(2, program, launcher=mpi.launcher) == "passed\n"


def test_fortran_arrays_of_every_kind_a_clock_and_the_dashboard(tmp_path, mpi=MPIS["openmpi"]):
    program = build(mpi.fortran, PROGRAMS / "arrays.f90", tmp_path, "-fcheck=bounds")
    printed = run_on(2, program, launcher=mpi.launcher, warning="did you mean 'node'?")
    assert printed.count(": 3 ms a step") == 1 and printed.endswith("passed\n")


def test_a_balancer_learns_from_batches_weights_or_a_signal_and_saves_the_load(tmp_path, mpi=MPIS["openmpi"]):
    program = build(mpi.fortran, PROGRAMS / "learning.f90", tmp_path, "-fcheck=bounds")
    assert run_on(2, program, launcher=mpi.launcher, cwd=tmp_path) == "passed\n"
    *_, last = files.read_run(tmp_path / "batches")
    bars = last.blocks[1]
    weights = bars.weights["fe"][np.argsort(bars.ids)]
    assert weights[:60].mean() == pytest.approx(5 * weights[60:200].mean(), rel=0.2)


def test_virtual_elements_contact_ghosts_and_faces(tmp_path, mpi=MPIS["openmpi"]):
    assert run_on(3, build(mpi.c, PROGRAMS / "additions.c", tmp_path, *STRICT), launcher=mpi.launcher) == "passed\n"


def test_a_host_on_the_standard_abi_builds_and_is_served_or_told_why_not(tmp_path):
    (source := tmp_path / "host.c").write_text(
        "#include <stdio.h>\n#include <drama.h>\nint main(void) { drama_mesh *piece; MPI_Init(0, 0); "
        'puts(drama_piece_create(MPI_COMM_WORLD, 4, 0, &piece) ? drama_message() : "served"); return MPI_Finalize(); }'
    )
    if not shutil.which("mpicc_abi"):
        pytest.skip("NOT TESTED: this MPI does not offer the standard ABI")
    done = run(build("mpicc_abi", source, tmp_path, *STRICT))
    assert done.stdout.startswith(("served", "this program runs on MPI's standard ABI")) and not done.stderr


def test_the_impact_example_gets_one_answer_on_any_ranks_and_across_a_restart(tmp_path, mpi=MPIS["openmpi"]):
    def answer(ranks, first, last, every):
        printed = run_on(ranks, program, first, last, 16, every, launcher=mpi.launcher, cwd=tmp_path)
        return list(map(int, re.findall(r"\d+", printed)))

    source = EXAMPLES / "impact.f90"
    program = build(mpi.fortran, source, tmp_path, *STRICT, "-fcheck=bounds", TRAPS)
    *alone, _ = answer(1, 0, 120, 999)
    assert alone[2] > 20 and alone[3] > 10  # Elements have eroded, and the bodies touch.
    answer(2, 0, 100, 45)
    assert answer(2, 100, 120, 45)[:-1] == alone
    *on_five, rebalances = answer(5, 0, 120, 55)
    assert on_five == alone and rebalances >= 2
    assert len(re.findall(r"^[^!\n]*drama", source.read_text(), re.M | re.I)) <= 40


@pytest.mark.parametrize("mpi", MPIS)
@pytest.mark.parametrize("source", ["weld.c", "weld.f90"])
def test_the_examples_get_the_same_answer_as_without_rebalancing(source, mpi, tmp_path):
    if mpi == "mpich":
        need_mpi4py_wheel()
    mpi = MPIS[mpi]
    compiler, flags = (mpi.c, STRICT) if source.endswith(".c") else (mpi.fortran, [*STRICT, TRAPS])
    program = build(compiler, EXAMPLES / source, tmp_path, *flags)
    printed = run_on(2, program, 15, 40, 24, launcher=mpi.launcher, cwd=tmp_path)
    answer, rebalances = re.match(r"answer (\S+) after (\d+)", printed).groups()
    assert float(answer) == pytest.approx(welded(), rel=1e-10) and rebalances == "2"
    assert any(json.loads(line).get("moved") for line in (tmp_path / "weld.jsonl").read_text().splitlines())


def test_cmake_and_pkg_config_find_it_for_cpp_and_fortran(tmp_path):
    need("g++"), need("gfortran")
    (tmp_path / "a.cpp").write_text(
        "#include <drama.h>\nint main() { const long ids[2] = {0, 1}; "
        "return DRAMA_ARRAY(ids, 2).type != DRAMA_INT64 || *drama_message(); }\n"
    )
    (tmp_path / "b.f90").write_text("use drama\nif (len(drama_message()) > 0) error stop\nend\n")
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.16)\nproject(solver CXX Fortran)\nfind_package(drama REQUIRED)\n"
        "add_executable(a a.cpp)\ntarget_link_libraries(a drama::drama)\n"
        "add_executable(b b.f90)\ntarget_link_libraries(b drama::fortran)\n"
    )
    run(need("cmake"), "-S", tmp_path, "-B", tmp_path / "build", f"-Ddrama_DIR={config('--cmake')[0]}")
    run("cmake", "--build", tmp_path / "build")
    run(tmp_path / "build" / "a"), run(tmp_path / "build" / "b")
    flags = run(need("pkg-config"), "--cflags", "--libs", "drama", PKG_CONFIG_PATH=config("--pkg-config")[0]).stdout
    run(build("g++", tmp_path / "a.cpp", tmp_path, *STRICT, "-pedantic", libraries=flags.split()))
