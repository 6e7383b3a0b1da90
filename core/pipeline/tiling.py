"""Cuts a volume into overlapping tiles of one shape, whose weights sum to 1."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..imaging.arrays import Array, Shape
from ..imaging.image import Region

#: A tile's position along Z, Y and X.
Tile = tuple[int, ...]


@dataclass(frozen=True)
class Cuts:
    """One axis, shared among `count` tiles."""

    length: int
    count: int = 1
    overlap: int = 0
    #: Whether the image is periodic, so that the outer tiles read on from the opposite end.
    wraps: bool = False

    @property
    def size(self) -> int:
        """The length that each tile reads."""
        seams = self.count if self.wraps and self.count > 1 else self.count - 1
        return -(-(self.length + 2 * self.overlap * seams) // self.count)

    def read(self, i: int) -> slice:
        """What tile `i` reads. It passes the image's ends only if the axis wraps."""
        if self.count == 1:
            return slice(0, self.length)
        if self.wraps:
            start = self.length * i // self.count - self.overlap
        else:
            start = (self.length - self.size) * i // (self.count - 1)
        return slice(start, start + self.size)

    def share(self, i: int) -> slice:
        """The voxels that are nearer to tile `i` than to any other."""
        return slice(self._seam(i), self._seam(i + 1))

    def kept(self, i: int) -> slice:
        """Where tile `i` has weight: its share, and the inner half of its overlap."""
        share, fade = self.share(i), self.overlap // 2
        return slice(max(share.start - fade, 0), min(share.stop + fade, self.length))

    def weights(self, i: int) -> Array:
        """Tile `i`'s weights over `kept(i)`. Those of all tiles sum to 1."""
        kept = self.kept(i)
        places = np.arange(kept.start, kept.stop) + 0.5

        def beyond(seam: int) -> Array:
            if seam in (0, self.count):
                return np.full(len(places), float(seam == 0))
            return np.clip(0.5 + (places - self._seam(seam)) / max(self.overlap // 2 * 2, 1), 0, 1)

        return (beyond(i) - beyond(i + 1)).astype(np.float32)

    def _seam(self, i: int) -> int:
        if i in (0, self.count):
            return self.length * i // self.count
        return (self.read(i - 1).stop + self.read(i).start) // 2


@dataclass(frozen=True)
class Tiling:
    """The tiles of a ZYX volume. One that is restored whole has a single tile."""

    axes: tuple[Cuts, ...]

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Tile]:
        return itertools.product(*map(range, self.counts))

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(axis.count for axis in self.axes)

    @property
    def shape(self) -> Shape:
        z, y, x = (axis.length for axis in self.axes)
        return z, y, x

    @property
    def tile_shape(self) -> Shape:
        z, y, x = (axis.size for axis in self.axes)
        return z, y, x

    def origin(self, tile: Tile) -> tuple[int, ...]:
        return tuple(span.start for span in self._each(Cuts.read, tile))

    def share(self, tile: Tile) -> Region:
        return self._each(Cuts.share, tile)

    def kept(self, tile: Tile) -> Region:
        return self._each(Cuts.kept, tile)

    def nearest(self, region: Region) -> Tile:
        """The tile whose share holds the middle of a region."""
        return tuple(
            next(i for i in range(axis.count) if axis.share(i).stop > (s.start + s.stop) // 2)
            for axis, s in zip(self.axes, region, strict=True)
        )

    def take(self, read: Callable[[Region], Any], tile: Tile) -> Any:
        """A tile's voxels, from `read(region)`."""
        z, y, x = map(_unwrapped, self._each(Cuts.read, tile), self.shape)
        blocks = [[[read((k, j, i)) for i in x] for j in y] for k in z]
        return blocks[0][0][0] if len(z) == len(y) == len(x) == 1 else np.block(blocks)

    def weighted(self, tile: Tile, values: Array) -> Array:
        """A tile's contribution to `kept(tile)` of the volume."""
        if len(self) == 1:
            return values
        spans = zip(self.kept(tile), self.origin(tile), strict=True)
        part = values[*(slice(s.start - start, s.stop - start) for s, start in spans)].copy()
        for n, (axis, i) in enumerate(zip(self.axes, tile, strict=True)):
            part *= axis.weights(i).reshape(-1, *[1] * (2 - n))
        return part

    def _each(self, span: Callable[[Cuts, int], slice], tile: Tile) -> Region:
        z, y, x = map(span, self.axes, tile)
        return z, y, x


def _unwrapped(span: slice, length: int) -> list[slice]:
    """A span of a periodic axis, as spans within the image."""
    turns = range(span.start // length * length, span.stop, length)
    return [slice(max(span.start - turn, 0), min(span.stop - turn, length)) for turn in turns]
