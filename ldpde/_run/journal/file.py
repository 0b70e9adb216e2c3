"""A journal that one run holds open, locked, to append to."""

import errno
import os
import sys
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ldpde._common.typing import Floats, Indices
from ldpde._common.warn import warn
from ldpde._problem.output import Output, PairOutput, VectorOutput
from ldpde._problem.variables.box import Box
from ldpde._run.evaluation.constrained_output import ConstrainedOutput
from ldpde._run.evaluation.objective import Objective
from ldpde._run.evaluation.request import Log, widened
from ldpde._run.journal._records import Encoder
from ldpde._run.journal.format import (
    COLUMN,
    FIRST_GRADIENT,
    Contents,
    Mark,
    decode,
    encode_header,
    encode_mark,
    encode_waking,
    point_keys,
    record_size,
)
from ldpde._run.journal.identity import Identity
from ldpde._run.journal.lock import open_locked, release

_USUAL_EVALS = 5_000  # in a fit, for the size to expect
_LARGE_BYTES = 2e8  # a journal that is likely to grow beyond this is announced


class JournalFile:
    """Nothing in the file changes until there is something new to evaluate."""

    def __init__(
        self, path: Any, box: Box, objective: Objective | None, output: Output, asynchronous: bool
    ) -> None:
        if not isinstance(path, str | bytes | os.PathLike):
            raise TypeError(f"journal must be None or the path of a file, got {path!r}")
        self.name = os.fsdecode(path)
        self._vector = output if isinstance(output, VectorOutput) else None
        self._is_paired = isinstance(output, PairOutput)
        # A file that needs none of the newer records stays readable for earlier releases.
        has_jac = objective is not None and objective.gradient is not None
        self._version = 2 if asynchronous or has_jac or self._is_paired else 1
        if isinstance(output, ConstrainedOutput) or (self._vector and has_jac):
            self._version = 3
        self._identity = Identity(box, objective, output)
        self._description, self.jac_digest = self._identity.description, self._identity.jac_digest
        self._descriptor = open_locked(self.name)
        # A search that is dropped unfinished must not keep its journal locked.
        self._release = weakref.finalize(self, release, self._descriptor)
        self._last_run: tuple[int, int] | None = None
        self._mark: Mark | None = None  # waiting to be written
        self._held: list[Callable[[], None]] = []  # writes that wait for the size of a record
        self._n_stored = self._max_evals = 0
        self._header_size = self._sound_size = 0
        self._encoder = Encoder(self._descriptor)
        self._is_trimmed = self._is_listed = False

    def load(self) -> Contents | None:
        """What the file holds, which must belong to this problem."""
        # It stays open, since the residuals of a large file are read as they are replayed.
        file = open(self._descriptor, "rb", closefd=False)  # noqa: SIM115
        contents = decode(file, self.name)
        if contents:
            stored = contents.description
            self._identity.check(stored, self.name)
            if self._vector:
                self._vector.expect(stored["n_residuals"], stored.get("complex", False))
            self._description = stored
            self._header_size, self._sound_size = contents.header_size, contents.size
            self._encoder.checksum, self._n_stored = contents.checksum, len(contents.labels)
            if contents.marks:
                self._last_run = contents.marks[-1].seed, contents.marks[-1].max_evals
        return contents

    def close(self) -> None:
        try:
            if self._release.alive and self._encoder.schedule.is_behind:
                self._sync()
        finally:
            self._release()

    def announce(self, seed: int, max_evals: int, *, is_warm_start: bool) -> None:
        """Say which run the evaluations to come belong to."""
        self._max_evals = max_evals
        if is_warm_start or (seed, max_evals) != self._last_run:
            self._mark = Mark(self._n_stored, seed, max_evals, is_warm_start)

    def prepare(self) -> bool:
        """Write what must precede an evaluation, so that a failure shows before that is paid.

        False: that cannot be done until the number of residuals is known.
        """
        if self._vector and not self._header_size:
            if self._vector.width is None:
                return False
            self._description["n_residuals"] = self._vector.width
            self._description["complex"] = self._vector.is_complex
        if not self._is_trimmed:
            self._warn_if_large()
            if os.fstat(self._descriptor).st_size > self._sound_size:
                os.ftruncate(self._descriptor, self._sound_size)
            self._is_trimmed = True
        if not self._header_size:
            header, self._encoder.checksum = encode_header(self._description, self._version)
            self._write(header)
            self._header_size = len(header)
        if self._mark:
            self._write_mark(partial(encode_mark, self._mark))
            self._mark = None
        if self._held:
            held, self._held = self._held, []
            for write in held:
                write()
        return True

    def note_waking(self, room: int) -> None:
        """The search is told the values above, and asked for so many points."""
        if self.prepare():
            self._write_mark(partial(encode_waking, room))
        else:
            self._held.append(partial(self.note_waking, room))

    def log(self, is_gradient: bool) -> Log:
        if is_gradient and self._vector:
            return _JacobianLog(self, has_values=False)
        return _GradientLog(self, not is_gradient) if is_gradient or self._is_paired else self

    def append(self, labels: Indices, points: Floats, values: Floats, seconds: float) -> None:
        self.append_all([(labels, points, values)], seconds)

    def append_all(self, records: list[tuple[Indices, Floats, Floats]], seconds: float) -> None:
        if not self.prepare():
            self._held.append(partial(self.append_all, records, seconds))
            return
        for labels, points, values in records:
            if self._vector:
                values = widened(values, (self._description["n_residuals"],))
            self._encoder.begin(labels, points)
            self._write(self._encoder.encode(values.reshape(len(labels), -1)))
        if self._encoder.schedule.is_due(seconds):
            self._sync()

    def appender(self, labels: Indices, points: Floats) -> Callable[[Any], None]:
        self._encoder.begin(labels, points)
        return self._append_next

    def _append_next(self, value: Any) -> None:
        if not self._header_size:
            self.prepare()
        if (rest := self._encoder.append(value)) is not None:
            self._write(rest)
            self._sync()

    def _warn_if_large(self) -> None:
        size = record_size(self._description)
        n_evals = min(self._max_evals, _USUAL_EVALS)
        if size * n_evals > _LARGE_BYTES:
            warn(
                f"the journal {self.name} will be large: {size / 1e6:.2g} MB for each evaluation, "
                f"so expect {size * n_evals / 1e6:,.0f} MB after {n_evals:,} of them. A smaller "
                "max_evals limits that, and a model that is quick to compute needs no journal"
            )

    def _sync(self) -> None:
        """Force the records to the disk and, the first time, the file's entry in its folder."""
        try:
            _force_to_disk(self._descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # not every file system can
                raise self._write_error(error) from None
        if not self._is_listed:
            self._is_listed = True
            with suppress(OSError):
                folder = os.open(os.path.dirname(os.path.abspath(self.name)), os.O_RDONLY)
                try:
                    os.fsync(folder)
                finally:
                    os.close(folder)
        self._encoder.schedule.note_sync()

    def _write_mark(self, encode: Callable[[int, int], tuple[bytes, int]]) -> None:
        size = record_size(self._description)
        record, self._encoder.checksum = encode(size, self._encoder.checksum)
        self._write(record)

    def _write(self, data: bytes) -> None:
        try:
            while data:
                data = data[os.write(self._descriptor, data) :]
        except OSError as error:
            with suppress(OSError):  # failing this, the next run drops the torn record
                size = os.fstat(self._descriptor).st_size
                torn = (size - self._header_size) % record_size(self._description)
                os.ftruncate(self._descriptor, size - torn if self._header_size else 0)
            raise self._write_error(error) from None

    def _write_error(self, error: OSError) -> OSError:
        cause = "the disk is full" if error.errno == errno.ENOSPC else "writing failed"
        text = f"cannot add to the journal, {cause} ({error.strerror}); its records are intact"
        return OSError(error.errno, text, self.name)


def _force_to_disk(descriptor: int) -> None:
    if sys.platform != "win32":
        import fcntl

        # On macOS, fsync leaves the data in the drive's own cache.
        if (command := getattr(fcntl, "F_FULLFSYNC", None)) is not None:
            with suppress(OSError):  # not every file system has it
                fcntl.fcntl(descriptor, command)
                return
    os.fsync(descriptor)


class _GradientLog:
    """A gradient has a record of its own, in which it takes the place of the point."""

    def __init__(self, journal: JournalFile, has_values: bool) -> None:
        self._journal, self._has_values = journal, has_values

    def append(self, labels: Indices, points: Floats, values: Floats, seconds: float) -> None:
        gradients = values[:, 1:] if self._has_values else values
        keys = point_keys(points, self._journal.jac_digest)
        records = [(FIRST_GRADIENT - labels, gradients, keys)]
        if self._has_values:  # these come second, so that none is ever stored without its gradient
            records.append((labels, points, values[:, 0]))
        self._journal.append_all(records, seconds)

    def appender(self, labels: Indices, points: Floats) -> Callable[[Any], None]:
        rows = iter(range(len(points)))

        def append_next(value: Floats) -> None:
            span = slice(row := next(rows), row + 1)
            self.append(labels[span], points[span], value[np.newaxis], 0)

        return append_next


class _JacobianLog(_GradientLog):
    """Each column has a record. Only the last one names the Jacobian, so that none is torn."""

    def append(self, labels: Indices, points: Floats, values: Floats, seconds: float) -> None:
        n_points, n_variables = points.shape
        kinds = np.full(points.shape, COLUMN, dtype=np.intp)
        kinds[:, -1] = FIRST_GRADIENT - labels
        keys = np.zeros((n_points, n_variables, n_variables))
        keys[:, -1, 0] = point_keys(points, self._journal.jac_digest)
        columns = values.reshape(kinds.size, -1)
        self._journal.append_all([(kinds.ravel(), keys.reshape(kinds.size, -1), columns)], seconds)
