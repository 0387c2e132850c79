"""What callers pass in and what their functions return: types, shapes, aliasing, options."""

import os
import subprocess
import sys
import weakref
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning, minimize, rosen, rosen_der
from support import Recorded, bowl, bowl_jac, each_mode, ripples, ripples_jac, solve

import scipy_nmls


class Foreign:
    """An array of another library, such as JAX."""

    def __init__(self, values):
        self.values = np.array(values)
        self.values.flags.writeable = False

    def __array__(self, dtype=None, copy=None):
        return self.values


def assert_solved(result):
    assert result.success
    assert result.x.dtype == np.float64
    np.testing.assert_allclose(result.x, 3, atol=1e-3)


@pytest.mark.parametrize(
    "x0",
    [
        *(np.array([0, 1], dtype) for dtype in ["u1", "?", "f2", "f4", "g", ">f8", "O"]),
        np.arange(6.0)[::-2],
        np.broadcast_to(1.0, 2),
        Foreign([0.0, 1.0]),
        0,
    ],
)
def test_any_real_x0(x0):
    assert_solved(solve(bowl, x0, bowl_jac))
    assert_solved(scipy_nmls.ModMetropolis(bowl, x0))


@pytest.mark.parametrize("x0", [[], [np.nan], [np.inf, 0], [1j], ["a"], [[0, 1]], [None]])
def test_a_bad_x0_is_named(x0):
    with pytest.raises((TypeError, ValueError), match="x0"):
        scipy_nmls.ModMetropolis(pytest.fail, x0)


@pytest.mark.parametrize(
    "wrap", [np.float32, np.longdouble, np.array, Foreign, Decimal, Fraction, lambda f: [[f]]]
)
def test_any_real_value_of_size_one(wrap):
    assert_solved(solve(lambda x: wrap(bowl(x)), [0, 1], bowl_jac))


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (None, "returned None"),
        (np.zeros(2), "must return a scalar value"),
        ((1.0, np.zeros(2)), "jac=True"),
        (1j, "complex"),
        ("1", "numeric"),
    ],
)
def test_a_bad_value_is_named(value, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        solve(lambda x: value, [0, 1])


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        Foreign,
        lambda g: g[:, None],
        lambda g: g.astype("f4"),
        lambda g: g.astype(">f8"),
        lambda g: np.repeat(g, 2)[::2],
    ],
)
def test_any_gradient_of_size_n(wrap):
    assert_solved(solve(bowl, [0, 1], lambda x: wrap(bowl_jac(x))))
    assert_solved(solve(lambda x: (bowl(x), wrap(bowl_jac(x))), [0, 1], True))


@pytest.mark.parametrize("gradient", [np.zeros(3), np.zeros(1), 0.0, None, [1j, 0]])
def test_a_bad_gradient_is_named(gradient):
    with pytest.raises((TypeError, ValueError), match="gradient"):
        solve(bowl, [0, 1], lambda x: gradient)


def test_pandas():
    pandas = pytest.importorskip("pandas")
    x0 = pandas.Series([0, 1], index=["a", "b"])
    assert_solved(solve(lambda x: pandas.Series([bowl(x)]), x0, lambda x: bowl_jac(x0 * 0 + x)))


def test_args_reach_fun_and_jac():
    assert_solved(solve(lambda x, c: np.sum((x - c) ** 2), [0], lambda x, c: 2 * (x - c), args=3))


@each_mode
def test_jac_true_costs_one_call_for_each_point(mode):
    both = Recorded(lambda x: (ripples(x), ripples_jac(x)))
    result = solve(both, [4, -3], True, mode=mode, maxiter=60)
    assert result.nfev == both.calls
    assert np.diff(both.points, axis=0).any(axis=1).all()
    assert result.fun == solve(ripples, [4, -3], ripples_jac, mode=mode, maxiter=60).fun


def test_functions_may_change_their_argument_and_reuse_their_result():
    def fun(x):
        x -= 3
        return x @ x

    def jac(x):
        out[:] = bowl_jac(x)
        x.fill(np.nan)
        x.flags.writeable = False
        return out

    x0, out = np.array([0.0, 1.0]), np.empty(2)
    assert_solved(solve(fun, x0, jac, callback=lambda x: x.fill(9)))
    assert x0.tolist() == [0, 1]


@pytest.mark.parametrize("keep", [lambda x: x, lambda x: x[:], memoryview])
def test_what_was_handed_out_never_changes(keep):
    def fun(x):
        kept.append(keep(x))
        return rosen(x)

    kept, recorded = [], Recorded(fun)
    solve(recorded, [-1, 1])
    np.testing.assert_array_equal(kept, recorded.points)


