"""Limits and tolerances."""

import time

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der
from support import Recorded, each_mode, ripples, ripples_jac, solve

import scipy_nmls

X0 = np.array([-1.2, 1.0])


@each_mode
@pytest.mark.parametrize("given", [True, False])
def test_maxfev_is_exact_and_the_result_belongs_together(mode, given):
    for maxfev in range(1, 130):
        fun, jac = Recorded(ripples), Recorded(ripples_jac) if given else None
        result = solve(fun, [4, -3], jac, mode=mode, maxfev=maxfev)
        assert result.nfev == fun.calls <= maxfev
        assert result.fun == ripples(result.x) <= ripples(np.array([4, -3]))
        if given:
            assert result.njev == jac.calls
        if given or maxfev > 2:
            np.testing.assert_allclose(result.jac, ripples_jac(result.x), atol=1e-5)


def test_maxfun_is_another_name_for_it():
    result = solve(lambda x: np.sum((x - 3) ** 4), np.arange(20.0), maxfun=5)
    assert result.status == 1
    assert result.nfev <= 5
    assert np.isnan(result.jac).all()


@each_mode
@pytest.mark.parametrize(("maxiter", "nit"), [(0, 0), (3.5, 4), (7, 7)])
def test_maxiter(mode, maxiter, nit):
    result = solve(rosen, X0, rosen_der, mode=mode, maxiter=maxiter)
    assert (result.nit, result.status, result.success) == (nit, 1, False)
    assert result.message.startswith("Maximum number of iterations has been exceeded.")


def test_a_default_limit_does_not_undercut_a_given_one():
    assert solve(rosen, X0, rosen_der, mode="paper", gtol=0).nit == 400
    assert solve(rosen, X0, rosen_der, mode="paper", gtol=0, maxfev=5000).nfev == 5000


@each_mode
def test_maxtime(mode):
    def slow(x):
        time.sleep(0.01)
        return rosen(x)

    result = solve(slow, X0, rosen_der, mode=mode, maxtime=0.05)
    assert (result.status, "maxtime" in result.message) == (1, True)
    assert result.nfev <= 6


@each_mode
def test_maxtime_holds_during_the_first_gradient(mode):
    def slow(x):
        time.sleep(0.01)
        return rosen(x)

    result = solve(slow, np.zeros(100), mode=mode, maxtime=0.05)
    assert (result.status, result.fun) == (1, 99)
    assert result.nfev <= 6


@each_mode
def test_ftarget(mode):
    result = solve(rosen, X0, rosen_der, mode=mode, ftarget=1, trace=True)
    assert result.success
    assert result.fun == result.trace["f"][-1] <= 1 < result.trace["f"][:-1].min()


@pytest.mark.parametrize("norm", [1, 2, 3, np.inf, -np.inf])
def test_gtol_in_each_norm(norm):
    trace = (
        result := solve(rosen, X0, rosen_der, "Monotone", gtol=0.01, norm=norm, trace=True)
    ).trace
    assert trace["grad_norm"][-1] == pytest.approx(np.linalg.norm(result.jac, norm))
    assert trace["grad_norm"][-1] <= 0.01 < trace["grad_norm"][:-1].min()


def test_tol_is_the_default_of_gtol():
    def nit(**arguments):
        return minimize(rosen, X0, jac=rosen_der, method=scipy_nmls.Monotone, **arguments).nit

    assert nit(tol=0.1) == nit(options={"gtol": 0.1}) < nit(tol=0.1, options={"gtol": 1e-9})


def test_xrtol_and_ftol_test_the_last_step():
    options = {"gtol": 0, "return_all": True}
    result = solve(rosen, X0, rosen_der, "Monotone", xrtol=1e-3, **options)
    assert result.success
    assert 0 < np.linalg.norm(result.x - result.allvecs[-2]) <= 1e-3 * np.linalg.norm(result.x)
    result = solve(rosen, X0, rosen_der, "Monotone", ftol=1e-4, **options)
    assert result.success
    assert 0 < rosen(result.allvecs[-2]) - result.fun <= 1e-4
