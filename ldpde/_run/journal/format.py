"""The bytes of a journal: a header, then records of one size with a running checksum."""

import json
import os
import struct
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any, BinaryIO, NamedTuple
from zlib import crc32

import numpy as np

from ldpde._common.typing import Floats, Indices
from ldpde._run.journal._records import count_intact

MAGIC = b"\x89LDPDE\r\n"
VERSION = 3
_CHECKSUM = struct.Struct("<I")
_PREAMBLE = struct.Struct("<8sII")  # magic, version, length of the description
_MARK = struct.Struct("<iQQ")  # kind, seed, max_evals
_RUN = -1  # the kind of record that gives a run's seed and budget
_WARM_START = -2  # the same, where all earlier evaluations are its first sample
WAKING = -3  # an asynchronous search took in its values
COLUMN = -4  # of a Jacobian, whose last column has the record of a gradient
FIRST_GRADIENT = -16  # the record of a gradient begins with this, less its label
_BLOCK_BYTES = 2**23  # that are read at a time
_MAX_HELD_BYTES = 2**26  # the residuals of a larger file are read only as they are needed


class JournalError(ValueError):
    """The file cannot serve as this run's journal, and has been left as it was.

    It is damaged, in use, of a newer format, another problem's, or no journal at all.
    """


class Mark(NamedTuple):
    """The records that follow come from a run with this seed and budget."""

    position: int  # how many evaluations precede it
    seed: int
    max_evals: int
    is_warm_start: bool


class StoredValues:
    """The values of evaluations, read from the file when they are indexed."""

    def __init__(self, file: BinaryIO, offsets: Indices, width: int) -> None:
        self._file, self._offsets, self._width = file, offsets, width

    def __getitem__(self, index: Any) -> Floats:
        offsets = self._offsets[index].tolist()
        values = np.empty((len(offsets), self._width))
        for row, offset in zip(values, offsets, strict=True):
            self._file.seek(offset)
            row[:] = np.frombuffer(self._file.read(row.nbytes), "<f8")
        return values


class StoredJacobians:
    """Each is a row, joined from the records of its columns, which end at those in `ends`."""

    def __init__(self, values: Floats | StoredValues, ends: Indices, n_variables: int) -> None:
        self._values, self._records = values, ends[:, np.newaxis] + np.arange(1 - n_variables, 1)

    def __getitem__(self, index: Any) -> Floats:
        records = self._records[index]
        return self._values[records.ravel()].reshape(len(records), -1)


@dataclass(frozen=True)
class Contents:
    description: dict[str, Any]
    kinds: Indices  # the number that each record begins with
    labels: Indices  # of the evaluations: those of `kinds` that are not negative
    points: Floats
    values: Floats | StoredValues
    gradients: Floats | StoredJacobians
    gradient_keys: Floats  # `point_keys` of their points
    marks: list[Mark]
    rooms: list[int]  # for each time that an asynchronous search was woken
    header_size: int
    size: int  # in bytes, without a torn tail
    checksum: int

    @property
    def since_warm_start(self) -> int:
        """The index of the first record after the last warm start."""
        return int(np.flatnonzero(self.kinds == _WARM_START).max(initial=-1)) + 1


class Evaluations(NamedTuple):
    points: Floats  # (n, n_variables)
    values: Floats  # (n,), or (n, m) for residuals


def read_journal(path: str | os.PathLike[str]) -> Evaluations:
    """Read the evaluations in a journal, in the order in which they finished.

    A run may be writing to the file meanwhile.

    Parameters
    ----------
    path : str or path-like
        The file that was given as `journal`.

    Returns
    -------
    points : ndarray of shape (n, n_variables)
        The points at which the function was called.
    values : ndarray of shape (n,) or (n, m)
        What it returned: a number, m residuals, or a value followed by its `Outputs`. A failed
        evaluation is NaN.

    Raises
    ------
    JournalError
        If the file is not a journal, is damaged, or has a newer format.

    Examples
    --------
    >>> _ = ldpde.minimize(lambda x: x[0] ** 2, [(-1, 1)], max_evals=30, journal="a.journal")
    >>> points, values = ldpde.read_journal("a.journal")
    >>> points.shape, values.shape
    ((30, 1), (30,))
    """
    with open(path, "rb") as file:
        contents = decode(file, os.fsdecode(path))
        if contents is None:
            return Evaluations(np.empty((0, 0)), np.empty(0))
        values = contents.values[:]
    is_complex = contents.description.get("complex")
    return Evaluations(contents.points, values.view(complex) if is_complex else values)


def point_keys(points: Floats, jac: bytes) -> Floats:
    """A 48-bit hash of each point, which ties a gradient to it and to the digest of its `jac`."""
    digests = (blake2b(point.tobytes() + jac, digest_size=6) for point in points.astype("<f8"))
    return np.array([int.from_bytes(digest.digest(), "little") for digest in digests], float)


def record_size(description: dict[str, Any]) -> int:
    n_numbers: int = len(description["bounds"]) + (description["n_residuals"] or 1)
    return 4 + 8 * n_numbers + _CHECKSUM.size


def encode_header(description: dict[str, Any], version: int) -> tuple[bytes, int]:
    """The header, and the checksum from which the first record goes on."""
    text = json.dumps(description).encode()
    return _seal([_PREAMBLE.pack(MAGIC, version, len(text)), text], 0)


def encode_mark(mark: Mark, size: int, checksum: int) -> tuple[bytes, int]:
    kind = _WARM_START if mark.is_warm_start else _RUN
    return _padded(_MARK.pack(kind, mark.seed, mark.max_evals), size, checksum)


def encode_waking(room: int, size: int, checksum: int) -> tuple[bytes, int]:
    return _padded(_MARK.pack(WAKING, room, 0), size, checksum)


