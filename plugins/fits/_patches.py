"""Picks the parts of a stack that have most fine detail."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fluodecon import Array, Counts, Sample, working
from fluodecon_plugins.numerics import binned, fill_gaps

#: A patch's greatest shape, in binned voxels.
_PATCH = (64, 128, 128)
#: Patches are sought in regions of up to this shape, of which each axis has at most three.
_REGION = (64, 256, 256)
#: One patch is taken for this many voxels of the stack, up to `_MOST_PATCHES`.
_VOXELS_FOR_PATCH, _MOST_PATCHES = 1_500_000, 4
#: Detail counts from this many standard deviations of the noise.
_CLEAR = 3.5
_STRIDE = 8


class Patch(NamedTuple):
    score: float
    #: Where it starts in the binned stack.
    corner: Array
    #: Photons, with no gaps.
    values: Array
    #: The voxels that were not measured, and are filled in.
    gaps: Array
    #: How much detail each plane has.
    profile: Array


def informative_patches(sample: Sample, counts: Counts, bins: Array) -> list[Patch]:
    """Up to four patches of one shape that barely overlap, the best first, binned by `bins`."""
    shape = np.array(sample.shape) // bins
    region, size = np.minimum(shape, _REGION), np.minimum(shape, _PATCH)
    wanted = min(math.ceil(math.prod(sample.shape) / _VOXELS_FOR_PATCH), _MOST_PATCHES)
    starts = (
        np.linspace(0, n - r, min(1 + math.ceil((n - r) / (0.75 * r)), 3)).astype(int)
        for n, r in zip(shape, region, strict=True)
    )
    best: list[Patch] = []
    for corner in map(np.array, itertools.product(*starts)):
        working("finding the PSF")
        photons = _read(sample, counts, corner, region, bins)
        noise = float(bins.prod()) * (counts.read_noise or 0) ** 2 + 1
        ranked = sorted([*best, *_candidates(photons, noise, corner, size)], key=lambda p: -p.score)
        best = []
        for patch in ranked:
            shared = (
                np.maximum(1 - np.abs(patch.corner - p.corner) / size, 0).prod() for p in best
            )
            if len(best) < wanted and max(shared, default=0) < 0.3:
                best.append(patch)
    best = [patch for patch in best if patch.score > 0.15 * best[0].score]
    # A gap is filled from its own plane, if that has any value.
    return [patch._replace(values=fill_gaps(patch.values, (100, 1, 1))) for patch in best]


def _read(sample: Sample, counts: Counts, corner: Array, shape: Array, bins: Array) -> Array:
    """A region's photons, summed in bins. It is read a few planes at a time."""
    photons = np.empty(shape, np.float32)
    y, x = (slice(int(c * b), int((c + n) * b)) for c, n, b in np.c_[corner, shape, bins][1:])
    for first in range(0, shape[0], 16):
        part = photons[first : first + 16]
        start = int((corner[0] + first) * bins[0])
        values = sample.read((slice(start, start + len(part) * int(bins[0])), y, x))
        part[:] = binned(values, bins) - (counts.offset or 0) * bins.prod()
    photons *= counts.photons_per_unit or 1
    return photons


def _candidates(photons: Array, noise: float, corner: Array, size: Array) -> Iterator[Patch]:
    """Windows on the region, scored by the clear peaks near their middles."""
    coarse = binned(photons, (1, 2, 2))
    gaps = np.isnan(coarse)
    coarse[gaps] = 0
    around = ndimage.uniform_filter(coarse, (1, 5, 5))
    peaks = (coarse - around) / np.sqrt(np.maximum(around, 0) + 4 * noise)
    if gaps.any():
        peaks[ndimage.maximum_filter(gaps, (1, 5, 5))] = 0
    detail = np.log1p(np.maximum(peaks - _CLEAR, 0)) + 1e-4 * np.abs(peaks)

    windows, starts = [], []
    for length, side in zip(coarse.shape[1:], size[1:] // 2, strict=True):
        first = np.linspace(0, length - side, 1 + math.ceil((length - side) / _STRIDE)).astype(int)
        place = (np.arange(length) - first[:, None] + 0.5) / side
        windows.append(np.sqrt(np.maximum(place * (1 - place), 0)))
        starts.append(first)
    scores = windows[0] @ detail.sum(axis=0) @ windows[1].T
    for _ in range(_MOST_PATCHES):
        i, j = np.unravel_index(scores.argmax(), scores.shape)
        if not scores[i, j] > 0:
            return
        top, left = np.minimum((2 * starts[0][i], 2 * starts[1][j]), photons.shape[1:] - size[1:])
        values = photons[:, top : top + size[1], left : left + size[2]].copy()
        profile = detail @ windows[1][j] @ windows[0][i]
        yield Patch(
            float(scores[i, j]),
            corner + np.array([0, top, left]),
            values,
            np.isnan(values),
            profile,
        )
        near = (
            np.abs(s - s[k]) < 0.36 * n for s, k, n in zip(starts, (i, j), size[1:], strict=True)
        )
        scores[np.ix_(*near)] = 0
