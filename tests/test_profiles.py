"""Data profiles, on cases small enough to check on paper."""

import numpy as np
import pytest

from scipy_nmls import data_profile

# The first problem has n = 1, so 2 evaluations make a simplex gradient; the second needs 3.
HISTORIES = {
    "a": [[10, 6, 0.9, 0], [8, 7, 7, 7, 7, 7]],
    "b": [[10, 12, np.nan, 5, 3, 1], [8, 5, 4]],
}


def shares(histories=HISTORIES, **arguments):
    arguments = {"n": [1, 2], "tau": 0.1, "budgets": [0, 1, 1.5, 3]} | arguments
    return {name: row.tolist() for name, row in data_profile(histories, **arguments)[1].items()}


def test_against_the_best_of_the_solvers():
    # The thresholds are 1 and 4.4.
    assert shares() == {"a": [0, 0, 0.5, 0.5], "b": [0, 0.5, 0.5, 1]}


def test_against_known_minima():
    # The thresholds are 0.91 and 0.8.
    assert shares(f_min=[-0.1, 0]) == {"a": [0, 0, 0.5, 0.5], "b": [0, 0, 0, 0]}


def test_values_beyond_the_budget_do_not_set_the_threshold():
    assert shares(budgets=[1]) == {"a": [0.5], "b": [0.5]}


def test_rows_of_counts_and_values():
    histories = HISTORIES | {"a": [[[1, 10], [3, 0.9], [4, 0]], [[1, 8], [2, 7]]]}
    assert shares(histories) == shares()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"histories": {"a": [[1]], "b": []}}, "same, positive number"),
        ({"histories": {"a": [[1], [1]], "b": [[1], [2]]}}, "problem 1"),
        ({"histories": {"a": [[1], []]}}, "shape"),
        ({"histories": {"a": [[1], [[-1, 1]]]}}, "negative"),
        ({"n": [1, 2, 3]}, "n must"),
        ({"tau": 2}, "tau"),
        ({"budgets": []}, "budgets"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        shares(**arguments)
