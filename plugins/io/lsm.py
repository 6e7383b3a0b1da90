"""Zeiss LSM."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fluodecon import Channel, Image, Register, hookimpl

from ._display import colour_of
from ._files import SharedFile, SharingReader
from ._layout import by_plane, scenes_from
from ._tiff import check_page, first_tags, is_tiff, open_tiff, quiet, series_plane
from ._values import (
    band_centre,
    coordinate_um,
    label,
    micrometres,
    nanometres,
    not_fluorescence,
    objective,
    scanned,
    seconds,
    unknown_pinhole,
)

_LSM_INFO = 34412
_DIMENSIONS = {"tile": "M", "position": "P", "T": "Time", "Z": "Z"}
# The axis of a page's rows, for the types of scan in which it is not Y.
_ROWS = {**dict.fromkeys((1, 4, 8, 9), "Z"), **dict.fromkeys((2, 5, 10), "T")}


class Lsm(SharingReader):
    """Zeiss LSM 510 to 880. Each position and each tile is a scene."""

    priority = 20

    def accepts(self, path: Path, head: bytes) -> bool:
        return is_tiff(head) and _LSM_INFO in first_tags(path)

    def scenes(self, path: Path) -> Sequence[Image]:
        file = SharedFile(path, open_tiff)
        with file.opened() as tiff, quiet("tifffile"):
            # Series 1 holds thumbnails. tifffile's releases disagree on the axes of series 0.
            info, pages = tiff.lsm_metadata, tiff.series[0]
            rows = _ROWS.get(info["ScanType"], "Y")
            outer = [axis for axis in ("tile", "position", "T", "Z") if axis != rows]
            counts = [max(int(info.get(f"Dimension{_DIMENSIONS[axis]}", 1)), 1) for axis in outer]
            if len(pages) < math.prod(counts):
                raise EOFError(
                    f"it holds {len(pages)} of the {math.prod(counts)} planes it declares"
                )
            check_page(pages[len(pages) - 1], path)
            page = pages.keyframe
        notes: list[str] = []
        stamps, sizes = info.get("TimeStamps", ()), [*counts, page.samplesperpixel]
        return scenes_from(
            [*outer, "C", rows, "X"],
            [*sizes, page.imagelength, page.imagewidth],
            page.dtype,
            by_plane([*outer, "C", "Y", "X"], partial(series_plane, file, 0, sizes)),
            voxel_um=[micrometres(info.get(f"VoxelSize{axis}"), "m") for axis in "ZYX"],
            channels=lsm_channels(info, page.samplesperpixel, notes),
            notes=notes,
            times_s=[seconds(stamp - stamps[0]) for stamp in stamps],
            positions_um=[
                [coordinate_um(at, "m") for at in np.add(tile, position)[::-1]]
                for tile in info.get("TilePositions", [(0, 0, 0)])
                for position in info.get("Positions", ())
                if np.any(tile) or np.any(position) or counts[0] * counts[1] > 1
            ],
        )


def lsm_channels(info: dict[str, Any], count: int, notes: list[str]) -> list[Channel]:
    """The channels that tifffile's `lsm_metadata` describes."""
    scan = info.get("ScanInformation") or {}
    shared = objective(None, None, scan.get("Objective"), notes)
    names = (info.get("ChannelColors") or {}).get("ColorNames") or ()
    bands, detectors = info.get("ChannelWavelength", ()), list(_detectors(scan))
    if len(detectors) != count:  # One spectral detector gives many channels.
        detectors = (detectors if len(detectors) == 1 else [({}, [])]) * count
    channels = []
    for c, (detector, lasers) in enumerate(detectors):
        name = label(names[c] if c < len(names) else detector.get("ChannelName"))
        if not_fluorescence(detector.get("ChannelName"), (name or "").partition("-T")[0]):
            channels.append(replace(shared, name=name, modality="transmitted"))
            continue
        band = [nanometres(edge, "m") for edge in bands[c]] if c < len(bands) else (None, None)
        emission = band_centre(*band) or nanometres(detector.get("FilterName"))
        unknown_pinhole(detector.get("PinholeDiameter"), notes)
        channels.append(scanned(replace(shared, name=name), emission, lasers))
    colours = (info.get("ChannelColors") or {}).get("Colors") or ()
    if len(colours) != count:
        return channels
    return [replace(c, colour=colour_of(rgb)) for c, rgb in zip(channels, colours, strict=True)]


def _detectors(scan: dict[str, Any]) -> Iterator[tuple[dict[str, Any], list[float | None]]]:
    """Each detector that was on, with the laser lines of its track."""
    for track in scan.get("Tracks", ()):
        if track.get("Acquire", 1) and not track.get("IsBleachTrack"):
            lines = track.get("IlluminationChannels", ())
            lasers = [nanometres(line.get("Wavelength")) for line in lines]
            for detector in track.get("DetectionChannels", ()):
                if detector.get("Acquire", 1):
                    yield detector, lasers


@hookimpl
def register_readers(register: Register) -> None:
    register(Lsm)
