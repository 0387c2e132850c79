"""What programs may rely on. Names and defaults may be added here, but never changed."""

import doctest
import inspect
import pickle
import pydoc
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize, rosen
from support import RULES, at_least_0, bowl, each_rule, solve

import scipy_nmls
from scipy_nmls import ModMetropolis, plot, problems

ARGUMENTS = (
    "(fun, x0, args=(), jac=None, hess=None, hessp=None, bounds=None, constraints=(), "
    "callback=None, *"
)
OPTIONS = {
    "mode": "escape", "alpha0": 1, "beta": 0.5, "rho": 0.5, "direction": "auto", "maxcor": 10,
    "hess_inv0": None, "gtol": 1e-5, "tol": None, "norm": np.inf, "xrtol": 0, "ftol": 0,
    "maxiter": None, "maxfev": None, "maxfun": None, "maxtime": None, "ftarget": -np.inf,
    "diff": "2-point", "eps": None, "finite_diff_rel_step": None, "workers": None, "rng": None,
    "disp": False, "return_all": False, "trace": False, "confirm": "auto", "x_scale": None,
    "periodic": (),
    "catol": 1e-8, "vectorized": False, "checkpoint": None,
}  # fmt: skip
OWN_OPTIONS = {
    "Monotone": {},
    "GLL": {"window": 10},
    "ZhangHager": {"eta": 0.85},
    "Metropolis": {"theta": 2, "sigma": None},
    "ModMetropolis": {"theta": 2, "sigma": None, "window": 10},
}
FIELDS = {
    "x", "fun", "jac", "hess_inv", "nit", "nfev", "njev", "nfail", "status", "success", "message",
    "confirmed", "stderr", "active_mask",
}  # fmt: skip
SIGNATURES = {
    scipy_nmls.multistart: (
        "(fun, starts, args=(), method=scipy_nmls.ModMetropolis, jac=None, bounds=None, "
        "options=None, workers=1, rng=None, progress=False, constraints=(), checkpoint=None, "
        "maxtime=None)"
    ),
    scipy_nmls.minimize_many: (
        "(fun, x0, data, args=(), method=scipy_nmls.ModMetropolis, jac=None, bounds=None, "
        "constraints=(), options=None, workers=1, rng=None, progress=False)"
    ),
    scipy_nmls.SumOfSquares: "(residuals, jac=None, loss='linear', f_scale=1.0, jac_sparsity=None)",
    scipy_nmls.curve_fit: (
        "(f, xdata, ydata, p0=None, sigma=None, absolute_sigma=False, check_finite=None, "
        "bounds=(-inf, inf), method=None, jac=None, *, full_output=False, nan_policy=None, "
        "options=None, **kwargs)"
    ),
    scipy_nmls.least_squares: (
        "(fun, x0, jac='2-point', bounds=(-inf, inf), method='trf', ftol=1e-08, xtol=1e-08, "
        "gtol=1e-08, x_scale=None, loss='linear', f_scale=1.0, diff_step=None, tr_solver=None, "
        "tr_options=None, jac_sparsity=None, max_nfev=None, verbose=0, args=(), kwargs=None, "
        "callback=None, workers=None, *, options=None)"
    ),
    scipy_nmls.intervals: (
        "(fun, result, args=(), jac=None, bounds=None, constraints=(), of=None, level=0.6827, "
        "names=None, absolute_sigma=True, options=None)"
    ),
    scipy_nmls.jit: "(fun, jac=None)",
    scipy_nmls.data_profile: "(histories, n, *, tau=1e-07, f_min=None, budgets=None)",
    problems.get: "(name, n=None)",
    problems.names: "()",
    plot.intervals: "(found, x=None, ax=None)",
    plot.trace: "(result, ax=None)",
    plot.path: "(fun, result, bounds=None, ax=None)",
    plot.profiles: "(budgets, shares, ax=None)",
}


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def test_the_public_names():
    functions = {"data_profile", "jit", "minimize_many", "multistart", "plot", "problems"}
    functions |= {"curve_fit", "intervals", "least_squares"}
    assert public(scipy_nmls) == set(scipy_nmls.__all__) == {*RULES, *functions, "SumOfSquares"}
    assert public(scipy_nmls.SumOfSquares(np.sin)) == set()
    assert public(problems) == {"get", "names"}
    assert plot.__all__ == ["intervals", "path", "profiles", "trace"]
    assert public(ModMetropolis) == {"with_options"}
    assert public(problems.get("easom")) == {"name", "n", "jac", "bounds", "f_min", "x_min"}
    assert scipy_nmls.__version__ == version("scipy-nmls")


