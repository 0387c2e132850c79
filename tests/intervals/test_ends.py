"""Each way in which an interval can end, beside a formula or a root that SciPy finds."""

import numpy as np
import pytest
from fitting import SIGMA, START, T, Y, by_scipy, decay, fit, in_form
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from scipy.optimize import LinearConstraint, OptimizeResult, OptimizeWarning
from support import at_least_0, equal_to_0, quadratic

from scipy_nmls import SumOfSquares, intervals

ONE_SIGMA, TWO_SIGMA = special.erf(np.array([1, 2]) / np.sqrt(2))


def find(fun, x0, level=ONE_SIGMA, of=None, options=None, **problem):
    result = fit(fun, x0, **problem, **options or {})
    return intervals(fun, result, level=level, of=of, options=options, **problem)


def assert_ends(found, lower, upper, status="level"):
    """To 1% of their distance from the value."""
    for ends, right in ((found.lower, lower), (found.upper, upper)):
        assert_allclose(ends - found.value, right - found.value, rtol=0.01, atol=1e-300)
    assert (found.status == status).all(), found


def roots(rise, lowest, centre, highest):
    return optimize.brentq(rise, lowest, centre), optimize.brentq(rise, centre, highest)


@pytest.mark.parametrize("level", [0.1, ONE_SIGMA, 0.95, 1 - 1e-6])
@pytest.mark.parametrize("has_jac", [False, True])
def test_a_quadratic_gives_multiples_of_the_standard_errors(level, has_jac):
    fun, jac, A, b = quadratic(5, 1e4)
    found = find(fun, np.zeros(5), level, jac=jac if has_jac else None)
    x, half = (
        np.linalg.solve(A, b),
        stats.norm.isf((1 - level) / 2) * np.diag(np.linalg.inv(A)) ** 0.5,
    )
    assert_ends(found, x - half, x + half)
    assert found.threshold == pytest.approx(stats.chi2.ppf(level, 1) / 2)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("count", [1, 3, 1000])
def test_the_mean_of_a_count_is_lopsided_in_any_unit(unit, count):
    def fun(x):
        return x[0] / unit - count * np.log(x[0] / unit)

    def rise(mean):
        return mean - count - count * np.log(mean / count) - 2

    found = find(fun, [2 * count * unit], TWO_SIGMA)
    assert_ends(found, *unit * np.array(roots(rise, 1e-9, count, 1e4)))


def decay_profile(i, value):
    free = np.arange(3) != i
    start = by_scipy(decay).x[free]
    return by_scipy(lambda z: decay(np.insert(z, i, value)), start).cost


@pytest.mark.parametrize("form", ["differences", "jac", "pair", "sparse", "operator", "pattern"])
def test_each_form_of_residuals(form):
    best = by_scipy(decay)
    found = find(in_form(form, decay), START, TWO_SIGMA)
    assert (found.status == "level").all()
    for i in range(3):
        for end in found.lower[i], found.upper[i]:
            assert decay_profile(i, end) - best.cost == pytest.approx(2, rel=0.02)
        for value, rise in found.profiles[i]:
            assert decay_profile(i, value) - best.cost == pytest.approx(rise, abs=0.02)


def test_an_unknown_noise_gives_students_t():
    """Points of no weight, and fixed variables, use no degree of freedom."""
    t, y, weights = T[:9], Y[:9], np.arange(9) < 6
    fun = SumOfSquares(lambda p: weights * (p[0] * t + p[1] + p[2] - y))
    bounds = [(None, None), (None, None), (0, 0)]
    result = fit(fun, [0, 0, 0], bounds=bounds)
    found = intervals(fun, result, bounds=bounds, of=[0, 1], level=0.9, absolute_sigma=False)
    line = stats.linregress(t[:6], y[:6])
    x = np.array([line.slope, line.intercept])
    half = stats.t.ppf(0.95, 4) * np.array([line.stderr, line.intercept_stderr])
    assert_ends(found, x - half, x + half)


def test_a_band_of_a_nonlinear_model():
    """A value of the curve is made a variable, in place of the floor."""
    grid = np.array([0.0, 1.0, 8.0])
    found = find(
        SumOfSquares(decay), START, TWO_SIGMA, lambda p: p[0] * np.exp(-p[1] * grid) + p[2]
    )
    best = by_scipy(decay)
    for t, *ends in zip(grid, found.lower, found.upper, strict=True):
        for end in ends:

            def held(z, t=t, end=end):
                return (z[0] * (np.exp(-z[1] * T) - np.exp(-z[1] * t)) + end - Y) / SIGMA

            assert by_scipy(held, best.x[:2]).cost - best.cost == pytest.approx(2, rel=0.02)


def gaussian(x):
    return np.sum((x - [1, 3]) ** 2) / 2


