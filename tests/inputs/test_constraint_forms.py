"""Every form of `constraints`, the order of the multipliers, and the errors for bad ones."""

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning, minimize
from support import Recorded, at_least_0, bowl, bowl_jac, equal_to_0, solve

# Each says that x[0] + x[1] <= 2 and x[2] = 1, so that the bowl is lowest at (1, 1, 1).
A, LOWER, UPPER = np.array([[1.0, 1, 0], [0, 0, 1]]), [-np.inf, 1], [2, 1]
FORMS = {
    "dicts": lambda: [at_least_0(lambda x: 2 - x[0] - x[1]), equal_to_0(lambda x: [x[2] - 1])],
    "dicts with args and jac": lambda: (
        {"type": "INEQ", "fun": lambda x, a, b: b - a @ x, "args": [A[0], 2]},
        {"type": "Eq", "fun": lambda x, a: a @ x - 1, "jac": lambda x, a: a, "args": (A[1],)},
    ),
    "dense": lambda: LinearConstraint(A, LOWER, UPPER),
    "sparse": lambda: LinearConstraint(sparse.csr_array(A), LOWER, UPPER),
    "with a free row": lambda: LinearConstraint([*A, A[0]], [*LOWER, -np.inf], [*UPPER, np.inf]),
    "forward": lambda: NonlinearConstraint(A.dot, [None, 1], UPPER),
    "central": lambda: NonlinearConstraint(A.dot, LOWER, UPPER, "3-point"),
    "cs": lambda: NonlinearConstraint(A.dot, LOWER, UPPER, "cs"),
    "sparse jac": lambda: NonlinearConstraint(A.dot, LOWER, UPPER, lambda x: sparse.coo_matrix(A)),
    "a generator of a mix": lambda: iter(
        [
            at_least_0(lambda x: np.array([[2 - x[0] - x[1]], [9]])),
            Bounds([-np.inf, -np.inf, 1], [np.inf, np.inf, 1]),
            at_least_0(lambda x: []),
        ]
    ),
}


@pytest.mark.parametrize("jac", [None, bowl_jac])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_minimum(form, jac):
    result = solve(bowl, [5.0, 0, -2], jac, constraints=FORMS[form]())
    assert result.success
    assert_allclose(result.x, 1, rtol=1e-5)
    assert_allclose(result.multipliers[:2], [-4, 4], rtol=1e-4)


def test_the_args_of_minimize_do_not_reach_a_constraint():
    result = solve(
        lambda x, a: bowl(x - a), [0.0], args=(1,), constraints=at_least_0(lambda x: 2 - x)
    )
    assert_allclose(result.x, 2)


def test_a_constraint_may_keep_and_change_its_argument():
    def spoiling(x):
        value = 2 - x[0] - x[1]
        x[:] = np.nan
        return value

    rows = [at_least_0(spoiling), equal_to_0(lambda x: x[2:])]
    assert_allclose(solve(bowl, [5.0, 0, -2], constraints=rows).x, [1, 1, 0], atol=1e-5)


@pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.16.0", reason="SLSQP has multipliers from 1.16"
)
@pytest.mark.filterwarnings("ignore:Equality and inequality constraints")
def test_the_multipliers_are_in_the_order_and_sign_of_slsqp():
    unit = np.eye(7)
    rows = [
        LinearConstraint(unit[:3], [-9, 1, 4.7], [2, 1, 9]),
        at_least_0(lambda x: 2.5 - x[3]),
        NonlinearConstraint(lambda x: x[4:6] ** 2, [1, 25], [2, np.inf]),
        equal_to_0(lambda x: x[6] - 7),
    ]
    theirs = minimize(bowl, np.ones(7), method="SLSQP", constraints=rows, tol=1e-12)
    ours = solve(bowl, np.ones(7), rule="Monotone", constraints=rows)
    assert len(set(theirs.multipliers.round(3))) == 8
    assert_allclose(ours.multipliers, theirs.multipliers, atol=1e-4)


