"""Objectives that the core calls as C functions."""

import ctypes
import sys

import numpy as np
import pytest
from scipy import LowLevelCallable
from support import each_mode, ripples, ripples_jac, solve

from scipy_nmls import problems

DOUBLES = ctypes.POINTER(ctypes.c_double)
WithGradient = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, DOUBLES, DOUBLES, ctypes.c_void_p)
ValueOnly = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, DOUBLES, ctypes.c_void_p)
X0 = [4.0, -3.0]


def value(n, x, data):
    return ripples(np.array([x[i] for i in range(n)]))


def value_and_gradient(n, x, grad, data):
    if grad:
        for i in range(n):
            grad[i] = ripples_jac(np.array([x[i]]))[0]
    return value(n, x, data)


def as_cffi(function, parameters):
    return pytest.importorskip("cffi").FFI().callback(f"double({parameters})", function)


@each_mode
@pytest.mark.parametrize(
    ("make", "jac"),
    [
        (lambda: WithGradient(value_and_gradient), ripples_jac),
        (lambda: ValueOnly(value), None),
        (lambda: LowLevelCallable(WithGradient(value_and_gradient)), ripples_jac),
        (lambda: LowLevelCallable(ValueOnly(value)), None),
        (lambda: as_cffi(value_and_gradient, "int, const double*, double*, void*"), ripples_jac),
        (lambda: as_cffi(value, "int, double*, void*"), None),
    ],
)
def test_the_iterates_are_those_of_a_python_objective(mode, make, jac):
    options = {"mode": mode, "maxiter": 40, "return_all": True}
    compiled, python = solve(make(), X0, **options), solve(ripples, X0, jac, **options)
    np.testing.assert_allclose(compiled.allvecs, python.allvecs, rtol=1e-12)
    assert compiled.nfev == python.nfev


def test_a_numba_cfunc():
    numba = pytest.importorskip("numba")

    @numba.cfunc("float64(intc, CPointer(float64), voidptr)")
    def fun(n, x, data):
        return (x[0] - 3) ** 2

    assert solve(fun, [0.0]).x[0] == pytest.approx(3)


@pytest.mark.parametrize("wrap", [lambda f: f, lambda f: LowLevelCallable(f.ctypes)])
def test_a_cfunc_always_gets_room_for_its_gradient(wrap):
    numba = pytest.importorskip("numba")

    @numba.cfunc("float64(intc, CPointer(float64), CPointer(float64), voidptr)")
    def fun(n, x, grad, data):
        grad[0] = 2 * (x[0] - 3)
        return (x[0] - 3) ** 2

    for workers in (1, map):
        assert solve(wrap(fun), [0.0], workers=workers).x[0] == pytest.approx(3)


def test_a_function_that_can_test_for_null_is_spared_unwanted_gradients():
    asked = []
    fun = WithGradient(lambda *a: asked.append(bool(a[2])) or value_and_gradient(*a))
    assert solve(fun, X0).njev == sum(asked) < len(asked)


def with_pole(n, x, data):
    return x[0] + 1 / x[0]


def as_cfunc(function):
    return pytest.importorskip("numba").cfunc("float64(intc, CPointer(float64), voidptr)")(function)


@pytest.mark.parametrize("make", [ValueOnly, as_cfunc, lambda f: as_cffi(f, "int,double*,void*")])
def test_an_exception_in_a_c_function_counts_as_it_does_in_python(make, monkeypatch):
    monkeypatch.setattr(sys, "unraisablehook", pytest.fail)
    fun, search = make(with_pole), {"bounds": [(0, 10)], "mode": "global", "maxfev": 300}
    for workers in (1, 2):
        with pytest.raises(ZeroDivisionError):
            solve(fun, [0.0], workers=workers)
    result, expected = (
        solve(fun, [1.5], **search),
        solve(lambda x: with_pole(1, x.tolist(), 0), [1.5], **search),
    )
    assert (result.fun, result.nfail) == (expected.fun, expected.nfail)
    assert result.fun == pytest.approx(2)
    assert sys.unraisablehook is pytest.fail


