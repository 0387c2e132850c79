"""What `intervals` returns, and its table."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import Array

LEVEL, BOUND, OPEN, EDGE, JUMP = "level", "bound", "open", "edge", "jump"
NOT_FOUND, UNFINISHED = "not found", "unfinished"
REMARKS = {
    BOUND: "on a bound",
    OPEN: "open",
    EDGE: "at the edge of the domain",
    JUMP: "at a jump",
    NOT_FOUND: "not found",
    UNFINISHED: "unfinished",
}
ABOUT_BETTER = "These are about a lower minimum than the one given. It is in `better`."
# A longer table shows only so many rows from each end.
MOST_ROWS, END_ROWS = 60, 10
# A number is shown at most this many times more finely than its own error calls for.
SPARE_DIGITS = 100


@dataclass(eq=False, repr=False)
class Intervals:
    """`intervals` explains the fields. Pickles name this class, so it stays in this module."""

    names: list[str]
    level: float
    threshold: float
    value: Array
    lower: Array
    upper: Array
    status: np.ndarray[Any, Any]
    profiles: list[Array]
    nfev: int
    better: OptimizeResult | None
    _half_widths: Array  # of the parabolas at the threshold, or NaN
    _scales: Array  # for each end, the change that matters to it
    _is_band: bool

    def __repr__(self) -> str:
        count = len(self.names)
        hidden = range(END_ROWS, count - END_ROWS if count > MOST_ROWS else 0)
        shown = [k for k in range(count) if k not in hidden]
        rows = [["", "value", "lower", "upper", "minus", "plus", ""], *map(self._row, shown)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                [name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), remark]
            ).rstrip()
            for name, *numbers, remark in rows
        ]
        if hidden:
            amiss = (self.status[hidden] != LEVEL).sum()
            gap = f"({len(hidden)} more, with {amiss} ends that are not at the level)"
            lines.insert(1 + END_ROWS, gap)
        title = f"Profile-likelihood intervals at {100 * self.level:.8g}%"
        return "\n".join([title, *lines, *([] if self.better is None else [ABOUT_BETTER])])

    def _row(self, k: int) -> list[str]:
        value, lower, upper = self.value[k], self.lower[k], self.upper[k]
        errors = abs(lower - value), abs(upper - value)
        scales = [scale for scale in self._scales[k] if 0 < scale < math.inf]
        finest = min(scales, default=abs(value) / 100)
        nearest = min((error for error in errors if 0 < error < math.inf), default=0)
        # All numbers of a row get the same digits, unless that would give one far too many.
        sizes = np.nan_to_num([nearest, *self._scales[k], *errors])
        numbers = [
            rounded(number, max(finest, size / SPARE_DIGITS))
            for number, size in zip((value, lower, upper, *errors), sizes, strict=True)
        ]
        signed = [
            sign + text if 0 < error < math.inf else ""
            for sign, text, error in zip("-+", numbers[3:], errors, strict=True)
        ]
        below, above = (REMARKS.get(status) for status in self.status[k])
        if lower == upper:
            remark = "fixed"
        elif below == above:
            remark = f"both ends {below}" if below else ""
        else:
            words = (("lower", below), ("upper", above))
            remark = ", ".join(f"{side} end {word}" for side, word in words if word)
        return [self.names[k], *numbers[:3], *signed, remark]


def rounded(number: float, error: float) -> str:
    """To the second digit of the error."""
    if not (math.isfinite(number) and error > 0):
        return f"{number:g}"
    place = math.floor(math.log10(error)) - 1
    number = round(float(number), -place) + 0.0  # which is never -0
    if -7 < place < 4:
        return f"{number:.{max(-place, 0)}f}"
    return f"{number:.{math.floor(math.log10(abs(number))) - place}e}" if number else "0"
