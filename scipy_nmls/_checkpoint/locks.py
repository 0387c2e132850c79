"""Locks on a file, which the system releases when the process ends, however that happens."""

import io
import os
import sys
import time
import weakref
from contextlib import suppress

if sys.platform == "win32":
    import msvcrt

    # A locked byte cannot be read, so these lie far beyond the end, yet within reach of a seek.
    OWNER, WRITER = 2**40, 2**40 + 1
    # Seconds between tries for the writer's lock, and in all.
    PAUSE, LONGEST_WAIT = 0.001, 10

    def _lock(file: io.FileIO) -> None:
        _set(file, OWNER, msvcrt.LK_NBLCK)

    def append(file: io.FileIO, lines: bytes) -> int | None:
        """Windows seeks to the end and then writes, so writers must take turns."""
        until, has_turn = time.monotonic() + LONGEST_WAIT, False
        while not has_turn:
            try:
                _set(file, WRITER, msvcrt.LK_NBLCK)
                has_turn = True
            except PermissionError:
                if time.monotonic() > until:
                    raise
                time.sleep(PAUSE)
            except OSError:  # this file system has no locks
                return file.write(lines)
        try:
            return file.write(lines)
        finally:
            _set(file, WRITER, msvcrt.LK_UNLCK)

    def _set(file: io.FileIO, byte: int, mode: int) -> None:
        file.seek(byte)
        msvcrt.locking(file.fileno(), mode, 1)

else:
    import fcntl

    # A forked worker would share the lock, and hold it after its parent was killed.
    _locked: weakref.WeakSet[io.FileIO] = weakref.WeakSet()

    def _lock(file: io.FileIO) -> None:
        _locked.add(file)
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def append(file: io.FileIO, lines: bytes) -> int | None:
        return file.write(lines)

    def _close_inherited() -> None:
        for file in list(_locked):
            file.close()

    os.register_at_fork(after_in_child=_close_inherited)


def claim(file: io.FileIO) -> bool:
    """Lock the file, or return False if another run has. Some file systems have no locks."""
    with suppress(OSError):
        try:
            _lock(file)
        except (BlockingIOError, PermissionError):
            return False
    return True
