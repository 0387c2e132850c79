"""Fits with known Jacobians, in each of the forms that a SumOfSquares takes."""

import functools

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import least_squares
from scipy.sparse.linalg import aslinearoperator
from support import solve

from scipy_nmls import SumOfSquares

T = np.linspace(0, 5, 50)
SIGMA = 0.05
NOISE = np.random.default_rng(0).normal(0, SIGMA, 50)
Y = 3 * np.exp(-0.7 * T) + 0.5 + NOISE
START = [1.0, 1.0, 0.0]
FORMS = ["differences", "jac", "pair", "sparse", "operator", "pattern"]
LOSSES = ["soft_l1", "huber", "cauchy", "arctan"]
each_form = pytest.mark.parametrize("form", FORMS)
with_and_without_jac = pytest.mark.parametrize("form", FORMS[:2])


def decay(p, y=Y):
    return (p[0] * np.exp(-p[1] * T) + p[2] - y) / SIGMA


def with_outliers(p):
    return decay(p) + 40.0 * np.isin(np.arange(50), [7, 20, 21])


def jacobian_of(residuals):
    """By complex steps."""

    def jac(x, *args):
        columns = [np.ravel(residuals(x + 1e-80j * axis, *args)) for axis in np.eye(len(x))]
        return np.imag(columns).T / 1e-80

    return jac


def in_form(form, residuals, x0=START, jac=None, **keywords):
    jac = jac or jacobian_of(residuals)
    if form == "pair":
        return SumOfSquares(lambda x: (residuals(x), jac(x)), True, **keywords)
    if form == "pattern":
        pattern = jac(np.add(x0, 0.123)) != 0
        return SumOfSquares(residuals, jac_sparsity=pattern, **keywords)
    given = {
        "differences": None,
        "jac": jac,
        "sparse": lambda x: sparse.csr_matrix(jac(x)),
        "operator": lambda x: aslinearoperator(jac(x)),
    }
    return SumOfSquares(residuals, given[form], **keywords)


def fit(fun, x0=START, **options):
    return solve(fun, x0, **{"rule": "Monotone"} | options)


def by_scipy(residuals, x0=START, **keywords):
    tolerances = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-14)
    return least_squares(residuals, x0, jacobian_of(residuals), **tolerances, **keywords)


def errors_from(J):
    _, values, vectors = np.linalg.svd(J / (sizes := np.linalg.norm(J, axis=0)), False)
    return np.linalg.norm(vectors.T / values, axis=1) / sizes


def as_dense(jacobian):
    return jacobian @ np.eye(jacobian.shape[1])


def decay_curve(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def counted(model):
    """The model with its signature, and the list of the parameters of its calls."""
    calls = []

    @functools.wraps(model)
    def wrapper(x, *p):
        calls.append(p)
        return model(x, *p)

    return wrapper, calls


def assert_same_fit(ours, theirs):
    """To a thousandth of the errors."""
    errors = np.sqrt(np.diag(theirs[1]))
    assert abs((ours[0] - theirs[0]) / errors).max() < 1e-3
    assert abs((ours[1] - theirs[1]) / np.outer(errors, errors)).max() < 1e-3
