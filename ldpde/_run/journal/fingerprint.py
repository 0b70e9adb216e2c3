"""Digests of the user's data and code, which are the same in every process.

Data is digested by its contents: numbers, text, arrays, tables, containers, and the state of any
object that could be pickled. Code is digested by its instructions, and by the values that it refers
to. An object that holds a live resource, such as a lock or a connection, may differ from run to run
for no reason that matters, so it counts with the code, a change in which is only warned of.
"""

import dis
import enum
import math
import os
import random
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import suppress
from functools import partial, reduce
from hashlib import blake2b
from numbers import Integral
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_MAX_DEPTH = 40  # of objects within objects
_CHUNK = 2**20  # numbers that are converted at a time
_MAX_LOADED = 2**28  # numbers; a larger table may lie on a disk or a cluster, and is not read
_MAX_EXACT = 2**53  # larger integers differ where their floats do not
_SIGNS_OF_DATA = ("__array__", "__dlpack__", "__cuda_array_interface__", "shape")
_PACKAGE = __name__.split(".")[0]
# A variable on which a function calls one of these is its notebook, and no input.
_MUTATORS = frozenset(
    ("add", "append", "clear", "extend", "insert", "put", "setdefault", "update", "write")
)
# The calls that fetch a tensor which refuses `__array__`, as on a GPU: PyTorch's, CuPy's, anyone's.
_WAYS_TO_FETCH = (("detach", "cpu", "numpy"), ("cpu", "numpy"), ("get",), ("tolist",))


class Fingerprint:
    """Call `of_data` first, since what it cannot vouch for goes into `of_code`."""

    def __init__(self, reads_tensors: bool = True) -> None:
        self._reads_tensors = reads_tensors
        self.unread: list[str] = []  # the types of the data whose contents could not be had
        self._uncertain: list[bytes] = []
        self._digests: dict[int, tuple[Any, bytes, int]] = {}  # the object keeps its id taken
        self._n_resources = 0
        self._in_code = False

    def of_data(self, data: Any) -> str:
        return self._digest(data, 0).hex()

    def of_code(self, function: Any) -> str:
        self._in_code, self._digests = True, {}
        return _join([self._digest(function, 0), *self._uncertain]).hex()

    def _digest(self, item: Any, depth: int) -> bytes:
        if isinstance(item, np.generic | bool | float | complex | int):
            return _of_number(item)
        if item is None or isinstance(item, str | bytes | enum.Enum | range):
            return _join([ascii(item).encode()])
        if id(item) in self._digests or depth > _MAX_DEPTH:
            _, digest, n_resources = self._digests.get(id(item), (item, b"", 0))
            self._n_resources += n_resources
            return digest
        self._digests[id(item)], before = (item, b"cycle", 0), self._n_resources
        try:
            digest = self._of_object(item, partial(self._of_all, depth=depth + 1))
        except Exception:  # it cannot be taken apart
            self._n_resources += 1
            digest = _of_name(type(item))
            if not self._in_code and any(hasattr(type(item), name) for name in _SIGNS_OF_DATA):
                self.unread.append(type(item).__name__)
        self._digests[id(item)] = item, digest, self._n_resources - before
        return digest

    def _of_all(self, items: Iterable[Any], depth: int) -> bytes:
        return _join([self._digest(item, depth) for item in items])

    def _of_object(self, item: Any, of_all: Any) -> bytes:
        digest: bytes
        if isinstance(item, np.ndarray):
            digest = _of_array(item, of_all)
        elif isinstance(item, list | tuple):
            digest = _of_sequence(item, of_all)
        elif isinstance(item, Mapping | Set):
            entries = item.items() if isinstance(item, Mapping) else ([entry] for entry in item)
            digest = _join([b"unordered", *sorted(map(of_all, entries))])
        elif isinstance(item, os.PathLike):
            digest = self._digest(os.fspath(item), 0)
        elif isinstance(item, type | ModuleType | BuiltinFunctionType | np.ufunc):
            digest = _of_name(item)
        elif isinstance(item, np.random.Generator | np.random.RandomState | random.Random):
            digest = _of_name(type(item))  # noise is the same problem whatever it draws next
        elif isinstance(item, FunctionType | MethodType | CodeType):
            digest = self._set_aside(of_all(_parts_of_code(item)), item)
        elif callable(item) and hasattr(item, "__wrapped__"):  # a cache, or a compiler's wrapper
            digest = of_all([item.__wrapped__])
        elif hasattr(item, "tocoo"):  # SciPy's sparse arrays
            entries = item.tocoo(copy=True)
            entries.sum_duplicates()
            digest = of_all([entries.shape, entries.row, entries.col, entries.data])
        elif hasattr(item, "__array__"):  # pandas and the like, with their labels
            digest = self._of_table(item, of_all)
        else:
            digest = self._of_instance(item, of_all)
        return digest

    def _of_table(self, item: Any, of_all: Any) -> bytes:
        if math.prod(getattr(item, "shape", ())) > _MAX_LOADED:
            raise MemoryError
        labels = [getattr(item, name, None) for name in ("index", "columns")]
        try:
            parts = [np.asarray(part) for part in (item, *labels) if not callable(part)]
        except Exception:
            if not self._reads_tensors:
                raise
            return self._of_tensor(item, of_all)
        return bytes(of_all(parts))

    def _of_tensor(self, item: Any, of_all: Any) -> bytes:
        for calls in _WAYS_TO_FETCH:
            with suppress(Exception):
                fetched = reduce(lambda tensor, name: getattr(tensor, name)(), calls, item)
                return bytes(of_all([np.asarray(fetched)]))
        before = self._n_resources
        digest = self._of_instance(item, of_all)
        if self._n_resources > before:
            raise TypeError("its numbers may lie behind a handle")
        return digest

    def _of_instance(self, item: Any, of_all: Any) -> bytes:
        if type(item).__module__.startswith(_PACKAGE) and hasattr(item, "function"):
            digest: bytes = of_all([item.function])  # one of our wrappers
            return digest
        before = self._n_resources
        call = type(item).__call__ if callable(item) else None
        recipe = item.__reduce_ex__(4)
        parts = [recipe] if isinstance(recipe, str) else list(recipe[1:])
        parts = [list(part) if isinstance(part, Iterator) else part for part in parts]
        if isinstance(call, FunctionType):
            written = _written_names(call.__code__)
            parts = [
                {name: value for name, value in part.items() if name not in written}
                if isinstance(part, dict)
                else part
                for part in parts
            ]
            parts.append(call)
        digest = of_all([type(item), *parts])
        return digest if self._n_resources == before else self._set_aside(digest, type(item))

    def _set_aside(self, digest: bytes, owner: Any) -> bytes:
        if self._in_code:
            return digest
        self._uncertain.append(digest)
        return _of_name(owner)


