"""What a run shows its caller: callbacks, `disp`, and the result."""

from collections import deque

import numpy as np
import pytest
from scipy.optimize import OptimizeResult, OptimizeWarning, rosen
from support import bowl, bowl_jac, each_mode, ripples, ripples_jac, solve

X0 = np.array([-1.2, 1.0])


@each_mode
def test_both_callback_forms_see_every_iterate(mode):
    points, results = deque(), []

    def by_result(intermediate_result):
        results.append(intermediate_result)
        return True  # which SciPy ignores

    options = {"mode": mode, "maxiter": 90, "return_all": True}
    result = solve(ripples, [4, -3], ripples_jac, callback=points.append, **options)
    solve(ripples, [4, -3], ripples_jac, callback=by_result, **options)
    assert len(points) == result.nit
    np.testing.assert_array_equal(points, result.allvecs[1:])
    np.testing.assert_array_equal([seen.x for seen in results], points)
    assert [seen.fun for seen in results] == [ripples(x) for x in points]


def test_disp_reports_as_bfgs_does(capsys):
    result = solve(bowl, X0, bowl_jac, disp=1)
    lines = [line.strip() for line in capsys.readouterr().out.splitlines()]
    assert lines[0] == "Optimization terminated successfully."
    assert f"Function evaluations: {result.nfev}" in lines
    with pytest.warns(OptimizeWarning, match="Maximum number of iterations"):
        solve(rosen, X0, disp=True, maxiter=1)


def test_the_result_is_a_plain_optimize_result(capsys):
    result = solve(bowl, X0)
    assert type(result) is OptimizeResult
    assert (type(result.success), type(result.fun), type(result.nfev)) == (bool, float, int)
    assert "hess_inv" in repr(result)
    assert capsys.readouterr().out == ""
