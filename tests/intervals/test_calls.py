"""The arguments of `intervals`, its limits, its table and its pictures."""

import pickle

import numpy as np
import pytest
from fitting import START, T, Y, decay, decay_curve, fit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.optimize import OptimizeResult
from support import Recorded, quadratic

from scipy_nmls import SumOfSquares, curve_fit, intervals, jit, plot

SQUARES = SumOfSquares(decay)


def cost(p):
    return np.sum(decay(p) ** 2, axis=-1) / 2


@pytest.fixture(scope="module")
def result():
    return fit(SQUARES)


@pytest.fixture(scope="module")
def usual(result):
    return intervals(SQUARES, result)


def assert_close(found, usual):
    for ours, right in ((found.lower, usual.lower), (found.upper, usual.upper)):
        assert_allclose(ours - usual.value, right - usual.value, rtol=0.01)


@pytest.mark.parametrize("method", ["BFGS", "Nelder-Mead", "SLSQP", "trust-constr"])
def test_a_result_of_scipys_minimize(usual, method):
    assert_close(intervals(cost, optimize.minimize(cost, [3, 0.7, 0.5], method=method)), usual)


def test_a_result_of_least_squares_or_curve_fit(usual):
    assert_close(intervals(SQUARES, optimize.least_squares(decay, START)), usual)
    info = curve_fit(decay_curve, T, Y, sigma=0.05, full_output=True)[2]
    assert_close(intervals(info["objective"], info["result"]), usual)


def test_args_and_a_compiled_objective():
    pytest.importorskip("numba")
    fun = jit(lambda x, y: np.sum((x[0] - y) ** 2) / 2)
    found = intervals(fun, fit(fun, [0], args=(Y,)), args=(Y,))
    assert_allclose([*found.lower, *found.upper], Y.mean() + np.array([-1, 1]) / 50**0.5, 1e-3)


@pytest.mark.parametrize("of", [None, lambda p: p])
def test_workers_and_a_vectorized_objective(result, usual, of):
    batches = []

    def workers(function, points):
        batches.append(list(points))
        return map(function, batches[-1])

    def columns(p):
        return np.apply_along_axis(cost, 0, p)

    assert_close(intervals(cost, result, of=of, options={"workers": workers}), usual)
    assert max(map(len, batches)) > 1
    assert_close(intervals(columns, result, of=of, options={"vectorized": True}), usual)


def test_the_calls_are_counted_and_stay_within_the_bounds():
    fun, bounds = Recorded(cost), [(0, 3.01), (0.69, 9), (0, 9)]
    result = fit(cost, [1, 1, 0], bounds=bounds)
    assert intervals(fun, result, bounds=bounds, level=0.99).nfev == fun.calls
    assert_array_equal(np.clip(fun.points, *np.transpose(bounds)), fun.points)


def test_one_variable_of_many_takes_no_whole_hessian():
    fun, jac, A, _ = quadratic(400, 10)
    gradient = Recorded(jac)
    found = intervals(fun, fit(fun, np.zeros(400), jac=jac), jac=gradient, of=[-1])
    assert found.upper - found.value == pytest.approx(np.linalg.inv(A)[-1, -1] ** 0.5, rel=0.01)
    assert gradient.calls < 400 and found.names == ["x[399]"]


def assert_partly_finished(found, usual):
    finished = found.status == "level"
    assert finished.any() and set(found.status[~finished]) == {"unfinished"}
    expected = np.where(finished, np.c_[usual.lower, usual.upper], np.nan)
    assert_array_equal(np.c_[found.lower, found.upper], expected)


