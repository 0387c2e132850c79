"""Distance geometry: place points in the plane, given the distances to near neighbours.

A local minimum is a layout with one part folded over another.
"""

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import least_squares, minimize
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

    def offsets(self, x):
        return self.incidence @ x.reshape(-1, 2)

    def residuals(self, x):
        return np.sum(self.offsets(x) ** 2, axis=1) - self.squares

    def jacobian(self, x):
        return 2 * (self.incidence[:, :, None] * self.offsets(x)[:, None]).reshape(-1, len(x))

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
    lower, upper = np.transpose(problem.bounds)
    x0 = rng.uniform(lower, upper)
    fun = scipy_nmls.SumOfSquares(problem.residuals, problem.jacobian)
    search = scipy_nmls.ModMetropolis.with_options(mode="global", rng=0)
    results = {
        "least_squares": least_squares(problem.residuals, x0, problem.jacobian, (lower, upper)),
        "global mode": minimize(fun, x0, bounds=problem.bounds, method=search),
    }
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
    for ax, (name, result) in zip(axes, results.items(), strict=True):
        print(f"{name}: f = {fun(result.x):.2g} after {result.nfev} calls")
        problem.draw(ax, result.x)
        ax.set(title=f"{name}: f = {fun(result.x):.1g}", aspect="equal")
    axes[0].legend()
    figure.savefig("distance_geometry.png", dpi=90)
