"""Residuals through workers, checkpoints, `jit`, `multistart` and `minimize_many`."""

import json
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from fitting import SIGMA, START, T, Y, as_dense, decay, each_form, fit, in_form, jacobian_of
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import Recorded, assert_same

import scipy_nmls
from scipy_nmls import Monotone, SumOfSquares, minimize_many, multistart

SEARCH = {"rule": "ModMetropolis", "mode": "global", "maxfev": 300}
DATA = Y + np.random.default_rng(1).normal(0, SIGMA, (6, 50))


@pytest.fixture
def jit():
    pytest.importorskip("numba")
    return scipy_nmls.jit


def assert_same_fit(result, expected):
    assert_same(*({**one, "jacobian": as_dense(one.jacobian)} for one in (result, expected)))


@each_form
def test_workers_and_checkpoints_change_nothing(form, tmp_path):
    residuals = Recorded(decay)
    fun = in_form(form, residuals, jac=jacobian_of(decay), loss="soft_l1")
    plain = fit(fun, **SEARCH)
    with ThreadPoolExecutor(2) as pool:
        assert_same_fit(fit(fun, workers=pool, **SEARCH), plain)
    assert_same_fit(fit(fun, checkpoint=tmp_path / "file", **SEARCH), plain)
    residuals.points.clear()
    assert_same_fit(fit(fun, checkpoint=tmp_path / "file", **SEARCH), plain)
    assert residuals.calls <= 3


@pytest.mark.parametrize("convert", [sparse.csr_matrix, sparse.linalg.aslinearoperator])
def test_a_checkpoint_of_complex_pairs(convert, tmp_path):
    A = np.exp(1j * np.outer(T, [1, 2]))
    fun = SumOfSquares(lambda p: (A @ p - Y, convert(A)), True)
    for _ in range(2):
        assert_same_fit(fit(fun, [1, 1], checkpoint=tmp_path / "file"), fit(fun, [1, 1]))


def test_a_checkpoint_knows_its_loss(tmp_path):
    fit(SumOfSquares(decay), checkpoint=tmp_path / "file")
    for other in (SumOfSquares(decay, loss="huber"), np.sum):
        with pytest.raises(ValueError, match="`loss`"):
            fit(other, checkpoint=tmp_path / "file")
    with pytest.raises(ValueError, match="data have changed"):
        fit(SumOfSquares(lambda p: decay(p, Y + 0.01)), checkpoint=tmp_path / "file")


def stored_call(residuals, path, maxfev):
    def jac(p):
        return sparse.csr_matrix([[2 * p[0], 1], [1, 2 * p[1]], [0.1, 0]])

    fun = SumOfSquares(residuals, jac, "huber", 2.0)
    return fit(fun, [-3.0, -3.0], **SEARCH | {"maxfev": maxfev, "checkpoint": path})


def stored_residuals(p):
    return [p[0] ** 2 + p[1] - 11, p[0] + p[1] ** 2 - 7, 0.1 * (p[0] - 3)]


def test_a_checkpoint_of_version_2_still_counts(tmp_path):
    path = Path(shutil.copy(Path(__file__).with_name("version_2.jsonl"), tmp_path))
    content = path.read_bytes()
    header, *records = map(json.loads, content.splitlines())
    costs = [record["cost"] for record in records if record["function"] == "fun"]
    result = stored_call(residuals := Recorded(stored_residuals), path, len(costs) + 10)
    assert header["version"] == 2
    assert result.fun <= min(costs)
    assert residuals.calls <= 12
    assert path.read_bytes().startswith(content)


@pytest.mark.parametrize("gives_pair", [False, True])
def test_vectorized_residuals_have_the_points_along_their_last_axis(gives_pair):
    def residuals(p):
        r = np.array(stored_residuals(p))
        J = np.array([[2 * p[0], p[0] ** 0], [p[0] ** 0, 2 * p[1]], [0.1 * p[0] ** 0, 0 * p[0]]])
        return (r, J) if gives_pair else r

    fun = SumOfSquares(residuals, gives_pair)
    assert_same(fit(fun, [-3, -3], vectorized=True, **SEARCH), fit(fun, [-3, -3], **SEARCH))
    with pytest.raises(ValueError, match=r"shape \(m, S\)"):
        fit(SumOfSquares(lambda p: np.array(stored_residuals(p)).T), [-3, -3], vectorized=True)