def _padded(body: bytes, size: int, checksum: int) -> tuple[bytes, int]:
    return _seal([body.ljust(size - _CHECKSUM.size, b"\0")], checksum)


def _seal(bodies: list[bytes], checksum: int) -> tuple[bytes, int]:
    """Follow each body by the running checksum; also return the last of these."""
    pieces = []
    for body in bodies:
        checksum = crc32(body, checksum)
        pieces.append(body + _CHECKSUM.pack(checksum))
    return b"".join(pieces), checksum


def decode(file: BinaryIO, name: str) -> Contents | None:
    """Read and verify a journal; None if it ends before its header does.

    After a crash a file may end in part of a record, and in zeros for data that never reached the
    disk. That tail is left out.
    """
    size = os.fstat(file.fileno()).st_size
    written = _size_without_zeros(file, size)
    file.seek(0)
    header = _decode_header(file, name, written) if written else None
    if header is None:
        return None
    description, checksum = header
    header_size, width = file.tell(), record_size(description)
    n_variables, n_residuals = len(description["bounds"]), description["n_residuals"]
    holds_values = not n_residuals or size <= _MAX_HELD_BYTES
    layout = np.dtype(
        [
            ("kind", "<i4"),
            ("point", "<f8", (n_variables,)),
            ("value", "<f8", (n_residuals,) if n_residuals else ()),
            ("checksum", "<u4"),
        ]
    )
    columns: dict[str, list[Any]] = {"kind": [], "point": [], "value": [], "mark": []}
    end, is_intact = header_size, True
    while is_intact:
        data = file.read(min((_BLOCK_BYTES // width + 1) * width, max(size - end, 0)))
        n_intact, checksum = count_intact(data, width, checksum)
        is_intact = 0 < n_intact * width == len(data)
        records = np.frombuffer(data, layout, n_intact)
        for field in ("kind", "point", "value")[: 2 + holds_values]:
            columns[field].append(records[field].copy())
        marks = np.flatnonzero((records["kind"] < 0) & (records["kind"] >= WAKING))
        columns["mark"] += [_MARK.unpack_from(data, index * width) for index in marks.tolist()]
        end += n_intact * width
    if written > end + width:
        raise JournalError(
            f"the journal {name} is damaged: record {(end - header_size) // width + 1} of "
            f"{(size - header_size) // width} fails its checksum. A copy of its first {end} bytes "
            "is a sound journal of the records before that one"
        )

    kinds, points = (
        np.concatenate(columns["kind"]).astype(np.intp),
        np.concatenate(columns["point"]),
    )
    is_evaluation, is_gradient = kinds >= 0, kinds <= FIRST_GRADIENT
    numbers: Floats | StoredValues  # of all records
    values: Floats | StoredValues
    if holds_values:
        numbers = np.concatenate(columns["value"]).astype(float, copy=False)
        values = numbers[is_evaluation]
    else:
        offsets = header_size + width * np.arange(len(kinds), dtype=np.int64) + 4 + 8 * n_variables
        numbers = StoredValues(file, offsets, n_residuals)
        values = StoredValues(file, offsets[is_evaluation], n_residuals)
    gradients: Floats | StoredJacobians
    if n_residuals:
        gradients = StoredJacobians(numbers, np.flatnonzero(is_gradient), n_variables)
        keys = points[is_gradient, 0]
    else:
        gradients, keys = points[is_gradient].astype(float, copy=False), numbers[is_gradient]
    positions = np.cumsum(is_evaluation)[~is_evaluation & (kinds >= WAKING)].tolist()
    return Contents(
        description,
        kinds,
        kinds[is_evaluation],
        points.compress(is_evaluation, axis=0).astype(float, copy=False),
        values,
        gradients,
        keys,
        [
            Mark(position, seed, max_evals, kind == _WARM_START)
            for position, (kind, seed, max_evals) in zip(positions, columns["mark"], strict=True)
            if kind != WAKING
        ],
        [room for kind, room, _ in columns["mark"] if kind == WAKING],
        header_size,
        end,
        checksum,
    )


def _size_without_zeros(file: BinaryIO, size: int) -> int:
    step = 2**12
    while size:
        start = file.seek(max(size - step, 0))
        if data := file.read(size - start).rstrip(b"\0"):
            return start + len(data)
        size, step = start, min(8 * step, _BLOCK_BYTES)
    return 0


def _decode_header(file: BinaryIO, name: str, written: int) -> tuple[dict[str, Any], int] | None:
    preamble = file.read(_PREAMBLE.size + _CHECKSUM.size)
    if not MAGIC.startswith(preamble[: min(len(MAGIC), written)]):
        raise JournalError(f"{name} is not a journal of ldpde: it does not begin as one does")
    if written <= _PREAMBLE.size + _CHECKSUM.size:
        return None
    _, version, length = _PREAMBLE.unpack_from(preamble)
    is_intact = _seal([preamble[: _PREAMBLE.size]], 0)[0] == preamble
    if version > VERSION:
        raise JournalError(
            f"the journal {name} has the newer format {version}, and this release of ldpde reads "
            f"formats up to {VERSION}: upgrade ldpde"
            + ("" if is_intact else " (or its header is damaged)")
        )
    if is_intact:
        rest = file.read(length + _CHECKSUM.size)
        expected, checksum = _seal([preamble[: _PREAMBLE.size], rest[:length]], 0)
        if expected == preamble + rest and len(rest) == length + _CHECKSUM.size:
            return json.loads(rest[:length]), checksum
        if written < len(preamble) + length + _CHECKSUM.size:
            return None
    raise JournalError(f"the journal {name} is damaged: its header fails its checksum")
