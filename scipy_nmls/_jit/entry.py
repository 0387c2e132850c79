"""The C function around the user's compiled functions, for one set of argument types."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from scipy_nmls._core.returned import WRONG_LENGTH

DOUBLES, WORDS = numba.types.CPointer(numba.float64), numba.types.CPointer(numba.int64)
# Numba cannot compare a pointer with NULL, so `grad` comes as an integer.
WITH_ADDRESS = numba.float64(numba.intc, DOUBLES, numba.uintp, WORDS)


class GradientLengthError(ValueError):
    """It takes the two lengths, since formatting them in Numba takes seconds to compile."""

    def __str__(self) -> str:
        return WRONG_LENGTH.format(*self.args)


def make_entry(fun: Any, jac: Any, kinds: tuple[Any, ...]) -> Any:
    """A cfunc for the record of an `interface.Native`. `jac` is a dispatcher, True or None."""
    read_args, copy_of = record_reader(kinds), point_copier(kinds)

    def value_only(n: int, x: Any, address: int, record: Any) -> Any:
        return fun(copy_of(x, n, record), *read_args(record))

    def from_two(n: int, x: Any, address: int, record: Any) -> Any:
        value = fun(copy_of(x, n, record), *read_args(record))
        if address != 0 and np.isfinite(value):
            _write_gradient(jac(copy_of(x, n, record), *read_args(record)), n, address)
        return value

    def from_pair(n: int, x: Any, address: int, record: Any) -> Any:
        value, gradient = fun(copy_of(x, n, record), *read_args(record))
        if address != 0 and np.isfinite(value):
            _write_gradient(gradient, n, address)
        return value

    if jac is not None:
        return as_cfunc(from_pair if jac is True else from_two, kinds)
    call = _flagging(value_only, kinds)
    without_address = numba.float64(numba.intc, DOUBLES, WORDS)
    return numba.cfunc(without_address)(lambda n, x, record: call(n, x, np.uintp(0), record))


def as_cfunc(body: Callable[..., float], kinds: tuple[Any, ...]) -> Any:
    call = _flagging(body, kinds)
    return numba.cfunc(WITH_ADDRESS)(lambda n, x, address, record: call(n, x, address, record))


def _flagging(body: Callable[..., float], kinds: tuple[Any, ...]) -> Any:
    """Calls it. An exception sets the record's flag, and is left pending for the core."""
    compiled = numba.njit(WITH_ADDRESS, no_cpython_wrapper=True)(body).overloads[WITH_ADDRESS.args]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.add_linking_libs([compiled.library])
        status, value = context.call_internal_no_propagate(
            builder, compiled.fndesc, WITH_ADDRESS, arguments
        )
        with builder.if_then(status.is_error, likely=False):
            python = context.get_python_api(builder)
            state = python.gil_ensure()
            context.call_conv.raise_error(builder, python, status)
            python.gil_release(state)
            flag = builder.gep(arguments[3], [context.get_constant(numba.intp, _flag_index(kinds))])
            builder.store(context.get_constant(numba.int64, 1), flag)
        return value

    return intrinsic(lambda _, n, x, address, record: (WITH_ADDRESS, generate))


def _flag_index(kinds: tuple[Any, ...]) -> int:
    return sum(1 + 2 * getattr(kind, "ndim", 0) for kind in kinds)


def point_copier(kinds: tuple[Any, ...]) -> Any:
    """User code gets a copy of x, at the end of the record, since it may change its argument."""
    before_copy = _flag_index(kinds) + 1

    @numba.njit(inline="always")  # type: ignore[untyped-decorator]
    def copy_of(x: Any, n: int, record: Any) -> Any:
        point = numba.carray(record, before_copy + n)[before_copy:].view(np.float64)
        for i in range(n):
            point[i] = x[i]
        return point

    return copy_of


@intrinsic  # type: ignore[untyped-decorator]
def _as_doubles(_: Any, address: Any) -> Any:
    def convert(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(DOUBLES))

    return DOUBLES(address), convert


@numba.njit  # type: ignore[untyped-decorator]
def _write_gradient(gradient: Any, n: int, address: int) -> None:
    if len(gradient) != n:
        raise GradientLengthError(n, len(gradient))
    target = _as_doubles(address)
    for i in range(n):
        target[i] = gradient[i]


def record_reader(kinds: tuple[Any, ...]) -> Any:
    """Its arrays own no memory, so threads that share one do not contend for a reference count."""
    returned = numba.types.Tuple(kinds)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def word(index: int) -> Any:
            place = builder.gep(arguments[0], [context.get_constant(numba.intp, index)])
            return context.cast(builder, builder.load(place), numba.int64, numba.intp)

        values, first = [], len(kinds)
        for k, kind in enumerate(kinds):
            is_array = isinstance(kind, numba.types.Array)
            element = context.get_data_type(kind.dtype if is_array else kind)
            address = builder.inttoptr(word(k), element.as_pointer())
            if not is_array:
                values.append(context.unpack_value(builder, kind, address))
                continue
            axes, first = range(first, first + 2 * kind.ndim, 2), first + 2 * kind.ndim
            array = context.make_array(kind)(context, builder)
            context.populate_array(
                array,
                data=address,
                shape=[word(index) for index in axes],
                strides=[word(index + 1) for index in axes],
                itemsize=context.get_abi_sizeof(element),
                meminfo=None,
            )
            values.append(array._getvalue())
        return context.make_tuple(builder, returned, values)

    return intrinsic(lambda _, record: (returned(record), generate))
