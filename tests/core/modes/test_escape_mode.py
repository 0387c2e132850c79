"""The default mode, beside SciPy's BFGS."""

import math
from itertools import groupby

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning, brentq, minimize, rosen, rosen_der
from support import (
    Recorded,
    bowl,
    bowl_jac,
    each_quasi_newton,
    each_rule,
    ripples,
    ripples_jac,
    solve,
)

STARTS = np.random.default_rng(0).uniform(-6, 6, (40, 3))


@each_rule
@each_quasi_newton
@pytest.mark.parametrize("jac", [rosen_der, None])
def test_rosenbrock(rule, direction, jac):
    result = solve(rosen, [-1.2, 1], jac, rule, direction=direction)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


def test_it_often_ends_below_its_own_descent_and_never_above():
    ours = np.array([solve(ripples, x0, ripples_jac).fun for x0 in STARTS])
    plain = np.array([solve(ripples, x0, ripples_jac, "Monotone").fun for x0 in STARTS])
    assert np.all(ours <= plain + 1e-8)
    assert np.mean(ours < plain - 1e-3) > 0.3


def test_the_descent_finds_the_minimum_of_bfgs_in_as_few_calls():
    ours = [solve(ripples, x0, ripples_jac, "Monotone", confirm=False) for x0 in STARTS]
    theirs = [minimize(ripples, x0, jac=ripples_jac, method="BFGS") for x0 in STARTS]
    assert np.mean([abs(a.fun - b.fun) < 1e-6 for a, b in zip(ours, theirs, strict=True)]) > 0.85
    assert sum(run.nfev for run in ours) <= 1.1 * sum(run.nfev for run in theirs)


def test_the_phases_come_in_order_and_only_exploring_and_hops_climb():
    trace = solve(ripples, STARTS[0], ripples_jac, trace=True).trace
    phases = [phase for phase, _ in groupby(trace["phase"])]
    assert phases[:4] == ["descend", "explore", "polish", "hop"]
    assert set(phases[4:]) <= {"hop", "polish"}
    rises = np.diff(trace["f"]) > 1e-9
    assert set(trace["phase"][1:][rises & (trace["phase"][1:] == trace["phase"][:-1])]) <= {
        "explore",
        "hop",
    }
    np.testing.assert_allclose(trace["best_f"], np.minimum.accumulate(trace["f"]), atol=1e-8)


def test_the_first_exploration_is_algorithm_1():
    escape = solve(ripples, STARTS[1], ripples_jac, trace=True).trace
    paper = solve(ripples, STARTS[1], ripples_jac, mode="paper", trace=True).trace
    np.testing.assert_array_equal(escape["f"][escape["phase"] == "explore"][:10], paper["f"][:10])


def test_it_takes_about_five_times_the_calls_of_bfgs():
    ours = [solve(ripples, x0, ripples_jac) for x0 in STARTS]
    theirs = [minimize(ripples, x0, jac=ripples_jac, method="BFGS") for x0 in STARTS]
    ratios = [(a.nfev + a.njev) / (b.nfev + b.njev) for a, b in zip(ours, theirs, strict=True)]
    assert 3 < np.median(ratios) < 5.5


def test_its_hops_do_not_depend_on_rng():
    first, second = (solve(ripples, STARTS[0], ripples_jac, rng=k, trace=True) for k in (1, 2))
    assert "hop" in first.trace["phase"]
    np.testing.assert_array_equal(first.trace["f"], second.trace["f"])


def test_bounds_show_it_where_to_look():
    """No slope leads from the well at the start to the deeper one."""

    def wells(x):
        return -1 / (1 + rosen(x)) - 2 * np.exp(-np.sum((x - 80) ** 2) / 200)

    np.testing.assert_allclose(solve(wells, [0.2, 0.2]).x, 1, atol=1e-3)
    np.testing.assert_allclose(solve(wells, [0.2, 0.2], bounds=[(0, 100)]).x, 80, atol=1e-3)


def test_a_run_cut_short_is_a_prefix_of_the_whole():
    whole = solve(ripples, STARTS[2], ripples_jac, return_all=True)
    for maxiter in range(whole.nit):
        part = solve(ripples, STARTS[2], ripples_jac, return_all=True, maxiter=maxiter)
        np.testing.assert_array_equal(part.allvecs, whole.allvecs[: maxiter + 1])


def test_a_limit_after_the_descent_is_still_a_success():
    nit = solve(rosen, [-1.2, 1], rosen_der, "Monotone").nit
    assert solve(rosen, [-1.2, 1], rosen_der, maxiter=nit + 3).success
    assert not solve(rosen, [-1.2, 1], rosen_der, maxiter=nit - 3).success


def test_a_start_that_meets_a_given_tolerance_is_the_answer():
    result = solve(rosen, [1, 1], rosen_der, gtol=1e-5)
    assert (result.success, result.nit, result.nfev) == (True, 0, 1)


