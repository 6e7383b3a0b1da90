"""A lazy TCZYX image with its optics."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from ..errors import FluodeconError
from .arrays import Array
from .optics import TRANSMITTED, Channel, Optics, VoxelSize

Region = tuple[slice, slice, slice]
#: Marks a saturated voxel once a stage has changed the scale of its neighbours.
SATURATED = np.finfo(np.float32).max
#: Some time points or channels: one, a slice, a list, or None for all.
Choice = int | slice | Sequence[int] | None


class LazyArray:
    """A TCZYX array whose pixels are read only when it is indexed or converted.

    `read(t, c, region)` returns a ZYX region of one volume; the region's slices have explicit
    bounds and step 1. It must survive cloudpickle, so that cluster workers can call it: hold
    paths, not open files. An index is made of integers, slices and an ellipsis.
    """

    ndim = 5

    def __init__(
        self, shape: tuple[int, ...], dtype: DTypeLike, read: Callable[[int, int, Region], Array]
    ) -> None:
        self.shape = tuple(int(n) for n in shape)
        self.dtype = np.dtype(dtype).newbyteorder("=")
        self._read = read
        #: If `Image.map` made these voxel by voxel: the values from before, which screens look at,
        #: and these values without the marks that later stages need.
        self._origin: tuple[LazyArray, LazyArray] | None = None

    @classmethod
    def from_planes(
        cls, shape: tuple[int, ...], dtype: DTypeLike, read_plane: Callable[[int, int, int], Array]
    ) -> "LazyArray":
        """An array over `read_plane(t, c, z)`, which returns one whole YX plane."""

        def read(t: int, c: int, region: Region) -> Array:
            block = np.empty([s.stop - s.start for s in region], dtype)
            for i, z in enumerate(range(region[0].start, region[0].stop)):
                block[i] = read_plane(t, c, z)[region[1:]]
            return block

        return cls(shape, dtype, read)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"LazyArray(shape={self.shape}, dtype={self.dtype})"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> Array:
        keys = self._per_axis(key)
        picked = [range(n)[k] for n, k in zip(self.shape, keys, strict=True)]
        ranges = [p if isinstance(p, range) else range(p, p + 1) for p in picked]
        block = np.empty([len(r) for r in ranges], self.dtype)
        if block.size:
            z, y, x = (slice(min(r[0], r[-1]), max(r[0], r[-1]) + 1) for r in ranges[2:])
            steps = tuple(slice(None, None, r.step) for r in ranges[2:])
            for i, t in enumerate(ranges[0]):
                for j, c in enumerate(ranges[1]):
                    block[i, j] = self._read(t, c, (z, y, x))[steps]
        return block[tuple(slice(None) if isinstance(p, range) else 0 for p in picked)]

    def _per_axis(self, key: Any) -> list[Any]:
        keys = list(key) if isinstance(key, tuple) else [key]
        gap = next((i for i, k in enumerate(keys) if k is Ellipsis), len(keys))
        del keys[gap : gap + 1]
        if len(keys) > self.ndim:
            raise IndexError(f"{len(keys)} indices for a TCZYX array")
        keys[gap:gap] = [slice(None)] * (self.ndim - len(keys))
        return [k if isinstance(k, slice) else operator.index(k) for k in keys]


@dataclass(frozen=True, kw_only=True)
class Image:
    """One scene of a file. `notes` say how its axes were mapped, or what looks wrong."""

    data: LazyArray
    voxel_um: VoxelSize = (None, None, None)
    channels: tuple[Channel, ...] = ()
    name: str = ""
    notes: tuple[str, ...] = field(default=())
    #: The file's own axis order, slowest first, which `--axes` renames.
    stored_axes: str = "TCZYX"
    #: The seconds from one time point to the next.
    interval_s: float | None = None
    #: The time of each time point in seconds, or nothing if the file does not list them.
    times_s: tuple[float, ...] = field(default=(), repr=False)
    #: Where the file places the image on the stage, as ZYX in µm.
    position_um: VoxelSize = (None, None, None)
    #: For raw stage-scanned light-sheet data, the angle between the planes and the stage's travel.
    #: The Z side of the voxel is then the stage's step.
    skew_deg: float | None = None
    #: The axis, "x" or "y", along which each plane is displaced from the one before.
    skew_axis: str = "x"
    #: The refractive index of the sample. Only the user gives it; no reader does.
    sample_index: float | None = None
    #: Each channel's place in its file, once `select` has left some out.
    channel_indices: tuple[int, ...] = field(default=(), repr=False)
    #: Finds the saturated voxels of a block, for `map`. A run sets it from its screens.
    saturated: Callable[[Array], Array] | None = field(default=None, compare=False, repr=False)
    #: What `close` calls.
    release: Callable[[], object] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        count = self.data.shape[1]
        if not self.channels:
            object.__setattr__(self, "channels", (Channel(),) * count)
        if len(self.channels) != count:
            raise FluodeconError(f"{len(self.channels)} channels are described for {count}.")
        # These lists say nothing of other pixels that were put in with `dataclasses.replace`.
        for key, length in (("times_s", self.data.shape[0]), ("channel_indices", count)):
            if len(getattr(self, key)) != length:
                object.__setattr__(self, key, ())

    def close(self) -> None:
        """Let go of the file, so that it can be moved or replaced. A later read opens it again."""
        if self.release:
            self.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @classmethod
    def from_array(cls, array: Any, **metadata: Any) -> "Image":
        """Wrap a YX, ZYX, CZYX or TCZYX array, or anything that is sliced like one."""
        if not 2 <= array.ndim <= 5:
            raise FluodeconError(f"An image has 2 to 5 axes (TCZYX), not shape {array.shape}.")
        whole = array[(None,) * (5 - array.ndim)] if array.ndim < 5 else array
        data = LazyArray(whole.shape, whole.dtype, lambda t, c, r: np.asarray(whole[t, c, *r]))
        return cls(data=data, **metadata)

    @property
    def shape(self) -> tuple[int, ...]:
        """The TCZYX shape."""
        return self.data.shape

    def optics(self, channel: int) -> Optics:
        """One channel's optics, with the voxel size."""
        return Optics(
            **vars(self.channels[channel]),
            voxel_um=self.voxel_um,
            channel_index=self.channel_indices[channel] if self.channel_indices else channel,
            sample_index=self.sample_index,
            skew_deg=self.skew_deg,
            skew_axis=self.skew_axis,
        )

    def with_pixels(self, pixels: Any) -> "Image":
        """Other pixels under the same metadata: a `LazyArray`, or what `from_array` takes."""
        data = pixels if isinstance(pixels, LazyArray) else Image.from_array(pixels).data
        return replace(self, data=data)

    def select(
        self, *, times: Choice = None, channels: Choice = None, region: Region | None = None
    ) -> "Image":
        """A lazy part of the image, still TCZYX, with its times, channels and position kept right.

        `region` is three slices, along Z, Y and X, without steps.
        """
        ts = _chosen(times, self.shape[0], "time point")
        cs = _chosen(channels, self.shape[1], "channel")
        box = _box(region or (slice(None),) * 3, self.shape[2:])

        def part_of(source: LazyArray) -> LazyArray:
            def read(t: int, c: int, part: Region) -> Array:
                spans = (kept[span] for kept, span in zip(box, part, strict=True))
                return source[ts[t], cs[c], *(slice(span.start, span.stop) for span in spans)]

            data = LazyArray((len(ts), len(cs), *map(len, box)), source.dtype, read)
            data._origin = source._origin and (
                part_of(source._origin[0]),
                part_of(source._origin[1]),
            )
            return data

        z, y, x = (
            _moved(at, kept.start, side)
            for at, kept, side in zip(self.position_um, box, self.voxel_um, strict=True)
        )
        return replace(
            self,
            data=part_of(self.data),
            channels=tuple(self.channels[c] for c in cs),
            channel_indices=tuple(self.optics(c).channel_index for c in cs),
            position_um=(z, y, x),
            **self._clock(ts),
        )

    def _clock(self, times: Sequence[int]) -> dict[str, Any]:
        """The interval and the times of some time points. Uneven steps have no interval."""
        if times == range(self.shape[0]):
            return {}
        interval, listed = self.interval_s, self.times_s
        steps = set(map(operator.sub, times[1:], times)) or {1}
        even = len(steps) == 1 and min(steps) > 0
        return {
            "interval_s": interval * min(steps) if interval and even else None,
            "times_s": tuple(listed[t] if listed else t * (interval or 0) for t in times)
            if listed or interval
            else (),
        }

    def map(self, correct: Callable[[Array, int, int, Region], Array]) -> "Image":
        """A lazy float32 image of `correct(block, t, c, region)` for each block that is read.

        A run's screens still see the values from before, so they leave out the same voxels. A
        channel that is not fluorescence is left as it is.
        """
        channels = self.channels

        def mapped(source: LazyArray, saturated: Callable[[Array], Array] | None) -> LazyArray:
            def read(t: int, c: int, region: Region) -> Array:
                block = source[t, c, *region].astype(np.float32, copy=False)
                if channels[c].modality == TRANSMITTED:
                    return block
                clipped = (block == SATURATED) | (saturated(block) if saturated else False)
                with np.errstate(over="ignore", invalid="ignore"):
                    return np.where(clipped, SATURATED, correct(block, t, c, region))

            return LazyArray(source.shape, np.float32, read)

        raw, unmarked = self.data._origin or (self.data, self.data)
        data = mapped(self.data, self.saturated)
        data._origin = raw, mapped(unmarked, None)
        return replace(self, data=data)


def _chosen(choice: Choice, count: int, what: str) -> Sequence[int]:
    every = range(count)
    if choice is None or isinstance(choice, slice):
        chosen: Sequence[int] = every[choice or slice(None)]
    else:
        listed = [operator.index(n) for n in np.ravel(choice)]
        if outside := [n for n in listed if not -count <= n < count]:
            raise FluodeconError(
                f"There is no {what} {outside[0]}. They are numbered 0 to {count - 1}."
            )
        chosen = [every[n] for n in listed]
    if not chosen:
        raise FluodeconError(f"No {what} is selected. They are numbered 0 to {count - 1}.")
    return chosen


def _box(region: Sequence[slice], shape: Sequence[int]) -> list[range]:
    box = [range(n)[span] for n, span in zip(shape, region, strict=False)]
    if len(region) != 3 or not all(kept and kept.step == 1 for kept in box):
        raise FluodeconError(
            f"The region {region} is not a box within the image's {tuple(shape)} voxels. "
            "Give three slices, along Z, Y and X, without steps."
        )
    return box


def _moved(position: float | None, voxels: int, side: float | None) -> float | None:
    if position is None or not voxels:
        return position
    return position + voxels * side if side else None
