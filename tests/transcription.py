"""The paper's five methods in plain NumPy, to compare the core with."""

import numpy as np


def relaxation(rule, k, values, C, f_trial, required, theta, sigma, window):
    f, f_lk = values[-1], max(values[-(window + 1) :])
    match rule:
        case "Monotone":
            return 0
        case "GLL":
            return f_lk - f
        case "ZhangHager":
            return C - f
        case "Metropolis":
            return sigma * np.exp(-max(theta, f_trial - f) * np.log(k + 1))
        case "ModMetropolis":
            return sigma * np.exp(-max(theta, (f_lk - f_trial) / required) * np.log(k + 1))


def bfgs_update(H, s, y):
    if s @ y <= 0:
        return H
    left = np.eye(len(s)) - np.outer(s, y) / (s @ y)
    return left @ H @ left.T + np.outer(s, s) / (s @ y)


def algorithm_1(
    rule, fun, jac, x, iterations, direction="bfgs",
    alpha0=1, beta=0.5, rho=0.5, theta=2, sigma=None, window=10, eta=0.85,
):  # fmt: skip
    """Yield x, the step, nu and the number of backtracks of each iteration."""
    values, H, alpha = [fun(x)], np.eye(len(x)), alpha0
    C, Q = values[0], 1
    sigma = abs(values[0]) if sigma is None else sigma
    for k in range(iterations):
        d = -H @ jac(x)
        i = 0
        while True:
            step = beta**i * alpha
            trial, required = x + step * d, rho * step * jac(x) @ d
            nu = relaxation(rule, k, values, C, fun(trial), required, theta, sigma, window)
            if fun(trial) <= values[-1] + required + nu:
                break
            i += 1
        if direction == "bfgs":
            H = bfgs_update(H, trial - x, jac(trial) - jac(x))
        x, alpha = trial, beta ** (i - 1) * alpha
        values.append(fun(x))
        weight = eta / (k + 1) * Q
        C, Q = (weight * C + values[-1]) / (weight + 1), weight + 1
        yield x, step, nu, i
