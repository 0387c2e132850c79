"""Data as people have them give the fit of the clean data, or an error that names the cause."""

from types import SimpleNamespace

import numpy as np
import pytest
from fitting import NOISE, START, T, Y, assert_same_fit, decay_curve
from scipy import optimize

from scipy_nmls import curve_fit

GAPS = np.arange(50) % 7 == 2
SPOILT = np.where(GAPS, np.nan, Y)
COVARIANCE = 0.01 * 0.6 ** abs(np.subtract.outer(np.arange(50), np.arange(50)))


def clean(t=T, y=Y, **keywords):
    return optimize.curve_fit(decay_curve, t, y, START, **keywords)


@pytest.mark.parametrize("convert", [list, tuple, np.float32, np.ma.array])
def test_other_containers(convert):
    assert_same_fit(curve_fit(decay_curve, convert(T), convert(Y)), clean())


def test_unsigned_integers():
    t, y = np.arange(50, dtype=np.uint8), np.round(60 * Y).astype(np.uint8)
    assert_same_fit(curve_fit(decay_curve, t, y), clean(t.astype(float), y.astype(float)))


@pytest.mark.parametrize(
    ("x", "read"),
    [
        (None, lambda x: T),
        ({"t": T, "label": "run"}, lambda x: x["t"]),
        (SimpleNamespace(t=T), lambda x: x.t),
        (np.rec.fromarrays([T], names="t"), lambda x: x["t"]),
        (np.c_[T, NOISE], lambda x: x[:, 0]),
    ],
)
def test_x_may_be_anything(x, read):
    assert_same_fit(curve_fit(lambda x, a, k, c: decay_curve(read(x), a, k, c), x, Y), clean())


@pytest.mark.parametrize(
    "keywords",
    [
        {"ydata": np.ma.array(Y + 1e9 * GAPS, mask=GAPS)},
        {"ydata": np.ma.masked_invalid(SPOILT)},
        {"xdata": np.ma.array(T, mask=GAPS)},
        {"sigma": np.ma.array(np.ones(50), mask=GAPS)},
        {"sigma": np.where(GAPS, np.inf, 1)},
        {"ydata": SPOILT, "nan_policy": "omit"},
        {"xdata": T + 0 * SPOILT, "nan_policy": "omit"},
    ],
)
def test_points_that_are_left_out(keywords):
    ours = curve_fit(**{"f": decay_curve, "xdata": T, "ydata": Y} | keywords)
    assert_same_fit(ours, clean(T[~GAPS], Y[~GAPS]))


def test_a_covariance_loses_the_rows_of_masked_points():
    ours = curve_fit(decay_curve, T, np.ma.array(Y, mask=GAPS), sigma=COVARIANCE)
    assert_same_fit(ours, clean(T[~GAPS], Y[~GAPS], sigma=COVARIANCE[~GAPS][:, ~GAPS]))


def test_pandas_with_nullable_types():
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame({"t": T, "y": SPOILT}, index=np.arange(50)[::-1]).convert_dtypes()
    theirs = clean(T[~GAPS], Y[~GAPS])
    assert_same_fit(curve_fit(decay_curve, table.t, table.y, nan_policy="omit"), theirs)
    ours = curve_fit(lambda x, *p: decay_curve(x.t, *p), table, table.y, START, nan_policy="omit")
    assert_same_fit(ours, theirs)
    with pytest.raises(ValueError, match="nan_policy"):
        curve_fit(decay_curve, table.t, table.y)


def test_a_masked_image():
    def spot(grid, height, row, column, width):
        return height * np.exp(-((grid[0] - row) ** 2 + (grid[1] - column) ** 2) / width**2)

    grid, truth = np.mgrid[:12, :15], [80, 4.2, 9.6, 2]
    image, kept = np.random.default_rng(0).normal(spot(grid, *truth)), grid[1] != 9
    theirs = optimize.curve_fit(spot, grid[:, kept], image[kept], truth)
    assert_same_fit(curve_fit(spot, grid, np.ma.array(image, mask=~kept)), theirs)


def test_a_complex_value_counts_as_two():
    def impedance(w, series, parallel, capacity):
        return series + parallel / (1 + 1j * w * parallel * capacity)

    w, truth = np.logspace(1, 5, 25), [20, 1e3, 1e-6]
    z = impedance(w, *truth) + 40 * NOISE.view(complex)
    theirs = optimize.curve_fit(lambda *a: impedance(*a).view(float), w, z.view(float), truth)
    assert_same_fit(curve_fit(impedance, w, z), theirs)


def test_unix_times():
    seconds = 1_700_000_000 + 60 * np.arange(50)
    slope, variance = np.polyfit(60 * np.arange(50), Y, 1, cov=True)
    popt, pcov = curve_fit(lambda t, a, b: a * t + b, seconds, Y)
    assert (popt[0], pcov[0, 0]) == pytest.approx((slope[0], variance[0, 0]), rel=1e-3)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"sigma": 0}, "must be positive"),
        ({"sigma": T - 1}, "must be positive"),
        ({"sigma": np.inf}, "no point has any weight"),
        ({"sigma": np.ones(49)}, "incorrect shape"),
        ({"sigma": np.ones((50, 50))}, "positive definite"),
        ({"sigma": np.triu(COVARIANCE)}, "symmetric"),
        ({"ydata": SPOILT}, "`ydata` must not contain"),
        ({"xdata": SPOILT}, "`xdata` must not contain"),
        ({"ydata": np.ma.array(Y, mask=True)}, "No point is left"),
        ({"ydata": []}, "empty"),
        ({"nan_policy": "skip"}, "nan_policy"),
    ],
)
def test_bad_data(keywords, words):
    with pytest.raises(ValueError, match=words):
        curve_fit(**{"f": decay_curve, "xdata": T, "ydata": Y} | keywords)


def test_a_lazy_array_keeps_its_mask():
    lazy = pytest.importorskip("dask.array").ma.masked_array(np.where(GAPS, -999, Y), GAPS)
    found = curve_fit(decay_curve, T, lazy, START)
    assert_same_fit(found, optimize.curve_fit(decay_curve, T[~GAPS], Y[~GAPS], START))


def test_masked_arrays_in_a_tuple_or_a_list_keep_their_masks():
    spoilt_t, spoilt_y = (np.ma.array(values + 1e3 * GAPS, mask=GAPS) for values in (T, Y))
    expected = clean(T[~GAPS], Y[~GAPS])
    by_x = curve_fit(lambda x, *p: decay_curve(x[0], *p), (spoilt_t, T), Y, START)
    assert_same_fit(by_x, expected)
    assert_same_fit(curve_fit(lambda t, *p: [decay_curve(t, *p)], T, [spoilt_y], START), expected)


def test_imaginary_parts_that_are_always_0_are_no_data():
    assert_same_fit(curve_fit(decay_curve, T, Y + 0j, START), clean())