@pytest.mark.parametrize("jac", [ripples_jac, None])
def test_a_start_at_a_poor_minimum_gets_a_search(jac):
    poor = minimize(ripples, [3.5, -1.5], jac=ripples_jac, tol=1e-12)
    result = solve(ripples, poor.x, jac, bounds=[(-5, 5)] * 2)
    assert result.success and result.fun < poor.fun - 1


def test_a_start_at_the_lowest_minimum_is_returned_as_it_is():
    result = solve(rosen, [1, 1], rosen_der)
    assert result.success and result.x.tolist() == [1, 1]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_minimum_is_not_given_up_for_a_pole():
    def fun(x):
        return (x[0] - 2) ** 2 + 2.25 / x[0]

    def jac(x):
        return 2 * (x - 2) - 2.25 / x**2

    recorded = Recorded(fun)
    result = solve(recorded, [4.5], jac)
    assert min(map(fun, recorded.points)) < result.fun - 1
    assert (result.success, "pole" in result.message) == (True, True)
    assert result.x[0] == pytest.approx(brentq(jac, 1, 4))


def test_a_step_as_long_as_the_gradient_may_overflow():
    result = solve(lambda x: math.cosh(x[0]), [10.0], lambda x: [math.sinh(x[0])])
    assert result.success
    assert abs(result.x[0]) < 1e-4
    assert result.nfail > 0


def test_exploring_may_leave_the_domain():
    result = solve(lambda x: 100 * (x[0] - 30) ** 2 + math.sqrt(x[0]), [31.0])
    assert result.success
    assert result.x[0] == pytest.approx(30, abs=1e-3)


@pytest.mark.filterwarnings("error")
def test_exploring_raises_no_floating_point_warning_and_restores_the_state():
    before, fun = np.geterr(), Recorded(lambda x: 100 * (x[0] - 30) ** 2 + np.sqrt(x[0]))
    assert solve(fun, [31.0]).success
    assert np.min(fun.points) < 0
    assert np.geterr() == before


def failing_after(calls, error):
    def fun(x):
        if counter.calls > calls:
            raise error
        return bowl(x) + 1

    counter = Recorded(fun)
    return counter


@pytest.mark.parametrize("error", [ValueError, ZeroDivisionError, np.linalg.LinAlgError])
def test_arithmetic_errors_are_forgiven_only_after_the_descent(error):
    descent = solve(failing_after(np.inf, None), [0, 1], rule="Monotone", confirm=False).nfev
    fun = failing_after(descent, error("no such file"))
    with pytest.warns(OptimizeWarning, match="nearly every call raised.*no such file"):
        result = solve(fun, [0, 1], confirm=False)
    assert (result.success, result.nfail) == (True, fun.calls - descent)
    for calls, mode in [(descent - 1, "escape"), (3, "paper")]:
        with pytest.raises(error):
            solve(failing_after(calls, error), [0, 1], mode=mode, confirm=False)


@pytest.mark.filterwarnings("ignore:After the first descent")
def test_a_point_that_errors_keep_from_being_checked_is_no_success():
    plain = solve(failing_after(np.inf, None), [0, 1], bowl_jac, "Monotone", trace=True)
    assert solve(failing_after(plain.nfev, ValueError), [0, 1], bowl_jac).success
    assert not solve(failing_after(plain.trace["nfev"][-1], ValueError), [0, 1], bowl_jac).success


@pytest.mark.parametrize("error", [KeyError("k"), StopIteration(), TypeError("t")])
def test_other_errors_reach_the_caller_unchanged(error):
    descent = solve(failing_after(np.inf, None), [0, 1], rule="Monotone").nfev
    with pytest.raises(type(error)) as caught:
        solve(failing_after(descent, error), [0, 1])
    assert caught.value is error


def test_a_malformed_value_is_never_forgiven():
    descent = solve(bowl, [0, 1], rule="Monotone").nfev
    fun = Recorded(lambda x: bowl(x) if fun.calls <= descent else x)
    with pytest.raises(ValueError, match="scalar"):
        solve(fun, [0, 1])


def test_hess_inv_belongs_to_the_best_point_after_an_early_stop():
    for x0 in STARTS:
        plain = solve(ripples, x0, ripples_jac, "Monotone")
        result = solve(ripples, x0, ripples_jac, ftarget=plain.fun - 1)
        assert np.array_equal(result.hess_inv, plain.hess_inv) == (result.fun > plain.fun - 1e-6)


def test_no_message_recommends_the_mode_that_is_in_use():
    def fun(x):
        return abs(x[0]) / 2 + np.sin(3 * x[0]) ** 2

    results = [solve(fun, [x0]) for x0 in np.linspace(-4, 4, 81)]
    assert np.mean([result.success for result in results]) > 0.9
    assert any("lies at a kink" in result.message for result in results)
    assert not any("escape" in result.message for result in results)
