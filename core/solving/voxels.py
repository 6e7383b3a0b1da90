"""Which voxels of a block can be trusted."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ..imaging.arrays import Array, Shape
from ..imaging.image import SATURATED, Region
from ..plugin.kinds.survey import Screen


@dataclass(frozen=True)
class Block:
    """A box of stored values, screened."""

    values: Array
    usable: Array
    #: How many there are of each kind of suspect voxel that occurs.
    suspects: dict[str, int]
    #: Where the box starts in its volume.
    origin: Shape
    #: The flat indices of the voxels that are left out, but whose value is a lower bound.
    clipped: Array
    #: The voxels of which nothing is known, as packed bits; None if there are none.
    gaps: Array | None = None

    def clear_gaps(self, estimate: Array) -> Array:
        """`estimate`, zeroed in place in the gaps that are over two voxels wide each way."""
        if self.gaps is not None:
            bits = np.unpackbits(self.gaps, count=self.usable.size)
            wide = bits.view(bool).reshape(self.usable.shape)
            for axis in range(3):
                along, usable = np.moveaxis(wide, axis, 0), np.moveaxis(self.usable, axis, 0)
                along[1:-1] &= ~(usable[:-2] & usable[2:])
                bridged = usable[:-3] & usable[3:]
                along[1:-2] &= ~bridged
                along[2:-1] &= ~bridged
            estimate[wide] = 0
        return estimate

    def floats(self, region: Region | None = None, unusable: float = np.nan) -> Array:
        """A float32 copy, with `unusable` for the voxels that are left out."""
        floats = self.values[region or ...].astype(np.float32, order="C")
        floats[~self.usable[region or ...]] = unusable
        return floats


def screened(
    values: Array, screens: Iterable[Screen], origin: Shape = (0, 0, 0), raw: Array | None = None
) -> Block:
    """Screen `values`, or the `raw` ones that a stage made them from.

    Each screen sees NaN for what those before it found, and a voxel counts once.
    """
    screens = tuple(screens)
    found = _findings(values if raw is None else raw, screens, origin)
    if values.dtype.kind == "f":
        marks = {"NaN": np.isnan(values), "infinite": np.isinf(values)}
        found = chain({"saturated": values == SATURATED, **marks}.items(), found)
    usable, counts = np.ones(values.shape, bool), dict[str, int]()
    bounds, clipped = {kind for screen in screens for kind in screen.bounds}, np.empty(0, np.intp)
    absent, gaps = {kind for screen in screens for kind in screen.gaps}, None
    for kind, mask in found:
        if count := int(np.count_nonzero(new := mask & usable)):
            counts[kind] = counts.get(kind, 0) + count
            usable &= ~mask
            if kind in absent:
                gaps = np.packbits(new) | (0 if gaps is None else gaps)
            if kind in bounds:
                clipped = np.union1d(clipped, _on_peaks(values, np.flatnonzero(new)))
    if values.dtype.kind in "if" and (count := int(np.count_nonzero((values < 0) & usable))):
        counts["negative"] = count
    return Block(values, usable, counts, origin, clipped, gaps)


def _findings(
    values: Array, screens: Sequence[Screen], origin: Shape
) -> Iterator[tuple[str, Array]]:
    seen = values
    for screen in screens:
        for kind, mask in screen.find(seen, origin).items():
            yield kind, mask
            if screen is not screens[-1] and mask.any():
                seen = seen.astype(np.float32, copy=seen is values)
                seen[mask] = np.nan


def _on_peaks(values: Array, indices: Array) -> Array:
    """Those voxels whose neighbours are bright too. A hot pixel's value bounds nothing."""
    z, y, x = np.unravel_index(indices, values.shape)
    own = values[z, y, x]
    rows, columns = (
        np.clip([i - 1, i + 1], 0, n - 1) for i, n in zip((y, x), values.shape[1:], strict=True)
    )
    beside = np.minimum(values[z, rows, x].max(axis=0), values[z, y, columns].max(axis=0))
    kept: Array = indices[(beside >= own / 2) & (own < SATURATED)]
    return kept
