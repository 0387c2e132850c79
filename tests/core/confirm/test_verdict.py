"""The verdict alone, from a table of evidence, and what must not change it in a run."""

import numpy as np
import pytest
from numpy import inf, nan
from support import at_least_0, solve

from scipy_nmls._core.extension import Ending, judge_evidence

FLAT = {"curvature": 0, "relief": 1}


@pytest.mark.parametrize(
    ("evidence", "verdict"),
    [
        ({}, "CONVERGED"),
        ({"gain": 2, "tolerance": 2}, "CONVERGED"),
        ({"gain": 3, "tolerance": 2}, "PRECISION_LOSS"),
        ({"gain": 3, "tolerance": 2, "gain_error": 1}, "CONVERGED"),
        ({"gain": nan, "tolerance": inf}, "PRECISION_LOSS"),
        ({"curvature": -1, "curvature_error": 1}, "CONVERGED"),
        ({"curvature": -2, "curvature_error": 1}, "PRECISION_LOSS"),
        ({"curvature": nan}, "PRECISION_LOSS"),
        (FLAT, "CONVERGED"),
        (FLAT | {"is_unexplored": True}, "PRECISION_LOSS"),
        (FLAT | {"is_plateau": True}, "PLATEAU"),
        (FLAT | {"is_plateau": True, "gain": 1}, "PRECISION_LOSS"),
        (FLAT | {"noise": 1e-6}, "CONVERGED"),
        (FLAT | {"noise": 0.01}, "NOISE"),
        (FLAT | {"noise": 1e-6, "relief": nan}, "NOISE"),
        (FLAT | {"noise": 0.01, "is_plateau": True}, "NOISE"),
        (FLAT | {"noise": 0.01, "has_kink": True}, "NOISE"),
        ({"noise": 0.01, "curvature": 3, "curvature_error": 0.01}, "CONVERGED"),
        ({"noise": 0.01, "curvature": 0.01, "curvature_error": 0.01}, "NOISE"),
        ({"has_kink": True}, "CONVERGED_AT_KINK"),
        ({"has_kink": True, "gain": inf}, "KINK"),
        ({"has_kink": True, "gain": inf, "contradicts_jac": True}, "KINK"),
        ({"contradicts_jac": True}, "CONVERGED"),
        ({"contradicts_jac": True, "gain": 1}, "WRONG_GRADIENT"),
        ({"has_edge": True}, "DOMAIN_EDGE"),
        ({"has_edge": True, "has_kink": True}, "DOMAIN_EDGE"),
        ({"diverges": True}, "UNBOUNDED"),
        ({"diverges": True, "has_edge": True}, "UNBOUNDED"),
    ],
)
def test_the_table(evidence, verdict):
    assert judge_evidence(**evidence) == Ending[verdict]


def shapes(rng):
    """Objectives of three variables, each with words of its message and the kinds of its errors."""
    A, b = rng.normal(size=(12, 3)), rng.normal(size=12)

    def misfit(x):
        return np.sum((A @ x - b) ** 2) / 2

    return {
        "regular": (misfit, "successfully.", "fff"),
        "sum": (lambda x: misfit([x[0], x[1] + x[2], 0]), "x[1], x[2]", "fii"),
        "product": (lambda x: misfit([x[0], 0, 0]) + (x[1] * x[2] - 2) ** 2, "x[1], x[2]", "fii"),
        "asymptote": (lambda x: misfit([*x[:2], 0]) + np.exp(-x[2]), "x[2]", "ffi"),
        "kink": (lambda x: abs(A @ x - b).sum(), "lies at a kink", "nnn"),
        "flat bottom": (lambda x: np.sum(np.maximum(x, 0) ** 2), "successfully.", None),
        "hinge": (lambda x: np.maximum(x, 0).sum(), "successfully.", None),
        "fading": (lambda x: np.exp(-x).sum(), "plateau", "nnn"),
        "noisy": (lambda x: np.tanh(misfit(x) / 20) + 0.05 * rng.normal(), "noise", "nnn"),
    }


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("name", shapes(np.random.default_rng(0)))
def test_a_constant_an_idle_row_fixed_variables_and_units_change_nothing(name, seed):
    rng = np.random.default_rng(seed)
    (fun, words, kinds), x0 = shapes(rng)[name], rng.uniform(1, 2, 3)
    constant, factor, units = rng.normal(0, 100), 1e3 ** rng.normal(), 1e3 ** rng.normal(size=3)
    idle, fixed = at_least_0(lambda x: 2 + np.sin(x.sum())), [(None, None)] * 3 + [(7, 7)] * 2
    runs = [
        solve(fun, x0, rule="Monotone"),
        solve(lambda x: fun(x) + constant, x0, rule="Monotone"),
        solve(fun, x0, rule="Monotone", constraints=idle),
        solve(lambda x: fun(x[:3]), [*x0, 7, 7], None, "Monotone", fixed),
        solve(lambda z: factor * fun(z / units), x0 * units, rule="Monotone"),
    ]
    runs[-1].stderr *= np.sqrt(factor) / units
    for run in runs:
        assert words in run.message
        assert run.status == runs[0].status
        if kinds:  # a flat bottom has no one end point, and its rim may be a kink
            found = ["i" if e == inf else "f" if e > 0 else "n" for e in run.stderr[:3]]
            assert ("".join(found), run.confirmed) == (kinds, runs[0].confirmed)
            np.testing.assert_allclose(run.stderr[:3], runs[0].stderr, rtol=0.05)
