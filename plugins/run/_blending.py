"""Puts a region of a volume together from the weighted results of its tiles."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from fluodecon import Array, Region
from fluodecon.running import Tile, Tiling


def touching(tiling: Tiling, region: Region) -> Iterator[Tile]:
    """The tiles that contribute to a region."""
    along = (
        [i for i in range(axis.count) if _common(axis.kept(i), span)]
        for axis, span in zip(tiling.axes, region, strict=True)
    )
    return itertools.product(*along)


def blended(tiling: Tiling, region: Region, contribution: Callable[[Tile], Array]) -> Array:
    """A region of the volume, summed from what `Tiling.weighted` gave for each tile."""
    if len(tiling) == 1:
        return contribution((0, 0, 0))[region]
    total = np.zeros([span.stop - span.start for span in region], np.float32)
    for tile in touching(tiling, region):
        kept = tiling.kept(tile)
        z, y, x = (_common(a, b) or slice(0, 0) for a, b in zip(kept, region, strict=True))
        total[_relative((z, y, x), region)] += contribution(tile)[_relative((z, y, x), kept)]
    return total


def _common(a: slice, b: slice) -> slice | None:
    start, stop = max(a.start, b.start), min(a.stop, b.stop)
    return slice(start, stop) if start < stop else None


def _relative(inner: Region, outer: Region) -> Region:
    z, y, x = (
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True)
    )
    return z, y, x
