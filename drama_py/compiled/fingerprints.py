"""A hash of all that a kernel's machine code depends on: its bytecode, its steps', and the constants that they read.

Comments, docstrings, line numbers and the rest of a module do not count, so most edits compile nothing.
"""

import hashlib
import marshal
from collections.abc import Callable, Iterator
from opcode import EXTENDED_ARG, opmap
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

LOAD_GLOBAL = opmap["LOAD_GLOBAL"]
LIBRARIES = ("numpy", "math")  # Their functions are the compiler's business.


def role_of(value: Any) -> str | None:
    """The name of the decorator, for a step or a kernel."""
    role = getattr(value, "__dict__", {}).get("compiled_as")
    return role if isinstance(role, str) else None


def source_of(value: Any) -> FunctionType:
    return getattr(value, "__wrapped__", value)


def names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that the code and its inner functions mention."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def globals_in(code: CodeType) -> Iterator[str]:
    """Those of its names that are globals. `dis` would tell too, but takes longer than loading the kernel."""
    carried = 0
    for operation, argument in zip(code.co_code[::2], code.co_code[1::2], strict=True):
        if operation == LOAD_GLOBAL:
            yield code.co_names[(carried | argument) >> 1]
        carried = (carried | argument) << 8 if operation == EXTENDED_ARG else 0
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from globals_in(constant)


def is_ours(value: Any) -> bool:
    """Whether this is a module whose attributes may be steps or constants."""
    return isinstance(value, ModuleType) and value.__name__.partition(".")[0] not in LIBRARIES


def _code(code: CodeType, docstring: str | None = None) -> Any:
    constants = [
        _code(each) if isinstance(each, CodeType) else repr(None if each is docstring else each)
        for each in code.co_consts
    ]
    return code.co_code, code.co_argcount, code.co_names, code.co_exceptiontable, constants


def _value(value: Any, names: list[str], callers: tuple[Any, ...]) -> Any:
    if role_of(value):
        return fingerprint(value, callers)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.strides, value.tobytes()
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_value(item, names, callers) for item in value]
    if isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | None):
        return type(value).__name__, repr(value.item() if isinstance(value, np.generic) else value)
    if is_ours(value) and value not in callers:
        return [_value(vars(value)[name], names, (*callers, value)) for name in names if name in vars(value)]
    if isinstance(value, type) and issubclass(value, tuple):
        return getattr(value, "_fields", ()), repr(getattr(value, "_field_defaults", ()))
    return str(getattr(value, "__name__", type(value).__name__))


_known: dict[Any, str] = {}


def fingerprint(compiled: Callable[..., Any], callers: tuple[Any, ...] = ()) -> str:
    """Of a kernel or a step, with the values that its globals had when it was first asked for."""
    if compiled in callers:
        raise TypeError(f"{compiled.__name__} calls itself, which kernels and steps cannot")
    if compiled not in _known:
        function, callers = source_of(compiled), (*callers, compiled)
        names = list(names_in(function.__code__))
        read = [function.__globals__.get(name) for name in dict.fromkeys(globals_in(function.__code__))]
        read += [function.__defaults__, *(cell.cell_contents for cell in function.__closure__ or ())]
        described = role_of(compiled), _code(function.__code__, function.__doc__), _value(tuple(read), names, callers)
        # Version 2 of the format does not depend on which equal objects happen to be the same one.
        _known[compiled] = hashlib.blake2b(marshal.dumps(described, 2), digest_size=12).hexdigest()
    return _known[compiled]
