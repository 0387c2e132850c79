"""Batches of points, evaluated in turn or through the user's map."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import rosen
from support import Recorded, bowl, solve

X0 = np.array([-1.2, 1.0, 0.4])
each_scheme = pytest.mark.parametrize("diff", ["2-point", "3-point", "cs"])


@each_scheme
def test_workers_change_nothing(diff):
    used = []
    with ThreadPoolExecutor(2) as pool:

        def mapper(function, points):
            used.append(True)
            return pool.map(function, points)

        mapped = solve(rosen, X0, diff=diff, workers=mapper)
    plain = solve(rosen, X0, diff=diff)
    assert len(used) >= mapped.njev > 0
    assert (mapped.nfev, mapped.x.tolist()) == (plain.nfev, plain.x.tolist())


def test_a_count_of_workers_takes_a_lambda():
    pytest.importorskip("joblib")
    result = solve(lambda x: np.sum((x - 3) ** 2), [0, 0], rule="Monotone", workers=2)
    np.testing.assert_allclose(result.x, 3, atol=1e-6)


@pytest.mark.parametrize("workers", [None, map])
@pytest.mark.parametrize(
    ("diff", "shifts"), [("2-point", [0.25]), ("3-point", [0.25, -0.25]), ("cs", [0.25j])]
)
def test_each_probe_moves_one_free_variable(diff, shifts, workers):
    fun, x0 = Recorded(bowl), np.array([0.0, 1.0, 2.0])
    bounds = [(None, None), (1, 1), (None, None)]
    result = solve(fun, x0, bounds=bounds, diff=diff, eps=0.25, workers=workers, maxiter=0)
    probes = [x0 + shift * axis for axis in np.eye(3)[[0, 2]] for shift in shifts]
    np.testing.assert_array_equal(fun.points, [x0, *probes])
    assert result.nfev == fun.calls


@each_scheme
def test_a_search_with_errors_goes_alike_with_and_without_workers(diff):
    def fun(x):
        if np.real(x[0]) >= 3:
            raise ValueError("outside the domain")
        return np.sum(np.sin(3 * x) + 0.1 * x * x)

    options = {"mode": "global", "maxfev": 600, "bounds": [(-4, 4)] * 2, "diff": diff}
    plain, mapped = (Recorded(fun) for _ in range(2))
    results = (
        solve(plain, [-0.4, -0.6], **options),
        solve(mapped, [-0.4, -0.6], workers=map, **options),
    )
    np.testing.assert_array_equal(plain.points, mapped.points)
    failures = sum(np.real(x[0]) >= 3 for x in plain.points)
    assert failures > 0
    for result in results:
        assert result.nfev == plain.calls
        assert result.nfail == failures


@pytest.mark.parametrize("workers", [None, map])
def test_minus_infinity_at_a_probe_is_reported(workers):
    def fun(x):
        return -np.inf if 0 < x[0] < 1e-7 else -x[0] if x[0] <= 0 else 1.0

    result = solve(fun, [0.0], rule="Monotone", bounds=[(-1, 1)], workers=workers, maxfev=500)
    assert (result.status, "unbounded" in result.message) == (2, True)
