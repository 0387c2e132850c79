"""Among parameters that fit equally well, the ones that a person would have guessed.

A random search is as likely to end at a negative width, a phase of many turns or the alias of a
frequency. Each remedy is tried blindly, and kept only if the fit is as good.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import Array
from scipy_nmls._fitting.curve import Curve
from scipy_nmls._fitting.misfit import Misfit
from scipy_nmls._fitting.probes import Probes
from scipy_nmls._run.limits import Spent

TURN = 2 * math.pi
# Steps of n + 1 calls, for a descent that has only a phase to find.
DESCENT = 25
# Points lie on a grid if they are this close to one, in units of its spacing.
GRID_TOLERANCE = 1e-6
# The share of that spacing by which x is moved. No multiple of it is near a whole number.
GOLDEN_SHIFT = (3 - math.sqrt(5)) / 2


def plainest(fit: OptimizeResult, probes: Probes, misfit: Misfit) -> OptimizeResult:
    def descend(p: Array) -> OptimizeResult:
        if not probes.runs.share_left() > 0:
            raise Spent
        other = probes.runs.descend(p, DESCENT * (len(p) + 1))
        return other if other.success and not misfit.is_lower(fit.fun, other.fun) else fit

    def is_inside(p: Array) -> bool:
        return bool(np.all((probes.box.lower <= p) & (p <= probes.box.upper)))

    with suppress(Spent):
        for j in probes.nonlinear:
            spacing = _aliased_spacing(fit.x, probes)
            for p in filter(is_inside, _unaliased(fit.x, j, spacing)):
                if (other := descend(probes.project(p)[1])) is not fit:
                    fit = other
                    break
        best = fit.x
        for remedy in (_fewer_signs, _fewer_turns):
            for j in probes.nonlinear:
                for p in filter(is_inside, remedy(best, j, probes.nonlinear)):
                    value, p = probes.project(p)
                    if not misfit.is_lower(fit.fun, value):
                        best = p
                        break
        if best is not fit.x:
            fit = descend(best)
    return fit


def _with(p: Array, j: int, value: float) -> Array:
    p = p.copy()
    p[j] = value
    return p


def _fewer_signs(p: Array, j: int, nonlinear: list[int]) -> Iterator[Array]:
    """A width may change its sign alone, and a frequency together with the phase after it."""
    if p[j] < 0:
        yield (positive := _with(p, j, -p[j]))
        yield from (_with(positive, i, -p[i]) for i in nonlinear if i > j)


def _fewer_turns(p: Array, j: int, nonlinear: list[int]) -> Iterator[Array]:
    if abs(p[j]) > TURN:
        yield _with(p, j, math.remainder(p[j], TURN))


def _unaliased(p: Array, j: int, spacing: float) -> Iterator[Array]:
    """Parameter j below Nyquist's limit, if it is a frequency or a period, in cycles or radians."""
    for power in (1, -1) if spacing and p[j] else ():
        for sampling in (1 / spacing, TURN / spacing):
            frequency = float(p[j]) ** power
            if sampling / 2 < abs(frequency) < math.inf:
                folded = math.remainder(frequency, sampling)
                yield from [_with(p, j, folded**power)] if folded else []


def _aliased_spacing(p: Array, probes: Probes) -> float:
    """Of a grid that x lies on, if the model swings faster than its points can show. Else 0."""
    curve, x = probes.curve, probes.curve.data.x
    is_one_variable = getattr(x, "dtype", None) == np.float64 and x.shape == curve.data.y.shape
    if not is_one_variable:
        return 0
    gaps = np.diff(probes.draws.axes[0])
    spacing = float(gaps.min())
    if abs(gaps / spacing - np.round(gaps / spacing)).max() > GRID_TOLERANCE:
        return 0
    # A model that the grid resolves changes less over a part of its spacing than over the whole.
    here = probes.predict(p)
    changes = []
    for shift in (GOLDEN_SHIFT * spacing, spacing):
        shifted = Curve(curve.model, curve.data._replace(x=x + shift), is_tolerant=True)
        changes.append(np.linalg.norm(probes.predict(p, shifted) - here))
    return spacing if changes[0] > GOLDEN_SHIFT * changes[1] * math.pi / 2 else 0
