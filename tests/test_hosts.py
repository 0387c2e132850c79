"""Libraries that call scipy.optimize.minimize, each compared with its own default solver."""

import numpy as np
import pytest
import scipy
from scipy import optimize
from support import ripples, ripples_jac

from scipy_nmls import ModMetropolis, Monotone

BOX = [(-6, 6)] * 2
takes_a_polish = pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.17.0", reason="polish takes a callable from 1.17"
)


def test_basinhopping():
    local = {"method": ModMetropolis, "jac": ripples_jac}
    result = optimize.basinhopping(
        ripples, [4, -3], 60, stepsize=1.5, minimizer_kwargs=local, seed=0
    )
    assert (result.fun < 1e-9, result.minimization_failures) == (True, 0)


def test_dual_annealing():
    calls = []
    local = {"method": ModMetropolis, "bounds": BOX, "callback": calls.append}
    assert optimize.dual_annealing(ripples, BOX, minimizer_kwargs=local, seed=0).fun < 1e-9
    assert calls


@takes_a_polish
def test_differential_evolution():
    def lowest(polish):
        return optimize.differential_evolution(ripples, BOX, maxiter=20, polish=polish, rng=0).fun

    assert lowest(ModMetropolis) < 1e-10 < lowest(False)


# The lowest point of `ripples` with x[0] + x[1] >= 2.2 is symmetric, and on that line.
ABOVE_A_LINE = optimize.LinearConstraint([1, 1], 2.2, np.inf)


def test_basinhopping_with_constraints():
    local = {"method": Monotone, "constraints": ABOVE_A_LINE}
    result = optimize.basinhopping(
        ripples, [4, -3], 60, stepsize=1.5, minimizer_kwargs=local, seed=0
    )
    assert result.minimization_failures == 0
    np.testing.assert_allclose(result.x, [1.1, 1.1], rtol=1e-5)


@takes_a_polish
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "constraints",
    [
        ABOVE_A_LINE,
        optimize.NonlinearConstraint(np.prod, 1.21, 9),
        optimize.Bounds([1.1, 1.1], [5, 5]),
    ],
)
def test_differential_evolution_finds_the_polish_exactly_feasible(constraints, seed):
    result = optimize.differential_evolution(
        lambda x: np.cosh(x - 1).sum(), BOX, constraints=constraints, polish=Monotone, rng=seed
    )
    assert (result.success, result.maxcv) == (True, 0)
    np.testing.assert_allclose(result.x, [1.1, 1.1], rtol=1e-5)


@pytest.mark.filterwarnings("error::UserWarning")
def test_statsmodels_logit_converges_within_its_35_iterations():
    models = pytest.importorskip("statsmodels.discrete.discrete_model")
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 4)) * [1, 3, 0.5, 10]
    model = models.Logit(X @ [1, -0.3, 2, 0.1] + rng.logistic(size=300) > 0, X)
    fit = model.fit(method="minimize", min_method=ModMetropolis, disp=0)
    assert fit.mle_retvals["converged"]
    np.testing.assert_allclose(fit.params, model.fit(disp=0).params, atol=1e-3)


def test_statsmodels_sarimax():
    sarimax = pytest.importorskip("statsmodels.tsa.statespace.sarimax")
    noise = np.random.default_rng(0).normal(size=200)
    model = sarimax.SARIMAX(np.convolve(noise, 0.6 ** np.arange(9))[:200], order=(1, 0, 1))
    fit = model.fit(method="minimize", min_method=ModMetropolis, disp=0)
    assert fit.mle_retvals["converged"]
    assert fit.llf >= model.fit(disp=0).llf - 1e-6


def test_scikit_learn_gaussian_process():
    gp = pytest.importorskip("sklearn.gaussian_process")

    def optimizer(objective, theta, bounds):
        result = optimize.minimize(objective, theta, jac=True, bounds=bounds, method=ModMetropolis)
        return result.x, result.fun

    def likelihood(**arguments):
        kernel = gp.kernels.RBF() + gp.kernels.WhiteKernel()
        regressor = gp.GaussianProcessRegressor(kernel, **arguments)
        return regressor.fit(X, y).log_marginal_likelihood_value_

    rng = np.random.default_rng(0)
    X = rng.uniform(0, 5, (30, 1))
    y = np.sin(2 * X[:, 0]) + rng.normal(0, 0.2, 30)
    assert likelihood(optimizer=optimizer) >= likelihood() - 1e-6


def test_lmfit_aborts_a_search_that_has_no_budget_below_its_own():
    lmfit = pytest.importorskip("lmfit")
    t = np.linspace(0, 5, 60)
    fitter = lmfit.Minimizer(lambda p: np.sin(p["w"] * t) - np.sin(3 * t), lmfit.create_params(w=1))
    search = ModMetropolis.with_options(mode="global", rng=0)
    assert fitter.scalar_minimize(method=search, max_nfev=600).aborted
    assert not fitter.scalar_minimize(method=search.with_options(maxfev=500), max_nfev=600).aborted


def test_statsmodels_drops_bounds_and_constraints():
    models = pytest.importorskip("statsmodels.discrete.discrete_model")
    model = models.Logit([0, 0, 1, 0, 1, 1], np.arange(6.0) - 2.5)
    limits = {"bounds": [(-9, 0)], "constraints": {"type": "ineq", "fun": np.negative}}
    assert model.fit(method="minimize", min_method=ModMetropolis, disp=0, **limits).params[0] > 1


def test_lmfit():
    lmfit = pytest.importorskip("lmfit")
    t = np.linspace(0, 4, 40)
    parameters = lmfit.create_params(height=1, rate={"value": 2, "min": 0})
    fitter = lmfit.Minimizer(
        lambda p: p["height"] * np.exp(-p["rate"] * t) - 3 * np.exp(-0.7 * t), parameters
    )
    fit = fitter.scalar_minimize(method=ModMetropolis)
    assert fit.params.valuesdict() == pytest.approx({"height": 3, "rate": 0.7}, abs=1e-4)
