"""The arguments and the results of `curve_fit`, beside SciPy's."""

import inspect

import numpy as np
import pytest
from fitting import NOISE, START, T, Y, assert_same_fit, counted, decay_curve
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import OptimizeWarning

import scipy_nmls
from scipy_nmls import Monotone, curve_fit

COVARIANCE = 0.01 * 0.6 ** abs(np.subtract.outer(np.arange(50), np.arange(50)))


def jacobian(t, height, rate, floor):
    return np.c_[np.exp(-rate * t), -height * t * np.exp(-rate * t), np.ones_like(t)]


@pytest.mark.parametrize("name", ["curve_fit", "least_squares"])
def test_scipys_arguments_come_in_scipys_order(name):
    ours, theirs = (inspect.signature(getattr(m, name)).parameters for m in (scipy_nmls, optimize))
    assert [argument for argument in ours if argument in theirs] == list(theirs)


@pytest.mark.parametrize("p0", [None, START])
@pytest.mark.parametrize("jac", [None, jacobian])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"sigma": 0.02 + 0.01 * T},
        {"sigma": 0.02 + 0.01 * T, "absolute_sigma": True},
        {"sigma": COVARIANCE},
        {"bounds": (0, 10)},
        {"method": "trf", "loss": "soft_l1", "f_scale": 0.1, "ftol": 1e-14},
        {"method": "dogbox", "x_scale": "jac", "tr_solver": "exact"},
        {"method": "lm", "factor": 10, "epsfcn": 1e-12, "maxfev": 5000},
    ],
)
def test_the_fit_is_scipys(keywords, jac, p0):
    ours = curve_fit(decay_curve, T, Y, p0, jac=jac, **keywords)
    assert_same_fit(ours, optimize.curve_fit(decay_curve, T, Y, [3, 0.7, 0.5], **keywords))


def test_one_sigma_serves_all_points():
    J = jacobian(T, *curve_fit(decay_curve, T, Y)[0])
    pcov = curve_fit(decay_curve, T, Y, sigma=0.5, absolute_sigma=True)[1]
    assert_allclose(pcov, 0.25 * np.linalg.inv(J.T @ J), rtol=1e-4)


def test_a_jacobian_by_columns():
    ours = curve_fit(decay_curve, T, Y, START, jac=lambda *a: jacobian(*a).T, col_deriv=True)
    assert_same_fit(ours, optimize.curve_fit(decay_curve, T, Y, START))


@pytest.mark.parametrize("p0", [None, START])
def test_full_output(p0):
    model, calls = counted(decay_curve)
    popt, _, info, message, code = curve_fit(model, T, Y, p0, full_output=True)
    assert (info["nfev"], code, message) == (len(calls), 1, info["result"].message)
    assert_allclose(info["fvec"], decay_curve(T, *popt) - Y)
    assert info["objective"](popt) == pytest.approx(info["fvec"] @ info["fvec"] / 2)
    R, J = np.triu(info["fjac"].T[:3]), jacobian(T, *popt)[:, info["ipvt"]]
    assert_allclose(R.T @ R, J.T @ J, rtol=1e-5)


def test_a_held_parameter_uses_no_degree_of_freedom():
    popt, pcov = curve_fit(decay_curve, T, Y, bounds=([0, 0, 0.5], [9, 9, 0.5]))
    theirs = optimize.curve_fit(lambda t, a, k: decay_curve(t, a, k, 0.5), T, Y)
    assert_same_fit((popt[:2], pcov[:2, :2]), theirs)
    assert popt[2] == 0.5
    assert not pcov[2].any()


def test_one_warning_names_what_has_no_variance_and_the_rest_keep_theirs():
    def model(t, gain, height, rate, floor):
        return decay_curve(t, gain * height, rate, floor)

    bounds = ([-np.inf] * 3 + [0.7], np.inf)
    with pytest.warns(OptimizeWarning, match="is inf: gain, height.*is NaN: floor") as caught:
        _, pcov = curve_fit(model, T, Y, sigma=0.05, absolute_sigma=True, bounds=bounds)
    _, theirs = optimize.curve_fit(
        lambda t, a, k: decay_curve(t, a, k, 0.7), T, Y, None, np.full(50, 0.05), True
    )
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert_allclose(np.diag(pcov), [np.inf, np.inf, theirs[1, 1], np.nan], rtol=1e-3)


def test_as_many_points_as_parameters_leave_the_noise_unknown():
    with pytest.warns(OptimizeWarning, match="no more points than parameters"):
        popt, pcov = curve_fit(lambda x, a, b: a + b * x, [0, 1], [2, 5])
    assert_allclose(popt, [2, 3])
    assert np.isinf(pcov).all()


def test_a_covariance_that_was_not_checked_says_so():
    with pytest.warns(OptimizeWarning, match="unchecked"):
        ours = curve_fit(decay_curve, T, Y, START, method=Monotone, options={"confirm": False})
    assert_same_fit(ours, optimize.curve_fit(decay_curve, T, Y, START))


@pytest.mark.parametrize("p0", [None, START])
@pytest.mark.parametrize("limit", [1, 3, 10])
def test_a_fit_that_runs_out_raises_with_its_best_point(p0, limit):
    model, calls = counted(decay_curve)
    with pytest.raises(RuntimeError, match=r"Optimal parameters not found.*maxfev") as caught:
        curve_fit(model, T, Y, p0, maxfev=limit)
    assert caught.value.result.nfev == len(calls) <= limit
    assert tuple(caught.value.result.x) in calls


@pytest.mark.parametrize(
    ("keywords", "kind", "words"),
    [
        ({"f": None}, TypeError, "callable"),
        ({"f": lambda t, *p: t}, ValueError, "number of fit parameters"),
        ({"f": lambda t, a: None}, TypeError, "return"),
        ({"f": lambda t, a: a * t[1:]}, ValueError, r"shape \(49,\)"),
        ({"f": lambda t, a: 1j * a * t}, ValueError, "complex"),
        ({"p0": [1, np.nan, 1]}, ValueError, "p0"),
        ({"p0": START, "bounds": (0.5, 2)}, ValueError, r"p0\[2\] is 0"),
        ({"bounds": [(0, 1)] * 3}, ValueError, r"\(lower, upper\)"),
        ({"bounds": (0, 9), "method": "lm"}, ValueError, "no bounds"),
        ({"method": "BFGS"}, ValueError, "`method`"),
        ({"jac": "exact"}, ValueError, "`jac`"),
        ({"maxtime": 1}, TypeError, "`options`"),
        ({"args": (1,)}, ValueError, "partial"),
        ({"xdata": T[:2], "ydata": NOISE[:2]}, TypeError, "must not exceed"),
    ],
)
def test_bad_arguments(keywords, kind, words):
    with pytest.raises(kind, match=words):
        curve_fit(**{"f": decay_curve, "xdata": T, "ydata": Y} | keywords)


@pytest.mark.parametrize("options", [{"maxfev": 0}, {"maxiter": -1}, {"maxtime": -1}])
def test_a_search_checks_its_options(options):
    with pytest.raises(ValueError, match=f"`{next(iter(options))}` must .*; got -?[01]"):
        curve_fit(decay_curve, T, Y, options=options)


def test_constraints_are_no_option():
    row = {"type": "ineq", "fun": lambda p: p[0]}
    with pytest.warns(OptimizeWarning, match="Unknown solver options: constraints"):
        curve_fit(decay_curve, T, Y, START, options={"constraints": row})
