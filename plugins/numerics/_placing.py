"""Placing PSFs, whose centre is at index n // 2, in other arrays."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from fluodecon import Array


def wrapped(psf: Array, lengths: Sequence[int]) -> Array:
    """`psf` with its centre at index 0 of a periodic array. What overhangs folds back in.

    >>> wrapped(np.array([1, 2, 3]), (4,))
    array([2, 3, 0, 1])
    """
    placed = np.zeros(lengths, psf.dtype)
    for pieces in product(*map(_pieces, psf.shape, lengths)):
        source, target = zip(*pieces, strict=True)
        placed[target] += psf[source]
    return placed


def stacked_centred(psfs: Sequence[Array]) -> Array:
    """PSFs along a new first axis, each padded with zeros to the size of the largest.

    >>> stacked_centred([np.array([5]), np.array([1, 2, 3])])
    array([[0, 5, 0],
           [1, 2, 3]])
    """
    shape = np.max([psf.shape for psf in psfs], axis=0)
    leads = [shape // 2 - np.array(psf.shape) // 2 for psf in psfs]
    pads = [np.stack([a, shape - psf.shape - a], 1) for psf, a in zip(psfs, leads, strict=True)]
    return np.stack(list(map(np.pad, psfs, pads)))


def _pieces(extent: int, length: int) -> list[tuple[slice, slice]]:
    """Each run of a PSF's axis that lies in one period, with its place in that period."""
    runs = [
        (max(origin, 0), min(origin + length, extent), origin)
        for origin in range(extent // 2 % length - length, extent, length)
    ]
    return [(slice(a, b), slice(a - origin, b - origin)) for a, b, origin in runs if a < b]
