"""Replaces voxels that are not measurements."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fluodecon import Array


def fill_gaps(values: Array, spacing: Sequence[float] | None = None) -> Array:
    """`values` with each NaN replaced by the nearest number. `spacing` gives the voxel's sides.

    >>> fill_gaps(np.array([1, np.nan, np.nan, 4]))
    array([1., 1., 4., 4.])
    """
    from scipy.ndimage import distance_transform_edt

    if (gaps := np.isnan(values)).all() or not gaps.any():
        return values
    nearest = distance_transform_edt(gaps, spacing, return_distances=False, return_indices=True)
    return values[tuple(nearest)]


def without_hot_pixels(
    planes: Array, noise: float, threshold: float = 6.0, sharpness: float = 4.0
) -> Array:
    """A float32 copy, with each hot pixel replaced by the median of its eight neighbours in YX.

    Each line through a pixel predicts it by the mean of its two neighbours. The pixel is hot if it
    exceeds the highest of the four predictions by `threshold` standard deviations of the noise,
    and by `sharpness` times their range, which is wide on a real spot. The noise is measured around
    the pixel, and is at least `noise`. No pixel depends on one that is more than 4 away.

    >>> plane = np.full((9, 9), 100)
    >>> plane[4, 4] = 900
    >>> float(without_hot_pixels(plane, noise=10).max())
    100.0
    """
    mended = planes.astype(np.float32)
    for index in np.ndindex(planes.shape[:-2]):
        wide = np.pad(mended[index], 4, "reflect")
        half, inner = sliding_window_view(wide / 2, (3, 3)), wide[1:-1, 1:-1]
        pairs = ((1, 0), (0, 1), (0, 0), (0, 2))
        lines = np.stack([half[..., j, i] + half[..., 2 - j, 2 - i] for j, i in pairs])
        excess, spread = (a[3:-3, 3:-3] for a in (inner - lines.max(axis=0), np.ptp(lines, axis=0)))
        y, x = np.nonzero(excess > np.maximum(threshold * noise, sharpness * spread))
        # A prediction from two pixels errs by √1.5 σ, and a normal |error| has a median of 0.67.
        errors = sliding_window_view(np.abs(inner - lines[0]), (7, 7))[y, x]
        hot = excess[y, x] > threshold * (np.median(errors.reshape(-1, 49), axis=1) / 0.826)
        y, x = y[hot], x[hot]
        around = [wide[y + 4 + j, x + 4 + i] for j in (-1, 0, 1) for i in (-1, 0, 1) if j or i]
        mended[index][y, x] = np.median(around, axis=0)
    return mended
