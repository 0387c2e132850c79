"""Moré and Wild's data profiles."""

from collections.abc import Mapping, Sequence

import numpy as np

from scipy_nmls._core.arrays import Array, ArrayLike, as_reals


def data_profile(
    histories: Mapping[str, Sequence[ArrayLike]],
    n: ArrayLike,
    *,
    tau: float = 1e-7,
    f_min: ArrayLike | None = None,
    budgets: ArrayLike | None = None,
) -> tuple[Array, dict[str, Array]]:
    """Compute the share of problems that each solver solves within each budget.

    A problem is solved at the first value ``f <= f_L + tau * (f(x0) - f_L)``, as in J. J. Moré
    and S. M. Wild, "Benchmarking derivative-free optimization algorithms", SIAM J. Optim. 20,
    2009.

    Parameters
    ----------
    histories : mapping
        For each solver's name, one history for each problem, in the same order. A history is
        the value at every evaluation, or rows of (evaluations so far, value). Either way it
        begins with the value at the start that all solvers share.
    n : int or array_like
        The number of variables of each problem.
    tau : float, default 1e-7
        The tolerance, from 0 to 1.
    f_min : float or array_like, optional
        The known minimum of each problem, to serve as ``f_L``. The default is the lowest value
        that any solver reached within the largest budget.
    budgets : array_like, optional
        In simplex gradients, which are ``n + 1`` evaluations each. The default is 0 to 100.

    Returns
    -------
    budgets : ndarray
        The budgets.
    shares : dict
        For each solver's name, its share of solved problems at each budget.

    Examples
    --------
    >>> import scipy_nmls
    >>> histories = {"quick": [[9, 1]], "slow": [[9, 5, 3, 1]]}
    >>> scipy_nmls.data_profile(histories, n=1, budgets=[1, 2])[1]
    {'quick': array([1., 1.]), 'slow': array([0., 1.])}
    """
    counts = {len(runs) for runs in histories.values()}
    if len(counts) != 1 or counts == {0}:
        raise ValueError("histories must give every solver the same, positive number of problems.")
    (count,) = counts
    if not 0 <= tau <= 1:
        raise ValueError(f"tau must be from 0 to 1; got {tau!r}.")
    grid = np.arange(101.0) if budgets is None else as_reals(budgets, "budgets")
    if grid.ndim != 1 or grid.size == 0 or not (grid >= 0).all():
        raise ValueError("budgets must be a sequence of numbers that are at least 0.")
    sizes = _for_each_problem(n, "n", count)
    if not (sizes >= 1).all():
        raise ValueError("n must be at least 1.")
    known = None if f_min is None else _for_each_problem(f_min, "f_min", count)

    costs = np.full((len(histories), count), np.nan)  # NaN is within no budget, not even inf
    largest = grid.max()
    for p in range(count):
        runs = [_read(runs[p], sizes[p], name, p) for name, runs in histories.items()]
        f0 = runs[0][1][0]
        if not all(abs(values[0] - f0) <= 1e-9 * abs(f0) for _, values in runs):
            raise ValueError(f"The histories of problem {p} must begin with one finite value.")
        if known is None:
            f_L = min(values[spent <= largest].min(initial=f0) for spent, values in runs)
        else:
            f_L = known[p]
        for s, (spent, values) in enumerate(runs):
            solved = values <= f_L + tau * (f0 - f_L)
            if solved.any():
                costs[s, p] = spent[solved].min()
    shares = [np.searchsorted(np.sort(row), grid, side="right") / count for row in costs]
    return grid, dict(zip(histories, shares, strict=True))


def _for_each_problem(value: ArrayLike, name: str, count: int) -> Array:
    array = as_reals(value, name)
    if array.shape not in ((), (count,)) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be one finite number, or one for each of {count} problems.")
    return np.broadcast_to(array, count)


def _read(history: ArrayLike, n: float, solver: str, problem: int) -> tuple[Array, Array]:
    """Simplex gradients spent and values, with inf for any value that is not finite."""
    name = f"The history of {solver!r} on problem {problem}"
    table = as_reals(history, name)
    if table.size == 0 or table.ndim == 0 or table.shape[1:] not in ((), (2,)):
        raise ValueError(f"{name} must have shape (k,) or (k, 2); got {table.shape}.")
    evaluations, values = table.T if table.ndim == 2 else (np.arange(1, len(table) + 1), table)
    if not np.isfinite(values[0]):
        raise ValueError(f"{name} must begin with a finite value.")
    if not (evaluations >= 0).all():
        raise ValueError(f"{name} has a count of evaluations that is negative or NaN.")
    return evaluations / (n + 1), np.where(np.isfinite(values), values, np.inf)
