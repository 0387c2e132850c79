"""`curve_fit` with no guess, or a poor one."""

import math
import warnings
from contextlib import suppress

import numpy as np
import pytest
from fitting import NOISE, START, T, Y, assert_same_fit, counted, decay_curve
from numpy.testing import assert_array_equal
from scipy import optimize

from scipy_nmls import Monotone, curve_fit


def peak(x, height, centre, width, floor):
    return floor + height * np.exp(-(((x - centre) / width) ** 2))


def wave(x, height, frequency, phase):
    return height * np.sin(2 * np.pi * frequency * x + phase)


def noisy(model, x, truth):
    y = model(x, *truth)
    return np.random.default_rng(1).normal(y, 0.02 * np.ptp(y))


@pytest.mark.parametrize("x_unit", [1e-9, 1, 1e6])
@pytest.mark.parametrize("y_unit", [1e-12, 1e5])
def test_a_peak_in_any_units_and_any_order(x_unit, y_unit):
    x = x_unit * np.random.default_rng(0).uniform(600, 700, 100)
    truth = np.array([5 * y_unit, 656 * x_unit, 3 * x_unit, y_unit])
    y = noisy(peak, x, truth)
    assert_same_fit(curve_fit(peak, x, y), optimize.curve_fit(peak, x, y, truth))


@pytest.mark.parametrize("frequency", [7, 50, 180, 420])
def test_on_an_even_grid_the_frequency_is_no_alias(frequency):
    t = np.arange(200) / 1000
    popt, _ = curve_fit(wave, t, noisy(wave, t, [2, frequency, 1]))
    assert popt[1] == pytest.approx(frequency, abs=0.05)
    assert abs(popt[2]) <= 2 * np.pi


def test_on_an_uneven_grid_the_frequency_may_pass_half_the_mean_rate():
    t = np.random.default_rng(0).uniform(0, 1, 40)
    popt, _ = curve_fit(wave, t, noisy(wave, t, [2, 27, 1]), bounds=([0, 0, -7], [9, 40, 7]))
    assert popt[1] == pytest.approx(27, abs=0.05)


def test_a_guess_on_a_plateau_is_left_unless_the_method_is_monotone():
    x, truth, guess = np.linspace(600, 700, 100), [5, 656, 3, 1], [1, 1, 1, 1]
    y = noisy(peak, x, truth)
    assert_same_fit(curve_fit(peak, x, y, guess), optimize.curve_fit(peak, x, y, truth))
    with pytest.warns(optimize.OptimizeWarning, match="height, centre, width"):
        assert curve_fit(peak, x, y, guess, method=Monotone)[0][3] == pytest.approx(y.mean())


def test_a_good_guess_keeps_its_signs():
    x, truth = np.linspace(600, 700, 100), [5, 656, -3, 1]
    assert curve_fit(peak, x, noisy(peak, x, truth), truth)[0][2] == pytest.approx(-3, abs=0.2)


def test_a_line_costs_little():
    model, calls = counted(lambda x, a, b: a * x + b)
    assert_same_fit(curve_fit(model, T, Y), np.polyfit(T, Y, 1, cov=True))
    assert len(calls) <= 60


def test_the_same_call_makes_the_same_calls():
    (first, calls), (second, repeats) = counted(decay_curve), counted(decay_curve)
    assert_array_equal(curve_fit(first, T, Y)[0], curve_fit(second, T, Y)[0])
    assert calls == repeats


def test_the_search_keeps_to_the_bounds():
    model, calls = counted(decay_curve)
    lower, upper = np.array([[1, 0.1, -np.inf], [np.inf, 2, 3]])
    curve_fit(model, T, Y, bounds=(lower, upper))
    assert np.all((lower <= calls) & (calls <= upper))


def test_a_model_that_cannot_fit_ends_within_the_budget_and_says_so():
    model, calls = counted(peak)
    with pytest.warns(optimize.OptimizeWarning, match="The fit is poor"):
        message = curve_fit(model, T, np.sin(5 * T) + NOISE, full_output=True)[3]
    assert "The fit is poor" in message
    assert len(calls) <= 2000 * 5


