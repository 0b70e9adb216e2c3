"""A file that one process holds open and locked, until it closes it or dies."""

import os
import sys
from contextlib import suppress

from ldpde._common.warn import warn
from ldpde._run.journal.format import JournalError

_held: set[int] = set()


def open_locked(name: str) -> int:
    flags = os.O_RDWR | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
    try:
        descriptor = os.open(name, flags, 0o666)
    except OSError as error:
        raise OSError(error.errno, f"cannot open the journal ({error.strerror})", name) from None
    try:
        _set_lock(descriptor, True)
    except (BlockingIOError, PermissionError):
        os.close(descriptor)
        raise JournalError(
            f"the journal {name} is in use: another process, or an unfinished search in this one, "
            "has locked it"
        ) from None
    except OSError:
        warn(f"the file system cannot lock the journal {name}: see that no other run uses it")
    _held.add(descriptor)
    return descriptor


def release(descriptor: int) -> None:
    if descriptor in _held:
        _held.remove(descriptor)
        with suppress(OSError):
            _set_lock(descriptor, False)
    os.close(descriptor)


def _disown() -> None:
    """A forked child shares each lock, and would keep it alive as an orphan."""
    while _held:
        # The number stays taken, by something that cannot be written to.
        blank = os.open(os.devnull, os.O_RDONLY)
        os.dup2(blank, _held.pop(), inheritable=False)
        os.close(blank)


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_disown)


def _set_lock(descriptor: int, held: bool) -> None:
    """The system lifts the lock when its process dies, however that happens."""
    if sys.platform == "win32":
        import msvcrt

        # Here a lock also bars readers, so it is on a byte far beyond the end.
        os.lseek(descriptor, 2**42, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if held else msvcrt.LK_UNLCK, 1)
        os.lseek(descriptor, 0, os.SEEK_SET)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if held else fcntl.LOCK_UN)
