"""`drama warmup`: compile ahead of the first run."""

import time

from costmodel.plaintext import printable
from drama_py.cli import console
from drama_py.compiled.cache import cache_folder


def warmup() -> None:
    """Compile the kernels now, so that no later run waits for it."""
    from drama_py.balance.warmup import warm_up as warm_up_balancing
    from drama_py.balance.warmup import warm_up_methods
    from drama_py.contact.warmup import warm_up_contact
    from drama_py.files.warmup import warm_up as warm_up_reading
    from drama_py.migration.warmup import warm_up_migration

    if cache_folder() is None:
        raise OSError("no folder for compiled kernels can be written; name one in DRAMA_CACHE_DIR")
    start = time.perf_counter()
    with console.progress("compiling"):
        warm_up_reading()
        warm_up_balancing()
        warm_up_methods()
        warm_up_migration()
        warm_up_contact()
    console.show(f"The kernels are ready in {printable(cache_folder())} ({time.perf_counter() - start:.0f} s).")
