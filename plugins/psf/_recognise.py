"""Tells a raw stack of beads from a ready PSF, and mends one that is cropped or off its centre.

Only strong evidence counts, since a ready PSF of any form must be left as it is. SciPy loads only
if something must be mended.
"""

from typing import Any

import numpy as np

from fluodecon import Array
from fluodecon_plugins.numerics import measure_peak

#: A stack of beads is at least this many pixels across.
_NARROWEST = 15
#: A pedestal matters when it makes up this share of the sum.
_PEDESTAL_SHARE = 0.05
#: Quantiles are taken on about this many voxels.
_SAMPLES = 200_000
#: A shift by part of a voxel hides the finest detail of a PSF narrower than this many voxels.
_NARROW = 2.5
_LEAST_SHIFT = 0.2
#: A PSF is taken as shifted, not as lopsided, if a shift leaves this share of its asymmetry.
_EXPLAINED = 0.5


def looks_raw(stack: Array) -> bool:
    """Whether a ZYX stack stands on an offset or on noise, or shows several beads."""
    if min(stack.shape[1:]) < 3 or not np.isfinite(stack).all():
        return False
    if is_tight(stack):
        return _on_offset(stack) or _counted_spot(stack)
    return _on_offset(stack) or _on_noise(stack) or _several_spots(stack)


def is_tight(stack: Array) -> bool:
    """Whether a stack is too narrow to show a field around its beads."""
    return min(stack.shape[1:]) < _NARROWEST


def is_focus_series(planes: Array) -> bool:
    """Whether planes that are marked as times or channels pass through a focus."""
    peaks = planes.max(axis=(1, 2)).astype(float) - float(planes.min())
    return len(planes) >= 3 and bool(max(peaks[0], peaks[-1]) < 0.7 * peaks.max())


def lies_along_x(psf: Array) -> bool:
    """Whether a PSF is round in its first two axes and not in its last, as one saved XYZ is."""

    def differs(a: int, b: int) -> float:
        if psf.shape[a] != psf.shape[b]:
            return np.inf
        return float(np.linalg.norm(psf - psf.swapaxes(a, b)) / np.linalg.norm(psf))

    _, y, x = measure_peak(psf).fwhm
    return min(psf.shape) > 3 and differs(0, 1) < 0.01 and abs(np.log(x / y)) > 0.15


def _counted_spot(stack: Array) -> bool:
    """One spot of whole numbers, on a floor, with noise that no computed PSF has."""
    floor, view = float(stack.min()), stack.max(axis=0) - stack.min()
    rim = np.concatenate([view[0], view[-1], view[:, 0], view[:, -1]])
    whole = bool((stack == np.round(stack)).all())
    mirrored = np.array_equal(stack[:, 1:, 1:], stack[:, 1:, 1:].swapaxes(1, 2))
    spot = np.median(rim) < 0.5 * view.max()
    return bool(whole and not mirrored and spot and floor > _PEDESTAL_SHARE * stack.mean())


def _on_offset(stack: Array) -> bool:
    """The darkest quarter is level, where a PSF's skirts would keep falling."""
    sample = np.sort(stack.ravel()[:: stack.size // _SAMPLES | 1])
    low, quarter, half = (float(sample[len(sample) // n]) for n in (50, 4, 2))
    level = low > 0.8 * quarter and low > _PEDESTAL_SHARE * stack.mean(dtype=np.float64) > 0
    return bool(level and stack.max() - half > 20 * (half - low) and stack.max() > 1.2 * half)


def _on_noise(stack: Array) -> bool:
    """The side walls hold light that differs from one voxel to the next at random."""
    walls = np.concatenate([stack[:, 0], stack[:, -1], stack[:, :, 0], stack[:, :, -1]], axis=1)
    walls = walls.astype(np.float64)
    level, variance = np.abs(walls).mean(), walls.var()
    white = all(
        np.diff(walls, axis=axis).var() > variance > 0 for axis in (0, 1) if walls.shape[axis] > 2
    )
    # A computed PSF's rings can look like noise, but its opposite walls mirror each other.
    near, far = stack[:, 1, 1:-1], stack[:, -1 - stack.shape[1] % 2, 1:-1]
    mirrored = np.abs(near - far).mean() < 0.1 * np.sqrt(variance)
    bright = stack.max() - level > 8 * np.sqrt(variance)
    return bool(white and bright and not mirrored and level > _PEDESTAL_SHARE * stack.mean())


def _several_spots(stack: Array) -> bool:
    """Bright pixels are few, and some lie many widths from the brightest."""
    view = stack.max(axis=0)
    y, x = np.unravel_index(view.argmax(), view.shape)
    width = measure_peak(view).fwhm.max()
    rows, columns = np.nonzero(view > 0.25 * view.max())
    if width < 1.2 or not 0 < len(rows) < 0.3 * view.size:
        return False
    return bool(np.hypot(rows - y, columns - x).max() > max(4 * width, 8))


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
