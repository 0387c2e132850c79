"""The file itself: its lock, its header, and lines that are only ever appended."""

import errno
import io
import json
import math
import os
import sys
import time
import weakref
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeAlias

from scipy_nmls._checkpoint.records import Record, as_line, as_record
from scipy_nmls._warn import warn

FORMAT = "scipy_nmls checkpoint"
# Version 2 adds residuals. A file without any stays at 1, so that earlier releases can read it.
VERSION, WITHOUT_RESIDUALS = 2, 1
OPENING = as_line({"format": FORMAT})[:-2]
# A line is safe from a kill once it is written. It is forced to the disk, against a power
# failure, unless that was done within this many seconds.
SYNC_INTERVAL = 1.0
NO_ROOM = (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))

# The records of one leg of a run, by the function's name and then by the number of its call.
Leg: TypeAlias = dict[str, dict[int, Record]]
# The legs of one run, by their number.
History: TypeAlias = dict[int, Leg]


class Appender:
    """Writes whole lines to the end of a file, as other processes may do too."""

    def __init__(self, file: io.FileIO | None) -> None:
        self.file, self.synced = file, -math.inf

    def append(self, lines: bytes) -> None:
        if self.file is None:
            return self.keep(lines)
        try:
            if self.file.write(lines) != len(lines):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            if time.monotonic() - self.synced > SYNC_INTERVAL:
                _sync(self.file)
                self.synced = time.monotonic()
        except OSError as error:
            self.give_up(error)
            self.keep(lines)

    def give_up(self, error: OSError) -> None:
        self.file = None

    def keep(self, lines: bytes) -> None:
        """Lines that could not be written."""


class Visitor(Appender):
    """For a worker. If it cannot see or write to the same file, it collects its lines."""

    def __init__(self, path: str, header: bytes, unwritten: list[bytes]) -> None:
        self.unwritten, self.opened = unwritten, None
        with suppress(OSError):
            with open(path, "rb") as file:
                is_same = file.read(len(header)) == header
            self.opened = io.FileIO(path, "a") if is_same else None
        super().__init__(self.opened)
        self.synced = time.monotonic()

    def keep(self, lines: bytes) -> None:
        self.unwritten.append(lines)

    def close(self) -> None:
        if self.opened is not None:
            self.opened.close()


class CheckpointFile(Appender):
    """Locked until it is closed. Nothing in it changes before `begin`."""

    def __init__(self, path: str) -> None:
        super().__init__(None)
        self.path, self.opened, self.end = os.path.abspath(path), None, 0
        self.header: dict[str, Any] | None = None
        self.header_line = b""
        self.histories: dict[int, History] = defaultdict(dict)  # by the run's start
        try:
            self.file = self.opened = io.FileIO(self.path, "a+")
        except OSError as error:
            if error.errno not in NO_ROOM:
                message = f"The `checkpoint` cannot be opened: {error.strerror}"
                raise type(error)(error.errno, message, self.path) from None
            self.give_up(error)
            return
        _open_files.add(self.opened)
        try:
            self._lock(self.opened)
            self._read(self.opened)
        except BaseException:
            self.close()
            raise

    def _lock(self, file: io.FileIO) -> None:
        """The system releases it when the process ends, however that happens."""
        try:
            if sys.platform == "win32":
                import msvcrt

                file.seek(2**62)  # a locked byte cannot be read, so it is one far beyond the end
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise BlockingIOError(
                f"The checkpoint {self.path} is in use by another run. Give each its own file."
            ) from None
        except OSError:
            pass  # some network file systems have no locks

    def _read(self, file: io.FileIO) -> None:
        if os.fstat(file.fileno()).st_size == 0:
            return
        with open(file.fileno(), "rb", closefd=False) as reader:
            reader.seek(0)
            opening = reader.read(len(OPENING))
            if not OPENING.startswith(opening):
                raise self._foreign()
            line = opening + reader.readline()
            if line.endswith(b"\n"):  # otherwise the first run was killed as it began
                self._read_header(line)
                self._read_records(reader)

    def _foreign(self) -> ValueError:
        return ValueError(f"{self.path} exists and is not a checkpoint. Choose another path.")

    def _read_header(self, line: bytes) -> None:
        try:
            header = json.loads(line)
            is_newer = header["version"] > VERSION
        except (ValueError, KeyError, TypeError):
            raise self._foreign() from None
        if is_newer:
            raise ValueError(
                f"The checkpoint {self.path} has format version {header['version']}, and this "
                f"release reads up to {VERSION}. Upgrade scipy-nmls."
            )
        self.header, self.header_line, self.end = header, line, len(line)

    def _read_records(self, lines: Iterator[bytes]) -> None:
        damaged = 0
        for line in lines:
            if not line.endswith(b"\n"):  # torn by a kill or a full disk
                break
            self.end += len(line)
            try:
                fields = json.loads(line)
                record, call = as_record(fields), int(fields["call"])
                leg = self.histories[int(fields["start"])].setdefault(int(fields["leg"]), {})
                leg.setdefault(fields["function"], {})[call] = record
            except (ValueError, KeyError, TypeError, AttributeError):
                damaged += 1
        if damaged:
            warn(f"{damaged} damaged lines of the checkpoint {self.path} are passed over.")

    def begin(self, problem: dict[str, Any], seed: int | None) -> None:
        """Drop a torn last line, and give a new file its header."""
        if self.file is not None and os.fstat(self.file.fileno()).st_size > self.end:
            self.file.truncate(self.end)
        if self.header is None:
            version = VERSION if "loss" in problem else WITHOUT_RESIDUALS
            self.header = {"format": FORMAT, "version": version, "problem": problem}
            self.header["seed"] = None if seed is None else hex(seed)
            self.header_line = as_line(self.header)
            self.append(self.header_line)

    def give_up(self, error: OSError) -> None:
        super().give_up(error)
        warn(
            f"The checkpoint {self.path} cannot be written: {error.strerror}. The run goes on "
            "without it, and the file keeps what it has."
        )

    def close(self) -> None:
        if self.opened is not None:
            with suppress(OSError):  # a network file system may report a full disk only now
                self.opened.close()


def _sync(file: io.FileIO) -> None:
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # not every file system can
            raise


# A forked worker would share the lock, and hold it after its parent was killed.
_open_files: weakref.WeakSet[io.FileIO] = weakref.WeakSet()


def _close_inherited() -> None:
    for file in list(_open_files):
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_inherited)
