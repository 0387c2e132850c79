"""The values outside a function that Numba builds into its code, and whether they have changed."""

from collections.abc import Callable, Iterator
from functools import partial
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

# Numba copies a contiguous array up to this many bytes. It reads any other where it lies.
LARGEST_COPIED = 10**6
DATA = (np.ndarray, np.generic, int, float, complex, str, tuple)


class Reference(NamedTuple):
    name: str
    look_up: Callable[[], Any]
    value: Any
    content: Any
    is_direct: bool  # or else another compiled function's, which keeps its own copy

    def is_edited(self) -> bool:
        return bool(_content(self.value) != self.content)

    def renewed(self) -> "Reference":
        return self._replace(content=_content(self.value))

    def is_rebound(self) -> bool:
        """To something that differs. A name that was deleted leaves no other value to mean."""
        try:
            now = self.look_up()
        except (KeyError, ValueError):
            return False
        return now is not self.value and _content(now) != _content(self.value)


def pin(function: FunctionType) -> FunctionType:
    """A copy whose outer names keep the objects that they have now, however late it is compiled."""
    cells = tuple(CellType(*_inside(cell)) for cell in function.__closure__ or ())
    pinned = FunctionType(
        function.__code__, dict(function.__globals__), None, function.__defaults__, cells
    )
    pinned.__qualname__, pinned.__kwdefaults__ = function.__qualname__, function.__kwdefaults__
    return pinned


def find_references(function: FunctionType, callers: tuple[Any, ...] = ()) -> Iterator[Reference]:
    """The data that it names, also in modules and through the compiled functions that it calls."""
    for name, look_up in _outer_names(function):
        value = look_up()
        if isinstance(value, DATA):
            yield Reference(name, look_up, value, _content(value), not callers)
        elif (called := getattr(value, "__dict__", {}).get("py_func")) and called not in callers:
            yield from find_references(called, (*callers, function))


def _outer_names(function: FunctionType) -> Iterator[tuple[str, Callable[[], Any]]]:
    found = [
        (name, partial(getattr, cell, "cell_contents"))
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        )
        if _inside(cell)
    ]
    names, outer = _names_in(function.__code__), function.__globals__
    found += [(name, partial(outer.__getitem__, name)) for name in names if name in outer]
    yield from found
    for prefix, look_up in found:
        if isinstance(module := look_up(), ModuleType) and module.__name__ not in ("numpy", "math"):
            for name in sorted(vars(module).keys() & names):
                yield f"{prefix}.{name}", partial(vars(module).__getitem__, name)


def _names_in(code: CodeType) -> list[str]:
    """Of globals and attributes, also in inner functions."""
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return sorted({*code.co_names, *(name for one in inner for name in _names_in(one))})


def _inside(cell: CellType) -> tuple[Any, ...]:
    try:
        return (cell.cell_contents,)
    except ValueError:
        return ()


def _content(value: Any) -> Any:
    """It is equal for two values only if the compiled code is right for both."""
    if isinstance(value, tuple):
        return [_content(part) for part in value]
    if not isinstance(value, np.ndarray):
        return repr(value) if isinstance(value, DATA) else id(value)
    if value.flags.forc and value.nbytes <= LARGEST_COPIED:
        return value.dtype, value.shape, value.tobytes()
    return id(value)