@pytest.mark.filterwarnings("error")
def test_a_poor_fit_gives_no_warning_if_it_is_linear_or_has_a_guess():
    assert "is poor" in curve_fit(lambda t, a, b: a * t + b, T, Y, full_output=True)[3]
    assert "is poor" in curve_fit(lambda t, a: np.exp(-a * t), T, Y, [1], full_output=True)[3]


@pytest.mark.parametrize("form", [tuple, lambda sides: optimize.Bounds(*sides)])
def test_bounds_can_give_the_number_of_parameters(form):
    ours = curve_fit(lambda t, *p: decay_curve(t, *p), T, Y, bounds=form((0, [9, 9, 9])))
    assert_same_fit(ours, optimize.curve_fit(decay_curve, T, Y, START))
    with pytest.raises(ValueError, match="Unable to determine"):
        curve_fit(lambda t, *p: decay_curve(t, *p), T, Y, bounds=form((0, 9)))


def test_known_errors_show_a_poor_fit_whose_residuals_are_not_correlated():
    for scale, is_poor in ((1, False), (0.3, True)):
        keywords = {"sigma": np.full(50, scale * NOISE.std()), "absolute_sigma": True}
        message = curve_fit(decay_curve, T, Y, START, full_output=True, **keywords)[3]
        assert ("The fit is poor" in message) == is_poor


@pytest.mark.parametrize("span", [0.01, 0.1, 1])
def test_a_valley_without_end_gives_no_error_bars(span):
    words = "no end|is inf: height, rate, floor"
    with pytest.raises((RuntimeError, optimize.OptimizeWarning), match=words) as caught:
        curve_fit(decay_curve, span * T, 3 - span * (T - 0.01 * (T - 2.5) ** 3))
    assert abs(caught.value.result.residuals).max() < 0.1 * span


def test_a_model_that_is_never_finite():
    with pytest.raises(RuntimeError, match="NaN or inf for all"):
        curve_fit(lambda x, a: x * np.nan, T, Y)


def test_errors_of_the_domain_are_passed_over_unless_there_is_nothing_else():
    def model(x, a, onset):
        return [a * math.log(value - onset) for value in x]

    y = 2 * np.log(T + 0.3) + NOISE
    assert_same_fit(curve_fit(model, T, y), optimize.curve_fit(model, T, y, [2, -0.3]))
    with pytest.raises(ZeroDivisionError):
        curve_fit(lambda x, a: 1 / 0, T, Y)


@pytest.mark.parametrize("kind", [KeyboardInterrupt, KeyError])
@pytest.mark.parametrize("last", range(120, 200, 16))
def test_a_search_that_is_broken_off_keeps_its_best_fit(kind, last):
    model, calls = counted(decay_curve)

    def failing(t, height, rate, floor):
        if len(calls) == last:
            raise kind
        return model(t, height, rate, floor)

    with pytest.raises(kind) as caught:
        curve_fit(failing, T, Y)
    assert caught.value.result.x == pytest.approx(curve_fit(decay_curve, T, Y, START)[0], rel=1e-3)


def test_three_lines_far_from_the_origin_of_x():
    def lines(x, a, s, b, t, c, u, width):
        peaks = zip((a, b, c), (s, t, u), strict=True)
        return sum(height / (1 + ((x - centre) / width) ** 2) for height, centre in peaks)

    x, solved = np.linspace(580, 600, 150), 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        centres = 581 + np.cumsum(rng.uniform(2, 5, 3))
        truth = [*np.c_[rng.uniform(30, 100, 3), centres].ravel(), 0.7]
        y = rng.normal(lines(x, *truth), 1)
        with suppress(RuntimeError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            solved += np.allclose(np.sort(curve_fit(lines, x, y)[0][1::2]), centres, atol=0.1)
    assert solved >= 7
