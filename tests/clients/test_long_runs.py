"""What takes too long for every run of the tests: hundreds of rebalances, and an installation from a wheel."""

import re
import sys

import pytest
from native.building import EXAMPLES, MPIS, build, run, run_on

PEAK_MEMORY = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, close_fds=False); "
    "print('\\npeak', resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
# The heap takes hundreds of rebalances to settle, by about half of this. A piece and its result are some 100 kB.
SLACK_KILOBYTES = 4000


@pytest.mark.parametrize("mpi", MPIS)
@pytest.mark.parametrize("source", ["weld.c", "weld.f90"])
def test_memory_after_200_rebalances_is_as_after_20(source, mpi, tmp_path):
    mpi = MPIS[mpi]
    program = build(mpi.c if source.endswith(".c") else mpi.fortran, EXAMPLES / source, tmp_path, "-O2")

    def peak(rebalances):
        command = sys.executable, "-c", PEAK_MEMORY, program, 2, 2 * rebalances, 60
        printed = run_on(2, *command, launcher=mpi.launcher, cwd=tmp_path)
        assert f"after {rebalances} rebalances" in printed
        return max(map(int, re.findall(r"peak (\d+)", printed)))

    few, many = peak(20), peak(200)
    print(f"{few} kB after 20 rebalances, {many} kB after 200")
    assert many <= few + SLACK_KILOBYTES


def test_it_all_works_from_a_wheel_outside_the_checkout(tmp_path):
    clean = {"cwd": tmp_path, "PYTHONPATH": ""}
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", EXAMPLES.parent, **clean)
    run(sys.executable, "-m", "venv", "venv", **clean)
    run("venv/bin/pip", "install", *tmp_path.glob("*.whl"), CC="false", **clean)
    run("venv/bin/drama", "warmup", **clean)
    flags = run("venv/bin/drama", "config", "--cflags", "--libs", "--prefix", "prefix", **clean).stdout.split()
    assert str(EXAMPLES.parent).encode() not in (tmp_path / "prefix/lib/libdrama.so").read_bytes()
    for compiler, source, mpi in [
        (MPIS["mpich"].c, "weld.c", "mpich"),
        (MPIS["openmpi"].fortran, "weld.f90", "openmpi"),
    ]:
        program = build(compiler, EXAMPLES / source, tmp_path, libraries=flags)
        assert "after 2 rebalances" in run_on(2, program, 15, 40, 24, launcher=MPIS[mpi].launcher, **clean)
    metis, petsc = run("venv/bin/drama", "config", "--metis", "--petsc", "--prefix", "prefix", **clean).stdout.split()
    (tmp_path / "path").write_text("4 3\n2\n1 3\n2 4\n3\n")
    assert "Edgecut: 1," in run("gpmetis", "path", 2, LD_PRELOAD=metis, **clean).stdout and petsc.endswith(".so")
