"""Compressive clustering: find the centres of clusters from a short sketch of the data.

The sketch is the mean of exp(i w.x) over the data, at a few random frequencies w. In a local
minimum, a centre lies on a ripple of the sketch, away from any cluster.
"""

import numpy as np
from scipy.optimize import least_squares, minimize

import scipy_nmls


class CompressiveClustering:
    def __init__(self, rng, clusters=6, dimension=2, spread=0.04):
        self.truth = rng.uniform(-0.8, 0.8, (clusters, dimension))
        self.bounds = [(-1, 1)] * self.truth.size
        self.data = np.repeat(self.truth, 500, axis=0)
        self.data += rng.normal(0, spread, self.data.shape)
        self.frequencies = rng.normal(0, 8, (dimension, 5 * self.truth.size))
        self.sketch = np.exp(1j * self.data @ self.frequencies).mean(axis=0)
        # What one cluster at the origin adds to the sketch.
        self.envelope = np.exp(-0.5 * spread**2 * np.sum(self.frequencies**2, axis=0)) / clusters

    def atoms(self, x):
        return self.envelope * np.exp(1j * x.reshape(self.truth.shape) @ self.frequencies)

    def residuals(self, x):
        """In two parts, since `least_squares` takes no complex ones."""
        gap = self.atoms(x).sum(axis=0) - self.sketch
        return np.r_[gap.real, gap.imag]

    def jacobian(self, x):
        slopes = (1j * self.atoms(x)[:, None] * self.frequencies).reshape(len(x), -1).T
        return np.r_[slopes.real, slopes.imag]

    def draw(self, ax, x):
        ax.plot(*self.data.T, ",", color="grey")
        ax.plot(*x.reshape(-1, 2).T, "x", color="tab:red", markersize=10, label="centres found")


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    rng = np.random.default_rng(0)
    problem = CompressiveClustering(rng)
    lower, upper = np.transpose(problem.bounds)
    x0 = rng.uniform(lower, upper)
    fun = scipy_nmls.SumOfSquares(problem.residuals, problem.jacobian)
    search = scipy_nmls.ModMetropolis.with_options(mode="global", rng=0)
    results = {
        "least_squares": least_squares(problem.residuals, x0, problem.jacobian, (lower, upper)),
        "global mode": minimize(fun, x0, bounds=problem.bounds, method=search),
    }
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.9), layout="constrained")
    for ax, (name, result) in zip(axes, results.items(), strict=True):
        print(f"{name}: f = {fun(result.x):.2g} after {result.nfev} calls")
        problem.draw(ax, result.x)
        ax.set(title=f"{name}: f = {fun(result.x):.1g}", xlim=(-1.1, 1.1), ylim=(-1.1, 1.1))
    axes[0].legend()
    figure.savefig("compressive_clustering.png", dpi=90)
