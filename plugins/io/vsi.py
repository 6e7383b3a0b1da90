"""Olympus cellSens VSI, which keeps its metadata in a tree of numbered tags."""

import itertools
import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fluodecon import Array, Channel, FluodeconError, Image, Register, hookimpl

from ._display import colour_of, display_range
from ._files import SharedFile, SharingReader, open_binary, read_exactly, require_size, unpack_at
from ._layout import COLOUR, WAVELENGTH, by_plane, paste, scenes_from
from ._limits import within_limit
from ._modality import with_disk
from ._tiff import is_tiff
from ._values import (
    coordinate_um,
    immersion_index,
    label,
    micrometres,
    nanometres,
    not_fluorescence,
    positive,
    step_um,
)

#: What each level of the tree starts with. The top one follows the TIFF header.
_MARK = b"\x18\0IS"
_HAS_INDEX, _IS_LEVEL, _IS_INLINE = 1 << 27, 1 << 28, 1 << 30
_TEXTS, _DOUBLES, _INTEGERS = (13, 8192), (10, 260, 268), (5, 259, 8195, 8199)
_BGR = 270
#: A quantity is a level with these two tags.
_UNIT, _VALUE = 0x10000000, 0x10000002
_LONGEST_VALUE = 4096
# The tags that are levels of the tree. A number means different things on different levels.
_COLLECTION, _STACK, _FRAME, _SIZES, _PROPERTIES = 2000, 2001, 2002, 2003, 2005
_AXIS, _STEP, _EXTERNAL = 2007, 2008, 2018
_AXES = {1: "Z", 2: "T", 3: WAVELENGTH, 4: "C", 9: "phase"}
_TYPES = {1: "i1", 2: "u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 9: "<f4", 10: "<f8"}
_DECODERS = {2: "jpeg_decode", 3: "jpeg2k_decode", 5: "jpeg_decode", 8: "png_decode"}


@dataclass
class Tag:
    number: int = 0
    index: int = 0
    value: Any = None
    children: list["Tag"] = field(default_factory=list)

    def all(self, number: int) -> list["Tag"]:
        return [child for child in self.children if child.number == number]

    def at(self, *path: int) -> "Tag":
        """The first tag along a path, or an empty one."""
        return next(iter(self.all(path[0])), Tag()).at(*path[1:]) if path else self

    def below(self, number: int) -> Iterator[Any]:
        """The values of a tag at any depth."""
        for child in self.children:
            yield from [child.content()] if child.number == number else child.below(number)

    def content(self) -> Any:
        return self.at(_VALUE).value if self.children else self.value

    def in_base_units(self) -> float | None:
        """A quantity in metres or seconds. Its unit is written as in "10^-6m^1"."""
        value, unit = self.content(), str(self.at(_UNIT).value)
        power = unit.removeprefix("10^").removesuffix("^1").rstrip("ms")
        return value * 10.0 ** int(power) if value is not None and _is_small(power) else None


def _is_small(power: str) -> bool:
    return power.removeprefix("-").isdecimal() and len(power) < 4


def _level(file: BinaryIO, start: int, depth: int, seen: set[int]) -> list[Tag]:
    within_limit(depth, "levels of nested metadata")
    mark, step, count = unpack_at(file, start, "<4s4xQI")
    tags = []
    for _ in range(count & 0xFFFFFFF if mark == _MARK else 0):
        if not step or (at := start + step) in seen:
            break
        seen.add(at)
        within_limit(len(seen), "metadata elements")
        flags, number, step, size = unpack_at(file, at, "<IiII")
        tag, kind, at = Tag(number), flags & 0xFFFFFF, at + 16
        if flags & _HAS_INDEX:
            (tag.index,), at = unpack_at(file, at, "<i"), at + 4
        if flags & _IS_LEVEL:
            tag.children = _level(file, at, depth + 1, seen) if kind < 3 else []
        elif flags & _IS_INLINE:
            tag.value = size
        elif size <= _LONGEST_VALUE:
            tag.value = _decoded(read_exactly(file, at, size), kind)
        tags.append(tag)
    return tags


def _decoded(data: bytes, kind: int) -> Any:
    if kind in _TEXTS:
        return data.decode("utf-16-le", "replace").strip("\0")
    if kind in _DOUBLES:
        numbers = struct.unpack_from(f"<{len(data) // 8}d", data)
        return numbers[0] if len(numbers) == 1 else numbers
    if kind in _INTEGERS:
        return struct.unpack_from(f"<{len(data) // 4}i", data)
    return data[:-4:-1] if kind == _BGR else None  # A lookup table's last entry, red first.


class Vsi(SharingReader):
    """Olympus and Evident cellSens VSI, with its folder of .ets files beside it."""

    priority = 20

    def accepts(self, path: Path, head: bytes) -> bool:
        return is_tiff(head) and head[8:12] == _MARK

    def scenes(self, path: Path) -> Sequence[Image]:
        with path.open("rb") as file:
            stacks = Tag(children=_level(file, 8, 0, set())).at(_COLLECTION).all(_STACK)
        # Labels, overviews and focus maps are stacks of other types.
        images = [stack for stack in stacks if not stack.at(_PROPERTIES, 2074).value]
        if not images or not all(stack.at(_FRAME, _EXTERNAL, 20005).value for stack in images):
            raise FluodeconError(
                "this kind of VSI, without .ets files, is not read: its first page is only a "
                "preview. Export it from cellSens or Fiji as OME-TIFF."
            )
        return [scene for stack in images for scene in _scenes(path, stack)]


@dataclass(frozen=True)
class _Tiles:
    """An .ets file. `places` has each tile's offset and length, by its column, row and indices."""

    file: SharedFile
    places: dict[tuple[int, ...], tuple[int, int]]
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    compression: int
    is_bgr: bool

    def plane(
        self, origin: Sequence[int], index: tuple[int, ...], rows: slice, columns: slice
    ) -> Array:
        """Tiles that were never acquired are 0."""
        window = np.zeros((rows.stop - rows.start, columns.stop - columns.start), self.dtype)
        (tall, wide, _), top, left = self.shape, rows.start - origin[1], columns.start - origin[0]
        down = range(top // tall, (top + window.shape[0] - 1) // tall + 1)
        across = range(left // wide, (left + window.shape[1] - 1) // wide + 1)
        for j, i in itertools.product(down, across):
            if place := self.places.get((i, j, *index[:-1])):
                with self.file.opened() as file:
                    tile = self._decoded(read_exactly(file, *place))
                paste(window, tile[..., index[-1]], j * tall - top, i * wide - left)
        return window

    def _decoded(self, data: bytes) -> Array:
        import imagecodecs

        if self.compression:
            size = math.prod(self.shape) * self.dtype.itemsize
            return np.atleast_3d(getattr(imagecodecs, _DECODERS[self.compression])(data, out=size))
        tile = np.frombuffer(data, self.dtype, math.prod(self.shape)).reshape(self.shape)
        return tile[..., ::-1] if self.is_bgr else tile


def _tiles(path: Path, rank: int) -> _Tiles:
    """The full-resolution tiles of an image with `rank` axes besides X and Y."""
    shared = SharedFile(path, open_binary)
    with shared.opened() as file:
        mark, count, header, table, listed = unpack_at(file, 0, "<4s8xIQ8xQI")
        kind, samples, compression, wide, tall, order = unpack_at(file, header, "<8xII4xI4xII112xI")
        if mark != b"SIS\0" or count < rank + 2 or kind not in _TYPES or not wide * tall:
            raise ValueError(f"'{path.name}' is not a valid .ets file")
        if compression and compression not in _DECODERS:
            raise FluodeconError("its compression cannot be decoded. Export it as OME-TIFF.")
        entry = struct.Struct(f"<4x{within_limit(count, 'levels of nested metadata')}iQI4x")
        rows = entry.iter_unpack(
            read_exactly(file, table, within_limit(listed, "planes") * entry.size)
        )
        # A further coordinate is the level of the pyramid.
        places = {row[: rank + 2]: row[-2:] for row in rows if not any(row[rank + 2 : -2])}
    require_size(path, max(map(sum, places.values()), default=0))
    dtype = np.dtype(_TYPES[kind])
    within_limit(tall * wide * samples * dtype.itemsize, "bytes in a compressed block")
    return _Tiles(shared, places, (tall, wide, samples), dtype, compression, order == 1)


def _scenes(path: Path, stack: Tag) -> list[Image]:
    folder = path.with_name(f"_{path.stem}_") / f"stack{stack.index}"
    found = sorted(folder.glob("frame_*.ets"))
    if len(found) != 1:
        raise FluodeconError(
            f"its pixels are in the folder '{folder.parent.name}', which is missing or not whole. "
            "Put that folder beside it."
        )
    sizes, properties = stack.at(_SIZES).value or (), stack.at(_PROPERTIES)
    tiles, external = _tiles(found[0], len(sizes)), stack.at(_FRAME, _EXTERNAL)
    described = {axis.index: axis for axis in stack.all(_AXIS)}
    listed = [described.get(n, Tag()) for n in range(len(sizes))]
    axes = [_AXES.get(axis.at(_STEP, 2023).value, f"axis {n}") for n, axis in enumerate(listed)]
    along = dict(zip(axes, listed, strict=True))
    notes: list[str] = []
    if missing := math.prod(sizes) - len({place[2:] for place in tiles.places}):
        notes.append(f"{missing:,} planes were not acquired, and are read as 0.")
    *_, width, height = external.at(2053).value
    x, y = properties.at(2019).value or (None, None)
    depth = along.get("Z", Tag()).at(_STEP)
    position = (depth.at(2012), properties.at(21000, 21008), properties.at(21000, 21007))
    stamps = sorted(filter(None, (f.at(2006, 2017).in_base_units() for f in stack.all(_FRAME))))
    each = math.prod(n for axis, n in zip(axes, sizes, strict=True) if axis != "T")
    axes += [COLOUR, "Y", "X"]
    return scenes_from(
        axes,
        [*sizes, tiles.shape[2], height, width],
        tiles.dtype,
        by_plane(axes, partial(tiles.plane, external.at(2410).value or (0, 0))),
        name=label(properties.at(2030).value) or "",
        voxel_um=[step_um(depth.at(2013).in_base_units(), "m"), micrometres(y), micrometres(x)],
        channels=[
            _channel(step, properties, notes)
            for step in along.get("C", Tag()).all(_STEP) or [properties]
        ],
        notes=notes,
        times_s=[stamp - stamps[0] for stamp in stamps[:: max(each, 1)]],
        positions_um=[[coordinate_um(tag.in_base_units(), "m") for tag in position]],
    )


def _channel(own: Tag, stack: Tag, notes: list[str]) -> Channel:
    def first(number: int) -> Any:
        return next(itertools.chain(own.below(number), stack.below(number)), None)

    channel = Channel(
        name=label(own.at(2419).value),
        na=positive(first(120061)),
        immersion_index=immersion_index(first(120079), None, notes),
        emission_nm=nanometres(own.at(2417).in_base_units(), "m"),
        excitation_nm=nanometres(own.at(2474).in_base_units(), "m"),
        colour=colour_of(own.at(2004).content()),
        display_range=display_range(*(own.at(2003).value or (None, None))[:2]),
    )
    if own.at(20035).value or not_fluorescence(channel.name):
        return replace(channel, modality="transmitted")
    devices = [(str(name), "") for name in own.below(120116)]
    return with_disk(channel, devices, positive(first(120060)), notes)


@hookimpl
def register_readers(register: Register) -> None:
    register(Vsi)
