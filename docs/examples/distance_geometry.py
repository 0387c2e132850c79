"""Distance geometry: place points in the plane, given the distances to near neighbours.

A local minimum is a layout with one part folded over another.
"""

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

import scipy_nmls


class DistanceGeometry:
    def __init__(self, rng, points=20, neighbours=6):
        self.truth = rng.uniform(-1, 1, (points, 2))
        self.bounds = [(-2, 2)] * self.truth.size
        nearest = cdist(self.truth, self.truth).argsort()[:, 1 : neighbours + 1]
        self.edges = np.unique([sorted((i, j)) for i in range(points) for j in nearest[i]], axis=0)
        identity = np.eye(points)
        self.incidence = identity[self.edges[:, 0]] - identity[self.edges[:, 1]]
        self.squares = np.sum((self.incidence @ self.truth) ** 2, axis=1)

    def residuals(self, x):
        offsets = self.incidence @ x.reshape(-1, 2)
        return np.sum(offsets**2, axis=1) - self.squares, offsets

    def fun(self, x):
        return np.sum(self.residuals(x)[0] ** 2)

    def jac(self, x):
        residuals, offsets = self.residuals(x)
        return 4 * (self.incidence.T @ (residuals[:, None] * offsets)).ravel()

    def draw(self, ax, x):
        points, truth = x.reshape(-1, 2), self.truth - self.truth.mean(axis=0)
        points = points - points.mean(axis=0)
        points = points @ orthogonal_procrustes(points, truth)[0]  # distances fix no rotation
        ax.plot(*points[self.edges].T, color="tab:blue", linewidth=0.5)
        ax.plot(*truth.T, "o", color="black", fillstyle="none", label="truth")
        ax.plot(*points.T, ".", color="tab:blue", label="found")


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    rng = np.random.default_rng(0)
    problem = DistanceGeometry(rng)
    x0 = rng.uniform(*np.transpose(problem.bounds))
    arguments = {"fun": problem.fun, "x0": x0, "jac": problem.jac, "bounds": problem.bounds}
    results = {
        "L-BFGS-B": minimize(**arguments, method="L-BFGS-B"),
        "global mode": minimize(
            **arguments, method=scipy_nmls.ModMetropolis, options={"mode": "global", "rng": 0}
        ),
    }
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
    for ax, (name, result) in zip(axes, results.items(), strict=True):
        print(f"{name}: f = {result.fun:.2g} after {result.nfev} calls")
        problem.draw(ax, result.x)
        ax.set(title=f"{name}: f = {result.fun:.1g}", aspect="equal")
    axes[0].legend()
    figure.savefig("distance_geometry.png", dpi=90)
