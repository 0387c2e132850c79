"""The endings of a run, and the result of one that is cut short."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from support import Recorded, each_mode, ripples, ripples_jac, solve

from scipy_nmls._core.extension import Ending
from scipy_nmls._result import ENDINGS

X0 = np.array([-1.2, 1.0])


@each_mode
def test_stop_iteration_keeps_the_best_point(mode):
    def callback(x):
        values.append(ripples(x))
        if len(values) == 20:
            raise StopIteration

    values = []
    result = solve(ripples, [4, -3], ripples_jac, callback=callback, mode=mode)
    assert (result.status, result.success, result.nit) == (99, False, 20)
    assert result.fun == pytest.approx(min(values))


@each_mode
def test_an_interrupt_carries_the_best_point(mode):
    def fun(x):
        if counted.calls == 15:
            raise KeyboardInterrupt
        return rosen(x)

    counted = Recorded(fun)
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(counted, X0, rosen_der, mode=mode)
    assert caught.value.result.fun == rosen(caught.value.result.x) <= rosen(X0)
    assert caught.value.result.status == 99


def test_every_ending_has_a_status_and_a_message():
    assert set(ENDINGS) == set(Ending.__members__.values())