def test_a_cfunc_that_raises_with_run_time_values_does_not_hang():
    def fun(n, x, data):
        if n > 1:
            raise ValueError("too many variables", n)
        return 0.0

    with pytest.raises(ValueError):
        solve(as_cfunc(fun), X0)


@pytest.mark.parametrize("returned", [-1.0, 0.0, np.nan])
def test_an_exception_that_is_left_pending_as_cython_does(returned):
    def from_python(name, *types):
        return ctypes.CFUNCTYPE(*types)((name, ctypes.pythonapi))

    ensure = from_python("PyGILState_Ensure", ctypes.c_int)
    release = from_python("PyGILState_Release", None, ctypes.c_int)
    set_error, kind = from_python("PyErr_SetNone", None, ctypes.c_size_t), id(ZeroDivisionError)

    def fun(n, x, data):
        if x[0] >= 0:
            return (x[0] - 3) ** 2 + 1
        state = ensure()
        set_error(kind)
        release(state)
        return returned

    compiled = as_cfunc(fun)
    with pytest.raises(ZeroDivisionError):
        solve(compiled, [-1.0])
    result = solve(compiled, [2.0], bounds=[(-9, 9)], mode="global", maxfev=200)
    assert (result.fun, result.nfail > 0) == (pytest.approx(1), True)


def test_a_finaliser_that_raises_is_not_taken_for_the_objective(monkeypatch):
    class Faulty:
        def __del__(self):
            raise KeyError

    heard = []
    monkeypatch.setattr(sys, "unraisablehook", lambda raised: heard.append(raised.exc_type))
    result = solve(ValueOnly(lambda *arguments: Faulty() and value(*arguments)), X0)
    assert heard == [KeyError] * result.nfev


def test_the_signature_that_ctypes_gives_on_windows(monkeypatch):
    monkeypatch.setattr(ctypes, "c_int", ctypes.c_long)
    kind = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_long, DOUBLES, ctypes.c_void_p)
    assert LowLevelCallable(kind(value)).signature.startswith("double (long,")
    assert solve(kind(lambda n, x, data: (x[0] - 3) ** 2), [0.0]).x[0] == pytest.approx(3)


def test_user_data():
    centre = np.array([7.0])
    fun = ValueOnly(lambda n, x, data: (x[0] - ctypes.cast(data, DOUBLES)[0]) ** 2)
    result = solve(LowLevelCallable(fun, ctypes.c_void_p(centre.ctypes.data)), [0.0])
    assert result.x[0] == pytest.approx(7)


def test_jac_true_and_a_python_jac_go_with_it():
    expected = solve(ripples, X0, ripples_jac).fun
    assert solve(WithGradient(value_and_gradient), X0, True).fun == pytest.approx(expected)
    assert solve(ValueOnly(value), X0, ripples_jac).fun == pytest.approx(expected)


def test_a_wrong_signature_is_refused_with_the_accepted_ones():
    wrong = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(pytest.fail)
    for fun in (wrong, LowLevelCallable(wrong)):
        with pytest.raises(TypeError, match=r"double \(int, double \*, void \*\)"):
            solve(fun, X0)


def test_a_null_pointer_is_refused():
    with pytest.raises((TypeError, ValueError), match="null"):
        solve(ValueOnly(), X0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"args": (1,)}, "user_data"), ({"jac": True}, "no gradient"), ({"diff": "cs"}, "Python")],
)
def test_what_a_c_function_cannot_do_is_refused(arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        solve(ValueOnly(pytest.fail), X0, **arguments)


def test_callbacks_and_maxtime():
    problem, seen = problems.get("rastrigin"), []
    result = solve(problem, np.ones(10) * 3.3, callback=seen.append, mode="global", maxtime=1)
    assert len(seen) == result.nit > 0


def test_ctrl_c_reaches_a_solve_that_has_let_go_of_the_gil(ctrl_c_soon):
    problem = problems.get("rastrigin")
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(problem, np.full(10, 3.3), mode="global", maxtime=30)
    assert caught.value.result.fun == problem(caught.value.result.x)
    assert solve(problem, np.full(10, 3.3)).success
