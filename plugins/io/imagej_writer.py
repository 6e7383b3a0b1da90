"""ImageJ TIFF output."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fluodecon import Image, Register, hookimpl

from ._stored import as_line, record
from ._tiff_writer import Planes, TiffWriter, exceeds_classic_tiff

_MOST_LABELS = 2**16


class ImageJWriter(TiffWriter):
    """An ImageJ hyperstack with the voxel size; the optics and the spec are in its Info text."""

    name = "imagej"
    suffixes = (".tif", ".tiff")
    types = ("uint8", "uint16", "float32")
    interleaved = True

    def write_planes(self, path: Path, image: Image, spec: str, planes: Planes) -> None:
        import tifffile

        values, dtype, factors = planes
        times, channels, depth, height, width = image.shape
        z, y, x = image.voxel_um
        info = as_line(record(image, spec, factors))
        metadata: dict[str, Any] = {"axes": "TZCYXS", "Info": info, **_shown(image, factors)}
        if z or y or x:
            metadata["unit"] = "um" if x else "pixel"
            for key, size, count in (("zunit", z, depth), ("yunit", y, height)):
                if count > 1 and bool(size) != bool(x):
                    metadata[key] = "um" if size else "pixel"
        if z:
            metadata["spacing"] = z
        if image.interval_s:
            metadata["finterval"] = image.interval_s
        for axis, at, side in zip("zyx", image.position_um, image.voxel_um, strict=True):
            if at and side:
                metadata[f"{axis}origin"] = -at / side
        with tifffile.TiffWriter(path, imagej=True) as tiff:
            tiff.write(
                values,
                shape=(times, depth, channels, height, width, 1),
                dtype=dtype,
                photometric="minisblack",
                resolution=(1 / (x or 1), 1 / (y or x or 1)),
                metadata=metadata,
                # ImageJ has no BigTIFF. Its large files list one page, which the rest follow.
                truncate=exceeds_classic_tiff(
                    image, dtype, 2 * len(info) + 2 * sum(map(len, metadata.get("Labels", ())))
                ),
            )


def _shown(image: Image, factors: Sequence[float]) -> dict[str, Any]:
    """The channels' names as slice labels, their colours as lookup tables, and their contrast."""
    channels, (times, count, depth) = image.channels, image.shape[:3]
    shown: dict[str, Any] = {}
    if any(channel.name for channel in channels) and times * count * depth <= _MOST_LABELS:
        shown["Labels"] = [channel.name or "" for channel in channels] * (times * depth)
    if any(channel.colour for channel in channels):
        colours = (list(bytes.fromhex(channel.colour or "FFFFFF")) for channel in channels)
        shown["LUTs"] = [
            np.rint(np.outer(rgb, np.arange(256)) / 255).astype("u1") for rgb in colours
        ]
        shown["mode"] = "composite" if count > 1 else "color"
    scaled = zip(channels, factors or [1] * count, strict=True)
    ends = [end * factor for channel, factor in scaled for end in channel.display_range or ()]
    if len(ends) == 2 * count:
        shown.update(
            {"min": ends[0], "max": ends[1]}, **({"Ranges": tuple(ends)} if count > 1 else {})
        )
    return shown


@hookimpl
def register_writers(register: Register) -> None:
    register(ImageJWriter)
