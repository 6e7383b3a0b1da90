"""Zeiss CZI."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fluodecon import Array, FluodeconError, Image, Register, hookimpl

from ._airyscan import ELEMENTS, reassigned
from ._czi_container import (
    Subblock,
    first_part,
    part_path,
    read_directory,
    read_subblock,
    read_time_stamps,
    read_xml,
)
from ._files import SharedFile, SharingReader, open_binary
from ._layout import COLOUR, by_plane, mapping_note, paste, scenes_from, subchannel
from ._limits import within_limit
from ._values import finite

if TYPE_CHECKING:
    from ._czi_metadata import CziMetadata

_EXTRA_AXES = {"B": "block", "V": "view", "I": "illumination", "R": "rotation", "H": "phase"}

#: For each (t, c, z), its tiles from bottom to top: a subblock, its plane, its top and its left.
Tiles = dict[tuple[int, ...], list[tuple[Subblock, int, int, int]]]


class Czi(SharingReader):
    """Zeiss CZI, uncompressed or with zstd, JPEG XR or LZW. Mosaics are assembled."""

    def accepts(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"ZISRAWFILE")

    def scenes(self, path: Path) -> Sequence[Image]:
        from ._czi_metadata import CziMetadata

        path = first_part(path)
        metadata, blocks = CziMetadata(read_xml(path)), _finest(read_directory(path))
        within_limit(sum(math.prod(b.size.get(a, 1) for a in _others(b)) for b in blocks), "planes")
        files = {n: SharedFile(part_path(path, n), open_binary) for n in {b.part for b in blocks}}
        groups = _by_scene(blocks)
        metadata.times_s = metadata.times_s or [*read_time_stamps(path)]
        elements = _elements(groups, metadata)
        counts = {a: len({key[i] for key in groups}) for i, a in enumerate(_EXTRA_AXES, start=1)}
        said = [mapping_note(_EXTRA_AXES[a], n, "scenes") for a, n in counts.items() if n > 1]
        scenes = []
        for key, planes in sorted(groups.items()):
            scene, *extra, _ = key
            named = zip(_EXTRA_AXES, extra, strict=True)
            parts = [f"{_EXTRA_AXES[axis]} {n}" for axis, n in named if counts[axis] > 1]
            name = " ".join([metadata.scene_names.get(str(scene)) or "", *parts])
            build = partial(_scene, files=files, metadata=metadata, name=name, number=scene)
            image = build(planes, notes=[*metadata.notes, *said])
            if key in elements:
                views = [(build(tiles, notes=[]), _channels_of(tiles)) for tiles in elements[key]]
                image = _with_elements(image, _channels_of(planes), views)
            scenes.append(image)
        return scenes


def _elements(
    groups: dict[tuple[Any, ...], Tiles], metadata: "CziMetadata"
) -> dict[tuple[Any, ...], list[Tiles]]:
    """Move raw Airyscan data's further elements out of `groups`, and drop ZEN's previews of it."""
    elements: dict[tuple[Any, ...], list[Tiles]] = defaultdict(list)
    for key in sorted(groups) if metadata.airyscan else ():
        *scene, element, scale = key
        for plane in [plane for plane in groups[key] if metadata.is_airyscan_preview(plane[1])]:
            del groups[key][plane]
        first = (*scene, 0, scale)
        if element and first in groups and set(_channels_of(groups[key])) <= set(metadata.airyscan):
            elements[first].append(groups.pop(key))
        elif not groups[key]:
            del groups[key]
    if elements and re.search(
        r"fast|multi|mplx", " ".join(metadata.airyscan.values()), re.IGNORECASE
    ):
        raise FluodeconError(
            "it is raw Airyscan data of the Fast or Multiplex mode, whose elements see different "
            "lines and cannot be combined here. Process it in ZEN."
        )
    return elements


def _channels_of(tiles: Tiles) -> list[int]:
    return sorted({c for _, c, _ in tiles})


def _with_elements(image: Image, numbers: list[int], views: list[tuple[Image, list[int]]]) -> Image:
    """`image`, whose Airyscan channels show only the central element, with the others."""
    sources = [
        [(image.data, c), *((view.data, held.index(n)) for view, held in views if n in held)]
        for c, n in enumerate(numbers)
    ]
    alike = all(v.shape[0] == image.shape[0] and v.shape[2:] == image.shape[2:] for v, _ in views)
    # ZEN can also store the sums of four rings of elements, which it has reassigned itself.
    if not alike or not {len(parts) for parts in sources} <= {1, 4, ELEMENTS}:
        raise FluodeconError("some of its Airyscan elements are missing. Use the whole raw file.")
    channels = tuple(
        replace(channel, modality="airyscan", display_range=None) if len(parts) > 1 else channel
        for channel, parts in zip(image.channels, sources, strict=True)
    )
    note = "The elements of the Airyscan detector are combined by pixel reassignment."
    return reassigned(sources, replace(image, channels=channels, notes=(*image.notes, note)))


def _scale(block: Subblock) -> tuple[float, float]:
    """A subblock's pixels for each of the scene's, along Y and X."""
    return block.stored[0] / block.size["Y"], block.stored[1] / block.size["X"]


def _others(block: Subblock) -> list[str]:
    """The axes that number a subblock's planes, slowest first."""
    return [axis for axis in reversed(block.size) if axis not in "XYM"]