@each_rule
def test_the_options_and_their_defaults(rule):
    method = getattr(scipy_nmls, rule)
    signature = inspect.signature(method)
    options = {p.name: p.default for p in signature.parameters.values() if p.kind == p.KEYWORD_ONLY}
    assert str(signature).startswith(ARGUMENTS)
    assert options == OPTIONS | OWN_OPTIONS[rule]
    entries = re.findall(r"(?m)^(\w[\w, ]*) : ", method.__doc__)
    documented = {name for entry in entries for name in entry.split(", ")}
    assert documented == signature.parameters.keys() - {"unknown_options"}
    assert f"{rule}(fun,x0," in "".join(pydoc.plain(pydoc.render_doc(method)).split())


@pytest.mark.parametrize("function", SIGNATURES)
def test_the_signatures(function):
    parameters = inspect.signature(function).parameters.values()
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
    assert str(bare) == SIGNATURES[function]


def test_the_fields_of_a_result():
    assert set(solve(bowl, [0])) == FIELDS
    result = solve(bowl, [0], mode="global", trace=True, return_all=True)
    assert set(result) == FIELDS | {"xl", "funl", "trace", "allvecs"}
    assert result.trace.dtype.names == (
        "phase", "f", "best_f", "grad_norm", "step", "nu", "threshold", "backtracks", "nfev",
        "njev",
    )  # fmt: skip
    assert set(result.trace["phase"]) == {"descend", "hop", "explore", "polish"}
    many = scipy_nmls.multistart(bowl, [[0]])
    assert set(many) == FIELDS | {"xl", "funl", "results", "interrupted"}
    assert set(scipy_nmls.minimize_many(lambda x, y: bowl(x), [0], [1])) == FIELDS | {"interrupted"}


def test_the_fields_and_the_status_that_constraints_add():
    rows = [at_least_0(lambda x: x[0] - 2), at_least_0(lambda x: 1 - x[0])]
    results = [
        solve(bowl, [0], constraints=rows),
        scipy_nmls.multistart(bowl, [[0]], constraints=rows),
        scipy_nmls.minimize_many(lambda x, y: bowl(x), [0], [1], constraints=rows),
    ]
    for result in results:
        assert set(result) >= FIELDS | {"maxcv", "multipliers"}
        assert result.status == 5


def test_the_fields_of_intervals():
    assert public(scipy_nmls.intervals(bowl, solve(bowl, [0]))) == {
        "names", "level", "threshold", "value", "lower", "upper", "status", "profiles", "nfev",
        "better",
    }  # fmt: skip


def test_the_fields_that_a_callback_gets():
    seen = []
    solve(bowl, [0], callback=lambda intermediate_result: seen.append(intermediate_result))
    assert set(seen[0]) == {"x", "fun", "nit", "nfev", "best_x", "best_fun"}


def test_the_reference_has_every_public_name():
    page = (Path(__file__).parents[1] / "docs/reference.md").read_text("utf-8")
    assert [name for name in scipy_nmls.__all__ if f"scipy_nmls.{name}" not in page] == []


