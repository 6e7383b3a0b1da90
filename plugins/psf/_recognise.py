"""Tells a raw stack of beads from a PSF that is ready for use. It needs NumPy alone.

Only strong evidence counts, since a ready PSF of any form must be left as it is.
"""

import numpy as np

from fluodecon import Array
from fluodecon_plugins.numerics import measure_peak

#: A stack of beads is at least this many pixels across.
_NARROWEST = 15
#: A pedestal matters when it makes up this share of the sum.
_PEDESTAL_SHARE = 0.05
#: Quantiles are taken on about this many voxels.
_SAMPLES = 200_000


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
