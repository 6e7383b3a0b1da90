"""Fits what the OTF's phase cannot show, by trial restorations of one small patch.

A sample cannot be darker than black. So a widefield PSF whose cone of haze is too wide, or leans
the wrong way, cannot reproduce the dark places beside a bright object. Pixels four times too coarse
show that well. A compact PSF has no haze, and is judged by how it predicts hidden planes.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from scipy.optimize import lsq_linear

from fluodecon import Array, Optics, PsfModel
from fluodecon_plugins.numerics import binned

from ._family import Family, taper
from ._patches import Patch

#: Haze is judged on pixels of this many Nyquist spacings.
_COARSE = 4
#: The standard deviation, in coarse voxels along Z, Y and X, of the smoothing before binning.
_SMOOTHING = np.array((0.5, 0.6, 0.6))
_MOST = (20, 32, 32)
_ITERATIONS = 70
#: Lengths in x: finite differences of the main aberration and of other options, the longest step,
#: and the least change that is kept.
_DIFFERENCES, _LONGEST, _LEAST = (0.025, 0.12), 0.5, 0.01
#: Options change only if that lowers the misfit by this share.
_LEAST_GAIN = 0.15
#: Too narrow a cone costs little misfit, as the sample takes up the haze that it leaves. So a fit
#: overshoots, and only this share of its narrowing is kept, which still has 85% of the gain.
_SHRINKAGE = 0.6


class Restored(NamedTuple):
    #: In standard deviations of the noise, over the root of their number.
    residuals: Array
    misfit: float
    #: Of the misfit: a PSF can seem better just because it converges sooner.
    uncertainty: float


class Trials:
    """Richardson-Lucy with momentum and an open boundary, under each PSF.

    Unlike the solvers, it fits the background and the bleaching too, lest they pass for haze.
    """

    def __init__(self, family: Family, patch: Patch, optics: Optics) -> None:
        self._family = family
        shape, voxel = np.array(patch.values.shape), np.array(optics.voxel_um)
        bins = np.ones(3, int)
        if family.hazy:
            pixel = family.spacing[1] * _COARSE
            bins[1:] = np.clip(np.rint(pixel / voxel[1:]), 1, shape[1:] // 16)
            bins[0] = math.ceil(shape[0] / _MOST[0])
        # A point that lies between coarse voxels would pass for a wider PSF unless it is smoothed.
        smooth = ndimage.gaussian_filter(
            patch.values, _SMOOTHING * bins * family.hazy, mode="nearest"
        )
        photons, gaps = binned(smooth, bins), binned(patch.gaps, bins)
        box = _brightest(photons)
        self._data, usable = np.maximum(photons[box], 0), gaps[box] == 0
        dz, dy, dx = map(float, voxel * bins)
        self._optics = replace(optics, voxel_um=(dz, dy, dx))
        self._domain = tuple(fft.next_fast_len(int(1.66 * n), True) for n in usable.shape)

        hidden = (np.arange(len(usable)) % 8 > 4)[:, None, None] & (not family.hazy)
        self._mask = (usable & ~hidden).astype(np.float32)
        # The fit near the faces waits on the sample beyond them, which settles slowly.
        z, y, x = np.ix_(*(taper(n, 0.12) for n in usable.shape))
        scored = (usable & (hidden | family.hazy)) * z * y * x
        self._weights = scored / np.sqrt((self._data + 1) * max(np.sum(scored**2), 1))
        self._done: dict[bytes, Restored] = {}

    def refined(self, start: Array, active: Array) -> Array:
        """Gauss-Newton in the active options. It returns `start` unless it finds a clear gain.

        SciPy's `least_squares` does not serve. Each residual is a whole restoration, so they run
        on threads, and a step is neither tried nor kept unless its gain exceeds their uncertainty.
        """
        x, low, high = start, self._family.low, self._family.high
        lengths = np.where(self._family.asymmetric, *_DIFFERENCES)
        for _ in range(3):
            signed = np.where(x + lengths > high, -lengths, lengths)[active, None]
            points = list(x + np.eye(len(x))[active] * signed)
            here, *nearby = self._at([x, *points])
            slopes = np.array([t.residuals - here.residuals for t in nearby]) / signed
            # Damping keeps an option that changes little where it is.
            damping = 0.2 * math.sqrt(here.misfit) * np.eye(len(slopes))
            solved = lsq_linear(
                np.vstack([slopes.T, damping]),
                np.concatenate([-here.residuals, np.zeros(len(slopes))]),
                (np.maximum(low - x, -_LONGEST)[active], np.minimum(high - x, _LONGEST)[active]),
                method="bvls",
            )
            first = x is start
            if (
                here.misfit - 2 * solved.cost
                <= max(_LEAST_GAIN * here.misfit, first * here.uncertainty) / 2
            ):
                break
            step = np.zeros(len(x))
            step[active] = solved.x
            points += [np.clip(x + share * step, low, high) for share in (0.8, 1.4)]
            point, rival = min(
                zip(points, self._at(points), strict=True), key=lambda p: p[1].misfit
            )
            if here.misfit - rival.misfit <= first * max(
                _LEAST_GAIN * here.misfit, rival.uncertainty
            ):
                break
            x = point
        change = (x - start) * np.where(self._family.hazy & ~self._family.asymmetric, _SHRINKAGE, 1)
        return start + change * (np.abs(change) > _LEAST)

    def beats(self, x: Array, other: PsfModel) -> bool:
        """Whether the PSF at x explains the patch better than another model does."""
        (own,), rival = self._at([x]), self._restored(other)
        return rival.misfit - own.misfit > max(_LEAST_GAIN * rival.misfit, own.uncertainty)

    def _at(self, points: list[Array]) -> list[Restored]:
        new = [x for x in points if x.tobytes() not in self._done]
        results = self._family.each(lambda x: self._restored(self._family.model(x)), new)
        self._done.update(zip((x.tobytes() for x in new), results, strict=True))
        return [self._done[x.tobytes()] for x in points]

    def _restored(self, psf: PsfModel) -> Restored:
        domain, data, mask = self._domain, self._data, self._mask
        window, otf = tuple(map(slice, data.shape)), self._otf(psf)
        mirrored = otf.conj()

        def adjoint(image: Array) -> Array:
            back: Array = fft.irfftn(fft.rfftn(image, domain) * mirrored, domain, overwrite_x=True)
            return back

        sensitivity = np.maximum(adjoint(mask), 1e-3)
        background = last_background = 0.8 * float(np.quantile(data, 0.005)) + 1e-3
        known = np.where(mask > 0, data, np.float32(np.median(data)))
        w = last = _continued(np.maximum(known - background, 0) + 0.02 * data.mean(), domain)
        residuals = []
        for k in range(_ITERATIONS):
            model = np.maximum(fft.irfftn(fft.rfftn(w) * otf, domain)[window], 0) + background
            if self._family.hazy and k > 5:
                model *= _bleaching(data, model, mask)
            if k + 1 in (_ITERATIONS // 2, _ITERATIONS):
                residuals.append(((data - model) * self._weights).ravel())
            excess, momentum = mask * (data / model - 1), max(k - 1, 0) / (k + 2)
            v = w * np.maximum(1 + adjoint(excess) / sensitivity, 0.1)
            w, last = np.maximum(v + momentum * (v - last), 0.3 * v) + 1e-6, v
            level = background * (1 + float(excess.mean())) + 1e-4
            background = max(level + momentum * (level - last_background), 0.3 * level)
            last_background = level
        halfway, misfit = (float(r @ r) for r in residuals)
        return Restored(residuals[1], misfit, max(halfway - misfit, 0) / 4)

    def _otf(self, model: PsfModel) -> Array:
        z, y, x = (n - 1 + n % 2 for n in self._domain)
        psf = np.asarray(model.compute(self._optics, (z, y, x)), np.float32)
        padded = np.pad(psf / psf.sum(), [(0, 1 - n % 2) for n in self._domain])
        otf: Array = fft.rfftn(np.roll(padded, [-(n // 2) for n in psf.shape], (0, 1, 2)))
        return otf


def _bleaching(data: Array, model: Array, mask: Array) -> Array:
    """The straight fading along z that best suits the data. It must not pass for haze."""
    ramp = np.linspace(-1, 1, len(data), dtype=np.float32)
    measured, modelled = (np.einsum("zyx,zyx->z", a, mask) for a in (data, model))
    slope = ramp @ (measured - modelled) / (ramp**2 @ modelled + 1)
    fading: Array = 1 + np.clip(slope, -0.5, 0.5) * ramp[:, None, None]
    return fading


def _continued(image: Array, domain: tuple[int, ...]) -> Array:
    """The image in the corner of a periodic domain, going on sideways and fading along z."""
    extra = np.subtract(domain, image.shape)
    padded = np.pad(image, [(n // 2, n - n // 2) for n in extra], mode="edge")
    planes = np.arange(domain[0]) - extra[0] // 2
    beyond = np.maximum(np.maximum(-planes, planes - len(image) + 1), 0)
    padded *= (0.05 + 0.95 * 0.5**beyond)[:, None, None]
    return np.roll(padded, -(extra // 2), (0, 1, 2))


def _brightest(photons: Array) -> tuple[slice, ...]:
    """The box of at most `_MOST` voxels about the centre of the light."""
    light = np.maximum(photons - np.median(photons), 0).astype(float) ** 2 + 1e-9
    spans = []
    for axis, (n, most) in enumerate(zip(photons.shape, _MOST, strict=True)):
        centre = np.average(np.arange(n), weights=np.moveaxis(light, axis, 0).sum((1, 2)))
        start = int(np.clip(centre - most / 2, 0, max(n - most, 0)))
        spans.append(slice(start, start + most))
    return tuple(spans)