def stop(x):
    raise StopIteration


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("status", "arguments"),
    [
        (0, {}),
        (1, {"options": {"maxiter": 1}}),
        (2, {"jac": lambda x: np.array([1.0, -1.0]), "x0": [1, 1]}),
        (3, {"fun": lambda x: np.nan}),
        (99, {"callback": stop}),
    ],
)
def test_the_status_codes_and_messages_are_those_of_bfgs(status, arguments):
    arguments = {"fun": rosen, "x0": [0, 0], "tol": 1e-3} | arguments
    ours, theirs = minimize(**arguments, method=ModMetropolis), minimize(**arguments, method="BFGS")
    assert ours.status == theirs.status == status
    assert ours.message.startswith(theirs.message)


def test_with_options_sets_defaults_and_changes_nothing_else():
    short = ModMetropolis.with_options(maxiter=2).with_options(trace=True)
    assert len(short(rosen, [0, 0]).trace) == 2
    assert short(rosen, [0, 0], maxiter=4).nit == 4
    assert ModMetropolis(rosen, [0, 0]).success
    with pytest.raises(ValueError, match="theta"):
        short.with_options(theta=0)


def test_methods_pickle():
    assert pickle.loads(pickle.dumps(ModMetropolis)) is ModMetropolis
    assert pickle.loads(pickle.dumps(ModMetropolis.with_options(maxiter=2)))(rosen, [0, 0]).nit == 2


def test_what_version_0_1_pickled_still_loads():
    stored = pickle.loads(Path(__file__).with_name("stored_by_0_1.pickle").read_bytes())
    assert stored["method"] is ModMetropolis
    assert stored["preset"](rosen, [0, 0]).nit == 2
    assert stored["problem"]([1, 0, 0]) == 1
    assert stored["bounded"].hess_inv.todense().shape == (2, 2)
    assert stored["bounded"].trace["phase"][0] == "descend"
    assert stored["limited"].hess_inv.todense().shape == (2, 2)
    assert [run.fun for run in stored["many"].results] == [rosen(stored["many"].x)] * 2


def test_what_version_0_2_pickled_still_loads():
    stored = pickle.loads(Path(__file__).with_name("stored_by_0_2.pickle").read_bytes())
    assert 40 < stored["preset"](rosen, [0, 0]).nfev <= 50
    assert stored["problem"](stored["problem"].x_min) == pytest.approx(-186.7309)
    for name in ("fixed", "limited", "constrained", "search", "starts"):
        assert stored[name].fun == pytest.approx(rosen(stored[name].x))
        assert "success" in repr(stored[name])
    assert stored["fixed"].hess_inv.todense().shape == stored["limited"].hess_inv.todense().shape
    assert stored["constrained"].multipliers == pytest.approx([1], rel=1e-3)
    assert stored["data"].x.ravel() == pytest.approx([1, 2])
    found = scipy_nmls.intervals(rosen, stored["starts"], of=[0])
    assert [found.lower[0], found.upper[0]] == pytest.approx([1 - 0.5**0.5, 1 + 0.5**0.5], rel=0.01)


@pytest.mark.parametrize("thing", [*(getattr(scipy_nmls, rule) for rule in RULES), *SIGNATURES])
def test_the_examples_in_the_docstrings(thing):
    if thing is scipy_nmls.jit:
        pytest.importorskip("numba")
    test = doctest.DocTestParser().get_doctest(thing.__doc__, {}, thing.__name__, None, 0)
    assert test.examples or thing is problems.names or thing.__module__ == plot.__name__
    assert doctest.DocTestRunner().run(test).failed == 0


def test_the_extras_are_optional(tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys(["numba", "joblib", "tqdm", "matplotlib"]))
import scipy_nmls
assert scipy_nmls.multistart(lambda x: x @ x, [[1.0]]).success
for call in (
    lambda: scipy_nmls.jit(sum),
    lambda: scipy_nmls.multistart(sum, [[1.0]], workers=2),
    lambda: scipy_nmls.multistart(sum, [[1.0]], progress=True),
    lambda: scipy_nmls.plot.profiles([], {}),
):
    try:
        call()
    except ImportError as error:
        print(str(error).split("`")[-2])
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed.split() == ["jit", "parallel", "progress", "plot"]
