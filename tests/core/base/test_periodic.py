"""Variables whose bounds are one period."""

import fitting
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint
from support import Recorded, at_least_0, each_search, solve

import scipy_nmls
from scipy_nmls import SumOfSquares

TURN = 2 * np.pi
T = np.linspace(0, 5, 40)
BOUNDS = [(0, 5), (0, TURN)]


def misfit(phase, noise=0.0):
    y = 1.5 * np.cos(3 * T + phase) + noise * np.random.default_rng(0).normal(size=len(T))
    return lambda p: p[0] * np.cos(3 * T + p[1]) - y


def hills(x):
    """Two minima in a turn of x[1]. The lower is on the seam."""
    return (x[0] - 1) ** 2 - np.cos(x[1]) - np.cos(2 * x[1])


@each_search
@pytest.mark.parametrize("form", ["sum", "differences", "jac", "complex steps", "vectorized"])
def test_a_step_crosses_the_seam_but_no_call_does(search, form):
    residuals, options = Recorded(misfit(5.9)), {}
    fun = SumOfSquares(residuals, fitting.jacobian_of(misfit(5.9)) if form == "jac" else None)
    if form == "sum":
        fun = lambda p: np.sum(residuals(p) ** 2)  # noqa: E731
    if form == "complex steps":
        options = {"diff": "cs"}
    if form == "vectorized":
        fun = lambda P: np.array([np.sum(residuals(p) ** 2) for p in P.T])  # noqa: E731
        options = {"vectorized": True}
    result = solve(fun, [1, 0.5], bounds=BOUNDS, periodic=[1], return_all=True, **search, **options)
    assert result.success
    assert_allclose(result.x, [1.5, 5.9], rtol=1e-6)
    phases = np.real([*residuals.points, *result.allvecs])[:, 1]
    assert phases.min() >= 0 and phases.max() <= TURN


@each_search
@pytest.mark.parametrize("phase", [0, 1e-3, 3])
def test_the_seam_is_no_bound_for_the_errors(search, phase):
    residuals = misfit(phase, noise=0.01)
    expected = fitting.by_scipy(residuals, [1.5, phase])
    result = solve(SumOfSquares(residuals), [1, phase + 0.5], bounds=BOUNDS, periodic=1, **search)
    assert result.success and not result.active_mask.any()
    assert_allclose(result.x, expected.x % TURN, atol=1e-6)
    assert_allclose(result.stderr, fitting.errors_from(expected.jac), rtol=1e-3)


@each_search
def test_a_kink_on_the_seam_is_a_minimum(search):
    def fun(x):
        return (x[0] - 1) ** 2 + abs(np.sin(x[1] / 2))

    result = solve(fun, [2, 1], bounds=BOUNDS, periodic=[1], **search)
    assert result.success and result.fun < 1e-7


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("rows", [(), at_least_0(lambda x: 9 - x[0] - np.cos(x[1]))])
def test_a_start_outside_is_wrapped_and_not_clipped(fixed, rows):
    fun, bounds = Recorded(hills), [(1, 1) if fixed else (0, 5), (0, TURN)]
    result = solve(
        fun, [1, 3 - 1000 * TURN], None, "Monotone", bounds, periodic=[-1], constraints=rows
    )
    assert_allclose(fun.points[0], [1, 3])
    assert_allclose(result.x, [1, np.pi], rtol=1e-6)


def test_a_constraint_is_met_across_the_seam():
    row = Recorded(lambda x: -0.5 - np.sin(x[1]))
    fun = lambda x: (x[0] - 1) ** 2 - np.cos(x[1])  # noqa: E731
    result = solve(
        fun, [2, 0.3], None, "Monotone", BOUNDS, periodic=[1], constraints=at_least_0(row)
    )
    assert result.success
    assert_allclose(result.x, [1, TURN - np.pi / 6], rtol=1e-6)
    assert np.min(row.points) >= 0 and np.max(row.points) <= TURN


def test_equal_bounds_still_fix_a_periodic_variable():
    result = solve(hills, [2, 0], bounds=[(0, 5), (2, 2)], periodic=[1])
    assert_allclose(result.x, [1, 2], rtol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_xl_lists_no_copies(seed):
    options = {"periodic": [1]}
    searched = solve(hills, [2, 1], bounds=BOUNDS, mode="global", rng=seed, **options)
    restarted = scipy_nmls.multistart(
        hills, 30, method=scipy_nmls.Monotone, bounds=BOUNDS, options=options, rng=seed
    )
    for result in (searched, restarted):
        assert_allclose(result.funl, [-2, 0], atol=1e-9)
        assert result.xl.min() >= 0 and result.xl.max() <= TURN


def test_many_fits_cross_the_seam():
    phases = np.array([5.9, 0.2, 6.2])
    fun = SumOfSquares(lambda p, phase: misfit(phase)(p))
    result = scipy_nmls.minimize_many(
        fun, [1, 0.5 + TURN], phases, bounds=BOUNDS, options={"periodic": [1]}
    )
    assert_allclose(result.x[:, 1], phases, rtol=1e-6)


def test_a_checkpoint_knows_which_variables_are_periodic(tmp_path):
    call = {"bounds": BOUNDS, "checkpoint": tmp_path / "run"}
    first = solve(hills, [2, 1], periodic=[1], **call)
    assert solve(hills, [2, 1], periodic=[-1], **call).x.tolist() == first.x.tolist()
    with pytest.raises(ValueError, match="differs from this call in `periodic`"):
        solve(hills, [2, 1], **call)


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"bounds": None}, ValueError, r"x\[1\] is `periodic`, so it needs two finite bounds"),
        ({"bounds": [(0, 5), (0, None)]}, ValueError, "two finite bounds"),
        ({"periodic": [2]}, ValueError, "beyond the 2 variables"),
        ({"periodic": [False, True]}, TypeError, "integer indices"),
        ({"periodic": [1.5]}, TypeError, "integer indices"),
        ({"mode": "paper"}, ValueError, "published algorithm"),
        ({"constraints": LinearConstraint([1, 1], 0, 3)}, ValueError, "linear in it"),
    ],
)
def test_errors_name_the_cause(keywords, error, words):
    with pytest.raises(error, match=words):
        solve(hills, [2, 1], **{"bounds": BOUNDS, "periodic": [1]} | keywords)


@pytest.mark.parametrize(
    "call",
    [
        lambda method: method(hills, [2, 1]),
        lambda method: scipy_nmls.multistart(hills, [[2, 1]], method=method),
        lambda method: scipy_nmls.minimize_many(hills, [2, 1], [0], method=method),
    ],
)
def test_every_entry_point_checks_a_preset(call):
    with pytest.raises(ValueError, match="two finite bounds"):
        call(scipy_nmls.Monotone.with_options(periodic=[1]))
