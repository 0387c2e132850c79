"""The user's exceptions, on their way back from another process."""

import pickle
import sys
import traceback
from collections.abc import Iterator
from typing import Any

from scipy_nmls._core.returned import DOMAIN_ERRORS
from scipy_nmls._workers.home import Process, this_process


def portable(error: Exception, home: Process) -> Any:
    """What the process `home` unpickles as this error, with its traceback as a note.

    One that cannot be pickled would lose the results that travel with it, or break the pool.
    """
    if this_process() == home:
        return error
    lines = traceback.format_exception(error)
    vars(error).setdefault("__notes__", []).append("In a worker:\n" + "".join(lines))
    return error if _survives(error) else _ByName(error)


def _survives(value: object) -> bool:
    try:
        pickle.loads(pickle.dumps(value))
    except Exception:
        return False
    return True


class _ByName:
    """For a class from the user's script or from a function, or with a constructor of its own."""

    def __init__(self, error: Exception) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        error, kind = self.error, type(self.error)
        args = tuple(arg if _survives(arg) else repr(arg) for arg in error.args)
        state = {name: value for name, value in vars(error).items() if _survives(value)}
        stand_in = ValueError if isinstance(error, DOMAIN_ERRORS) else RuntimeError
        fallback = stand_in(f"{kind.__name__}: {error}")
        return _rebuild, (kind.__module__, kind.__name__, args, fallback), state


def _rebuild(module: str, name: str, args: tuple[Any, ...], fallback: Exception) -> Exception:
    """Of several classes with this name, the one in its module counts, or else the newest."""
    module = "__main__" if module == "__mp_main__" else module  # multiprocessing's name for it
    kinds = [k for k in _descendants(Exception) if (k.__module__, k.__name__) == (module, name)]
    if not kinds:
        return fallback
    named = getattr(sys.modules.get(module), name, None)
    kind = named if named in kinds else kinds[-1]
    try:
        error = kind.__new__(kind, *args)
    except TypeError:
        return fallback
    error.args = args
    return error


def _descendants(kind: type[Exception]) -> Iterator[type[Exception]]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)
