"""A disk cache for kernels that is safe to share between ranks.

numba's own cache misses edits to a callee in another file and is written without locks. This one
is keyed on a kernel's module and on every module of ours that it imports, and lets one process
compile while the others wait.
"""

import contextlib
import functools
import getpass
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

PACKAGE = Path(__file__).resolve().parent.parent
OUR_IMPORT = re.compile(rb"^from drama_py\.([\w.]+) import", re.MULTILINE)


def _possible_folders() -> Iterator[Path]:
    for variable in ("DRAMA_CACHE_DIR", "NUMBA_CACHE_DIR"):
        if os.environ.get(variable):
            yield Path(os.environ[variable])
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "drama-py"
    with contextlib.suppress(OSError, KeyError):
        private = Path(tempfile.gettempdir()) / f"drama-py-{getpass.getuser()}"
        private.mkdir(mode=0o700, exist_ok=True)
        # The cache holds machine code, so a folder that someone else prepared must not be used.
        if not hasattr(os, "getuid") or private.lstat().st_uid == os.getuid():
            yield private


@functools.cache
def cache_folder() -> Path | None:
    """The first folder that can be written, or None: kernels are then compiled in memory."""
    for folder in _possible_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


@functools.cache
def _source(file: Path) -> bytes:
    return file.read_bytes() if file.is_file() else b""


@functools.cache
def _fingerprint(file: Path) -> str:
    """A hash of a module and of all our modules that it imports, directly or not."""
    files = [file]
    for importer in files:
        names = OUR_IMPORT.findall(_source(importer))
        imported = (PACKAGE / (name.decode().replace(".", "/") + ".py") for name in names)
        files.extend(path for path in imported if path not in files)
    return hashlib.sha256(b"".join(map(_source, files))).hexdigest()[:16]


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file = file
        self._line = function.__code__.co_firstlineno
        self._folder = f"{function.__module__}-{_fingerprint(Path(file))}"

    def get_cache_path(self) -> str:
        return os.path.join(str(cache_folder()), self._folder)

    def get_source_stamp(self) -> str:
        return self._folder

    def get_disambiguator(self) -> str:
        return str(self._line)

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator":
        return cls(py_func, py_file)


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)  # type: ignore[assignment]


class _Cache(caching.FunctionCache):
    _impl_class = _Storage

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba's own method first imports the whole compiler, which doubles start-up. Loading needs only this.
            rtsys.initialize(target_context)
            compiled = self._load_overload(sig, target_context)
        except Exception:  # A file torn by a killed job must cost a compilation, not the run.
            with contextlib.suppress(OSError):
                self.flush()
            compiled = None
        if compiled is None:
            _announce_compiling()
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk only loses the cache.
            super().save_overload(sig, data)


@functools.cache
def _announce_compiling() -> None:
    print("drama: compiling kernels, once for this installation (`drama warmup` does it ahead)", file=sys.stderr)


@contextlib.contextmanager
def _exclusive(path: Path) -> Iterator[None]:
    """Hold a lock on `path` against other processes, where the system and the disk have locks."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            path.parent.mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context(open(path, "a")), fcntl.LOCK_EX)
        yield


def cache_on_disk(dispatcher: Any) -> None:
    """Make a numba dispatcher use the shared cache. The disk is first touched on its first call."""
    compile_signature = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        if cache_folder() is None:
            _announce_compiling()
            return compile_signature(signature)
        with global_compiler_lock:
            if not isinstance(dispatcher._cache, _Cache):
                dispatcher._cache = _Cache(dispatcher.py_func)
            with _exclusive(Path(dispatcher._cache.cache_path) / f"{dispatcher.__name__}.lock"):
                return compile_signature(signature)

    dispatcher.compile = compile_once
