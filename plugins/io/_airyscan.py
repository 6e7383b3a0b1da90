"""Pixel reassignment: one image from those of an Airyscan detector's 32 elements.

An element that lies d from the axis sees the sample displaced by about d/2. Each element's image
is moved back, and all are added. The moves are whole pixels, so that every photon is counted once
and neighbouring pixels keep their independent noise.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fluodecon import Array, Image, LazyArray, Region, warn

#: The elements' numbers where they lie, on a hexagonal lattice. A character is a quarter pitch.
_DETECTOR = """
        22  21
  23  10  09  08  20
24  11  02  01  07  19
  12  03  00  06  18  31
25  13  04  05  17  30
  26  14  15  16  29
        27  28
"""
_ROWS = _DETECTOR.strip("\n").splitlines()
#: Each element's row and column, in rows and in half pitches from the central one.
_PLACES = np.array(
    [
        next(
            (j - 3, row.index(f"{n:02}") // 2 - 5)
            for j, row in enumerate(_ROWS)
            if f"{n:02}" in row
        )
        for n in range(32)
    ]
)
_TO_PITCHES = np.array([math.sqrt(3) / 2, 0.5])
ELEMENTS = len(_PLACES)
#: The shifts are measured on patches of this side, in this many planes.
_PATCH, _PLANES = 192, 3
#: The most pixels that one pitch of the detector may displace an image by.
_MOST_SHIFT = 4.0
#: Two measurements agree if they differ by less than this share of the larger.
_AGREEMENT = 0.45


def reassigned(sources: Sequence[Sequence[tuple[LazyArray, int]]], image: Image) -> Image:
    """`image` with each channel the sum of its sources, which are channels of other arrays.

    A channel with a source for each element is reassigned; any other is added as it is.
    """
    sizes = [round((c.pinhole_au or 0) * (c.emission_nm or 0)) for c in image.channels]
    read = _Reassigner([list(parts) for parts in sources], sizes)
    shape = (image.shape[0], len(sources), *image.shape[2:])
    return replace(image, data=LazyArray(shape, np.float32, read))


@dataclass
class _Reassigner:
    sources: list[list[tuple[LazyArray, int]]]
    #: The detector's size in the sample for each channel, or 0 if it is not known.
    sizes: list[int]
    #: By channel. They are measured on first use, and come out the same in every process.
    shifts: dict[int, Array | None] = field(default_factory=dict)

    def __call__(self, t: int, c: int, region: Region) -> Array:
        parts, shifts = self.sources[c], self._shifts(c)
        total = np.zeros([span.stop - span.start for span in region], np.float32)
        for (data, channel), shift in zip(parts, shifts, strict=True):
            rows, columns = (
                _mirrored(np.arange(span.start, span.stop) + n, size)
                for span, n, size in zip(region[1:], shift, data.shape[3:], strict=True)
            )
            top, left = rows.min(), columns.min()
            block = data[t, channel, region[0], top : rows.max() + 1, left : columns.max() + 1]
            total += block[:, rows[:, None] - top, columns - left]
        return total

    def _shifts(self, c: int) -> Array:
        parts = self.sources[c]
        unmoved = np.zeros((len(parts), 2), int)
        if len(parts) != ELEMENTS:
            return unmoved
        # A dim channel takes the shifts of another that saw the detector at the same size.
        alike = (n for n, size in enumerate(self.sizes) if size and size == self.sizes[c])
        for n in (c, *(n for n in alike if len(self.sources[n]) == ELEMENTS)):
            if n not in self.shifts:
                self.shifts[n] = element_shifts(_patches(self.sources[n]))
            if (shifts := self.shifts[n]) is not None:
                return np.rint(shifts).astype(int)
        warn(
            "A channel has too little fine detail to align the Airyscan elements, so they were "
            "added as they are. It is as sharp as a confocal image, and no sharper."
        )
        return unmoved


def element_shifts(patches: Array) -> Array | None:
    """How far each element's image is displaced, as YX pixels, or None if that cannot be told.

    `patches` has the axes element, patch, Y and X. The displacements form a turned and perhaps
    mirrored copy of the detector's lattice, so only its angle and its size are sought. The even
    and the odd elements must find the same lattice, each from their own photons.
    """
    detail = _band_passed(patches)
    halves = [_lattice(detail, range(first, ELEMENTS, 2)) for first in (0, 1)]
    sizes = [np.linalg.norm(half) for half in halves]
    if not np.linalg.norm(halves[0] - halves[1]) < _AGREEMENT * max(sizes):
        return None
    return _PLACES * _TO_PITCHES @ _lattice(detail, range(ELEMENTS))


def _lattice(detail: Array, elements: Sequence[int]) -> Array:
    """The matrix from places on the detector to shifts that makes all pairs agree best."""
    from scipy import fft, ndimage

    shape = detail.shape[-2:]
    padded = [n + 2 * _reach(shape) for n in shape]
    spectra = {n: fft.rfft2(detail[n], padded) for n in elements}
    crossed: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros((), np.complex64))
    for a, b in itertools.combinations(elements, 2):
        a, b = sorted((a, b), key=lambda n: tuple(_PLACES[n]))
        apart = tuple(_PLACES[b] - _PLACES[a])
        crossed[apart] = crossed[apart] + (spectra[b] * spectra[a].conj()).sum(0)
    # Without this, the larger overlap of unshifted patches would favour small shifts.
    overlap = fft.irfft2(abs(fft.rfft2(np.ones(shape), padded)) ** 2, padded).clip(1)
    candidates = _candidates(min(_MOST_SHIFT, _reach(shape) / 6))
    scores = np.zeros(len(candidates))
    for apart, spectrum in crossed.items():
        lags = (apart * _TO_PITCHES @ candidates).T
        scores += ndimage.map_coordinates(
            fft.irfft2(spectrum, padded) / overlap, lags, mode="grid-wrap"
        )
    return candidates[scores.argmax()]


def _candidates(largest: float) -> Array:
    """Every turn and size up to `largest`, plain and mirrored, as 2 by 2 matrices."""
    turns = np.exp(1j * np.radians(np.arange(0, 360, 3)))
    z = np.outer(np.arange(0, largest + 0.01, 0.05), turns).ravel()
    plain = np.stack([z.real, z.imag, -z.imag, z.real], -1).reshape(-1, 2, 2)
    return np.concatenate([plain, plain * [[1], [-1]]])


def _reach(shape: Sequence[int]) -> int:
    """The largest shift between two elements that a patch can show."""
    return min(round(6 * _MOST_SHIFT), min(shape) // 2)


def _band_passed(patches: Array) -> Array:
    """The detail between the noise of single pixels and the haze that every element sees."""
    from scipy.ndimage import gaussian_filter

    fine, coarse = (gaussian_filter(patches, (0, 0, sigma, sigma)) for sigma in (1, 5))
    return fine - coarse


def _patches(parts: Sequence[tuple[LazyArray, int]]) -> Array:
    """Every element's view of the busiest parts of the first time point."""
    centre, channel = parts[0]
    depth, height, width = centre.shape[2:]
    found = []
    for z in np.unique(np.linspace(0, depth - 1, 9).round().astype(int)):
        for y, x in itertools.product(*(_starts(n) for n in (height, width))):
            box = (z, slice(y, y + _PATCH), slice(x, x + _PATCH))
            view = np.nan_to_num(centre[0, channel, *box].astype(np.float32))
            found.append((float(_band_passed(view[None, None]).var()), box))
    boxes = [box for _, box in sorted(found, key=lambda entry: -entry[0])[:_PLANES]]
    return np.nan_to_num(
        np.array([[data[0, c, *box] for box in boxes] for data, c in parts], np.float32)
    )


def _starts(length: int) -> Array:
    return np.linspace(0, max(length - _PATCH, 0), min(max(length // _PATCH, 1), 4)).astype(int)


def _mirrored(indices: Array, length: int) -> Array:
    folded = indices % (2 * length)
    return np.minimum(folded, 2 * length - 1 - folded)
