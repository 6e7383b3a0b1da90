"""Finds and measures peaks, such as beads, foci and the tops of correlations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fluodecon import Array


@dataclass(frozen=True)
class Peak:
    """A peak's place and its full width at half maximum, in voxels along each axis."""

    centre: Array
    fwhm: Array
    #: The value of its voxel.
    height: float


def find_peaks(values: Array, threshold: float, size: int = 3) -> Array:
    """A row of indices for each voxel above `threshold` that tops the box of `size` around it.

    The highest comes first. Smooth a noisy image beforehand.

    >>> find_peaks(np.array([0, 5, 0, 1, 0, 9, 0]), threshold=2).tolist()
    [[5], [1]]
    """
    from scipy.ndimage import maximum_filter

    tops = (values == maximum_filter(values, size, mode="nearest")) & (values > threshold)
    return np.argwhere(tops)[np.argsort(-values[tops].astype(float), kind="stable")]


def measure_peak(values: Array, voxel: Sequence[int] | Array | None = None) -> Peak:
    """The peak at `voxel`, by default the highest, of an array that has no background.

    A Gaussian through three voxels places it along each axis, or a parabola if one is not positive.
    If only one side falls to half, it counts twice; if neither does, the width is the axis's.

    >>> measure_peak(np.array([0, 1, 2, 1, 0]))
    Peak(centre=array([2.]), fwhm=array([2.]), height=2.0)
    """
    at = np.array(np.unravel_index(values.argmax(), values.shape) if voxel is None else voxel)
    lines = [(values[*at[:a], :, *at[a + 1 :]].astype(float), i) for a, i in enumerate(at)]
    offsets, widths = np.transpose([(_offset(*line), _width(*line)) for line in lines])
    return Peak(at + offsets, widths, float(values[*at]))


def _offset(line: Array, i: int) -> float:
    if not 0 < i < len(line) - 1:
        return 0.0
    near = line[i - 1 : i + 2]
    before, top, after = np.log(near) if near.min() > 0 else near
    bend = 2 * top - before - after
    return float(np.clip((after - before) / (2 * bend), -1, 1)) if bend > 0 else 0.0


def _width(line: Array, i: int) -> float:
    half, reaches = line[i] / 2, []
    for side in (line[i:], line[i::-1]):
        if k := (side < half).argmax():
            reaches.append(k - (half - side[k]) / (side[k - 1] - side[k]))
    return 2 * float(np.mean(reaches)) if reaches else len(line)