def _finest(blocks: list[Subblock]) -> list[Subblock]:
    """The subblocks without the pyramid, which older files do not mark as such."""
    blocks = [block for block in blocks if not block.is_pyramid] or blocks
    finest: dict[Any, tuple[float, float]] = {}
    for block in blocks:
        finest[block.start.get("C")] = max(_scale(block), finest.get(block.start.get("C"), (0, 0)))
    return [block for block in blocks if _scale(block) == finest[block.start.get("C")]]


def _by_scene(blocks: list[Subblock]) -> dict[tuple[Any, ...], Tiles]:
    """The planes of each scene, index along the extra axes, and pixel size."""
    groups: dict[tuple[Any, ...], Tiles] = defaultdict(lambda: defaultdict(list))
    for block in sorted(blocks, key=lambda block: block.start.get("M", 0)):
        axes, scale = _others(block), _scale(block)
        if unknown := set(axes) - {*"STCZ", *_EXTRA_AXES}:
            raise ValueError(f"it has an axis {min(unknown)!r} that CZI does not define")
        top, left = (round(block.start[a] * s) for a, s in zip("YX", scale, strict=True))
        spans = (range(block.start[a], block.start[a] + block.size[a]) for a in axes)
        for plane, index in enumerate(itertools.product(*spans)):
            at = defaultdict(int, zip(axes, index, strict=True))
            key = (*(at[axis] for axis in ("S", *_EXTRA_AXES)), scale)
            groups[key][at["T"], at["C"], at["Z"]].append((block, plane, top, left))
        within_limit(len(groups), "scenes")
    return groups


def _scene(
    tiles: Tiles,
    files: dict[int, SharedFile],
    metadata: "CziMetadata",
    name: str,
    number: int,
    notes: list[str],
) -> Image:
    placed = [tile for plane in tiles.values() for tile in plane]
    top, left = min(y for _, _, y, _ in placed), min(x for _, _, _, x in placed)
    height = max(y + block.stored[0] for block, _, y, _ in placed) - top
    width = max(x + block.stored[1] for block, _, _, x in placed) - left
    times = sorted({t for t, _, _ in tiles})
    depths = range(min(z for _, _, z in tiles), max(z for _, _, z in tiles) + 1)
    samples = dict(sorted({c: plane[0][0].samples for (_, c, _), plane in tiles.items()}.items()))
    channels = [(c, sample) for c, count in samples.items() for sample in range(count)]
    if (most := max(samples.values())) > 1:
        notes.append(mapping_note(COLOUR, most, "channels"))
    if (most := max(map(len, tiles.values()))) > 1:
        notes.append(f"The mosaic's {most} tiles are placed as recorded; gaps between them are 0.")
    if missing := len(times) * len(samples) * len(depths) - len(tiles):
        notes.append(f"{missing:,} planes were not acquired, and are read as 0.")
    dtype = np.result_type(*{block.dtype for block, *_ in placed})
    scales = zip(metadata.voxel_um, (1, *_scale(placed[0][0])), strict=True)
    read = partial(_plane, dict(tiles), files, (times, channels, depths), (top, left), dtype)
    stamps = metadata.times_s
    stamps = [stamps[t] for t in times] if 0 <= times[0] <= times[-1] < len(stamps) else stamps
    (image,) = scenes_from(
        "TCZYX",
        (len(times), len(channels), len(depths), height, width),
        dtype,
        by_plane("TCZYX", read),
        name=name,
        voxel_um=[size and size / scale for size, scale in scales],
        channels=[
            subchannel(metadata.channel(c, dtype), [(COLOUR, samples[c], s)]) for c, s in channels
        ],
        notes=notes,
        interval_s=metadata.interval_s,
        times_s=[finite(stamp - (stamps[0] or 0)) for stamp in stamps if stamp is not None],
        positions_um=[metadata.positions_um.get(str(number), (None, None, None))],
    )
    return replace(image, skew_deg=30.0, skew_axis="y") if metadata.is_skewed else image


def _plane(
    tiles: Tiles,
    files: dict[int, SharedFile],
    labels: tuple[Sequence[Any], ...],
    corner: tuple[int, int],
    dtype: np.dtype[Any],
    index: tuple[int, ...],
    rows: slice,
    columns: slice,
) -> Array:
    t, (c, sample), z = (axis[i] for axis, i in zip(labels, index, strict=True))
    window = np.zeros((rows.stop - rows.start, columns.stop - columns.start), dtype)
    for block, plane, y, x in tiles.get((t, c, z), ()):
        top, left = y - corner[0] - rows.start, x - corner[1] - columns.start
        needed = slice(max(-top, 0), min(len(window) - top, block.stored[0]))
        if needed.start < needed.stop and -block.stored[1] < left < window.shape[1]:
            with files[block.part].opened() as file:
                pixels = read_subblock(file, block, plane, needed)
            paste(window, pixels[..., sample], max(top, 0), left)
    return window


@hookimpl
def register_readers(register: Register) -> None:
    register(Czi)
