"""The plots draw the data that they are given."""

import numpy as np
import pytest
from support import each_mode, ripples, ripples_jac, solve

from scipy_nmls import plot


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


@each_mode
def test_trace(ax, mode):
    result = solve(ripples, [4, -3], ripples_jac, mode=mode, maxiter=70, trace=True)
    assert plot.trace(result, ax) is ax
    for label, field in [("f", "f"), ("best f", "best_f"), ("threshold", "threshold")]:
        np.testing.assert_array_equal(lines(ax)[label][:, 1], result.trace[field])
    assert set(result.trace["phase"]) <= {text.get_text() for text in ax.get_legend().texts}


def test_path(ax):
    result = solve(ripples, [4, -3], ripples_jac, "Monotone", return_all=True)
    assert plot.path(ripples, result, [(-5, 5), (-4, 6)], ax) is ax
    np.testing.assert_array_equal(lines(ax)["path"], result.allvecs)
    assert (ax.get_xlim(), ax.get_ylim()) == ((-5, 5), (-4, 6))


def test_profiles(ax):
    assert plot.profiles([0, 1], {"a": [0.25, 0.5]}, ax) is ax
    assert lines(ax)["a"].tolist() == [[0, 25], [1, 50]]


def test_what_is_missing_is_named():
    result = solve(ripples, [4, -3, 0], ripples_jac)
    with pytest.raises(ValueError, match="trace=True"):
        plot.trace(result)
    with pytest.raises(ValueError, match="return_all=True"):
        plot.path(ripples, result)
    with pytest.raises(ValueError, match="two variables"):
        plot.path(ripples, solve(ripples, [4, -3, 0], return_all=True))
