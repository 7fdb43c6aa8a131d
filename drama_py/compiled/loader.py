"""Make stored machine code callable from Python."""

import collections
import contextlib
import ctypes
import functools
import mmap
import os
import pickle
import struct
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from drama_py.compiled.signatures import Type, classes_in, struct_of

ENTRY = "drama_entry"
TAKES_A_TUPLE = 1  # METH_VARARGS


class LoaderError(RuntimeError):
    """Our loader cannot run a kernel here, although numba itself may be able to."""


class MachineCode(NamedTuple):
    code: bytes  # a linked image, or else an object file
    entry: int | None  # where the image is entered; None for an object file
    fixups: list[tuple[int, str]]  # as in `Image`; for an object file only the names count
    result: Type
    classes: dict[tuple[str, ...], tuple[str, str]]  # the module and name of each named tuple that it may return


class _Method(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


@functools.cache
def llvm() -> Any:
    import llvmlite.binding as binding

    with contextlib.suppress(RuntimeError, AttributeError):  # Newer releases do it themselves, and refuse.
        binding.initialize()
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@functools.cache
def _address(symbol: str) -> int:
    try:
        return ctypes.cast(ctypes.pythonapi[symbol], ctypes.c_void_p).value or 0
    except AttributeError:  # It is a helper that numba brings along.
        _start_numba()
        if address := llvm().address_of_symbol(symbol):
            return address
        raise LoaderError(f"a kernel needs the function {symbol}, which this process does not have") from None


@functools.cache
def _start_numba() -> None:
    """numba registers its helpers with LLVM in its first compilation."""
    import numba

    numba.njit(lambda: None)()


def _map_image(code: MachineCode) -> int:
    memory = mmap.mmap(-1, len(code.code), mmap.MAP_PRIVATE)
    memory.write(code.code)
    start = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    for offset, symbol in code.fixups:
        ctypes.c_uint64.from_address(start + offset).value += _address(symbol) if symbol else start
    protect = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, use_errno=True)
    if protect(_address("mprotect"))(start, len(code.code), mmap.PROT_READ | mmap.PROT_EXEC):
        raise LoaderError(f"this system does not let us mark memory as code: {os.strerror(ctypes.get_errno())}")
    _keep(memory)
    return start + (code.entry or 0)


def _load_object(code: MachineCode) -> int:
    binding = llvm()
    for _, symbol in code.fixups:
        binding.add_symbol(symbol, _address(symbol))
    target = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target)
    engine.add_object_file(binding.ObjectFileRef.from_data(code.code))
    engine.finalize_object()
    _keep(engine)
    return engine.get_function_address(ENTRY)


def _keep(value: Any) -> None:
    """Never free this: a thread may still be in a kernel while Python shuts down."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(value))


def _raise(pickled: bytes) -> None:
    kind, arguments = pickle.loads(pickled)[:2]
    # Values that were known only at run time are placeholders here.
    known = [each for each in arguments or () if isinstance(each, str | int | float)]
    raise (kind or RuntimeError)(*known or ["raised in a kernel; NUMBA_DISABLE_JIT=1 shows where"])


class Loaded:
    """One kernel's code for one signature, in memory."""

    def __init__(self, name: str, code: MachineCode) -> None:
        address = _load_object(code) if code.entry is None else _map_image(code)
        self._method = _Method(name.encode(), address, TAKES_A_TUPLE, None)
        self._result, self._classes = code.result, code.classes
        _keep(self._method)

    def bind(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        """A function that runs the kernel on arguments of just these classes, and returns NotImplemented for others."""
        make = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
        expected = NotImplemented, None, _raise, *classes_in(arguments)
        call = make(("PyCFunction_NewEx", ctypes.pythonapi))(ctypes.addressof(self._method), expected, None)
        if self._result[0] in ("none", "scalar"):
            return call
        unpack = self._unpacker()

        def call_and_unpack(*given: Any) -> Any:
            packed = call(*given)
            return packed if packed is NotImplemented else unpack(packed)

        return call_and_unpack

    def _unpacker(self) -> Callable[[bytes], Any]:
        _, fields, items = self._result
        if not fields and all(item[0] == "scalar" for item in items):  # This is the usual kind, and much the quicker.
            return struct.Struct("".join(np.dtype(item[1]).char for item in items)).unpack_from
        layout = struct_of(self._result)
        return lambda packed: self._unpack(np.frombuffer(packed, layout).item(), self._result)

    def _unpack(self, value: Any, kind: Type) -> Any:
        if kind[0] == "tuple":
            items = [self._unpack(item, its) for item, its in zip(value, kind[2], strict=True)]
            return self._class_with(kind[1])(*items) if kind[1] else tuple(items)
        return value if kind[0] == "scalar" else None

    def _class_with(self, fields: tuple[str, ...]) -> Any:
        module, name = self._classes.get(fields, ("", ""))
        return getattr(sys.modules.get(module), name, None) or collections.namedtuple("Result", fields)
