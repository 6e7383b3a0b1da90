"""How well a result, blurred again, matches its input."""

import math
from dataclasses import dataclass

import numpy as np

from fluodecon import Array, Likelihood, Problem, warn

from ._overfit import fitted_noise

#: The misfit is measured on about this many voxels, in the share of them that is brightest.
_VOXELS, _BRIGHTEST = 1_000_000, 0.1
#: The share of the noise that a fit may take up where the signal is weaker. A Wiener filter takes
#: at most ½, and simulated results that were worse than their input took over ¾.
_MOST_FITTED = 0.7
#: A residual below this share of the expected noise shows that the noise was overrated.
TOO_CLOSE = 0.5


@dataclass(frozen=True)
class Misfit:
    """The residual in the brightest voxels."""

    #: Its RMS in units of the noise, and the part beyond the noise as a share of the light.
    ratio: float
    share: float
    #: Whether any light stands out from the noise.
    has_light: bool
    #: The standard deviation of the light over the whole image, as a share of its mean.
    contrast: float


def misfit_of(problem: Problem, model: Array) -> Misfit | None:
    """None if no voxel was measured."""
    every = slice(None, None, 1 + problem.mask.size // _VOXELS)
    measured = problem.mask.ravel()[every]
    data, model = (a.ravel()[every][measured].astype(np.float64) for a in (problem.data, model))
    if not model.size:
        return None
    contrast = model.std() / max(model.mean() - problem.background, 1e-12)
    bright = model >= np.quantile(model, 1 - _BRIGHTEST)
    data, model = data[bright], model[bright]
    ratio, noise = _in_noise(problem.likelihood, data, model)
    light = model - problem.background
    share = np.abs(data - model).mean() / max(np.abs(light).mean(), 1e-12)
    share *= math.sqrt(1 - 1 / max(ratio, 1) ** 2)
    return Misfit(ratio, float(share), bool(light.max() >= 0.5 * noise), float(contrast))


def warn_if_overfitted(problem: Problem, model: Array) -> bool:
    if overfitted := fitted_noise(problem, model) > _MOST_FITTED:
        warn(
            "The result has fitted the noise, so it may be worse than the input. "
            "Smooth more, or stop sooner."
        )
    return overfitted


def _in_noise(likelihood: Likelihood, data: Array, model: Array) -> tuple[float, float]:
    """The RMS residual in units of the noise, and the RMS noise.

    The noise is the likelihood's own, unless the detector's explains the residual better: least
    squares is often run on counted photons, whose bright voxels are noisier than it assumes.
    """
    read_noise = 0.0 if likelihood.read_noise == "auto" else likelihood.read_noise
    found = []
    for variance in (likelihood.deviation(model) ** 2, np.maximum(model, 0) + read_noise**2):
        variance = np.maximum(variance, max(0.1 * variance.mean(), 1e-12))
        found.append((math.sqrt(np.mean((data - model) ** 2 / variance)), variance.mean() ** 0.5))
    return min(found, key=lambda pair: abs(math.log(pair[0] or 1)))
