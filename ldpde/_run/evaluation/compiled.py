"""The C function behind an object of SciPy, numba, ctypes or cffi.

None of them is imported here: whoever holds such an object has loaded its package.
"""

import re
import sys
from typing import Any, NamedTuple

import numpy as np

from ldpde._run.evaluation._c_function import CFunction, open_capsule

SIGNATURE = "double (int, double *, void *)"


class _Pointer(NamedTuple):
    signature: str
    address: int
    data: int = 0


def as_compiled(f: Any, args: tuple[Any, ...] = ()) -> CFunction | None:
    """None where f is not compiled. Most of these objects are callable too, so ask this first."""
    if isinstance(f, CFunction):
        return f
    pointer = _from_capsule(f) or _from_numba(f) or _from_ctypes(f) or _from_cffi(f)
    if pointer is None:
        return None
    if _normalized(pointer.signature) != _normalized(SIGNATURE):
        raise TypeError(
            f"a compiled function must have the signature {SIGNATURE}, got {pointer.signature}"
        )
    return CFunction(pointer.address, _data(pointer, args), (f, args))


def _normalized(signature: str) -> str:
    return re.sub(r"\bconst\b|\(\*\)|\s", "", signature)


def _data(pointer: _Pointer, args: tuple[Any, ...]) -> int:
    if not args:
        return pointer.data
    if pointer.data:
        raise TypeError("args cannot be given to a compiled function that has its own user data")
    if len(args) != 1 or not isinstance(args[0], np.ndarray) or not args[0].flags.c_contiguous:
        raise TypeError(
            "args of a compiled function must be one C-contiguous NumPy array, "
            "whose address becomes its void * argument"
        )
    return int(args[0].__array_interface__["data"][0])


def _from_capsule(f: Any) -> _Pointer | None:
    if isinstance(f, tuple) and isinstance(f, _loaded("scipy", "LowLevelCallable")):
        f = tuple.__getitem__(f, 0)
    contents = open_capsule(f)
    return _Pointer(*contents) if contents else None


def _from_numba(f: Any) -> _Pointer | None:
    if not isinstance(f, _loaded("numba.core.ccallback", "CFunc")):
        return None
    try:
        return _from_ctypes(f.ctypes)
    except TypeError as error:
        return _Pointer(f"a numba cfunc that C cannot call ({error})", 0)


def _from_ctypes(f: Any) -> _Pointer | None:
    if not isinstance(f, _loaded("ctypes", "_CFuncPtr")):
        return None
    ctypes = sys.modules["ctypes"]
    if f.argtypes is None:
        return _Pointer("a ctypes function whose argtypes and restype are not set", 0)
    if f._flags_ & ctypes._FUNCFLAG_PYTHONAPI:
        return _Pointer("a ctypes function that needs the GIL (PyDLL or PYFUNCTYPE)", 0)

    def spelled(kind: Any) -> str:
        if kind is None:
            return "void"
        if isinstance(kind, type) and issubclass(kind, ctypes._Pointer):
            return f"{spelled(vars(kind)['_type_'])} *"
        known = {ctypes.c_int: "int", ctypes.c_void_p: "void *"}  # c_int is c_long on Windows
        return known.get(kind) or str(getattr(kind, "__name__", kind)).removeprefix("c_")

    signature = f"{spelled(f.restype)} ({', '.join(map(spelled, f.argtypes))})"
    return _Pointer(signature, ctypes.cast(f, ctypes.c_void_p).value or 0)


def _from_cffi(f: Any) -> _Pointer | None:
    if "_cffi_backend" not in sys.modules:
        return None
    backend = sys.modules["_cffi_backend"]
    if type(getattr(f, "__self__", None)) is backend.Lib:  # a function of a compiled cffi module
        f = backend.FFI().addressof(f.__self__, f.__name__)
    if not isinstance(f, backend.FFI.CData):
        return None
    ffi = backend.FFI()
    kind = ffi.typeof(f)
    return _Pointer(kind.cname, int(ffi.cast("uintptr_t", f)) if kind.kind == "function" else 0)


def _loaded(module: str, name: str) -> Any:
    """A class for `isinstance`, or one that matches nothing where its module is not loaded."""
    return getattr(sys.modules.get(module), name, ())
