"""Reading a checkpoint, also after an editor or another tool has saved it."""

import codecs
import json
import re
from collections import defaultdict
from typing import Any, TextIO, TypeAlias

from scipy_nmls._checkpoint.records import Record, as_line, as_record
from scipy_nmls._warn import warn

FORMAT = "scipy_nmls checkpoint"
# Version 2 adds residuals. A file without any stays at 1, so that earlier releases can read it.
VERSION, WITHOUT_RESIDUALS = 2, 1
# How the header and a record begin, as this package writes them.
HEADER_OPENING, RECORD_OPENING = as_line({"format": FORMAT})[:-2], b'{"start":'
FUNCTION_NAME = re.compile(r"fun|jac|constraints\[\d+\](\.jac)?")
# Another kind of file may have no line ends, and is not read beyond this many bytes.
LONGEST_HEADER = 2**24
COMPRESSED = {
    b"\x1f\x8b": "gzip",
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"PK\x03\x04": "zip",
}

# The records of one leg of a run, by the function's name and then by the number of its call.
Leg: TypeAlias = dict[str, dict[int, Record]]
# The legs of one run, by their number.
History: TypeAlias = dict[int, Leg]


class Contents:
    """Those of an empty file, until one is read."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.header: dict[str, Any] | None = None
        self.header_line = b""
        self.histories: dict[int, History] = defaultdict(dict)  # by the run's start
        self.end = 0  # of the last line that is not torn
        self.lacks_line_end = False

    def read(self, descriptor: int) -> None:
        # Latin-1 gives each byte one character, and no line end is translated, so lengths hold.
        with open(descriptor, encoding="latin-1", newline="", closefd=False) as text:
            text.seek(0)
            line = text.readline(LONGEST_HEADER).encode("latin-1")
            if not _is_torn(line, HEADER_OPENING):  # or the first run was killed as it began
                self.header, self.header_line = self._as_header(line), line
                self._keep(line)
                self._read_records(text)

    def _as_header(self, line: bytes) -> dict[str, Any]:
        for magic, kind in COMPRESSED.items():
            if line.startswith(magic):
                raise ValueError(
                    f"{self.path} is compressed with {kind}. If it is a checkpoint, unpack it "
                    "first, since a run appends to it."
                )
        if line.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise ValueError(
                f"{self.path} is UTF-16 text. If it is a checkpoint, save it as UTF-8."
            )
        try:
            header: dict[str, Any] = json.loads(line.decode("utf-8-sig"))
            is_ours, is_newer = header["format"] == FORMAT, header["version"] > VERSION
        except (ValueError, KeyError, TypeError):
            is_ours = False
        if not is_ours:
            raise ValueError(
                f"{self.path} exists and is not a checkpoint, whose first line would be its header "
                "in JSON. Choose another path."
            )
        if is_newer:
            raise ValueError(
                f"The checkpoint {self.path} has format version {header['version']}, and this "
                f"release reads up to {VERSION}. Upgrade scipy-nmls."
            )
        return header

    def _read_records(self, text: TextIO) -> None:
        damaged = 0
        for line in (characters.encode("latin-1") for characters in text):
            if _is_torn(line, RECORD_OPENING):
                break
            self._keep(line)
            try:
                fields = json.loads(line)
                record, call = as_record(fields), int(fields["call"])
                if not FUNCTION_NAME.fullmatch(fields["function"]):
                    raise ValueError("No function has this name.")
                leg = self.histories[int(fields["start"])].setdefault(int(fields["leg"]), {})
                leg.setdefault(fields["function"], {})[call] = record
            except (ValueError, KeyError, TypeError, AttributeError):
                damaged += not line.isspace()
        if damaged:
            warn(f"{damaged} damaged lines of the checkpoint {self.path} are passed over.")

    def _keep(self, line: bytes) -> None:
        self.end += len(line)
        self.lacks_line_end = not line.endswith((b"\n", b"\r"))


def _is_torn(line: bytes, opening: bytes) -> bool:
    """Whether it is the start of one of our lines, which a kill or a full disk has cut short.

    Only such a line is ever removed. A power cut may have filled it up with zeros.
    """
    if line.endswith((b"\n", b"\r")):
        return False
    written = line.rstrip(b"\0") if opening == RECORD_OPENING else line
    try:
        json.JSONDecoder().raw_decode(written.decode("latin-1"))
    except ValueError:
        return opening.startswith(written[: len(opening)])
    return False
