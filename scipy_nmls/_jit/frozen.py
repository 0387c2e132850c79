"""The values outside a function that Numba builds into its code, and whether they have changed."""

import zlib
from collections.abc import Callable, Iterator
from functools import partial
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

LookUp: TypeAlias = Callable[[], Any]

# Numba copies a contiguous array up to this many bytes. It reads any other where it lies.
LARGEST_COPIED = 10**6
DATA = (np.ndarray, np.generic, int, float, complex, str, tuple)
LIBRARIES = ("math", "numba", "numpy", "scipy")


class Reference(NamedTuple):
    name: str
    look_up: LookUp
    value: Any
    content: Any

    def is_edited(self) -> bool:
        return bool(_content(self.value) != self.content)

    def is_rebound(self) -> bool:
        """To something that differs. A name that was deleted leaves no other value to mean."""
        try:
            now = self.look_up()
        except (KeyError, ValueError):
            return False
        return now is not self.value and _content(now) != _content(self.value)


# What each helper's data were when it was first seen. Numba compiles a helper only once.
_of_helpers: WeakKeyDictionary[Any, list[Reference]] = WeakKeyDictionary()


class Frozen:
    """`function` is a copy whose outer names keep their objects, however late it is compiled."""

    def __init__(self, original: FunctionType) -> None:
        self.original = original
        cells = tuple(CellType() for _ in original.__closure__ or ())
        self.function = FunctionType(original.__code__, {}, None, original.__defaults__, cells)
        self.function.__qualname__ = original.__qualname__
        self.function.__module__ = original.__module__
        self.function.__kwdefaults__ = original.__kwdefaults__
        self.own: dict[str, Reference] = {}
        self.of_helpers: dict[Any, list[Reference]] = {}
        self.take_new_names()

    def take_new_names(self) -> None:
        original, outer = self.original, self.function.__globals__
        for name in original.__globals__.keys() & {"__name__", *_names_in(original.__code__)}:
            outer.setdefault(name, original.__globals__[name])
        for cell, source in zip(
            *(f.__closure__ or () for f in (self.function, original)), strict=True
        ):
            if _is_filled(source) and not _is_filled(cell):
                cell.cell_contents = source.cell_contents
        self.own = {one.name: one for one in _references(original)} | self.own
        waiting = list(_helpers(self.function))
        while waiting:
            if (helper := waiting.pop()) not in self.of_helpers:
                function = getattr(helper, "py_func", helper)
                if helper not in _of_helpers or not getattr(helper, "signatures", True):
                    _of_helpers[helper] = list(_references(function))
                self.of_helpers[helper] = _of_helpers[helper]
                waiting += _helpers(function)

    def plain_helpers(self) -> list[FunctionType]:
        return [helper for helper in self.of_helpers if isinstance(helper, FunctionType)]

    def has_parallel_helper(self) -> bool:
        return any(getattr(one, "targetoptions", {}).get("parallel") for one in self.of_helpers)

    def names_data(self) -> bool:
        return bool(self.own) or any(self.of_helpers.values())

    def take_edits(self) -> list[str]:
        """The function's own arrays whose elements have changed since this was last asked."""
        edited = [name for name, one in self.own.items() if one.is_edited()]
        for name in edited:
            self.own[name] = self.own[name]._replace(content=_content(self.own[name].value))
        return edited

    def stale_names(self) -> list[str]:
        """Those whose change no new compilation would take in."""
        names = [name for name, one in self.own.items() if one.is_rebound()]
        for references in self.of_helpers.values():
            names += [one.name for one in references if one.is_rebound() or one.is_edited()]
        return names

    def checksums(self) -> list[int]:
        """Of its own arrays, also those that are too large to compare at each use."""
        values = [one.value for one in self.own.values()]
        values += [part for value in values if isinstance(value, tuple) for part in value]
        return [zlib.crc32(value.tobytes()) for value in values if isinstance(value, np.ndarray)]


def _references(function: FunctionType) -> Iterator[Reference]:
    for name, look_up in _outer_names(function):
        if isinstance(value := look_up(), DATA):
            yield Reference(name, look_up, value, _content(value))


def _helpers(function: FunctionType) -> Iterator[Any]:
    """The user's other functions that it names, compiled or not."""
    for _, look_up in _outer_names(function):
        source = getattr(value := look_up(), "__dict__", {}).get("py_func", value)
        if isinstance(source, FunctionType) and _is_the_users(source.__module__):
            yield value


def _outer_names(function: FunctionType) -> list[tuple[str, LookUp]]:
    """Also those that it reaches through modules, such as `config.times`."""
    code, outer = function.__code__, function.__globals__
    cells, names = zip(code.co_freevars, function.__closure__ or (), strict=True), _names_in(code)
    found: list[tuple[str, LookUp]] = [
        (name, partial(getattr, cell, "cell_contents")) for name, cell in cells if _is_filled(cell)
    ]
    found += [(name, partial(outer.__getitem__, name)) for name in names if name in outer]
    opened = set()
    for prefix, look_up in found:  # which grows on the way
        module = look_up()
        if (
            isinstance(module, ModuleType)
            and module not in opened
            and _is_the_users(module.__name__)
        ):
            opened.add(module)
            for name in sorted(vars(module).keys() & names):
                found.append((f"{prefix}.{name}", partial(vars(module).__getitem__, name)))
    return found


def _is_the_users(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in LIBRARIES


def _names_in(code: CodeType) -> list[str]:
    """Of globals and attributes, also in inner functions."""
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return sorted({*code.co_names, *(name for one in inner for name in _names_in(one))})


def _is_filled(cell: CellType) -> bool:
    try:
        _ = cell.cell_contents
    except ValueError:
        return False
    return True


def _content(value: Any) -> Any:
    """It is equal for two values only if the compiled code is right for both."""
    if isinstance(value, tuple):
        return [_content(part) for part in value]
    if not isinstance(value, np.ndarray):
        return repr(value) if isinstance(value, DATA) else id(value)
    if value.flags.forc and value.nbytes <= LARGEST_COPIED:
        return value.dtype, value.shape, value.tobytes()
    return id(value)
