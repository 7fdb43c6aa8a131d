"""Put off a package's imports until their names are used."""

import ast
import importlib
import importlib.util
import sys
from collections.abc import Callable
from typing import Any


def import_on_first_use(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """`__getattr__` and `__dir__` for a package, serving the names that it imports under `if TYPE_CHECKING`.

    Reading them from its source keeps one list for Python and for type checkers.
    """
    module = sys.modules[package]
    source = module.__loader__.get_source(package)  # type: ignore[union-attr]
    blocks = [node for node in ast.parse(source).body if isinstance(node, ast.If)]
    homes = {
        alias.asname or alias.name: (statement.module, alias.name)
        for block in blocks
        for statement in block.body
        if isinstance(statement, ast.ImportFrom) and statement.module
        for alias in statement.names
    }

    def find(name: str) -> Any:
        home, original = homes.get(name, (package, name))
        if home != package:
            value = getattr(importlib.import_module(home), original)
        elif name.isidentifier() and not name.startswith("_") and importlib.util.find_spec(f"{package}.{name}"):
            value = importlib.import_module(f"{package}.{name}")
        else:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        setattr(module, name, value)
        return value

    return find, lambda: sorted({*vars(module), *homes})