@pytest.mark.parametrize(
    ("of", "lower", "upper"),
    [
        (lambda x: np.exp(5 * x[0]), 1, np.exp(10)),
        (lambda x: 1 / x[1], 1 / 4, 1 / 2),
        (lambda x: 1e12 + x[0] + x[1], 1e12 + 4 - 2**0.5, 1e12 + 4 + 2**0.5),
        (lambda x: x[0] / x[1], 0, 3 / 4),  # Fieller's interval
        (lambda x: np.hypot(*x), 10**0.5 - 1, 10**0.5 + 1),
    ],
)
def test_functions_of_the_variables(of, lower, upper):
    assert_ends(find(gaussian, [0, 0], of=of), lower, upper)


@pytest.mark.parametrize("centre", [-2, 0, 0.5])
def test_a_bound_ends_an_interval_and_a_minimum_may_be_on_it(centre):
    found = find(lambda x: (x[0] - centre) ** 2 / 2, [1], bounds=[(0, None)])
    assert_ends(found, 0, centre + np.hypot(1, min(centre, 0)), [["bound", "level"]])


def test_a_bound_on_another_variable_bends_the_profile():
    found = find(lambda x: ((x[0] - x[1]) ** 2 + x[1] ** 2) / 2, [1, 1], bounds=[(-9, 9), (0, 9)])
    assert_ends(
        found, np.array([-1, 0]), np.array([2**0.5, 1]), [["level"] * 2, ["bound", "level"]]
    )


@pytest.mark.parametrize(
    "constraint", [LinearConstraint([1, 1, 1], 1, 1), equal_to_0(lambda p: p.sum() - 1)]
)
def test_shares_that_add_up_to_1_are_binomial(constraint):
    counts = np.array([2, 7, 21])
    found = find(
        lambda p: -counts @ np.log(p),
        [0.3, 0.3, 0.4],
        bounds=[(1e-9, 1)] * 3,
        constraints=constraint,
    )

    def ends(k):
        top = stats.binom.logpmf(k, 30, k / 30)
        return roots(lambda p: top - stats.binom.logpmf(k, 30, p) - 0.5, 1e-9, k / 30, 1 - 1e-9)

    assert_ends(found, *np.transpose([ends(k) for k in counts]))


def test_a_constraint_ends_an_interval():
    found = find(gaussian, [0, 0], of=[0], constraints=at_least_0(lambda x: 1.5**2 - x[0] ** 2))
    assert_ends(found, 0, 1.5, [["level", "bound"]])


def test_a_fixed_variable():
    found = find(gaussian, [0, 2], bounds=[(None, None), (2, 2)])
    assert_ends(found, np.array([0, 2]), np.array([2, 2]), [["level"] * 2, ["bound"] * 2])


def test_a_profile_that_levels_off_is_open():
    found = find(lambda x: 0.4 * np.expm1(-x[0]) ** 2, [0.3])
    assert found.upper == np.inf and found.status.tolist() == [["level", "open"]]
    assert found.lower == pytest.approx(-np.log1p(1.25**0.5), rel=0.01)


def test_a_profile_that_rises_slowly_is_not_open():
    found = find(lambda x: np.log1p(x[0] ** 2) / 30, [0.3])
    assert_ends(found, -(np.expm1(15) ** 0.5), np.expm1(15) ** 0.5)


@pytest.mark.parametrize("as_sum", [False, True])
def test_undetermined_variables_are_open_and_their_sum_is_not(as_sum):
    def residuals(x):
        return np.array([x[0] + x[1] - 2, x[2] - 1, 1])

    fun = (lambda x: np.sum(residuals(x) ** 2) / 2) if as_sum else SumOfSquares(residuals)
    found = find(fun, [0.5, 0.2, 0, 7])
    assert found.status[:, 0].tolist() == ["open", "open", "level", "open"]
    assert_allclose(found.lower, [-np.inf, -np.inf, 0, -np.inf], atol=0.01)
    assert_allclose(found.upper, [np.inf, np.inf, 2, np.inf], atol=0.01)
    assert_ends(find(fun, [0.5, 0.2, 0, 7], of=lambda x: x[0] + x[1]), 1, 3)


@pytest.mark.parametrize("beyond", [np.nan, np.inf, ValueError])
def test_the_edge_of_the_domain(beyond):
    def fun(x):
        if x[0] < 0.5 and beyond is ValueError:
            raise ValueError("math domain error")
        return beyond if x[0] < 0.5 else gaussian(x)

    status = [["edge", "level"], ["level", "level"]]
    assert_ends(find(fun, [1.1, 3.1]), np.array([0.5, 2]), np.array([2, 4]), status)


