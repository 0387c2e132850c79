"""scipy_nmls.jit."""

import pickle

import numpy as np
import pytest
from support import each_mode, ripples, ripples_jac, solve

from scipy_nmls import jit

pytest.importorskip("numba")
X0 = np.array([4.0, -3.0])


@pytest.fixture(scope="module")
def compiled():
    return jit(ripples, ripples_jac)


@each_mode
def test_it_gives_the_run_of_the_python_functions(compiled, mode):
    ours = solve(compiled, X0, mode=mode, maxiter=8)
    np.testing.assert_allclose(ours.x, solve(ripples, X0, ripples_jac, mode=mode, maxiter=8).x)


def test_python_can_call_it_and_pickle_it(compiled):
    for fun in (compiled, pickle.loads(pickle.dumps(compiled))):
        assert fun([4, -3]) == pytest.approx(ripples(X0))
        np.testing.assert_allclose(fun.jac([4, -3]), ripples_jac(X0))
    assert solve(compiled, X0, compiled.jac).fun == solve(compiled, X0).fun


def test_without_a_gradient_and_with_a_changed_argument():
    def fun(x):
        x -= 3
        return x[0] ** 2 + x[1] ** 2

    np.testing.assert_allclose(solve(jit(fun), X0).x, 3, atol=1e-6)


def test_a_function_that_does_not_compile():
    with pytest.raises(TypeError, match="could not compile fun"):
        jit(lambda x: pickle.dumps(x))
    with pytest.raises(TypeError, match="x alone"):
        jit(lambda x, a=2.0: a * x[0])
    with pytest.raises(TypeError, match="one-dimensional array"):
        jit(lambda x: x[0], lambda x: 1.0)


def test_an_exception_reaches_the_caller_or_is_forgiven_as_in_python():
    def fun(x):
        if x[0] < 0:
            raise ValueError("negative")
        return 100 * (x[0] - 30) ** 2

    compiled = jit(fun)
    with pytest.raises(ValueError, match="negative"):
        solve(compiled, [-1.0])
    assert solve(compiled, [31.0]).nfail == solve(fun, [31.0]).nfail > 0


def test_an_index_out_of_range():
    with pytest.raises(IndexError):
        solve(jit(lambda x: x[2]), X0)


def test_a_gradient_of_the_wrong_length():
    with pytest.raises(ValueError, match="must have 2 elements"):
        solve(jit(lambda x: x[0] ** 2, lambda x: x[:1]), X0)
