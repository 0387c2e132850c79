"""Waveform inversion in one dimension: find the speed of each layer from the echoes.

When a modelled echo is more than half a period from the recorded one, a descent aligns it with
the wrong wiggle. That local minimum is called cycle skipping.
"""

import numpy as np
from scipy.optimize import least_squares, minimize

import scipy_nmls


class WaveformInversion:
    def __init__(self, rng, layers=6, thickness=0.25, frequency=10):
        self.truth = rng.uniform(1.8, 4.2, layers)  # km/s
        self.bounds = [(1.5, 4.5)] * layers
        self.thickness, self.frequency = thickness, frequency
        self.times = np.arange(0, 2 * layers * thickness / 1.5 + 0.1, 0.008)
        self.strengths = rng.choice([-1, 1], layers) * rng.uniform(0.4, 1, layers)
        self.recorded = self.model(self.truth)[0]
        self.size = np.linalg.norm(self.recorded)

    def model(self, speeds):
        """The trace, with a Ricker wavelet for each echo, and its slope in each arrival time."""
        arrivals = np.cumsum(2 * self.thickness / speeds)
        phase = np.pi * self.frequency * (self.times - arrivals[:, None])
        envelope = self.strengths[:, None] * np.exp(-(phase**2))
        slopes = np.pi * self.frequency * phase * (6 - 4 * phase**2) * envelope
        return np.sum((1 - 2 * phase**2) * envelope, axis=0), slopes

    def residuals(self, speeds):
        return (self.model(speeds)[0] - self.recorded) / self.size

    def jacobian(self, speeds):
        """A layer's speed moves its own echo and all later ones."""
        by_delay = np.cumsum(self.model(speeds)[1][::-1], axis=0)[::-1].T
        return -2 * self.thickness / speeds**2 * by_delay / self.size

    def draw(self, ax, speeds):
        ax.plot(self.times, self.recorded, color="black", label="recorded")
        ax.plot(self.times, self.model(speeds)[0], "--", color="tab:red", label="modelled")


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    rng = np.random.default_rng(0)
    problem = WaveformInversion(rng)
    lower, upper = np.transpose(problem.bounds)
    x0 = rng.uniform(lower, upper)
    fun = scipy_nmls.SumOfSquares(problem.residuals, problem.jacobian)
    search = scipy_nmls.ModMetropolis.with_options(mode="global", rng=0)
    results = {
        "least_squares": least_squares(problem.residuals, x0, problem.jacobian, (lower, upper)),
        "global mode": minimize(fun, x0, bounds=problem.bounds, method=search),
    }
    figure, axes = plt.subplots(2, figsize=(8, 4), sharex=True, layout="constrained")
    for ax, (name, result) in zip(axes, results.items(), strict=True):
        print(f"{name}: f = {fun(result.x):.2g} after {result.nfev} calls")
        problem.draw(ax, result.x)
        ax.set(title=f"{name}: f = {fun(result.x):.1g}")
    axes[0].legend()
    axes[1].set(xlabel="time (s)")
    figure.savefig("waveform_inversion.png", dpi=90)
