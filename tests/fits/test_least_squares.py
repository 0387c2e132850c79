"""The arguments and the result of `least_squares`, beside SciPy's."""

import numpy as np
import pytest
from fitting import LOSSES, START, T, Y, as_dense, by_scipy, decay, jacobian_of, with_outliers
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from scipy_nmls import Monotone, least_squares


@pytest.mark.parametrize("jac", ["2-point", "3-point", "cs", jacobian_of(decay)])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), ([0, 0, -1], [9, 9, 0.3])])
def test_the_result_is_scipys(jac, bounds):
    ours, theirs = least_squares(decay, START, jac, bounds), by_scipy(decay, bounds=bounds)
    assert ours.keys() == theirs.keys()
    assert ours.success
    assert ours.status in (1, 2)
    assert_array_equal(ours.active_mask, theirs.active_mask)
    for name in ("x", "cost", "fun", "jac", "grad"):
        assert_allclose(ours[name], theirs[name], rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_loss_weights_the_jacobian_but_not_the_residuals(loss):
    arguments = {"x0": [3, 0.7, 0.5], "loss": loss, "f_scale": 2}
    ours, theirs = least_squares(with_outliers, **arguments), by_scipy(with_outliers, **arguments)
    for name in ("x", "cost", "fun", "jac"):
        assert_allclose(ours[name], theirs[name], rtol=1e-3, atol=1e-3)


def test_args_and_kwargs_reach_both_functions():
    def fun(p, y, *, scale):
        return decay(p, scale * y)

    def jac(p, y, *, scale):
        return jacobian_of(decay)(p)

    ours = least_squares(fun, START, jac, args=(Y,), kwargs={"scale": 2})
    assert_allclose(ours.x, by_scipy(decay).x * [2, 1, 2], rtol=1e-6)


def test_a_sparse_problem():
    pattern = sparse.eye(30)
    ours = least_squares(lambda x: x**3 - np.arange(1, 31), np.ones(30), jac_sparsity=pattern)
    assert_allclose(ours.x, np.cbrt(np.arange(1, 31)))
    assert_allclose(as_dense(ours.jac), np.diag(3 * ours.x**2), rtol=1e-5)


def test_it_looks_beyond_the_nearest_minimum_unless_the_method_is_monotone():
    def fun(p):
        return np.sin(p[0] * T) - np.sin(3 * T)

    assert least_squares(fun, [1], bounds=(0, 6)).x == pytest.approx(3)
    assert least_squares(fun, [1], bounds=(0, 6), method=Monotone).cost > 10


@pytest.mark.parametrize("limit", [1, 2, 4])
def test_max_nfev_counts_a_call_and_its_differences_as_one(limit):
    calls = []
    ours = least_squares(lambda p: calls.append(p) or decay(p), START, max_nfev=limit)
    assert (ours.status, ours.success) == (0, False)
    assert len(calls) / 4 <= ours.nfev <= limit


@pytest.mark.parametrize(("name", "status"), [("gtol", 1), ("ftol", 2), ("xtol", 3)])
def test_a_loose_tolerance_ends_the_run_with_its_status(name, status):
    ours = least_squares(decay, START, **{name: 0.1})
    assert ours.status == status
    assert ours.nfev < least_squares(decay, START).nfev
    assert ours.cost < 1.1 * by_scipy(decay).cost


def test_a_point_that_is_no_minimum_is_no_success():
    ours = least_squares(decay, START, lambda p: -jacobian_of(decay)(p), method=Monotone)
    assert (ours.status, ours.success) == (-1, False)
    assert "Jacobian disagrees" in ours.message


def test_the_callback_gets_residuals_and_may_stop_the_run():
    def callback(intermediate_result):
        assert_allclose(intermediate_result.fun, decay(intermediate_result.x))
        if intermediate_result.nit == 2:
            raise StopIteration

    assert least_squares(decay, START, callback=callback).status == -2


@pytest.mark.parametrize("verbose", [0, 1, 2])
def test_verbose(verbose, capsys):
    least_squares(decay, START, verbose=verbose)
    printed = capsys.readouterr().out
    assert ("final cost" in printed, "Iteration 1 " in printed) == (verbose > 0, verbose > 1)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"fun": lambda p: p * np.nan}, "not finite in the initial point"),
        ({"fun": lambda p: np.outer(p, p)}, "must return a vector"),
        ({"x0": [1j, 0, 0]}, "real"),
        ({"bounds": (2, 3)}, "outside"),
        ({"max_nfev": 0}, "max_nfev"),
        ({"ftol": -1}, "ftol"),
        ({"verbose": 3}, "verbose"),
    ],
)
def test_bad_arguments(keywords, words):
    with pytest.raises(ValueError, match=words):
        least_squares(**{"fun": decay, "x0": START} | keywords)
