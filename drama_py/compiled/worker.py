"""A process that compiles kernels for another, so that all cores work and numba stays out of the solver's memory."""

import contextlib
import gc
import marshal
import os
import subprocess
import sys
from pathlib import Path

from drama_py.compiled.jobs import Job, kernel_named
from drama_py.compiled.loader import MachineCode

START = "import sys; sys.path[:] = sys.argv[1:]; from drama_py.compiled.worker import serve; serve()"


def can_compile(job: Job) -> bool:
    """Whether a worker can be started, and would find the kernel. A host program may name itself as the interpreter."""
    return Path(sys.executable or "").name.lower().startswith("python") and kernel_named(job.name) is job.kernel


class Worker:
    """The other process's end. The worker ends when its input does, so it cannot outlive a killed job for long."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", START, *map(os.path.abspath, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )

    def compile(self, job: Job, portable: bool) -> MachineCode | None:
        """None if that kernel failed. An OSError or an EOFError if the worker is gone."""
        assert self._process.stdin and self._process.stdout
        marshal.dump((job.name, job.arguments, job.key, portable), self._process.stdin)
        self._process.stdin.flush()
        answer = marshal.load(self._process.stdout)
        return answer and MachineCode(*answer)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self.kill()
        with contextlib.suppress(OSError):
            self._process.__exit__(None, None, None)


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever else is printed must not mix with the answers.
    # numba makes millions of objects that live to the end, and searching them for garbage takes a fifth of its time.
    gc.disable()
    from drama_py.compiled import compiler

    compiler.skip_numbas_own_code()
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        name, arguments, key, portable = marshal.load(sys.stdin.buffer)
        answer = None
        with contextlib.suppress(Exception):  # The asker then compiles it itself, and sees the error.
            job = Job(kernel_named(name), arguments)
            if job.key == key:  # The source may have been edited since the asker read it.
                answer = tuple(compiler.compile_kernel(job.kernel, arguments, portable))
        marshal.dump(answer, answers)
        answers.flush()
        gc.collect(0)
