"""Searches from starts that fail or mislead, and among minima that are equally low."""

import fitting
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from support import Recorded, at_least_0, bowl, bowl_jac, solve

from scipy_nmls import SumOfSquares

T = np.linspace(0, 10, 60)
PEAKS = np.array([2, 3, 0.8, 1, 7, 0.6])
PEAK_BOUNDS = [(0, 5), (0, 10), (0.2, 3)] * 2


def peaks(p):
    return sum(a * np.exp(-(((T - c) / w) ** 2)) for a, c, w in p.reshape(-1, 3))


def misfit(model, truth, seed, noise=0.05):
    y = np.random.default_rng(seed).normal(model(truth), noise)
    return lambda p: model(p) - y


def walled(failure):
    return lambda x: bowl(x) if x[0] < 4 else failure


@pytest.mark.parametrize("failure", [np.inf, np.nan])
@pytest.mark.parametrize("bounds", [None, [(0, 50)] * 2])
@pytest.mark.parametrize(
    "keywords", [{}, {"jac": bowl_jac}, {"constraints": at_least_0(np.sum)}, {"gtol": 1e-7}]
)
def test_global_mode_goes_on_from_a_start_that_fails(failure, bounds, keywords):
    fun = Recorded(walled(failure))
    result = solve(fun, [30, 1], bounds=bounds, mode="global", **keywords)
    assert result.success and result.nfev == fun.calls
    assert_allclose(result.x, 3, rtol=1e-5)


def test_it_also_goes_on_from_residuals_or_a_gradient_that_fail():
    fun = SumOfSquares(lambda x: x - 3 + (0 if x[0] < 4 else np.nan))
    assert_allclose(solve(fun, [30, 1], bounds=[(0, 50)] * 2, mode="global").x, 3)

    def jac(x):
        return bowl_jac(x) if x[0] else np.full(2, np.inf)

    assert_allclose(solve(bowl, [0, 0], jac, bounds=[(0, 9)] * 2, mode="global").x, 3)


@pytest.mark.parametrize("limit", [{}, {"maxfev": 20}, {"maxiter": 5}])
def test_a_model_that_fails_everywhere_is_reported_at_x0(limit):
    result = solve(lambda x: np.nan, [1, 2], mode="global", **limit)
    assert (result.status, result.x.tolist()) == (3, [1, 2])
    assert 1 < result.nfev <= limit.get("maxfev", 1001)


def test_an_exception_at_x0_is_still_raised():
    with pytest.raises(ZeroDivisionError):
        solve(lambda x: 1 / float(x[0]), [0], mode="global")


@pytest.mark.parametrize("as_residuals", [True, False])
@pytest.mark.parametrize(
    "options",
    [{}, {"gtol": 1e-5}, {"mode": "global", "maxfev": 2000}, {"mode": "global", "gtol": 1e-5}],
)
@pytest.mark.parametrize("rows", [(), at_least_0(lambda p: 9 - p[0] - p[3])], ids=["free", "rows"])
def test_the_first_peak_stays_the_first(as_residuals, options, rows):
    for seed in range(3):
        fun = SumOfSquares(misfit(peaks, PEAKS, seed))
        fun = fun if as_residuals else fun.__call__
        result = solve(fun, 1.05 * PEAKS, bounds=PEAK_BOUNDS, constraints=rows, rng=seed, **options)
        assert result.success
        assert_allclose(result.x, PEAKS, atol=0.15)


def test_the_default_call_finds_peaks_that_a_local_fit_misses():
    ours = local = 0
    for seed in range(20):
        residuals, box = misfit(peaks, PEAKS, seed), np.transpose(PEAK_BOUNDS)
        least = 1.001 * fitting.by_scipy(residuals, PEAKS).cost
        x0 = np.random.default_rng(seed).uniform(*box)
        ours += solve(SumOfSquares(residuals), x0, bounds=PEAK_BOUNDS).fun < least
        local += fitting.fit(SumOfSquares(residuals), x0, bounds=PEAK_BOUNDS).fun < least
    assert local < 18 <= ours


def test_structure_in_the_residuals_prolongs_the_search_up_to_a_limit():
    """The same residuals in another order are the same problem, but look like noise."""
    y, order = np.sin(3 * T), np.random.default_rng(0).permutation(len(T))
    calls = [
        solve(SumOfSquares(lambda p, k=k: (p[0] + p[1] * T - y)[k]), [1, 1]).nfev
        for k in (order, slice(None))
    ]
    assert 2 * calls[0] < calls[1] < 300 * 3


def test_short_periods_are_found_between_wide_bounds():
    nights = np.sort(np.random.default_rng(0).uniform(0, 40, 50))

    def orbit(p):
        return p[1] * np.sin(2 * np.pi * nights / p[0]) + p[2] * np.cos(2 * np.pi * nights / p[0])

    bounds, found = [(1.5, 1000), (-5, 5), (-5, 5)], 0
    for seed in range(10):
        fun = SumOfSquares(misfit(orbit, [4.2, 1, 2], seed))
        result = solve(fun, [300, 1, 1], bounds=bounds, mode="global", rng=seed)
        found += abs(result.x[0] - 4.2) < 0.01
    assert found >= 9


def test_overlapping_atoms_are_not_flung_out_of_their_cluster():
    def energy(x):
        offsets = x.reshape(-1, 1, 3) - x.reshape(-1, 3)
        squares = np.sum(offsets**2, axis=2) + np.diag(np.full(len(offsets), np.inf))
        slopes = 24 * squares**-4 - 48 * squares**-7
        return 2 * np.sum(squares**-6 - squares**-3), np.einsum(
            "ij,ijk->ik", slopes, offsets
        ).ravel()

    for x0 in np.random.default_rng(0).uniform(-1, 1, (10, 30)):
        assert np.ptp(solve(energy, x0, True, "Monotone").x.reshape(-1, 3), axis=0).max() < 6


@pytest.mark.parametrize("weight", [1, 100])
def test_a_steep_start_of_an_ordinary_fit_takes_no_more_steps_than_bfgs(weight):
    t = np.linspace(0, 10, 64)
    y = 120 * np.exp(-((t - 5) ** 2)) + 10 + np.random.default_rng(0).normal(0, 3, 64)

    def misfit(p):
        return weight * np.sum((p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2)) + p[3] - y) ** 2)

    x0 = [125, 5.1, 1.5, 3]
    assert solve(misfit, x0, None, "Monotone").nit <= minimize(misfit, x0, jac="cs").nit


def test_stand_ins_for_a_failed_start_do_not_pile_up_on_a_bound():
    seen = []

    def fun(x):
        seen.append(x[0])
        return np.nan

    solve(fun, [1.0], bounds=[(0, None)], mode="global", maxfev=100)
    assert len(seen) > 50
    assert min(seen) > 0
