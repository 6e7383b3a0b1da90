"""Olympus FluoView OIB and OIF."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fluodecon import Array, Channel, Image, Register, hookimpl

from ._files import SharedFile, SharingReader
from ._layout import WAVELENGTH, by_plane, scenes_from, stopped_early
from ._tiff import read_page
from ._values import (
    label,
    micrometres,
    nanometres,
    not_fluorescence,
    objective,
    olympus_medium,
    positive,
    scanned,
    seconds,
    unknown_pinhole,
)

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_AXES = {**{axis: axis for axis in "TCZYX"}, "L": WAVELENGTH, "A": "angle", "P": "point"}
_COMMON = "Acquisition Parameters Common"

Settings = dict[str, Any]
#: The name of each plane's TIFF, by the numbers in that name.
Planes = dict[tuple[int, ...], str]


class Oif(SharingReader):
    """Olympus FluoView OIB, and OIF with its folder beside it."""

    def accepts(self, path: Path, head: bytes) -> bool:
        if head.startswith(_COMPOUND_FILE):  # Many other formats use this container.
            try:
                with SharedFile(path, _open).opened():
                    return True
            except Exception:
                return path.suffix.lower() == ".oib"
        if not head.startswith((b"\xff\xfe[\0", b"[")):
            return False
        text = head.replace(b"\0", b"")
        known = _COMMON.encode() in text or b"[ProfileSaveInfo]" in text
        return (known and path.suffix.lower() == ".oif") or Path(f"{path}.files").is_dir()

    def scenes(self, path: Path) -> Sequence[Image]:
        file = SharedFile(path, _open)
        series: dict[str, Planes] = defaultdict(dict)
        with file.opened() as storage:
            for name in storage.names:
                if found := re.fullmatch(r"s_((?:[A-Z]\d+)+)\.tif", name):
                    index = tuple(map(int, re.findall(r"\d+", found[1])))
                    series[re.sub(r"\d", "", found[1])][index] = name
        ordered = sorted(series.items(), key=lambda item: -len(item[1]))
        return [scene for codes, planes in ordered for scene in _scenes(file, codes, planes)]


def _open(path: Path) -> Any:
    from ._oif_storage import Storage

    return Storage(path)


def _scenes(file: SharedFile, codes: str, planes: Planes) -> list[Image]:
    import tifffile

    first = planes[min(planes)]
    with file.opened() as storage, tifffile.TiffFile(storage.read(first)) as tiff:
        main, page, notes = storage.main, tiff.pages[0], list[str]()
        sidecar = first.removesuffix("tif") + "pty"
        common = storage.settings(sidecar).get(_COMMON, {}) if sidecar in storage.names else {}
        stamps = _times_s(storage, codes, planes)
    sections = (main.get(f"Axis {n} Parameters Common", {}) for n in range(9))
    described = {section.get("AxisCode"): section for section in sections}
    numbers = _whole(codes, planes, described, notes)
    # A plane's rows are Y unless the scan has none, as in an xz or an xt scan.
    order = str(main.get("Axis Parameter Common", {}).get("AxisOrder", "XY"))
    rows = next((code for code in order if code not in f"XC{codes}"), "Y")
    axes = [_AXES.get(code, f"axis {code}") for code in (*codes, rows, "X")]
    along = dict(zip(codes, numbers, strict=True))
    channels = [
        oif_channel(main.get(f"Channel {n + 1} Parameters", {}), common, notes)
        for n in range(len(along.get("C", [1])))
    ]
    if "L" in along:
        bands = _bands(described.get("L", {}), len(along["L"]))
        channels = [replace(channel, emission_nm=nm) for channel in channels for nm in bands]
    return scenes_from(
        axes,
        [*map(len, numbers), *page.shaped[2:4]],
        np.dtype(page.dtype),
        by_plane([*codes, "Y", "X"], partial(_plane, file, planes, numbers)),
        voxel_um=_voxel_um(main, described, rows),
        channels=channels,
        notes=notes,
        times_s=[stamp - (stamps[0] or 0) for stamp in stamps if stamp is not None],
    )


def _times_s(storage: Any, codes: str, planes: Planes) -> list[float | None]:
    """The time that is recorded beside the first plane of each time point."""
    if "T" not in codes:
        return []
    firsts = {index[codes.index("T")]: name for index, name in sorted(planes.items(), reverse=True)}
    sidecars = [name.removesuffix("tif") + "pty" for _, name in sorted(firsts.items())]
    if not set(sidecars) <= set(storage.names):
        return []
    axes = (storage.settings(name).get("Axis 4 Parameters", {}) for name in sidecars)
    return [seconds(at.get("AbsPositionValue"), at.get("AbsPositionUnitName")) for at in axes]


def _whole(codes: str, planes: Planes, described: Settings, notes: list[str]) -> list[list[int]]:
    """The numbers along each axis, less the last time point if it was cut short."""
    numbers = [sorted(set(column)) for column in zip(*planes, strict=True)]
    held = len(planes)
    for i, code in enumerate(codes):
        declared = int(positive(described.get(code, {}).get("MaxSize")) or 0)
        if code != "C" and numbers[i][-1] - numbers[i][0] >= len(numbers[i]):
            raise EOFError(f"some of its planes along {code} are missing")
        if code == "T" and held < math.prod(map(len, numbers)) and len(numbers[i]) > 1:
            last = numbers[i].pop()
            held -= sum(index[i] == last for index in planes)
        if len(numbers[i]) < declared:
            notes.append(stopped_early(code, len(numbers[i]), declared))
    if held < math.prod(map(len, numbers)):
        raise EOFError("some of its planes are missing")
    return numbers


def _voxel_um(main: Settings, described: Settings, rows: str) -> list[float | None]:
    image, depth = main.get("Reference Image Parameter", {}), described.get("Z", {})
    y, x = (
        micrometres(image.get(f"{side}ConvertValue"), image.get(f"{side}Unit"))
        for side in ("Height", "Width")
    )
    z = micrometres(str(depth.get("Interval")).lstrip("-"), depth.get("PixUnit", "nm"))
    return [(z or y) if rows == "Z" else z, y, x]


def _bands(axis: Settings, count: int) -> list[float | None]:
    """The centre of each band of a wavelength sweep."""
    start, step, width = (
        positive(axis.get(k)) for k in ("StartPosition", "Interval", "Resolution")
    )
    return [start and step and start + n * step + (width or 0) / 2 for n in range(count)]


def oif_channel(section: Settings, common: Settings, notes: list[str]) -> Channel:
    """A channel from its section of the main settings, and from those of a plane."""
    lens, dye = common.get("ObjectiveLens Name"), label(section.get("DyeName"))
    name = dye if dye not in (None, "None", "(null)") else label(section.get("CH Name"))
    na = common.get("ObjectiveLens NAValue")
    channel = replace(objective(na, None, lens, notes, olympus_medium(lens)), name=name)
    if not_fluorescence(section.get("LightType")):
        return replace(channel, modality="transmitted")
    emission = nanometres(section.get("EmissionWavelength")) or nanometres(section.get("BF Name"))
    unknown_pinhole(micrometres(common.get("PinholeDiameter"), "nm"), notes)
    return scanned(channel, emission, [nanometres(section.get("ExcitationWavelength"))])


def _plane(
    file: SharedFile,
    planes: Planes,
    numbers: list[list[int]],
    index: tuple[int, ...],
    rows: slice,
    columns: slice,
) -> Array:
    import tifffile

    name = planes[tuple(axis[i] for axis, i in zip(numbers, index, strict=True))]
    with file.opened() as storage, tifffile.TiffFile(storage.read(name)) as tiff:
        return read_page(tiff.pages[0], 0, rows, columns)


@hookimpl
def register_readers(register: Register) -> None:
    register(Oif)
