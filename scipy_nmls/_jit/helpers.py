"""The plain Python functions that a compiled one calls."""

import re
import sys
import textwrap
from types import FunctionType
from typing import Any

from numba.core import compiler
from numba.core.errors import NumbaError
from numba.core.registry import cpu_target
from numba.extending import register_jitable

# Numba's account of the innermost failure lies between these.
REASON = re.compile(r"Failed in nopython mode pipeline .*\n((?s:.*?))\n *During:")


def admit(helpers: list[FunctionType], options: dict[str, Any]) -> None:
    """Let Numba compile each where it is called, unless it knows another way to."""
    context = cpu_target.typing_context
    context.refresh()
    for helper in helpers:
        try:
            context.resolve_value_type(helper)
        except (ValueError, NumbaError):
            if (helper.__module__ or "").partition(".")[0] not in sys.stdlib_module_names:
                register_jitable(**options)(helper)


def blame(helpers: list[FunctionType], error: Exception) -> tuple[FunctionType, str] | None:
    """The helper that this error of a compilation comes from, and the reason."""
    message = str(error)
    places = {message.rfind(f"No implementation of function Function({h!r})"): h for h in helpers}
    if (innermost := max(places, default=-1)) >= 0:
        reason = REASON.search(message, innermost)
        return places[innermost], textwrap.dedent(reason[1] if reason else message[innermost:])
    for helper in helpers:  # the message does not say whose syntax Numba has refused
        try:
            compiler.run_frontend(helper)
        except Exception as refusal:  # Numba's own errors share no base class
            if str(refusal) == message:
                return helper, message
    return None