def test_an_argument_that_is_weakly_held_is_not_used_again():
    def fun(x):
        assert all(earlier() is not x for earlier in references)
        references.append(weakref.ref(x))
        return bowl(x)

    references = []
    assert_solved(solve(fun, [0, 1]))


def test_nested_calls():
    def outer(x):
        return solve(lambda y: bowl(y) + bowl(x), [0.0], bowl_jac).fun

    assert_solved(solve(outer, [0, 1], bowl_jac))


def test_threads_share_nothing():
    def run(seed):
        return solve(ripples, [seed, -3], ripples_jac, mode="global", maxfev=300).x.tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(12))) == list(map(run, range(12)))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("mode", "local"), ("theta", 0), ("theta", "2"), ("sigma", -1), ("sigma", np.inf),
        ("window", 0), ("window", 1.5), ("window", 10_001), ("alpha0", np.nan), ("beta", 1),
        ("rho", 0), ("direction", "newton"), ("maxcor", 1001), ("gtol", -1), ("norm", 0),
        ("xrtol", -1), ("ftol", np.nan), ("maxiter", -1), ("maxfev", 0), ("maxtime", 0),
        ("ftarget", np.nan), ("diff", "5-point"), ("eps", 0), ("eps", [1, 1, 1]), ("workers", 0),
        ("rng", "seed"), ("rng", -1), ("trace", "yes"), ("confirm", "yes"), ("x_scale", "jac"),
    ],
)  # fmt: skip
def test_a_bad_option_is_named_before_any_call(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        solve(pytest.fail, [0, 1], **{name: value})


def test_an_unknown_option_warns_the_caller_with_the_nearest_name():
    with pytest.warns(OptimizeWarning, match="Unknown solver options: thetta.*theta") as caught:
        minimize(bowl, [0], method=scipy_nmls.ModMetropolis, options={"thetta": 1})
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("name", "meant"), [("seed", "rng"), ("n_jobs", "workers"), ("MAXFEV", "maxfev")]
)
def test_a_name_from_another_library_gets_ours(name, meant):
    with pytest.warns(OptimizeWarning, match=f"Did you mean {meant}"):
        solve(bowl, [0], **{name: 1})
    for function, arguments in [
        (scipy_nmls.multistart, (bowl, [[0]])),
        (scipy_nmls.minimize_many, (bowl, [0], [1])),
        (scipy_nmls.least_squares, (bowl, [0])),
        (scipy_nmls.curve_fit, (lambda t, a: a * t, [1, 2], [1, 2])),
    ]:
        with pytest.raises(TypeError, match=f"argument '{name}'.*(mean {meant}|{{'{meant}')"):
            function(*arguments, **{name: 1})


TOO_MANY = """
import os, resource, numpy as np, scipy_nmls
used = int(open("/proc/self/statm").read().split()[0]) * os.sysconf("SC_PAGE_SIZE")
resource.setrlimit(resource.RLIMIT_AS, (used + 2 * 10**9, resource.RLIM_INFINITY))
scipy_nmls.ModMetropolis(np.sum, np.ones(10**7))
"""


@pytest.mark.skipif(sys.platform != "linux" or "LD_PRELOAD" in os.environ, reason="needs ulimit -v")
def test_a_solver_that_the_system_refuses_says_what_would_help(tmp_path):
    command = [sys.executable, "-c", TOO_MANY]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "10,000,000 variables does not fit" in done.stderr and "confirm=False" in done.stderr


@pytest.mark.parametrize("name", ["c1", "c2", "maxls", "iprint", "eta"])
def test_an_option_that_means_nothing_here_only_warns(name):
    with pytest.warns(OptimizeWarning, match=name):
        assert_solved(solve(bowl, [0], **{name: 1}))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("constraints", [(), [], None])
def test_hessians_and_empty_constraints_are_ignored(constraints):
    ignored = {"hess": pytest.fail, "hessp": pytest.fail, "constraints": constraints}
    assert minimize(rosen, [0, 0], jac=rosen_der, method=scipy_nmls.GLL, **ignored).success


@pytest.mark.parametrize(
    ("name", "value"),
    [("fun", 3), ("jac", "cs"), ("callback", 3), ("constraints", 3)],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        scipy_nmls.ModMetropolis(**{"fun": pytest.fail, "x0": [0.0], name: value})


@pytest.mark.parametrize("args", [tuple(range(20)), namedtuple("Pair", "a b")(90, 100)])
def test_many_args_and_named_ones(args):
    assert solve(lambda x, *rest: (x[0] - sum(rest)) ** 2, [0], args=args).x == pytest.approx(190)
