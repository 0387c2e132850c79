"""SciPy's BFGS and ModMetropolis, from the same starts, on a function with many minima."""

import numpy as np
from scipy.optimize import minimize

import scipy_nmls


def rastrigin(x):
    """A bowl under ripples. Its lowest value is 0, at the origin."""
    return np.sum(x**2 + 10 * (1 - np.cos(2 * np.pi * x)))


def gradient(x):
    return 2 * x + 20 * np.pi * np.sin(2 * np.pi * x)


starts = np.random.default_rng(0).uniform(-5, 5, (100, 4))
solvers = {
    "BFGS": {"method": "BFGS"},
    "ModMetropolis": {"method": scipy_nmls.ModMetropolis},
    'mode="global"': {"method": scipy_nmls.ModMetropolis, "options": {"mode": "global", "rng": 0}},
}

print(f"Rastrigin's function of 4 variables, from {len(starts)} starts\n")
print(f"{'':15}{'median f':>10}{'found 0':>9}{'median calls':>14}")
values = {}
for name, arguments in solvers.items():
    results = [minimize(rastrigin, x0, jac=gradient, **arguments) for x0 in starts]
    values[name] = f = np.array([result.fun for result in results])
    calls = np.median([result.nfev + result.njev for result in results])
    print(f"{name:15}{np.median(f):10.2f}{np.sum(f < 1e-6):9}{calls:14.0f}")

change = values["ModMetropolis"] - values["BFGS"]
lower, higher = np.sum(change < -1e-6), np.sum(change > 1e-6)
print(f"\nModMetropolis ended below BFGS from {lower} starts, and above it from {higher}.")
