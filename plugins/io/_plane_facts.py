"""What MetaMorph and Micro-Manager record with each plane of a TIFF."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fluodecon import Channel, FluodeconError

from ._display import display_range
from ._files import read_exactly
from ._json import parse_json
from ._limits import within_limit
from ._modality import with_disk
from ._values import (
    finite,
    label,
    magnification,
    micrometres,
    moment_s,
    nanometres,
    not_fluorescence,
    objective,
    seconds,
    step_um,
)

MICRO_MANAGER, _DESCRIPTION = 51123, 270
_LENS = re.compile(r"(objective|nose ?piece).*-label$", re.IGNORECASE)
Zyx = Sequence[float | None]


@dataclass(frozen=True)
class Facts:
    """One plane's channel, size, place and time. The time is in seconds from any origin."""

    channel: Channel = field(default_factory=Channel)
    voxel_um: Zyx = (None, None, None)
    position_um: Zyx = (None, None, None)
    time_s: float | None = None


def plane_facts(tiff: Any, number: int, notes: list[str]) -> Facts:
    """What is recorded with a page of an open `TiffFile`. A damaged record counts as none."""
    page = tiff.pages[number].aspage()
    with suppress(FluodeconError, UnicodeError):
        if MICRO_MANAGER in page.tags:
            return micro_manager_facts(parse_json(_raw(page, MICRO_MANAGER)), notes)
        if page.description.startswith("<MetaData>"):
            return _metaseries_facts(_raw(page, _DESCRIPTION), notes)
        if tiff.is_stk:
            return _stk_facts(tiff.stk_metadata, notes)
        if (info := str((tiff.imagej_metadata or {}).get("Info", ""))).startswith("{"):
            return micro_manager_facts(parse_json(info), notes)
    return Facts()


def z_step_um(first: Facts, last: Facts, planes: int) -> float | None:
    """The stated step, or else the mean of those between the first and last of some planes."""
    start, end = first.position_um[0], last.position_um[0]
    if first.voxel_um[0] or start is None or end is None or planes < 2:
        return first.voxel_um[0]
    return step_um(round((end - start) / (planes - 1), 6))


def micro_manager_facts(record: Any, notes: list[str]) -> Facts:
    """From the record of a plane, or from the summary of an acquisition."""
    if not isinstance(record, dict):
        return Facts()
    summary = record.get("Summary")
    values = {
        key: value.get("PropVal") if isinstance(value, dict) else value
        for key, value in {**(summary if isinstance(summary, dict) else {}), **record}.items()
    }
    lens = next((value for key, value in values.items() if _LENS.search(key)), None)
    name = label(values.get("Channel"))
    mode = "transmitted" if not_fluorescence(name) else None
    channel = replace(objective(None, None, lens, notes), name=name, modality=mode)
    pixel = micrometres(values.get("PixelSizeUm") or values.get("PixelSize_um"))
    return Facts(
        with_disk(channel, values.items(), magnification(lens), notes),
        (step_um(values.get("z-step_um")), pixel, pixel),
        [finite(values.get(f"{axis}PositionUm")) for axis in "ZYX"],
        seconds(values.get("ElapsedTime-ms"), "ms"),
    )


def metamorph_channel(values: Mapping[str, Any], notes: list[str]) -> Channel:
    """A channel from MetaMorph's properties of a plane."""
    name, lens = label(values.get("_IllumSetting_")), values.get("_MagSetting_")
    channel = objective(values.get("_MagNA_"), values.get("_MagRI_"), lens, notes)
    channel = replace(channel, name=name, emission_nm=nanometres(values.get("wavelength")))
    if not_fluorescence(name) or re.match(r"TL ?[\d-]", name or ""):
        return replace(channel, modality="transmitted", emission_nm=None)
    channel = with_disk(channel, values.items(), magnification(lens), notes)
    devices = " ".join(values)
    if "ImageXpress Micro" in devices and "Confocal" not in devices:
        return replace(channel, modality=channel.modality or "widefield")
    return channel


def _metaseries_facts(xml: bytes, notes: list[str]) -> Facts:
    from ._xml import parse_xml

    values = {element.get("id", ""): element.get("value") for element in parse_xml(xml).iter()}
    unit = values.get("spatial-calibration-state") == "on" and values.get(
        "spatial-calibration-units"
    )
    shown = display_range(values.get("scale-min"), values.get("scale-max"))
    return Facts(
        replace(
            metamorph_channel(values, notes),
            display_range=shown if values.get("autoscale-state") == "off" else None,
        ),
        [None, *(micrometres(values.get(f"spatial-calibration-{axis}"), unit) for axis in "yx")],
        [finite(values.get(key)) for key in ("z-position", "stage-position-y", "stage-position-x")],
        moment_s(values.get("acquisition-time-local")),
    )


def _stk_facts(stk: Mapping[str, Any], notes: list[str]) -> Facts:
    def first(key: str, place: int = 0) -> float | None:
        listed = np.ravel(stk.get(key, ()))
        return finite(listed[place]) if len(listed) > place else None

    properties = stk.get("PlaneProperty") or ()
    values = {str(p.get("name")): p.get("value") for p in properties if isinstance(p, dict)}
    unit = stk.get("SpatialCalibration") and stk.get("CalibrationUnits")
    created = stk.get("DatetimeCreated")
    return Facts(
        metamorph_channel({"wavelength": first("Wavelengths"), **values}, notes),
        [
            step_um(first("ZDistance")),
            *(micrometres(stk.get(f"{a}Calibration"), unit) for a in "YX"),
        ],
        [first("AbsoluteZ"), first("StagePosition", 1), first("StagePosition")],
        None if created is None else moment_s(created[0]),
    )


def _raw(page: Any, code: int) -> bytes:
    """A tag's bytes, which tifffile would parse without limits."""
    tag = page.tags[code]
    count = within_limit(tag.count, "bytes of metadata")
    return read_exactly(page.parent.filehandle, tag.valueoffset, count).rstrip(b"\0")
