"""The C function around compiled residuals. It hands each array to the core while that is alive."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from scipy_nmls._jit.entry import as_cfunc, point_copier, record_reader

WORD = ir.IntType(64)


def make_residual_entry(fun: Any, jac: Any, kinds: tuple[Any, ...]) -> Any:
    """Like `make_entry`. The address is that of the core's `Request`."""
    read_args, copy_of = record_reader(kinds), point_copier(kinds)

    def residuals_only(n: int, x: Any, request: int, record: Any) -> float:
        _hand_over(request, fun(copy_of(x, n, record), *read_args(record)), False)
        return 0.0

    def from_two(n: int, x: Any, request: int, record: Any) -> float:
        if _is_for_jacobian(request):
            _hand_over(request, jac(copy_of(x, n, record), *read_args(record)), True)
        else:
            _hand_over(request, fun(copy_of(x, n, record), *read_args(record)), False)
        return 0.0

    def from_pair(n: int, x: Any, request: int, record: Any) -> float:
        residuals, jacobian = fun(copy_of(x, n, record), *read_args(record))
        _hand_over(request, residuals, False)
        _hand_over(request, jacobian, True)
        return 0.0

    return as_cfunc(
        residuals_only if jac is None else from_pair if jac is True else from_two, kinds
    )


def _hand_over(request: int, values: Any, is_jacobian: bool) -> None:
    raise NotImplementedError("This is for compiled code alone.")


@overload(_hand_over)  # type: ignore[untyped-decorator]
def _compile_hand_over(request: Any, values: Any, is_jacobian: Any) -> Any:
    """Anything but a contiguous array of doubles is converted first."""
    if isinstance(values, types.BaseTuple) and isinstance(values[0], types.Array):
        return None  # a pair without jac=True
    element = getattr(values, "dtype", None)
    dtype = np.complex128 if isinstance(element, types.Complex) else np.float64
    is_single = element in (types.float32, types.complex64)
    epsilon = float(np.finfo(np.float32 if is_single else np.float64).eps)

    def as_they_are(request: Any, values: Any, is_jacobian: Any) -> Any:
        _send(request, values, is_jacobian, epsilon)

    def as_copy(request: Any, values: Any, is_jacobian: Any) -> Any:
        _send(request, np.ascontiguousarray(values.astype(dtype)), is_jacobian, epsilon)

    def as_array(request: Any, values: Any, is_jacobian: Any) -> Any:
        _hand_over(request, np.atleast_1d(np.asarray(values)), is_jacobian)

    if not (isinstance(values, types.Array) and values.ndim):
        return as_array
    is_ready = values.layout == "C" and element in (types.float64, types.complex128)
    return as_they_are if is_ready else as_copy


@intrinsic  # type: ignore[untyped-decorator]
def _is_for_jacobian(_: Any, request: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = builder.inttoptr(arguments[0], WORD.as_pointer())
        return builder.load(builder.gep(words, [WORD(1)]))

    return types.int64(request), generate


@intrinsic  # type: ignore[untyped-decorator]
def _send(_: Any, request: Any, values: Any, is_jacobian: Any, epsilon: Any) -> Any:
    """Fill in a `Parcel`, and call the request's function with it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(values)(context, builder, arguments[1])
        fields = [
            builder.ptrtoint(array.data, WORD),
            context.cast(builder, array.nitems, types.intp, types.int64),
            context.cast(
                builder,
                builder.extract_value(array.shape, values.ndim - 1),
                types.intp,
                types.int64,
            ),
            WORD(2 if isinstance(values.dtype, types.Complex) else 1),
            builder.zext(arguments[2], WORD),
            arguments[3],
        ]
        parcel = cgutils.alloca_once_value(builder, cgutils.make_anonymous_struct(builder, fields))
        receive = ir.FunctionType(ir.IntType(32), [arguments[0].type, parcel.type]).as_pointer()
        function = builder.load(builder.inttoptr(arguments[0], receive.as_pointer()))
        builder.call(function, [arguments[0], parcel])
        return context.get_dummy_value()

    return types.void(request, values, types.boolean, types.float64), generate
