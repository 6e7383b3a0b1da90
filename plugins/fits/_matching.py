"""Least squares between a family of PSFs and a measured one."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft, optimize

from fluodecon import Array, Optics, working

from ._family import Family

#: Differences are taken between √(light + this share of the peak), so that the haze counts.
_FLOOR = 3e-3
#: The main aberration is tried at these shares of the way to each bound.
_SCAN = (0.05, 0.12, 0.25, 0.45)
#: A pull towards the given model, which decides what the beads leave open.
_PRIOR_WEIGHT = 0.03
#: What is fitted besides: a shift along Z, Y and X in voxels, the log of the scale, and the
#: variance of a further blur in lateral Nyquist spacings squared, which stands for the bead's size.
_NUISANCE = np.array([(0, -3, 3), (0, -3, 3), (0, -3, 3), (0, -3, 3), (0.1, 0, 4)], float).T
_DIFFERENCE = 0.01


def matched(family: Family, measured: Array, optics: Optics) -> tuple[Array, float]:
    """The x whose PSF is most like `measured`, and their relative difference."""
    sides = np.array([side or 1.0 for side in optics.voxel_um])
    reach = np.ceil(np.array(family.shape) // 2 * family.spacing / sides).astype(int)
    halves = np.minimum((np.array(measured.shape) - 1) // 2, reach)
    box = (slice(n // 2 - h, n // 2 + h + 1) for n, h in zip(measured.shape, halves, strict=True))
    target = measured[tuple(box)] / measured.max()
    # Zero stands for light that was too faint to measure.
    lit, roots = target > 0, np.sqrt(target + _FLOOR)
    count, (z, y, x) = len(family.keys), target.shape
    cycles = np.ix_(fft.fftfreq(z), fft.fftfreq(y), fft.rfftfreq(x))
    spread = sum((2 * math.pi * f / side) ** 2 / 2 for f, side in zip(cycles, sides, strict=True))
    spread *= family.spacing[1] ** 2

    @lru_cache(maxsize=2 * count)
    def spectrum(options: tuple[float, ...]) -> Array:
        working("fitting a pupil to the beads")
        psf = family.model(np.array(options)).compute(optics, (z, y, x))
        values: Array = fft.rfftn(psf / psf.max())
        return values

    def image(p: Array) -> Array:
        *shift, scale, variance = p[count:]
        phase = sum(f * distance for f, distance in zip(cycles, shift, strict=True))
        factor = np.exp(scale - variance * spread - 2j * math.pi * phase)
        values: Array = fft.irfftn(spectrum(tuple(p[:count])) * factor, target.shape)
        return np.maximum(values, 0)

    def residuals(p: Array) -> Array:
        misfit = (np.sqrt(image(p) + _FLOOR) - roots)[lit] / math.sqrt(target.sum())
        return np.concatenate([misfit, _PRIOR_WEIGHT * p[:count]])

    low, high = np.r_[family.low, _NUISANCE[1]], np.r_[family.high, _NUISANCE[2]]

    def slopes(p: Array) -> Array:
        here, steps = residuals(p), np.where(p + _DIFFERENCE > high, -_DIFFERENCE, _DIFFERENCE)
        return np.transpose([(residuals(p + row) - here) / row.sum() for row in np.diag(steps)])

    given, first = np.r_[np.zeros(count), _NUISANCE[0]], np.eye(len(low))[0]
    starts = [given, *(given + first * share * end[0] for end in (low, high) for share in _SCAN)]
    scanned = min(starts, key=lambda p: float(np.sum(residuals(p) ** 2)))
    # In the scan, the main aberration can stand in for any other.
    fits = (
        optimize.least_squares(residuals, p, slopes, (low, high), "dogbox", ftol=0.01, max_nfev=10)
        for p in ([given] if scanned is given else [scanned, given])
    )
    best = min(fits, key=lambda fit: fit.cost).x
    return best[:count], float(np.linalg.norm((image(best) - target)[lit]) / np.linalg.norm(target))
