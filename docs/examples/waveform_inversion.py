"""Waveform inversion in one dimension: find the speed of each layer from the echoes.

When a modelled echo is more than half a period from the recorded one, a descent aligns it with
the wrong wiggle. That local minimum is called cycle skipping.
"""

import numpy as np
from scipy.optimize import minimize

import scipy_nmls


class WaveformInversion:
    def __init__(self, rng, layers=6, thickness=0.25, frequency=10):
        self.truth = rng.uniform(1.8, 4.2, layers)  # km/s
        self.bounds = [(1.5, 4.5)] * layers
        self.thickness, self.frequency = thickness, frequency
        self.times = np.arange(0, 2 * layers * thickness / 1.5 + 0.1, 0.008)
        self.strengths = rng.choice([-1, 1], layers) * rng.uniform(0.4, 1, layers)
        self.recorded = self.model(self.truth)[0]
        self.energy = self.recorded @ self.recorded

    def model(self, speeds):
        """The trace, with a Ricker wavelet for each echo, and its slope in each arrival time."""
        arrivals = np.cumsum(2 * self.thickness / speeds)
        phase = np.pi * self.frequency * (self.times - arrivals[:, None])
        envelope = self.strengths[:, None] * np.exp(-(phase**2))
        slopes = np.pi * self.frequency * phase * (6 - 4 * phase**2) * envelope
        return np.sum((1 - 2 * phase**2) * envelope, axis=0), slopes

    def fun(self, speeds):
        return np.sum((self.model(speeds)[0] - self.recorded) ** 2) / self.energy

    def jac(self, speeds):
        trace, slopes = self.model(speeds)
        by_arrival = 2 * slopes @ (trace - self.recorded) / self.energy
        return -2 * self.thickness / speeds**2 * np.cumsum(by_arrival[::-1])[::-1]

    def draw(self, ax, speeds):
        ax.plot(self.times, self.recorded, color="black", label="recorded")
        ax.plot(self.times, self.model(speeds)[0], "--", color="tab:red", label="modelled")


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    rng = np.random.default_rng(0)
    problem = WaveformInversion(rng)
    x0 = rng.uniform(*np.transpose(problem.bounds))
    arguments = {"fun": problem.fun, "x0": x0, "jac": problem.jac, "bounds": problem.bounds}
    results = {
        "L-BFGS-B": minimize(**arguments, method="L-BFGS-B"),
        "global mode": minimize(
            **arguments, method=scipy_nmls.ModMetropolis, options={"mode": "global", "rng": 0}
        ),
    }
    figure, axes = plt.subplots(2, figsize=(8, 4), sharex=True, layout="constrained")
    for ax, (name, result) in zip(axes, results.items(), strict=True):
        print(f"{name}: f = {result.fun:.2g} after {result.nfev} calls")
        problem.draw(ax, result.x)
        ax.set(title=f"{name}: f = {result.fun:.1g}")
    axes[0].legend()
    axes[1].set(xlabel="time (s)")
    figure.savefig("waveform_inversion.png", dpi=90)
