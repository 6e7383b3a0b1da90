"""Measures bleed-through from single-stain controls."""

from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import fluodecon
from fluodecon import Array, FluodeconError, LazyArray, working
from fluodecon_plugins.numerics import binned, second_difference

from ._sample import spread_over

#: Channels are compared in columns this wide, so that noise, blur and shifts matter little.
_COLUMN = 16
#: At most this many planes are read, and this many voxels across.
_PLANES, _WIDEST = 64, 1024
#: A dye varies between columns at least this many times as much as noise would make it.
_SIGNIFICANT = 3
#: A channel follows the dye if it strays from a straight line by less than this share of the dye.
_STRAIGHT = 0.2


@lru_cache(maxsize=16)
def spectrum(path: Path, channels: tuple[int, ...], version: object) -> tuple[Array, list[str]]:
    """A control's brightness in some of its channels, with the brightest as 1; and warnings.

    Each is the slope against the brightest channel, so offsets and backgrounds drop out. It is
    measured once for each `version` of the file.
    """
    with fluodecon.read(path) as control:
        if control.shape[1] <= max(channels):
            raise FluodeconError(
                f"The control '{path}' has only {control.shape[1]} channel(s). "
                "Record each control with all of the image's channels and settings."
            )
        columns = (_column_means(control.data, c) for c in channels)
        means, noise = map(np.array, zip(*columns, strict=True))
    valid = np.isfinite(means).all(axis=0)
    spread = means[:, valid].std(axis=1) if valid.sum() >= 4 else 0 * noise
    if not (spread > _SIGNIFICANT * noise).any():
        raise FluodeconError(
            f"The control '{path}' shows no dye: it is empty, even, saturated or tiny. "
            "Record a field with both stained and empty places."
        )
    own = np.argmax(spread * (spread > _SIGNIFICANT * noise))
    levels = np.where(valid, means - means[:, valid].mean(axis=1)[:, None, None], 0)
    # Under smooth weights, light that blur or a shift moves to the next column counts the same.
    weights = gaussian_filter(levels[own], 1.0)
    shares = np.maximum(np.tensordot(levels, weights) / np.vdot(levels[own], weights), 0)
    variances = (levels - shares[:, None, None] * levels[own])[:, valid].var(axis=1) - noise**2
    doubts = [
        f"In the control '{path.name}', channel {c} shows more than one dye's light. "
        "Check that the control has a single stain."
        for c, variance in zip(channels, variances, strict=True)
        if variance > (_STRAIGHT * spread[own]) ** 2
    ]
    return shares, doubts


def _column_means(data: LazyArray, c: int) -> tuple[Array, float]:
    """The columns' means, NaN where a voxel is saturated, and how much noise moves them."""
    sizes = [min(n, _WIDEST) for n in data.shape[3:]]
    high, wide = (min(_COLUMN, max(n // 8, 1)) for n in sizes)
    rows, columns = sizes[0] // high, sizes[1] // wide
    y, x = (
        slice((n - kept) // 2, (n + kept) // 2)
        for n, kept in zip(data.shape[3:], (rows * high, columns * wide), strict=True)
    )
    planes = spread_over(data.shape[2], _PLANES)
    sums, peaks = np.zeros((2, rows, columns))
    roughness = []
    for z in planes:
        working("measuring a control")
        plane = data[0, c, z, y, x].astype(np.float64)
        sums += binned(plane, (high, wide))
        peaks = np.maximum(peaks, binned(plane, (high, wide), np.maximum))
        roughness.append(np.nanmean(second_difference(plane[::4]) ** 2))
    # Whatever the detector's ceiling is, several columns reach exactly that.
    highest = peaks == np.nanmax(peaks)
    if highest.sum() > 1 and peaks[highest][0] >= 255:
        sums[highest] = np.nan
    voxels = len(planes) * high * wide
    return sums / voxels, float(np.sqrt(np.nanmean(roughness) / voxels))
