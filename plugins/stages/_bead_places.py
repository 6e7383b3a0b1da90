"""Finds beads in a raw stack and places them between voxels, reading one plane at a time."""

import numpy as np
from scipy import ndimage

from fluodecon import Array, LazyArray, working
from fluodecon_plugins.numerics import find_peaks, measure_peak, noise_level, without_hot_pixels

from ._sample import usable

_MOST_BEADS = 400
#: A bead stands this many standard deviations above the background.
_SIGNIFICANT = 8
#: A spot dimmer than this share of a usual bright one is a ring, or haze.
_FAINTEST = 0.15
#: A bead is placed from the voxels this far around it, along Z, Y and X.
_REACH = np.array([10, 8, 8])


def bead_places(data: LazyArray, c: int) -> Array:
    """The ZYX places of a channel's beads, in voxels. Beads that an edge cuts are left out."""
    peaks = _peaks(data, c)
    cubes = np.zeros((len(peaks), *(2 * _REACH + 1)), np.float32)
    depth = data.shape[2]
    planes = np.clip(peaks[:, :1] + np.arange(-_REACH[0], _REACH[0] + 1), 0, depth - 1)
    for z in np.unique(planes):
        working("placing the beads")
        windows = np.lib.stride_tricks.sliding_window_view(usable(data[0, c, z]), cubes.shape[2:])
        bead, level = np.nonzero(planes == z)
        cubes[bead, level] = windows[*(peaks[bead, 1:] - _REACH[1:]).T]
    if not len(cubes):
        return np.empty((0, 3))
    cubes -= np.quantile(cubes, 0.2, axis=(1, 2, 3), keepdims=True)
    cubes = without_hot_pixels(cubes, noise_level(cubes))
    widths = measure_peak(np.median(cubes, axis=0), _REACH).fwhm
    cubes = ndimage.gaussian_filter(cubes, (0, *np.clip(widths / 4, 0.7, 2.5)), mode="nearest")
    places = peaks + np.array([_peak_offset(cube, depth > 1) for cube in cubes])
    room = np.minimum(places[:, 0], depth - 1 - places[:, 0])
    return places[np.isfinite(places).all(axis=1) & ((room >= widths[0] / 2) | (depth == 1))]


def _peaks(data: LazyArray, c: int) -> Array:
    """The brightest voxel of each spot in the stack's projection."""
    top = np.full(data.shape[3:], -np.inf, np.float32)
    level = np.zeros(top.shape, np.int32)
    for z in range(data.shape[2]):
        working("finding the beads")
        plane = usable(data[0, c, z])
        np.copyto(level, z, where=plane > top)
        np.maximum(top, plane, out=top)
    # The median removes hot pixels, which lie in the same place in every colour.
    light = ndimage.gaussian_filter(ndimage.median_filter(top, 3), 1)
    light -= ndimage.uniform_filter(light, 4 * _REACH[1] + 1)
    some = light[:: len(light) // 512 + 1]
    noise = float(np.subtract(*np.quantile(some, (0.5, 0.16))))
    y, x = find_peaks(light, _SIGNIFICANT * noise, 7).T
    room = np.minimum((y, x), np.subtract(top.shape, 1)[:, None] - (y, x))
    peaks = np.stack([level[y, x], y, x], axis=1)[(_REACH[1:] <= room.T).all(axis=1)][:_MOST_BEADS]
    heights = light[*peaks[:, 1:].T]
    # The brightest tenth may be clumps.
    return peaks[heights > _FAINTEST * heights[len(heights) // 10 :].max(initial=0)]


def _peak_offset(cube: Array, deep: bool) -> Array:
    """The peak's offset from a cube's middle; NaN if none is near it."""
    near = np.array([_REACH[0] - 1 if deep else 0, 2, 2])
    inner = cube[*(slice(r - n, r + n + 1) for r, n in zip(_REACH, near, strict=True))]
    peak = measure_peak(cube, np.unravel_index(inner.argmax(), inner.shape) + _REACH - near)
    offset = (peak.centre - _REACH) * (deep, 1, 1)
    return offset if peak.height > 0 and (abs(offset) <= near + 0.5).all() else offset * np.nan
