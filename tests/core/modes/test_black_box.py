"""Global mode without a gradient, on functions where descents do not pay."""

import numpy as np
import pytest
from scipy.optimize import linprog, rosen
from scipy.stats import special_ortho_group
from support import Recorded, ripples, solve

each_seed = pytest.mark.parametrize("rng", range(3))
CENTRE = np.linspace(-2, 3, 6)
TURN = special_ortho_group.rvs(6, random_state=0)


def search(fun, n=6, bounds=((-5, 5),), **options):
    return solve(fun, np.full(n, 4.0), bounds=bounds, mode="global", **options)


def staircase(x):
    return np.sum(np.round(2 * (x - CENTRE)) ** 2)


@each_seed
def test_a_staircase_is_descended_to_its_lowest_step(rng):
    assert search(staircase, rng=rng, maxfev=2000).fun == 0


@each_seed
def test_a_narrow_turned_valley_of_steps_needs_the_covariance(rng):
    widths = np.geomspace(1, 1e3, 6)
    assert (
        search(lambda x: np.floor(np.sum((widths * (TURN @ (x - CENTRE))) ** 2)), rng=rng).fun == 0
    )


def test_without_a_covariance_each_variable_still_gets_its_own_scale():
    n = 250
    centre, widths = np.linspace(-2, 3, n), np.geomspace(1, 100, n)

    def terraces(x):
        return np.floor(widths * abs(x - centre)).sum()

    assert search(terraces, n, maxfev=60_000).fun < 0.01 * terraces(np.zeros(n))


@each_seed
@pytest.mark.parametrize("order", [1, np.inf])
def test_a_fit_with_kinks_is_confirmed_at_the_linear_programs_answer(order, rng):
    draws = np.random.default_rng(0)
    A = draws.normal(size=(30, 4))
    y = A @ [1, 2, -1, 0.5] + 0.3 * draws.laplace(size=30)
    slack = np.eye(30) if order == 1 else np.ones((30, 1))
    cost = np.r_[np.zeros(4), np.ones(slack.shape[1])]
    exact = linprog(cost, np.block([[A, -slack], [-A, -slack]]), np.r_[y, -y], bounds=(None, None))

    result = search(lambda x: np.linalg.norm(A @ x - y, order), 4, rng=rng)
    assert result.success
    assert result.fun == pytest.approx(exact.fun, rel=1e-5)


@each_seed
@pytest.mark.parametrize("sign", [1, -1])
def test_bounds_over_many_decades_are_searched_by_logarithms(sign, rng):
    best = sign * np.array([3e-7, 2e-3, 40.0])
    fun = Recorded(lambda x: ripples(1 + np.log10(x / best)))
    box = np.sort([sign * 1e-9, sign * 1e6])
    result = solve(fun, sign * np.ones(3), bounds=[box], mode="global", rng=rng)
    np.testing.assert_allclose(result.x, best, rtol=1e-4)
    assert box[0] <= np.min(fun.points) <= np.max(fun.points) <= box[1]


def test_the_first_descent_leaves_half_of_a_small_budget():
    assert solve(rosen, np.full(20, 4.0), rule="Monotone", bounds=[(-5, 5)]).nfev > 1000
    fun = Recorded(rosen)
    trace = search(fun, 20, maxfev=1000, trace=True).trace
    assert trace["nfev"][trace["phase"] == "descend"].max() < 550
    assert np.ptp(fun.points[550:700], axis=0).min() > 2


@pytest.mark.parametrize("calls", [150, 777, 2000])
def test_a_search_that_is_interrupted_returns_its_lowest_probe(calls):
    values = []

    def fun(x):
        if len(values) == calls:
            raise KeyboardInterrupt
        values.append(staircase(x))
        return values[-1]

    with pytest.raises(KeyboardInterrupt) as caught:
        search(fun, maxfev=10**6)
    result = caught.value.result
    assert result.fun == staircase(result.x) == min(values) < values[0] / 4


@each_seed
def test_a_limit_on_iterations_also_bounds_the_calls(rng):
    noise = np.random.default_rng(0)
    result = search(lambda x: staircase(x) + noise.normal(), rng=rng, maxiter=200)
    assert result.nfev < 200 * 20 * 7


def test_workers_take_whole_generations_and_change_nothing():
    sizes = []

    def mapper(function, points):
        points = list(points)
        sizes.append(len(points))
        return map(function, points)

    mapped, plain = (search(staircase, workers=workers) for workers in (mapper, None))
    assert (mapped.nfev, mapped.x.tolist()) == (plain.nfev, plain.x.tolist())
    assert max(sizes) > 20
    assert sum(sizes) > 0.7 * mapped.nfev


@each_seed
def test_populations_go_round_a_region_without_values(rng):
    def fun(x):
        return np.nan if x[0] < CENTRE[0] - 1 or x[1] + x[2] < -3 else staircase(x)

    assert search(fun, rng=rng).fun == 0
