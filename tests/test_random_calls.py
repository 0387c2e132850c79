"""Random options, limits and misbehaving functions: a valid result or a clear error."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import MODES, RULES, Recorded, assert_same, each_mode, ripples, ripples_jac, solve

import scipy_nmls

CHOICES = {
    "direction": ["bfgs", "lbfgs", "steepest"],
    "alpha0": [1e-300, 1e-3, 1e300],
    "beta": [1e-9, 0.9],
    "rho": [1e-9, 0.999],
    "maxcor": [1, 3],
    "gtol": [0, 1e-9, 1e-2],
    "norm": [1, 2, -np.inf],
    "xrtol": [1e-6],
    "ftol": [1e-9],
    "maxiter": [0, 1, 30],
    "ftarget": [5, -1e300],
    "diff": ["3-point"],
    "eps": [1e-300, 1e-4, 10],
    "finite_diff_rel_step": [1e-6],
    "x_scale": [1e-200, 1e-3, 1e200],
    "confirm": [True, False],
    "trace": [True],
    "return_all": [True],
}
LIMITS = [
    (-np.inf, np.inf), (-5, 5), (2, np.inf), (-np.inf, -1), (1.5, 1.5), (0, 1e-12), (-1e308, 1e308),
]  # fmt: skip
OBJECTIVES = [
    (ripples, ripples_jac),
    (lambda x: 1e300 * ripples(x), lambda x: 1e300 * ripples_jac(x)),
    (lambda x: 1e-300 * ripples(x), lambda x: 1e-300 * ripples_jac(x)),
    (lambda x: ripples(x) if np.sin(9 * x[0]) < 0.5 else np.nan, ripples_jac),
    (lambda x: ripples(x) if x[0] < 3 else -np.inf, ripples_jac),
    (lambda x: ripples(x) if x[0] > -2 else 1 // 0, ripples_jac),
    (ripples, lambda x: np.where(x > 2, np.inf, ripples_jac(x))),
    (ripples, lambda x: -ripples_jac(x)),
    (lambda x: np.floor(x).sum(), np.zeros_like),
    (lambda x: np.abs(x).sum(), np.sign),
    (lambda x: -np.exp(x).sum(), lambda x: -np.exp(x)),
    (lambda x: 0, np.zeros_like),
]
ROWS = [
    (lambda x: x @ x, lambda x: 2 * x),
    (lambda x: x @ x, lambda x: -x),
    (np.sin, lambda x: np.diag(np.cos(x))),
    (lambda x: np.sqrt(x[0]), lambda x: np.eye(len(x))[0] / (2 * np.sqrt(x[0]))),
    (lambda x: 1e300 * x.sum(), lambda x: np.full(len(x), 1e300)),
    (lambda x: np.abs(x).max(), np.sign),
    (lambda x: np.floor(x[-1]), np.zeros_like),
    (lambda x: 0.0, np.zeros_like),
]


@each_mode
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:After the first descent")
@pytest.mark.parametrize("seed", range(10))
def test_random_calls(mode, seed):
    rng = np.random.default_rng(seed)
    for _ in range(60):
        check_one_call(mode, rng)


@pytest.mark.parametrize("mode", ["escape", "global"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("seed", range(10))
def test_random_calls_with_constraints(mode, seed):
    rng = np.random.default_rng(seed)
    for _ in range(60):
        check_one_call(mode, rng, constrained=True)


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_random_calls_end_alike_on_workers_and_from_a_checkpoint(constrained, seed, tmp_path):
    rng = np.random.default_rng(seed)
    for k in range(40):
        call, _ = random_call(MODES[k % (3 - constrained)], rng, constrained)
        try:
            plain = solve(**call)
        except ZeroDivisionError:
            continue
        assert_same(solve(**call, workers=map, checkpoint=tmp_path / str(k)), plain)
        assert_same(solve(**call, checkpoint=tmp_path / str(k)), plain)
        other = solve(**call | {"maxfev": min(40, call["maxfev"])}, checkpoint=tmp_path / str(k))
        assert constrained or not other.fun > plain.fun + 1e-6 * (1 + abs(plain.fun))


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("seed", range(3))
def test_random_calls_end_alike_when_vectorized(seed):
    def by_columns(function):
        return lambda X: np.array([function(x) for x in X.T.copy()], dtype=float)

    rng = np.random.default_rng(seed)
    for k in range(40):
        call, _ = random_call(MODES[k % 3], rng, constrained=False)
        try:
            plain = solve(**call)
        except ZeroDivisionError:
            continue
        assert_same(solve(**call | {"fun": by_columns(call["fun"])}, vectorized=True), plain)


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_random_calls_end_alike_as_rows_of_minimize_many(constrained, seed):
    def ignoring_data(function):
        return function and (lambda x, _: function(x))

    rng = np.random.default_rng(seed)
    for k in range(40):
        call, _ = random_call("paper" if k % 2 and not constrained else "escape", rng, constrained)
        starts = call.pop("x0") + np.arange(3)[:, None]
        call |= {"trace": False, "return_all": False}
        try:
            alone = [solve(x0=x0, **call) for x0 in starts]
        except ZeroDivisionError:
            continue
        fun, jac = ignoring_data(call.pop("fun")), ignoring_data(call.pop("jac"))
        method = getattr(scipy_nmls, call.pop("rule"))
        shared = {name: call.pop(name) for name in ("bounds", "constraints")}
        many = scipy_nmls.minimize_many(
            fun, starts, range(3), (), method, jac, **shared, options=call
        )
        for name in ("x", "fun", "status", "confirmed", "nfev"):
            np.testing.assert_equal(many[name], [result[name] for result in alone])


def random_constraint(n, rng):
    """One of SciPy's objects, and its violation as a function of x."""
    lower, upper = LIMITS[rng.integers(len(LIMITS))]
    if rng.random() < 0.4:
        A = rng.integers(-1, 2, (rng.integers(1, 4), n)) * 10.0 ** rng.choice([0, 0, -9, 9])
        constraint, values = LinearConstraint(A, lower, upper), A.dot
    else:
        values, jac = ROWS[rng.integers(len(ROWS))]
        constraint = NonlinearConstraint(values, lower, upper, [jac, "2-point"][rng.integers(2)])
    return constraint, lambda x: np.max(abs(values(x) - np.clip(values(x), lower, upper)))