def test_a_profile_slides_along_the_edge_of_another_variable():
    def fun(x):
        return np.nan if x[1] < -0.1 else ((x[0] - x[1]) ** 2 + x[1] ** 2) / 2

    for x0 in np.random.default_rng(0).uniform(0, 1, (20, 2)):
        assert_ends(find(fun, x0, of=[0]), -0.1 - 0.99**0.5, 2**0.5)


def test_a_jump():
    found = find(lambda x: gaussian(x) + 9 * (x[0] > 1.3), [0, 0], of=[0])
    assert_ends(found, 0, 1.3, [["level", "jump"]])


def test_a_steep_wall_is_no_jump():
    found = find(lambda x: gaussian(x) + np.exp(300 * (x[0] - 1.3)), [0, 0], of=[0])
    upper = optimize.brentq(lambda v: (v - 1) ** 2 / 2 + np.exp(300 * (v - 1.3)) - 0.5, 1, 1.4)
    assert_ends(found, 0, upper)


def test_an_end_that_no_run_can_show_is_nan():
    """An edge across both variables stops each run short of the profile."""
    for x0 in np.random.default_rng(0).uniform(0, 1, (20, 2)):
        found = find(lambda x: np.nan if x[0] + x[1] > 4.5 else gaussian(x), x0, of=[0])
        assert found.status.tolist() == [["level", "not found"]] and np.isnan(found.upper)


def test_an_angle_passes_its_seam_or_is_open():
    def fun(x):
        assert np.all((x >= 0) & (x <= 2 * np.pi))
        return -2 * np.cos(x[0] - 0.1) - 0.2 * np.cos(x[1] - 3)

    found = find(fun, [1, 2], bounds=[(0, 2 * np.pi)] * 2, options={"periodic": [0, 1]})
    half = np.array([np.arccos(0.75), np.inf])
    assert_ends(found, 0.1 - half, 0.1 + half, [["level"] * 2, ["open"] * 2])


def test_a_noisy_objective():
    rng = np.random.default_rng(0)
    found = find(lambda x: 50 + gaussian(x) + 1e-7 * rng.normal(), [0, 0])
    assert_ends(found, np.array([0, 2]), np.array([2, 4]))


@pytest.mark.parametrize("x0", [-0.9, 0.5], ids=["a higher minimum", "no minimum"])
def test_a_lower_minimum_is_handed_over_and_the_intervals_are_about_it(x0):
    def well(v):
        return 0.3 * (v**2 - 1) ** 2 - 0.2 * v

    def fun(x):
        return well(x[0]) + (x[1] - x[0]) ** 2

    result = fit(fun, [x0, x0]) if x0 < 0 else OptimizeResult(x=[x0, x0])
    with pytest.warns(OptimizeWarning, match="lower point"):
        found = intervals(fun, result, of=[0], level=0.6)
    best = optimize.minimize_scalar(well, (0.5, 1, 2))
    assert found.better.success and found.better.fun == pytest.approx(best.fun, abs=1e-4)
    assert_ends(found, *roots(lambda v: well(v) - best.fun - found.threshold, 0, best.x, 3))
    assert "`better`" in str(found)


@pytest.mark.parametrize("bound", [1e2, 1e6])
def test_a_profile_that_levels_off_ends_at_a_far_bound(bound):
    def shallow(x):
        return 0.3 * (1 - np.exp(-((x[0] - 1) ** 2)))  # never as high as the level, 0.5

    found = find(shallow, [1.2], bounds=[(-bound, bound)])
    assert (found.lower[0], found.upper[0]) == (-bound, bound)


def test_a_quantity_that_is_stationary_at_the_minimum_has_a_width():
    found = find(lambda x: x @ x / 2, [0.0, 0.0], of=lambda x: (x[0] - x[1]) ** 2)
    assert_allclose(found.upper, 2, rtol=1e-2)  # x0 - x1 has the variance 2


@pytest.mark.parametrize("sign", [1, -1])
def test_a_quantity_that_is_flat_near_the_minimum_has_a_width(sign):
    found = find(lambda x: x @ x / 2, [0.0, 0.0], of=lambda x: max(sign * (x[0] - x[1]) - 0.5, 0))
    assert_allclose([found.lower[0], found.upper[0]], [0, np.sqrt(2) - 0.5], atol=0.01)


def test_a_constraint_gives_a_degree_of_freedom_back():
    y = np.array([1.1, 0.8, 1.3, 0.9])
    objective = SumOfSquares(lambda p: p[[0, 1, 2, 0]] - y)
    equal = LinearConstraint([[1, -1, 0], [0, 1, -1]], 0, 0)
    result = fit(objective, np.ones(3), constraints=equal)
    found = intervals(objective, result, level=0.95, constraints=equal, absolute_sigma=False)
    assert_ends(found, *stats.t.interval(0.95, 3, y.mean(), stats.sem(y)))