def test_multistart_lists_the_minima():
    result = multistart(
        SumOfSquares(stored_residuals), 30, (), Monotone, None, [(-5, 5)] * 2, rng=0
    )
    assert len(result.xl) == 4
    assert_allclose(result.x, [3, 2], rtol=1e-6)
    assert_array_equal(result.residuals, stored_residuals(result.x))


def decay_jac(p, y):
    falling = np.exp(-p[1] * T)
    return np.vstack((falling, -p[0] * T * falling, np.ones(50))).T / SIGMA


def decay_pair(p, y):
    return decay(p, y), decay_jac(p, y)


EACH_KIND = [
    SumOfSquares(decay),
    SumOfSquares(decay, decay_jac, "cauchy", 3),
    SumOfSquares(decay_pair, True),
    SumOfSquares(decay, jac_sparsity=np.ones((50, 3))),
]


@pytest.mark.parametrize("fun", EACH_KIND)
def test_minimize_many_gives_what_minimize_does(fun):
    many = minimize_many(fun, START, DATA)
    for k, y in enumerate(DATA):
        one = scipy_nmls.ModMetropolis(fun, START, (y,))
        for name in ("x", "fun", "jac", "stderr", "hess_inv", "nfev", "njev", "confirmed"):
            assert_array_equal(many[name][k], one[name])


@pytest.mark.parametrize("fun", EACH_KIND)
def test_compiled_residuals_give_the_same_fits(fun, jit):
    compiled, data = jit(fun), np.r_[DATA, [Y * np.nan]]
    expected = minimize_many(fun, START, data, method=Monotone)
    result = minimize_many(compiled, START, data, method=Monotone, workers=2)
    assert result.status.tolist() == [0] * 6 + [3]
    assert_allclose([result.x, result.stderr], [expected.x, expected.stderr], rtol=1e-5)
    assert pickle.loads(pickle.dumps(compiled))(START, Y) == pytest.approx(fun(START, Y))
    with ThreadPoolExecutor(2) as pool:
        assert_same_fit(fit(compiled, args=(Y,), workers=pool), fit(compiled, args=(Y,)))


@pytest.mark.parametrize(
    "residuals",
    [
        lambda p: (p[0] - 1, p[1] - 2, p[0] * p[1] - 2),
        lambda p: [p[0] - 1, p[1] - 2],
        lambda p: np.outer(p, p).T - np.array([[1, 2], [2, 4]]),
        lambda p: (p - np.array([1, 2])).astype(np.float32),
        lambda p: p[0] + 1j * p[1] - (1 + 2j),
    ],
)
def test_compiled_residuals_of_any_kind(residuals, jit):
    result = fit(jit(SumOfSquares(residuals)), [3.0, 3.0])
    assert_allclose(result.x, [1, 2], rtol=1e-6)
    assert len(result.residuals) == len(fit(SumOfSquares(residuals), [3.0, 3.0]).residuals)


def test_faults_in_compiled_residuals_are_named(jit):
    with pytest.raises(ValueError, match="2 at x0, but 1 later"):
        fit(jit(SumOfSquares(lambda p: p[: 1 + (p[0] > 2.5)])), [3.0, 3.0])
    with pytest.raises(ValueError, match=r"shape \(2, 2\).* \(1, 2\)"):
        fit(jit(SumOfSquares(lambda p: (p, np.ones((1, 2))), True)), [3.0, 3.0])
    with pytest.raises(IndexError):
        fit(jit(SumOfSquares(lambda p: p[2])), [3.0, 3.0])
    with pytest.raises(TypeError, match="give SumOfSquares jac=True"):
        jit(SumOfSquares(lambda p: (p, np.eye(2))))
    with pytest.raises(TypeError, match="no `jac` to jit"):
        jit(SumOfSquares(decay), decay_jac)


def test_a_helper_that_cannot_be_compiled_is_named(jit):
    def lookup(p):
        return json.loads("1") * p

    def model(p):
        return lookup(p) + 1

    with pytest.raises(TypeError, match="could not compile `lookup`, which fun calls"):
        jit(lambda p: np.sum(model(p) ** 2))
