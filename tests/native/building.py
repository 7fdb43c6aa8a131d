"""Build C and Fortran programs as a user would, and run them."""

import contextlib
import functools
import io
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import mpi4py
import numpy as np
import pytest
from mpi import harness

from drama_py.cli import main
from drama_py.native import toolchain

PROGRAMS = Path(__file__).with_name("programs")
EXAMPLES = Path(__file__).parents[2] / "examples"
OPEN_MPI_4 = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "OMPI_MCA_mpi_yield_when_idle": "1"}
STRICT = ["-Wall", "-Werror"]


class Mpi(NamedTuple):
    c: str
    fortran: str
    launcher: str


# Debian's names, under which both can be installed at once.
MPIS = {name: Mpi(f"mpicc.{name}", f"mpif90.{name}", f"mpiexec.{name}") for name in ("mpich", "openmpi")}


def need(program):
    """The program's path, where an MPI wheel's comes first. Without it the test is skipped, and says so."""
    found = shutil.which(program, path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    return found or pytest.skip(f"NOT TESTED: {program} is not installed; `make compilers` installs it on Debian")


def need_mpi4py_wheel():
    """Only the wheel serves both MPIs; Debian's mpi4py is built for Open MPI."""
    if not hasattr(mpi4py, "_mpiabi"):
        pytest.skip("NOT TESTED: this mpi4py is built for one MPI only")


@functools.cache
def config(*flags):
    need("cc")
    try:
        toolchain.python_library(), toolchain.python_headers()
    except toolchain.BuildError as error:
        pytest.skip(f"NOT TESTED: {error}")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["config", *map(str, flags)]) == 0
    return shlex.split(printed.getvalue())


def run(*command, check=True, cwd=None, **variables):
    done = subprocess.run(
        list(map(str, command)), env=os.environ | variables, cwd=cwd, capture_output=True, text=True, timeout=600
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def build(compiler, source, folder, *flags, libraries=None):
    program = folder / source.name.replace(".", "_")
    libraries = config("--cflags", "--libs") if libraries is None else libraries
    run(need(compiler), *flags, source, "-o", program, *libraries, "-lm", cwd=folder)
    return program


def run_on(ranks, *command, launcher="mpiexec", cwd=None, warning="", **variables):
    """What a job prints. It must succeed, and give the `warning`."""
    with mock.patch.object(harness, "mpiexec", lambda: need(launcher)):
        job = harness.launch(ranks, *command, cwd=cwd, env=OPEN_MPI_4 | variables)
    assert job.returncode == 0 and warning in job.stderr, job.stdout + job.stderr
    return job.stdout


def welded():
    """The examples' answer for 40 steps on a plate of 24 by 24, worked out on the whole plate."""
    steps, side = 40, 24
    y, x = np.indices((side, side)) / side
    corners = [(slice(i, i + side), slice(j, j + side)) for i in (0, 1) for j in (0, 1)]
    temperature, mass, hardness = np.zeros((side + 1, side + 1)), np.zeros((side + 1, side + 1)), np.zeros_like(x)
    for corner in corners:
        mass[corner] += 1
    for step in range(steps):
        molten = (x - 0.5) ** 2 + (y - step / steps) ** 2 < 0.21**2
        mean, flow = sum(temperature[corner] for corner in corners) / 4, np.zeros_like(mass)
        for iteration in range(60):
            hardness += (molten | (iteration == 0)) * 1e-3 * (mean / np.sqrt(1 + hardness) - 0.1 * hardness)
        for corner in corners:
            flow[corner] += (mean - temperature[corner]) / 2 + 0.01 * molten
        temperature += flow / mass
    return (hardness * temperature[:-1, :-1] * (1 + y)).sum()