def _join(digests: Iterable[Any]) -> bytes:
    joined = blake2b(digest_size=16)
    for digest in digests:
        joined.update(digest)
    return joined.digest()


def _of_name(item: Any) -> bytes:
    return _join([ascii(getattr(item, "__qualname__", getattr(item, "__name__", ""))).encode()])


def _of_number(number: Any) -> bytes:
    """1, 1.0 and NumPy's scalars are the same."""
    number = number.item() if isinstance(number, np.generic) else number
    if isinstance(number, Integral) and abs(int(number)) <= _MAX_EXACT:
        number = float(number)
    return _join([ascii(number).encode()])


def _of_sequence(items: Any, of_all: Any) -> bytes:
    """A list of numbers is the same as an array of them."""
    if items and all(isinstance(item, np.integer | np.floating | int | float) for item in items):
        array = np.array(items)
        if array.dtype.kind != "O":
            return _of_array(array, of_all)
    digest: bytes = of_all(items)
    return digest


def _of_array(array: Any, of_all: Any) -> bytes:
    values, kind = np.asarray(array), array.dtype.kind
    parts: list[Any] = [str(values.shape).encode()]
    if isinstance(array, np.ma.MaskedArray):
        parts.append(np.ma.getmaskarray(array).tobytes())
    if kind in "iu" and values.size and max(int(values.max()), -int(values.min())) > _MAX_EXACT:
        parts.append(values.astype("<i8").tobytes())
    elif kind in "biufc":
        flat, wide = values.reshape(-1), "<c16" if kind == "c" else "<f8"
        parts += [_join([flat[i : i + _CHUNK].astype(wide)]) for i in range(0, flat.size, _CHUNK)]
    elif values.dtype.names:
        parts.append(of_all([(name, values[name]) for name in values.dtype.names]))
    else:
        parts.append(of_all(values.ravel().tolist()))
    return _join(parts)


def _parts_of_code(item: FunctionType | MethodType | CodeType) -> list[Any]:
    """What decides the results of a function, without its name, place or comments."""
    if isinstance(item, CodeType):
        return [item.co_code, item.co_consts, item.co_names]
    if isinstance(item, MethodType):
        code, state = (
            getattr(item.__func__, "__code__", None),
            getattr(item.__self__, "__dict__", {}),
        )
        written = _written_names(code) if code else set()
        return [item.__func__, {name: state[name] for name in state.keys() - written}]
    code = item.__code__
    referred = {name: item.__globals__[name] for name in _names(code) & item.__globals__.keys()}
    for name, value in referred.items():  # of libraries, only the function itself is looked at
        if isinstance(value, FunctionType) and value.__module__ != item.__module__:
            referred[name] = value.__code__
    for name, cell in zip(code.co_freevars, item.__closure__ or (), strict=True):
        try:
            referred[name] = cell.cell_contents
        except ValueError:  # not assigned yet
            continue
    inputs = {name: referred[name] for name in referred.keys() - _written_names(code)}
    return [code, item.__defaults__, item.__kwdefaults__, inputs]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _names(code: CodeType) -> set[str]:
    return {step.argval for step in _instructions(code) if step.opname == "LOAD_GLOBAL"}


def _written_names(code: CodeType) -> set[str]:
    """Variables and attributes that the code changes, such as a count or a list of its calls."""
    steps, written = list(_instructions(code)), set()
    for index, step in enumerate(steps):
        if step.opname in ("STORE_DEREF", "STORE_GLOBAL", "STORE_ATTR"):
            written.add(step.argval)
        elif step.opname in ("LOAD_DEREF", "LOAD_GLOBAL", "LOAD_ATTR"):
            after = steps[index + 1 : index + 3]
            is_mutated = after[0].opname in ("LOAD_METHOD", "LOAD_ATTR") and (
                after[0].argval in _MUTATORS
            )
            # As in `count[0] += 1`, `cache[key] = value` and `tally.calls += 1`.
            is_assigned = after[-1].opname == "STORE_SUBSCR" or (
                after[-1].opname == "COPY" and after[-1].arg == 2 and after[0].opname != "SWAP"
            )
            if is_mutated or is_assigned or after[0].opname in ("COPY", "STORE_ATTR"):
                written.add(step.argval)
    return written
