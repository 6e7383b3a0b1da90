"""A small binned copy of a volume, which gives a rough shift and shows where the detail is."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from fluodecon import Array, LazyArray, Region
from fluodecon_plugins.numerics import binned, measure_peak

from ._sample import usable

_MOST_VOXELS = 2**17
_READ_AT_ONCE = 2**22
#: An axis shorter than this cannot show a shift.
THINNEST = 5


@dataclass(frozen=True)
class Volume:
    """A ZYX volume that is read region by region."""

    shape: tuple[int, ...]
    read: Callable[[Region], Array]

    @classmethod
    def of(cls, data: LazyArray, t: int, c: int) -> "Volume":
        return cls(data.shape[2:], lambda region: data[t, c, *region])

    def box(self, corner: Sequence[int] | Array, size: Sequence[int] | Array) -> Array:
        """A box in float32, with 0 outside the volume and in place of unusable values."""
        z, y, x = inside = [
            slice(max(at, 0), min(at + n, length))
            for at, n, length in zip(corner, size, self.shape, strict=True)
        ]
        values = np.zeros(size, np.float32)
        if all(span.start < span.stop for span in inside):
            place = (slice(s.start - at, s.stop - at) for s, at in zip(inside, corner, strict=True))
            values[*place] = usable(self.read((z, y, x)))
        return values

    def in_memory(self) -> "Volume":
        """The volume in memory, if it is small. Earlier stages make many small reads costly."""
        if math.prod(self.shape) > _READ_AT_ONCE:
            return self
        return Volume(self.shape, self.box((0, 0, 0), self.shape).__getitem__)

    def part(self, corner: Array, size: Array) -> "Volume":
        def read(region: Region) -> Array:
            spans = np.array([(span.start, span.stop - span.start) for span in region])
            return self.box(corner + spans[:, 0], spans[:, 1])

        return Volume(tuple(size), read)


class Overview:
    """A volume's detail, in bins. A square root keeps a few bright spots from ruling it."""

    def __init__(self, volume: Volume) -> None:
        self.bins = _bins(volume.shape)
        light = _binned(volume, self.bins)
        light = np.sqrt(light - light.min())
        self.detail: Array = light - ndimage.uniform_filter(light, (3, 7, 7), mode="nearest")
        # Planes are few, so room is left for them to move without wrapping around.
        depth, height, width = light.shape
        self._lengths = [fft.next_fast_len(n, real=True) for n in (depth * 3 // 2, height, width)]

    @cached_property
    def _spectrum(self) -> Array:
        return fft.rfftn(self.detail, self._lengths)

    def shift_to(self, other: "Overview", reach: Array) -> tuple[Array, float]:
        """How far the content lies further on in `other`, up to `reach` voxels along each axis.

        The second value says how clear that is: the best match over the next best.
        """
        scores = fft.irfftn(other._spectrum * self._spectrum.conj(), self._lengths)
        widest = np.array([(n - 1) // 2 * (n >= THINNEST) for n in self.detail.shape])
        lags = [np.arange(-n, n + 1) for n in widest]
        scores = scores[np.ix_(*lags)]
        within = np.minimum(np.ceil(reach / self.bins), widest).astype(int)
        near = scores[*(slice(n - w, n + w + 1) for n, w in zip(widest, within, strict=True))]
        best = np.unravel_index(near.argmax(), near.shape) + widest - within
        if not scores[*best] > 0:
            return np.zeros(3), 0.0
        shift = measure_peak(scores, best).centre - widest
        across = scores.max(axis=0)
        peaks = across == ndimage.maximum_filter(across, 5, mode="nearest")
        peaks[*best[1:]] = False
        rival = across.max(where=peaks, initial=0.1 * scores[*best])
        return shift * self.bins, float(scores[*best] / rival)

    def busiest(self, size: Array, count: int) -> Array:
        """The corners of up to `count` boxes of this size that hold the most detail."""
        steps = np.maximum(np.round(size / self.bins), 1).astype(int)
        energy, corners = self.detail**2, []
        for axis, (n, step) in enumerate(zip(self.detail.shape, steps, strict=True)):
            starts = np.linspace(0, n, max(round(n / step), 1) + 1).round().astype(int)
            energy = np.add.reduceat(energy, starts[:-1], axis)
            corners.append(((starts[:-1] + starts[1:]) * self.bins[axis] - size[axis]) // 2)
        order = np.argsort(-energy, axis=None, kind="stable")[:count]
        order = order[energy.ravel()[order] >= 0.02 * energy.ravel()[order[len(order) // 8]]]
        places = np.unravel_index(order, energy.shape)
        return np.stack([at[i] for at, i in zip(corners, places, strict=True)], axis=1)


def _bins(shape: Sequence[int]) -> Array:
    """Bins for few enough voxels. Planes are binned last, as they are far apart already."""
    bins = np.array([1, *(1 + (n >= 64) for n in shape[1:])])
    while np.prod(shape // bins) > _MOST_VOXELS:
        bins[np.argmax(shape // bins * (2, 1, 1))] += 1
    return bins


def _binned(volume: Volume, bins: Array) -> Array:
    light = np.empty(tuple(volume.shape // bins), np.float32)
    steps = np.array(light.shape)
    while math.prod(steps * bins) > _READ_AT_ONCE and steps.max() > 1:
        axis = int(np.argmax(steps > 1))
        steps[axis] = (steps[axis] + 1) // 2
    for corner in itertools.product(*map(range, (0, 0, 0), light.shape, steps)):
        part = light[*(slice(at, at + n) for at, n in zip(corner, steps, strict=True))]
        part[...] = binned(volume.box(corner * bins, part.shape * bins), bins)
    return light
