"""Numerical tools for any plugin. Lengths are in voxels, and no function changes its input."""

from ._binning import binned
from ._mending import fill_gaps, without_hot_pixels
from ._noise import noise_level, second_difference
from ._peaks import Peak, find_peaks, measure_peak
from ._placing import stacked_centred, wrapped

__all__ = [
    "Peak",
    "binned",
    "fill_gaps",
    "find_peaks",
    "measure_peak",
    "noise_level",
    "second_difference",
    "stacked_centred",
    "without_hot_pixels",
    "wrapped",
]