def random_call(mode, rng, constrained):
    """The arguments of `solve`, and the violation of each constraint."""

    def pick(choices):
        return choices[rng.integers(len(choices))]

    n = pick([1, 2, 5, 35])
    options = {name: pick(values) for name, values in CHOICES.items() if rng.random() < 0.2}
    options["maxfev"] = pick([1, 7, 60, 500])
    limits = np.array([pick(LIMITS) if rng.random() < 0.5 else LIMITS[0] for _ in range(n)])
    limits = pick([limits, np.array([LIMITS[0]] * n)])
    function, jac = pick(OBJECTIVES)
    x0 = rng.normal(size=n) * pick([0, 1, 1, 3, 1e9, 1e307])
    rows = [random_constraint(n, rng) for _ in range(constrained and pick([1, 2, 4]))]
    options["constraints"] = [constraint for constraint, _ in rows]
    options |= {"jac": pick([jac, None]), "rule": pick(RULES), "bounds": limits, "mode": mode}
    return options | {"fun": function, "x0": x0}, [violation for _, violation in rows]


def check_one_call(mode, rng, constrained=False):
    options, violations = random_call(mode, rng, constrained)
    function, limits, n = options["fun"], options["bounds"], len(options["x0"])
    fun = Recorded(function)
    try:
        result = solve(**options | {"fun": fun})
    except ZeroDivisionError:
        assert fun.points[-1][0] <= -2
        return

    assert result.nfev == fun.calls <= options["maxfev"]
    assert result.nit <= options.get("maxiter", np.inf)
    assert np.isfinite(fun.points).all()
    assert np.all((limits[:, 0] <= fun.points) & (fun.points <= limits[:, 1]))
    assert result.success == (result.status == 0)
    assert result.x.shape == result.jac.shape == (n,)
    np.testing.assert_equal(result.fun, function(result.x))
    if not constrained:
        assert result.hess_inv.shape == (n, n)
        assert not result.fun > function(fun.points[0])
    elif result.status != 3:
        assert (result.status == 5) == (result.maxcv > 1e-8)
        violation = max(violation(result.x) for violation in violations)
        rounding = 1e-5 * n * abs(result.x).max()  # of the rows that are scaled by 1e9
        assert violation == pytest.approx(result.maxcv, abs=rounding)
    if result.success:
        assert np.isfinite([result.fun, *result.x, *result.jac]).all()
    if "trace" in options:
        assert len(result.trace) == result.nit