def changing(x):
    return x[: 1 + (x[0] != 0)]


@pytest.mark.parametrize(
    ("bad", "error", "words"),
    [
        (bowl, TypeError, "must be a dict"),
        ({"fun": bowl}, KeyError, 'no "type"'),
        ({"type": "less", "fun": bowl}, ValueError, "'less'"),
        ({"type": 1, "fun": bowl}, TypeError, '"eq" or "ineq"'),
        ({"type": "eq"}, ValueError, 'no "fun"'),
        (equal_to_0(3), TypeError, "callable"),
        (equal_to_0(bowl, True), TypeError, "`jac`"),
        (equal_to_0(lambda x: None), TypeError, "returned None"),
        (equal_to_0(lambda x: "1"), TypeError, "numeric"),
        (equal_to_0(lambda x: np.eye(2)), ValueError, r"shape \(2, 2\)"),
        (at_least_0(lambda x: x @ x <= 1), TypeError, "True or False"),
        (equal_to_0(changing), ValueError, "1 values at x0, but 2 later"),
        (equal_to_0(bowl, lambda x: None), TypeError, "returned None"),
        (equal_to_0(lambda x: x[:2], lambda x: np.ones((3, 2))), ValueError, r"shape \(2, 3\)"),
        (LinearConstraint([1, 2], 0, 1), ValueError, "3 columns"),
        (LinearConstraint([1, 2, np.nan], 0, 1), ValueError, "finite"),
        (LinearConstraint(np.eye(3), [0, 2, 0], 1), ValueError, "lb = 2.0 to ub = 1.0, in row 1"),
        (NonlinearConstraint(bowl, np.nan, 1), ValueError, "lb = nan"),
        (NonlinearConstraint(bowl, np.inf, np.inf), ValueError, "lb = inf"),
        (
            NonlinearConstraint(np.sin, [0, 0], 1),
            ValueError,
            "2 limits, but its number of rows is 3",
        ),
        (NonlinearConstraint(np.sin, [0, 0, 0], [1, 1]), ValueError, "3 values in `lb`"),
        (LinearConstraint(np.ones((2, 3)), [1, -2], [2, -1], True), ValueError, "keep_feasible"),
    ],
)
def test_a_bad_constraint_is_named(bad, error, words):
    with pytest.raises(error, match=words) as caught:
        solve(bowl, np.zeros(3), constraints=[at_least_0(bowl), bad])
    assert "constraints[1]" in str(caught.value)


def test_paper_mode_refuses_constraints():
    with pytest.raises(ValueError, match="published algorithm"):
        solve(bowl, [0.0], mode="paper", constraints=at_least_0(bowl))


@pytest.mark.parametrize(
    ("n", "constraint"),
    [
        (2001, at_least_0(pytest.fail)),
        (1000, LinearConstraint(sparse.coo_array((10**7, 1000)), 0, 1)),
        (1000, at_least_0(lambda x: np.ones(10_001))),
    ],
)
def test_a_problem_that_is_too_large_is_refused_at_once(n, constraint):
    fun = Recorded(bowl)
    with pytest.raises(ValueError, match="dense"):
        solve(fun, np.zeros(n), constraints=constraint)
    assert fun.calls == 0


@pytest.mark.parametrize(
    ("keywords", "options", "words"),
    [
        ({"keep_feasible": True}, {}, "`keep_feasible` of constraints.0. is not honoured"),
        ({"finite_diff_rel_step": 1e-3}, {}, "`finite_diff_rel_step` of constraints"),
        ({}, {"direction": "lbfgs"}, "not used with `constraints`: direction"),
    ],
)
def test_what_has_no_effect_warns_in_the_name_of_the_caller(keywords, options, words):
    with pytest.warns(OptimizeWarning, match=words) as caught:
        result = solve(
            bowl, [0.0], constraints=NonlinearConstraint(sum, 0, 1, **keywords), **options
        )
    assert caught[0].filename.endswith("support.py")
    assert_allclose(result.x, 1)
