"""mode="global"."""

import time

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from scipy.spatial.distance import pdist
from support import Recorded, bowl, each_quasi_newton, each_rule, ripples, ripples_jac, solve

import scipy_nmls

X0 = np.array([-4.0, 5.0, -2.5])
BOX = [(-6, 6)] * 3


def search(fun=ripples, x0=X0, jac=ripples_jac, bounds=BOX, **options):
    return solve(fun, x0, jac, bounds=bounds, mode="global", **options)


@each_rule
@pytest.mark.parametrize("jac", [ripples_jac, None])
def test_it_finds_and_polishes_the_lowest_minimum(rule, jac):
    result = search(rule=rule, jac=jac)
    assert (result.success, result.status) == (True, 0)
    assert 3700 < result.nfev <= 4000
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
    assert np.abs(result.jac).max() <= 1e-5


@each_quasi_newton
@pytest.mark.parametrize(
    "bounds",
    [
        None,
        [(-5, None), (None, 6), (None, None)],
        [(-1e300, 1e300)] * 3,
        [(-6, 6), (1, 1), (-6, 6)],
    ],
)
def test_open_huge_and_equal_bounds(direction, bounds):
    np.testing.assert_allclose(search(bounds=bounds, direction=direction).x, 1, atol=1e-6)


def test_it_leaves_a_stationary_start_at_the_origin():
    result = search(lambda x: np.sum(x**2 * ((x - 2) ** 2 - 1)), [0, 0], None, None)
    np.testing.assert_allclose(result.x, (3 + np.sqrt(3)) / 2, atol=1e-5)


@pytest.mark.parametrize("factor", [1e-12, 1e-5, 1e9])
def test_the_scale_of_f_does_not_matter(factor):
    result = search(lambda x: factor * ripples(x), jac=lambda x: factor * ripples_jac(x))
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


def test_the_scales_of_the_variables_do_not_matter():
    units = np.array([1e-4, 1, 1e4])
    result = search(
        lambda x: ripples(x / units),
        X0 * units,
        lambda x: ripples_jac(x / units) / units,
        np.outer(units, [-6, 6]),
    )
    np.testing.assert_allclose(result.x / units, 1, atol=1e-4)


def test_a_flat_region_is_not_taken_for_the_minimum():
    easom = scipy_nmls.problems.get("easom")
    assert search(easom, [-9, -9], None, easom.bounds).fun == pytest.approx(-1)


@pytest.mark.parametrize("jac", [ripples_jac, None])
def test_xl_holds_distinct_minima_lowest_first(jac):
    result = search(jac=jac)
    assert 5 <= len(result.xl) <= 10
    assert np.array_equal(result.xl[0], result.x)
    assert result.funl.tolist() == sorted(ripples(x) for x in result.xl)
    assert np.abs(ripples_jac(result.xl)).max() < (1e-4 if jac else 1e-3)
    assert pdist(result.xl).min() > 1


@pytest.mark.parametrize("power", [2, 4])
def test_a_function_with_one_minimum_lists_one(power):
    result = search(
        lambda x: np.sum((x - 3) ** power), jac=lambda x: power * (x - 3) ** (power - 1)
    )
    assert result.xl.shape == (1, 3)


def test_the_same_rng_gives_the_same_run():
    def values(rng):
        return search(rng=rng, maxfev=500, trace=True).trace["f"].tolist()

    assert values(1) == values(1) == values(np.random.default_rng(1)) != values(2)


def test_a_budget_in_iterations_or_seconds_is_a_normal_end():
    result = search(maxiter=600)
    assert result.success
    assert 500 < result.nit <= 600
    began = time.monotonic()
    result = search(maxtime=0.2)
    assert time.monotonic() - began > 0.1
    assert result.fun < ripples(X0)


def test_a_budget_too_small_to_polish_is_a_failure():
    result = search(maxfev=3)
    assert (result.status, result.nfev) == (1, 3)
    assert result.xl.shape == (1, 3)


def test_ftarget_ends_the_search_at_the_first_such_value():
    fun = Recorded(ripples)
    result = search(fun, ftarget=3)
    assert result.success
    assert [ripples(x) <= 3 for x in fun.points].index(True) == fun.calls - 1


def test_a_kink_is_a_success_that_says_so():
    result = search(lambda x: np.abs(x - np.pi).sum() ** 0.5, jac=None)
    assert (result.success, result.confirmed) == (True, False)
    assert "The minimum lies at a kink" in result.message
    np.testing.assert_allclose(result.x, np.pi, atol=1e-4)


def test_it_ends_where_nothing_else_is_finite():
    result = search(lambda x: 1 if np.array_equal(x, X0) else np.nan, jac=np.zeros_like, maxiter=9)
    assert result.fun == 1


def test_disp_shows_progress(capsys):
    search(disp=True)
    assert capsys.readouterr().out.count("best f =") > 3


def test_all_variables_fixed():
    result = search(bowl, jac=None, bounds=[(1, 1)] * 3)
    assert (result.success, result.nfev, result.funl.tolist()) == (True, 1, [12])


def test_no_descent_crawls_on_forward_differences():
    weights = np.geomspace(1, 1e3, 10)
    trace = search(
        lambda x: weights @ (x - 1) ** 2, np.zeros(10), None, [(-5, 5)], maxfev=60_000, trace=True
    ).trace
    hops = np.flatnonzero(trace["phase"] == "hop")
    assert np.diff([0, *hops, len(trace)]).max() < 200


def test_a_move_with_nothing_to_probe_does_not_end_the_search():
    result = search(lambda x: 1 + bowl(x), np.zeros(300), None, [(-5, 5)], maxfev=60_000)
    assert result.nfev > 40_000


def test_a_plateau_is_not_listed_as_minima():
    result = search(lambda x: -np.exp(-100 * bowl(x)), [2.9, 3.1], None, [(-50, 50)] * 2)
    assert result.funl == pytest.approx([-1])


def test_the_first_descent_is_that_of_escape_mode():
    options = {"maxiter": 4, "return_all": True}
    plain = solve(rosen, X0, rosen_der, **options)
    assert np.array_equal(search(rosen, X0, rosen_der, None, **options).allvecs, plain.allvecs)


def test_a_wrong_gradient_is_no_success():
    assert search(rosen, jac=lambda x: -rosen_der(x)).status == 2


@pytest.mark.parametrize("factor", [1e-8, 1e-5, 1, 1e4])
@pytest.mark.parametrize("rng", range(4))
def test_a_curved_valley_lists_one_minimum(factor, rng):
    result = search(lambda x: factor * rosen(x), [3.2, -4.1], None, [(-5, 5)] * 2, rng=rng)
    assert result.success
    np.testing.assert_allclose(result.xl, [[1, 1]], atol=1e-3)
