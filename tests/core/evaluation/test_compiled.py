"""Objectives that the core calls as C functions."""

import ctypes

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
    result = solve(problem, np.ones(10) * 3.3, callback=seen.append, mode="global", maxtime=0.05)
    assert len(seen) == result.nit > 0


def test_ctrl_c_reaches_a_solve_that_has_let_go_of_the_gil(ctrl_c_soon):
    problem = problems.get("rastrigin")
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(problem, np.full(10, 3.3), mode="global", maxtime=30)
    assert caught.value.result.fun == problem(caught.value.result.x)
    assert solve(problem, np.full(10, 3.3)).success