def test_a_limit_returns_the_finished_ends(result, usual):
    found = intervals(SQUARES, result, options={"maxfev": usual.nfev // 2})
    assert found.nfev <= usual.nfev // 2
    assert_partly_finished(found, usual)
    found = intervals(SQUARES, result, options={"maxtime": 1e-9})
    assert (found.status == "unfinished").all() and "both ends unfinished" in str(found)


def failing(error, calls):
    recorded = Recorded(decay)

    def residuals(p):
        if recorded.calls == calls:
            raise error
        return recorded(p)

    return SumOfSquares(residuals)


def test_ctrl_c_returns_the_finished_ends_and_an_error_carries_them(result, usual):
    assert_partly_finished(intervals(failing(KeyboardInterrupt, usual.nfev // 2), result), usual)
    with pytest.raises(OSError) as raised:
        intervals(failing(OSError, usual.nfev // 2), result)
    assert_partly_finished(raised.value.result, usual)


def test_disp_prints_each_end(result, capsys):
    found = intervals(SQUARES, result, of=[1], names=["rate"], options={"disp": True})
    lower, upper = capsys.readouterr().out.splitlines()
    assert lower.startswith("rate, lower end") and f"{found.upper[0]:.6g}" in upper


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        *(({"level": level}, ValueError, "`level`") for level in (0, 1, 95, np.nan, "0.9")),
        ({"of": [3]}, ValueError, "beyond the 3 variables"),
        ({"of": [0.5]}, TypeError, "list of indices"),
        ({"of": []}, TypeError, "list of indices"),
        ({"of": lambda p: None}, TypeError, "`return`"),
        ({"of": lambda p: np.nan}, ValueError, "finite"),
        ({"names": ["a", "b"]}, ValueError, "2 `names` for 3"),
        ({"absolute_sigma": False}, ValueError, "needs residuals"),
        ({"options": {"mode": "global"}}, ValueError, "option `mode`"),
        ({"bounds": [(0, 1)] * 3}, ValueError, "outside its `bounds`"),
        ({"fun": lambda p: 2 * cost(p)}, ValueError, "does not belong"),
        ({"fun": lambda p: np.nan}, ValueError, "does not belong"),
        ({"result": (np.ones(3), np.eye(3))}, TypeError, "full_output"),
    ],
)
def test_bad_arguments(result, keywords, error, words):
    with pytest.raises(error, match=words):
        intervals(**{"fun": cost, "result": result} | keywords)


def test_an_unknown_noise_needs_spare_residuals():
    fun = SumOfSquares(lambda x: x - 1)
    with pytest.raises(ValueError, match="more of them"):
        intervals(fun, OptimizeResult(x=[1.0, 1.0]), absolute_sigma=False)


@pytest.fixture(scope="module")
def mixed():
    def fun(x):
        return np.sum(((x[:3] - [1234.5678, 0.5, 2.5e-9]) / [0.02, 3, 4e-11]) ** 2) / 2

    bounds = [(None, None), (0, None), (None, None), (None, None), (2, 2)]
    result = OptimizeResult(x=[1234.5678, 0.5, 2.5e-9, 1, 2])
    return intervals(fun, result, bounds=bounds, names=["mass", "rate", "time", "unused", "held"])


def test_the_table(mixed):
    assert [line.split() for line in str(mixed).splitlines()] == [
        line.split()
        for line in """Profile-likelihood intervals at 68.27%
                    value     lower     upper    minus     plus
        mass     1234.568  1234.548  1234.588   -0.020   +0.020
        rate         0.50      0.00      3.50    -0.50    +3.00  lower end on a bound
        time    2.500e-09 2.460e-09 2.540e-09 -4.0e-11 +4.0e-11
        unused      1.000      -inf       inf                    both ends open
        held        2.000     2.000     2.000                    fixed""".splitlines()
    ]


def test_it_pickles(mixed):
    assert str(pickle.loads(pickle.dumps(mixed))) == str(mixed)


@pytest.fixture
def figure():
    return pytest.importorskip("matplotlib.figure").Figure()


def test_the_picture_of_profiles(figure, mixed):
    axes = plot.intervals(mixed, ax=figure.subplots(1, 5))
    lines = {line.get_label(): line.get_xydata().T for line in axes[0].lines}
    for x, rise in lines["profile"], lines["parabola"]:
        assert_allclose(rise, ((x - 1234.5678) / 0.02) ** 2 / 2, atol=0.01)
    assert [ax.get_xlabel() for ax in axes] == mixed.names
    assert axes[3].get_title("right") == "open"


def test_the_picture_of_a_band(figure, result):
    grid = T[::10]
    band = intervals(SQUARES, result, of=lambda p: decay_curve(grid, *p))
    ax = plot.intervals(band, grid, figure.subplots())
    drawn = {tuple(vertex) for vertex in ax.collections[0].get_paths()[0].vertices}
    assert drawn == {*zip(grid, band.lower, strict=True), *zip(grid, band.upper, strict=True)}
    with pytest.raises(ValueError, match="the band has 5"):
        plot.intervals(band, T, ax)
