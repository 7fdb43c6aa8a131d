"""How jobs start: a wrong launcher, a cold kernel cache, no MPI at all, and the harness's own guards."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from drama_py.exchange import launcher
from mpi.harness import launch, mpiexec, tests_of

CHECKSUM = """
import drama_py as drama
from mpi4py import MPI
rank = MPI.COMM_WORLD.rank
piece = drama.Mesh(None, [drama.Elements("line", [[0, 1]], ids=[rank])], node_ids=[rank, rank + 1])
print(drama.checksum(piece, comm=MPI.COMM_WORLD), flush=True)
"""
EVERY_CALL = """
from drama_py.cli.warmup import rehearse, uses_of_all_kernels
from drama_py.compiled.jit import rehearsing
from mpi import test_halos, test_migration
from mpi4py import MPI
with rehearsing(None) as called:
    for name, check in (vars(test_halos) | vars(test_migration)).items():
        if name.startswith("check_"):
            check(MPI.COMM_WORLD)
warmed = {job.key for jobs in rehearse(uses_of_all_kernels(), None).values() for job in jobs}
missed = [(job.name, job.arguments) for job in called if job.key not in warmed]
assert called and not missed, missed
"""


def run_alone(script, **variables):
    command = [sys.executable, "-c", script]
    return subprocess.run(
        command, stdin=subprocess.DEVNULL, env=os.environ | variables, capture_output=True, text=True, timeout=300
    )


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_launcher_that_the_library_does_not_hear_is_named(variable):
    job = run_alone(CHECKSUM.replace("rank = ", f"import os; os.environ[{variable!r}] = '4'\nrank = "))
    assert job.returncode and "launcher does not match the MPI library: it started 4 processes" in job.stderr


def test_ranks_on_a_cold_cache_compile_each_kernel_once(tmp_path):
    script = """
from drama_py.compiled import cache, manifest
manifest.needed_with = lambda job: []
store = cache.store
cache.store = lambda key, *rest: (print(f"<{key}>", flush=True), store(key, *rest))
import numpy as np
from mpi4py import MPI
from drama_py.compiled.rows import FEW, take
MPI.COMM_WORLD.Barrier()
assert take(np.ones(1), np.zeros(FEW, np.int32)).all()
"""
    job = launch(3, sys.executable, "-c", script, env={"DRAMA_CACHE_DIR": str(tmp_path)})
    assert job.returncode == 0, job.stderr
    assert job.stdout.count("<") == 1


def test_without_an_mpi_library_only_comm_is_missing():
    pytest.importorskip("mpi4py._mpiabi", reason="only the wheel of mpi4py looks for its MPI at run time")
    script = """
import sys
import drama_py as drama
from drama_py.exchange.mpi import world
mesh = drama.Mesh(None, [drama.Elements("line", [[0, 1], [1, 2]])])
drama.checksum(mesh), drama.number_faces(mesh), drama.dual_graph(mesh)
assert "mpi4py" not in sys.modules
print("worked")
world()
"""
    job = run_alone(script, MPI4PY_LIBMPI="/no/such/libmpi.so")
    assert job.stdout == "worked\n" and "no MPI library could be loaded" in job.stderr, job.stderr


def test_the_harness_reports_a_failure_on_one_rank_and_goes_on(tmp_path):
    module = tmp_path / "checks.py"
    module.write_text(
        "def check_a(comm): pass\n"
        "def check_b(comm): assert comm.rank == 0, 'first'; comm.Barrier()\n"
        "def check_c(comm): assert comm.rank == 1, 'second'\n"
    )
    with pytest.raises(pytest.fail.Exception, match=r"(?s)^--- check_b.*rank 1.*first.*--- check_c.*rank 0.*second"):
        tests_of({"__file__": str(module), "check_a": None, "check_b": None, "check_c": None})(2)


def test_the_harness_ends_a_job_that_hangs(tmp_path):
    script = "import os, time\nwhile True: open(f'{os.getpid()}.beat', 'a').write('.'); time.sleep(0.02)"
    with pytest.raises(TimeoutError):
        launch(2, sys.executable, "-c", script, seconds=2, cwd=tmp_path)
    beats = [path.stat().st_size for path in sorted(tmp_path.iterdir())]
    time.sleep(0.3)
    assert beats == [path.stat().st_size for path in sorted(tmp_path.iterdir())]


def test_warming_up_leaves_ranks_nothing_to_compile():
    job = launch(2, sys.executable, "-c", EVERY_CALL, cwd=Path(__file__).parent.parent)
    assert job.returncode == 0, job.stderr


JOIN = "from drama_py.cli.ranks import join; print(join().size)"


def test_the_command_joins_ranks_that_are_told_no_size():
    wrapped = ["sh", "-c", '"$0" -c "$1"; true', sys.executable, JOIN]
    hydra = "HYDRA" in subprocess.run([mpiexec(), "--version"], capture_output=True, text=True).stdout
    job = launch(2, *(["-pmi-port"] if hydra else ["env", "-u", "OMPI_COMM_WORLD_SIZE"]), *wrapped)
    assert job.stdout.split() in (["2", "2"], ["22"]), job.stderr


@pytest.mark.parametrize("close_fds", [True, False])
def test_the_command_works_alone_when_a_rank_calls_it(close_fds):
    call = f"subprocess.call([sys.executable, '-c', {JOIN!r}], close_fds={close_fds})"
    job = launch(
        2, sys.executable, "-c", f"from mpi4py import MPI; import subprocess, sys; MPI.COMM_WORLD.rank or {call}"
    )
    assert (job.returncode, job.stdout) == (0, "1\n"), job.stderr


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"SLURM_PROCID": "0"}, None),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0"}, True),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}, False),
        ({"SLURM_STEP_NUM_TASKS": "8", "DRAMA_MPI": "0"}, None),
        ({"SLURM_STEP_NUM_TASKS": "8", "PMI_RANK": "0", "PMI_SIZE": "1"}, None),
        ({"SLURM_STEP_NUM_TASKS": "1", "PMI_ID": "0"}, False),
        ({"PMIX_RANK": "3"}, True),
        ({"PALS_RANKID": "0"}, False),
        ({"DRAMA_MPI": "1"}, False),
    ],
)
def test_launchers_are_told_by_their_variables(monkeypatch, variables, expected):
    """None: MPI is not started. False: MPI is asked. True: it must find other ranks."""
    monkeypatch.setattr(os, "environ", variables)
    launched = launcher.launch()
    assert (launched and launched.has_company) is expected


def test_the_shell_of_srun_keeps_its_place_to_itself():
    """There srun may set PMIx's variables too, and starting MPI would wait for tasks that never do."""
    script = """
import os, pty, sys
ask = "from drama_py.exchange.launcher import launch; print('launch:', launch())"
pty.spawn(["sh", "-c", '"$0" -c "$1"; true', sys.executable, ask])
"""
    step = {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0", "PMIX_RANK": "0"}
    assert "launch: None" in run_alone(script, SLURM_PTY_PORT="1", **step).stdout
    assert "size=8" in run_alone(script, **step).stdout
