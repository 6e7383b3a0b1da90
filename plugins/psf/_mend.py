"""Mends a PSF that was cropped tightly or saved off its centre. SciPy loads only if it must."""

from typing import Any

import numpy as np

from fluodecon import Array
from fluodecon_plugins.numerics import measure_peak

#: A shift by part of a voxel hides the finest detail of a PSF narrower than this many voxels.
_NARROW = 2.5
_LEAST_SHIFT = 0.2
#: A PSF is taken as shifted, not as lopsided, if a shift leaves this share of its asymmetry.
_EXPLAINED = 0.5


def wraps_around(psf: Array) -> bool:
    """Whether a PSF peaks in the first corner and goes on in the last, as for an FFT."""
    y, x = psf.shape[1:]
    return psf.argmax() == 0 and min(y, x) > 3 and psf[0, -1, -1] > psf[0, y // 2, x // 2]


def centred(psf: Array) -> tuple[Array, str | None]:
    """A PSF that peaks between coarse voxels, moved to index `n // 2`, and an account of that."""
    offsets = np.array([_shift_along(psf, axis) for axis in range(3)])
    if not offsets.any():
        return psf, None
    return _moved(psf, -offsets), (
        f"The PSF lay {', '.join(f'{offset:+.1f}' for offset in offsets)} voxels (Z, Y, X) off "
        "its centre, and was moved there. To use it as it is, give --set psf.centre=false."
    )


def from_tight_crop(raw: Array, offset: float | None) -> tuple[Array, float]:
    """The centred PSF in a box too small to show the background, and the level taken off."""
    level, centre = _spot_on_level(raw)
    level = level if offset is None else offset
    nearest = np.round(centre).astype(int)
    reach = np.maximum(nearest, np.array(raw.shape) - 1 - nearest)
    pads = [(r - c, r - (n - 1 - c)) for r, c, n in zip(reach, nearest, raw.shape, strict=True)]
    psf = _moved(np.pad(np.maximum(raw - level, 0), pads), nearest - centre)
    # What the box cut off on one side is best known from the other.
    seen = np.pad(np.ones(raw.shape, bool), pads)
    return np.where(seen, psf, np.flip(psf)), level


def _spot_on_level(raw: Array) -> tuple[float, Array]:
    """The level and the centre of the Gaussian spot that fits best."""
    from scipy.optimize import least_squares

    places = np.indices(raw.shape).reshape(3, -1).T
    darkest = np.sort(raw, axis=None)[: max(raw.size // 10, 1)]
    values, floor = (raw.ravel() - darkest[0]) / np.ptp(raw), float(darkest.mean())

    def misfit(p: Array) -> Array:
        spot = p[1] * np.exp(-0.5 * (((places - p[2:5]) / p[5:]) ** 2).sum(axis=1))
        return np.asarray((p[0] + spot - values) / np.sqrt(values + 0.05))

    found = least_squares(misfit, [0, 1, *places[values.argmax()], 1.5, 1.5, 1.5]).x
    level = min(float(darkest[0] + found[0] * np.ptp(raw)), floor)
    return level, np.clip(found[2:5], 0, np.array(raw.shape) - 1)


def _shift_along(psf: Array, axis: int) -> float:
    """How far from its middle a narrow PSF mirrors itself, or 0."""
    peak: list[Any] = list(np.unravel_index(psf.argmax(), psf.shape))
    top, peak[axis] = int(peak[axis]), slice(None)
    line, length = psf[tuple(peak)], psf.shape[axis]
    if length < 5 or abs(top - length // 2) > 1 or measure_peak(line).fwhm[0] > _NARROW:
        return 0.0
    before, after = line[length // 2 - 1], line[length // 2 + 1]
    if abs(before - after) < 0.25 * line[top]:
        return 0.0

    from scipy import ndimage, optimize

    # The root gives weight to the skirts, where an aberration shows that no shift explains.
    root = np.maximum(psf, 0) ** 0.25

    def asymmetry(offset: float) -> float:
        shift = (2 * (length // 2 + offset) - (length - 1)) * (np.arange(3) == axis)
        mirrored = ndimage.shift(np.flip(root, axis), shift, mode="nearest")
        return float(np.linalg.norm(mirrored - root))

    best = optimize.minimize_scalar(asymmetry, bounds=(-0.8, 0.8), options={"xatol": 0.02})
    shifted = abs(best.x) >= _LEAST_SHIFT and best.fun < _EXPLAINED * asymmetry(0)
    return float(best.x) if shifted else 0.0


def _moved(psf: Array, shift: Array) -> Array:
    """Interpolates the amplitude, which is twice as well sampled as the intensity."""
    from scipy import ndimage

    amplitude = ndimage.shift(np.sqrt(np.maximum(psf, 0)), shift, mode="nearest")
    return np.asarray(np.maximum(amplitude, 0) ** 2, np.float32)
