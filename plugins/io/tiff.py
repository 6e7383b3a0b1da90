"""Plain TIFF."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from fluodecon import Array, FluodeconError, Image, Register, hookimpl

from ._files import SharedFile, SharingReader
from ._layout import COLOUR, UNNAMED, by_plane, scenes_from
from ._plane_facts import Facts, plane_facts, z_step_um
from ._tiff import is_tiff, open_tiff, quiet, read_page, resolution_um, series_layout

#: Formats that are TIFF files only as far as their preview.
_ONLY_PREVIEWS = (".ims", ".nef", ".dng", ".cr2", ".vsi")


class Tiff(SharingReader):
    """Plain TIFF and BigTIFF. The pages of a stack are read as Z."""

    priority = -10

    def accepts(self, path: Path, head: bytes) -> bool:
        return is_tiff(head)

    def scenes(self, path: Path) -> Sequence[Image]:
        file = SharedFile(path, open_tiff)
        with file.opened() as tiff, quiet("tifffile"):
            notes: list[str] = []
            found = _without_previews(tiff, path, notes)
            layouts = {n: series_layout(file, n) for n in found}
            stated = {n: _stated(tiff, series, notes) for n, series in found.items()}
            for n, series in found.items():
                if _stack_saved_as_colour(series):
                    axes = layouts[n][0]
                    axes[axes.index(COLOUR)] = UNNAMED
        axes, shape, dtype, _ = layouts[min(found)]
        alike = all(layout[:3] == (axes, shape, dtype) for layout in layouts.values())
        if len(found) > 1 and alike and axes == ["Y", "X"]:  # A stack saved a page at a time.
            axes = [UNNAMED, *axes]
            read = by_plane(axes, partial(_lone_plane, file, list(found)))
            return scenes_from(axes, [len(found), *shape], dtype, read, **stated[min(found)])
        return [
            scene
            for n, series in found.items()
            for scene in scenes_from(*layouts[n], name=series.name or "", **stated[n])
        ]


def _without_previews(tiff: Any, path: Path, notes: list[str]) -> dict[int, Any]:
    """The series by their numbers, less the thumbnails that many makers put before the data."""
    found = {n: s for n, s in enumerate(tiff.series) if not s.keyframe.is_reduced}
    if not found or (path.suffix.lower() in _ONLY_PREVIEWS and _is_picture(found[min(found)])):
        raise FluodeconError(
            "only its preview can be read, not the measured pixels. Export it as OME-TIFF."
        )
    first, *others = found.values()
    if _is_picture(first) and any(_is_larger_data(series, first) for series in others):
        notes.append("The first page is a small colour preview, and is not read.")
        del found[min(found)]
    return found


def _is_picture(series: Any) -> bool:
    return bool(series.axes == "YXS" and series.dtype == "uint8")


def _is_larger_data(series: Any, picture: Any) -> bool:
    return not _is_picture(series) and math.prod(series.shape) > math.prod(picture.shape[:2])


def _stated(tiff: Any, series: Any, notes: list[str]) -> dict[str, Any]:
    """What the acquiring program recorded, as arguments of `scenes_from`."""
    whole = len(tiff.series) == 1 or series is tiff.series[0]
    first = plane_facts(tiff, 0, notes) if whole else Facts()
    last = plane_facts(tiff, len(tiff.pages) - 1, []) if first != Facts() else first
    y, x = first.voxel_um[1:] if first.voxel_um[2] else resolution_um(series.keyframe)
    return {
        "voxel_um": (z_step_um(first, last, len(tiff.pages)), y, x),
        "channels": [first.channel] if first.channel == last.channel else [],
        "positions_um": [first.position_um],
        "notes": notes,
    }


def _stack_saved_as_colour(series: Any) -> bool:
    """Unless told otherwise, tifffile saves an array of three or four planes as planar RGB."""
    text = series.keyframe.description
    return series.axes.endswith("SYX") and text.startswith('{"shape"') and '"axes"' not in text


def _lone_plane(
    file: SharedFile, series: list[int], index: tuple[int, ...], rows: slice, columns: slice
) -> Array:
    with file.opened() as tiff, quiet("tifffile"):
        return read_page(tiff.series[series[index[0]]].keyframe, 0, rows, columns)


@hookimpl
def register_readers(register: Register) -> None:
    register(Tiff)
