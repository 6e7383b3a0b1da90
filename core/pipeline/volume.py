"""One time point of one channel, and the reading and screening of its parts."""

import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import collect_warnings
from ..imaging.arrays import Array
from ..imaging.image import LazyArray, Region
from ..journal import collect_notes
from ..plugin.kinds.survey import Screen
from ..solving.voxels import Block, screened
from .channel import ChannelPlan
from .scene import Scene
from .tiling import Tile


class Store:
    """Where records and tiles wait for an interrupted run to go on. This one keeps nothing."""

    def record(self, t: int, c: int, name: str) -> dict[str, Any]:
        return {}

    def put_record(self, t: int, c: int, name: str, record: dict[str, Any]) -> None:
        pass

    def put(self, t: int, c: int, tile: Tile, values: Array) -> bool:
        """Whether it took the tile. If not, the task returns it."""
        return False

    def has(self, t: int, c: int, tile: Tile) -> bool:
        return False

    def clear(self, t: int, c: int) -> None:
        pass


@dataclass(frozen=True)
class Volume:
    """What a task needs to work on a volume. It survives cloudpickle."""

    data: LazyArray
    t: int
    c: int
    plan: ChannelPlan
    store: Store = field(default_factory=Store)
    #: Makes the volume's record for a report, from a tile's voxels and result.
    describe: Callable[..., Any] | None = None
    #: Its own background, if an earlier run has recorded that.
    background: float | None = None

    @classmethod
    def of(cls, scene: Scene, c: int, t: int = 0) -> "Volume":
        return cls(scene.source.data, t, c, scene.plans[c])


def checksum_of(values: Array, start: int = 0) -> int:
    return zlib.crc32(np.ascontiguousarray(values).data, start)


class Voxels:
    """The screened parts of a volume. One that is a single tile is read and screened only once."""

    def __init__(self, volume: Volume, screens: Sequence[Screen]) -> None:
        self.plan, self.tiling, self.screens = volume.plan, volume.plan.tiling, tuple(screens)
        raw, data = volume.data._origin or (None, volume.data)
        self._read, self._raw = self._reader(data, volume), raw and self._reader(raw, volume)
        self._whole: Block | None = None

    def under(self, screens: Sequence[Screen], raw: bool = False) -> "Voxels":
        """The same pixels under other screens, or their `raw` values from before the stages."""
        other = copy(self)
        other.screens, other._whole = tuple(screens), None
        if raw and self._raw:
            other._read, other._raw = self._raw, None
        return other

    def region(self, region: Region) -> Block:
        z, y, x = (span.start or 0 for span in region)
        raw = self._raw(region) if self._raw else None
        return screened(self._read(region), self.screens, (z, y, x), raw)

    def floats(self, region: Region) -> Array:
        """A region as float32, with NaN for what the screens leave out."""
        return self._whole.floats(region) if self._whole else self.region(region).floats()

    def tile(self, tile: Tile) -> Block:
        if self._whole:
            return self._whole
        tiling = self.tiling
        z, y, x = tiling.origin(tile)
        raw = tiling.take(self._raw, tile) if self._raw else None
        block = screened(tiling.take(self._read, tile), self.screens, (z, y, x), raw)
        self._whole = block if len(tiling) == 1 else None
        return block

    def _reader(self, data: LazyArray, volume: Volume) -> Callable[[Region], Array]:
        if len(self.tiling) == 1:
            return data[volume.t, volume.c].__getitem__
        return lambda region: data[volume.t, volume.c, *region]


class Overview:
    """What one pass over a whole volume shows. `prepare` first surveys its screens."""

    def __init__(self, voxels: Voxels, prepare: Callable[[Voxels], Voxels] | None = None) -> None:
        #: Of the pixels, so that pieces of different inputs are never mixed.
        self.checksum = 0
        #: The sum and the number of the voxels that count.
        self.total, self.count = 0.0, 0
        suspects, ratings = Counter[str](), dict[Tile, float]()
        tiling, rate = voxels.tiling, voxels.plan.spec.sampler.rate
        with collect_warnings() as self.warnings, collect_notes() as self.notes:
            self.voxels = voxels = prepare(voxels) if prepare else voxels
            for tile in tiling:
                whole = len(tiling) == 1
                block = voxels.tile(tile) if whole else voxels.region(tiling.share(tile))
                self.checksum = checksum_of(block.values, self.checksum)
                suspects.update(block.suspects)
                self.total += float(np.sum(block.values, where=block.usable, dtype=np.float64))
                self.count += int(np.count_nonzero(block.usable))
                if block.usable.any():
                    ratings[tile] = 0.0 if whole else rate(block.values, block.usable)
        self.suspects = dict(suspects)
        #: The tile that has most to show. None if no voxel is a measurement.
        self.leader = max(ratings, key=lambda tile: (ratings[tile], tile), default=None)

    def leading_piece(self, volume: Volume) -> tuple[Tile, Block]:
        """The leading tile of `volume`, whose tiles a fitted PSF may since have changed."""
        assert self.leader
        voxels, tiling = self.voxels, volume.plan.tiling
        tile = tiling.nearest(voxels.tiling.share(self.leader))
        voxels = voxels if tiling == voxels.tiling else Voxels(volume, voxels.screens)
        return tile, voxels.tile(tile)
