"""The open file, to which lines are only ever appended."""

import errno
import io
import math
import os
import time
from contextlib import suppress
from typing import Any

from scipy_nmls._checkpoint import locks
from scipy_nmls._checkpoint.contents import FORMAT, VERSION, WITHOUT_RESIDUALS, Contents
from scipy_nmls._checkpoint.records import as_line
from scipy_nmls._warn import warn

# A line is safe from a kill once it is written. It is forced to the disk, against a power
# failure, unless that was done within this many seconds.
SYNC_INTERVAL = 1.0
NO_ROOM = (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))

# When this process last did so, by path. A worker opens the file anew for each chunk of starts.
_synced: dict[str, float] = {}


class Appender:
    """Writes whole lines to the end of a file, as other processes may do too."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.file: io.FileIO | None = None  # while it can be written to
        self.opened: io.FileIO | None = None

    def append(self, lines: bytes) -> None:
        if self.file is None:
            return self.keep(lines)
        try:
            if locks.append(self.file, lines) != len(lines):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            if time.monotonic() - _synced.get(self.path, -math.inf) > SYNC_INTERVAL:
                _sync(self.file)
                _synced[self.path] = time.monotonic()
        except OSError as error:
            self.give_up(error)
            self.keep(lines)

    def give_up(self, error: OSError) -> None:
        self.file = None

    def keep(self, lines: bytes) -> None:
        """Lines that could not be written."""

    def close(self) -> None:
        if self.opened is not None:
            with suppress(OSError):  # a network file system may report a full disk only now
                self.opened.close()


class Visitor(Appender):
    """For a worker. If it cannot see or write to the same file, it collects its lines."""

    def __init__(self, path: str, header: bytes, unwritten: list[bytes]) -> None:
        super().__init__(path)
        self.unwritten = unwritten
        with suppress(OSError):
            with open(path, "rb") as file:
                is_same = file.read(len(header)) == header
            self.file = self.opened = io.FileIO(path, "a") if is_same else None

    def keep(self, lines: bytes) -> None:
        self.unwritten.append(lines)


class CheckpointFile(Appender, Contents):
    """Locked until it is closed. Nothing in it changes before `begin`."""

    def __init__(self, path: str) -> None:
        Appender.__init__(self, os.path.abspath(path))
        Contents.__init__(self, self.path)
        try:
            self.file = self.opened = io.FileIO(self.path, "a+")
        except OSError as error:
            if error.errno not in NO_ROOM:
                message = f"The `checkpoint` cannot be opened: {error.strerror}"
                raise type(error)(error.errno, message, self.path) from None
            self.give_up(error)
            return
        try:
            if not locks.claim(self.file):
                raise BlockingIOError(
                    f"The checkpoint {self.path} is in use by another run. Give each its own file."
                )
            if os.fstat(self.file.fileno()).st_size:
                self.read(self.file.fileno())
        except BaseException:
            self.close()
            raise

    def begin(self, problem: dict[str, Any], seed: int | None) -> None:
        """Drop a torn last line or end a whole one, and give a new file its header."""
        if self.file is not None and os.fstat(self.file.fileno()).st_size > self.end:
            self.file.truncate(self.end)
        if self.lacks_line_end:
            self.append(b"\n")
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

    def finish(self) -> None:
        """Force the last lines to the disk, also those of workers on this machine."""
        _synced.pop(self.path, None)
        if self.file is not None:
            with suppress(OSError):
                _sync(self.file)
        self.close()


def _sync(file: io.FileIO) -> None:
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # not every file system can
            raise
