"""The folders that screening microscopes write, and the XML files that describe their planes."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from fluodecon import Channel, FluodeconError, Image, Register, hookimpl

from ._display import colour_of
from ._files import SharingReader, beside
from ._limits import within_limit
from ._plane_facts import Facts
from ._plane_sets import Describe, Place, field_scenes, own_facts, planes_in
from ._tiff import first_tags, tag_text
from ._values import (
    coordinate_um,
    finite,
    immersion_index,
    label,
    laser_for,
    micrometres,
    modality,
    moment_s,
    nanometres,
    positive,
    unknown_pinhole,
)

_SUBFOLDER = re.compile(r"images|r\d+c\d+|time_?point_?(?P<t>\d+)|zstep_(?P<z>\d+)", re.IGNORECASE)
_INDEXES = re.compile(r"index(\.idx|\.ref)?\.xml|measurementdata\.mlf|.*\.htd", re.IGNORECASE)
_WELL = r"(?P<well>[A-Z]{1,2}\d{2,3})"
_GUID = r"[\dA-F]{8}(?:-[\dA-F]{4}){3}-[\dA-F]{12}"
_STK = 33628
Record = dict[str, str]


class _Maker(NamedTuple):
    """How a maker names its planes, and what describes those in a folder."""

    pattern: str
    facts: Callable[[Path], Describe]


class Plate(SharingReader):
    """A plate's folder from Harmony, CellVoyager or ImageXpress. Each field is a scene."""

    priority = -5

    def accepts(self, path: Path, head: bytes) -> bool:
        is_text = head.lstrip(b"\xef\xbb\xbf").startswith((b"<", b'"'))
        is_index = is_text and _INDEXES.fullmatch(path.name)
        return bool((path.is_dir() or is_index) and _planes(path))

    def parts(self, path: Path) -> list[Path]:
        return [file for file, _ in (_planes(path) or (None, []))[1]]

    def scenes(self, path: Path) -> Sequence[Image]:
        if (found := _planes(path)) is None:
            raise FluodeconError("its files are not named as those of a plate. Name a file.")
        maker, planes = found
        fields: dict[Any, dict[Any, dict[tuple[int, int], Place]]] = defaultdict(dict)
        for file, name in planes:
            field, c, t, z = (int(name.get(key) or 0) for key in ("field", "c", "t", "z"))
            where = name.get("plate", ""), _well(name), field
            fields[where].setdefault((c, name.get("more", "")), {})[t, z] = Place(file)
        within_limit(len(fields), "scenes")
        describe, several = maker.facts(planes[0][0].parent), len({key[0] for key in fields}) > 1
        scenes = []
        for (plate, well, field), channels in sorted(fields.items()):
            if maker is _IMAGEXPRESS:
                channels = {c: _without_projections(found) for c, found in channels.items()}
            words = [plate * several, well, f"field {field}" * bool(field)]
            scenes += field_scenes(" ".join(filter(None, words)), channels, describe)
        return scenes


def _planes(path: Path) -> tuple[_Maker, list[tuple[Path, dict[str, str]]]] | None:
    """The maker, and each plane's file with the parts of its name."""
    files = list(_tiffs(path if path.is_dir() else path.parent, {}))
    for maker in (_HARMONY, _CELLVOYAGER, _IMAGEXPRESS):
        pattern = re.compile(maker.pattern)
        named = ((file, pattern.fullmatch(file.stem), above) for file, above in files)
        planes = [(file, {**above, **_parts(name)}) for file, name, above in named if name]
        if planes and planes_in(planes[0][0]) == 1:
            # Anyone may end a name with a well, so MetaXpress must have left its mark too.
            marked = maker is not _IMAGEXPRESS or _is_metaxpress(planes[0][0])
            return (maker, planes) if marked else None
    return None


def _tiffs(
    folder: Path, above: dict[str, str], depth: int = 0
) -> Iterator[tuple[Path, dict[str, str]]]:
    """The TIFFs in a folder and in a plate's usual subfolders, with what those are numbered for."""
    for entry in sorted(folder.iterdir(), key=str):
        if entry.suffix.lower() in (".tif", ".tiff") and not entry.name.startswith("."):
            yield entry, above
        elif depth < 2 and (name := _SUBFOLDER.fullmatch(entry.name)) and entry.is_dir():
            yield from _tiffs(entry, {**above, **_parts(name)}, depth + 1)


def _parts(name: re.Match[str]) -> dict[str, str]:
    return {key: text for key, text in name.groupdict().items() if text is not None}


def _is_metaxpress(path: Path) -> bool:
    return tag_text(path, most=16).startswith(b"<MetaData>") or _STK in first_tags(path)


def _well(name: dict[str, str]) -> str:
    if "well" in name:
        return name["well"]
    first, second = divmod(int(name["row"]) - 1, 26)
    return f"{chr(64 + first % 27) if first else ''}{chr(65 + second)}{int(name['column']):02}"


def _without_projections(planes: dict[tuple[int, int], Place]) -> dict[tuple[int, int], Place]:
    """MetaXpress saves a stack's projection beside its ZStep folders, or as ZStep_0."""
    stack = {
        key: place for key, place in planes.items() if place.path.parent.name.lower() != "zstep_0"
    }
    in_steps = {
        key: at for key, at in stack.items() if at.path.parent.name.lower().startswith("zstep")
    }
    return in_steps or planes


def _harmony_facts(folder: Path) -> Describe:
    """Newer indexes list each channel's optics once; older ones repeat them for every plane."""
    from ._xml import records_in

    names = ("Index.idx.xml", "Index.ref.xml", "Index.xml")
    places = (beside(holder, name) for holder in (folder, folder.parent) for name in names)
    if (index := next(filter(Path.is_file, places), None)) is None:
        return own_facts
    channels: dict[str, Record] = {}
    planes: dict[str, tuple[Any, ...]] = {}
    for record in records_in(index, "Entry", "Image"):
        if "ChannelName" in record or "URL" not in record:
            channels.setdefault(record.get("ChannelID", ""), {}).update(record)
        if url := record.get("URL"):
            position = [coordinate_um(record.get(f"Position{axis}"), "m") for axis in "ZYX"]
            time = moment_s(record.get("AbsTime")) or finite(record.get("MeasurementTimeOffset"))
            planes[url.replace("\\", "/").rpartition("/")[2]] = position, time

    def describe(channel: tuple[int, str], place: Place, notes: list[str]) -> Facts:
        if (record := channels.get(str(channel[0]))) is None or place.path.name not in planes:
            return own_facts(channel, place, notes)
        y, x = (micrometres(record.get(f"ImageResolution{axis}"), "m") for axis in "YX")
        return Facts(_harmony_channel(record, notes), (None, y, x), *planes[place.path.name])

    return describe


def _harmony_channel(record: Record, notes: list[str]) -> Channel:
    na = positive(record.get("ObjectiveNA"))
    index = None if not na else 1.333 if na >= 1 else 1.0
    if index:
        notes.append(
            f"Harmony does not state the immersion: {'water' if index > 1 else 'air'} is assumed "
            f"for an NA of {na:g}. Give --immersion-index to change it."
        )
    kinds = ("AcquisitionType", "ChannelType", "IlluminationType")
    return Channel(
        name=label(record.get("ChannelName")),
        modality=modality(*map(record.get, kinds)),
        na=na,
        immersion_index=index,
        emission_nm=nanometres(record.get("MainEmissionWavelength")),
        excitation_nm=nanometres(record.get("MainExcitationWavelength")),
    )


def _cellvoyager_facts(folder: Path) -> Describe:
    """The planes are in the .mlf, the cameras in the .mrf, and the channels in the .mes."""
    from ._xml import records_in

    @cache
    def listed(name: str, tag: str) -> list[Record]:
        path = beside(folder, Path(name).name)
        return list(records_in(path, tag)) if path.is_file() else []

    planes = {r.get("text"): r for r in listed("MeasurementData.mlf", "MeasurementRecord")}
    cameras = {r.get("Ch"): r for r in listed("MeasurementDetail.mrf", "MeasurementChannel")}
    details = listed("MeasurementDetail.mrf", "MeasurementDetail") or [{}]
    settings = details[0].get("MeasurementSettingFileName", "")
    channels = {record.get("Ch"): record for record in listed(settings, "Channel")}

    def describe(channel: tuple[int, str], place: Place, notes: list[str]) -> Facts:
        number, plane = str(channel[0]), planes.get(place.path.name, {})
        if number not in cameras:
            return own_facts(channel, place, notes)
        sides = (
            cameras[number].get(f"{side}PixelDimension") for side in ("Vertical", "Horizontal")
        )
        return Facts(
            _cellvoyager_channel(channels.get(number, {}), notes),
            [None, *map(micrometres, sides)],
            [finite(plane.get(axis)) for axis in "ZYX"],
            moment_s(plane.get("Time")),
        )

    return describe


def _cellvoyager_channel(record: Record, notes: list[str]) -> Channel:
    kind, emission = record.get("Kind", ""), nanometres(record.get("Acquisition"))
    channel = Channel(
        name=label(record.get("Target")),
        modality=modality(kind),
        immersion_index=immersion_index(None, record.get("Objective"), notes),
        colour=colour_of(record.get("Color")),
    )
    if channel.modality == "transmitted" or "Fluorescence" not in kind:
        return channel
    if channel.modality == "confocal":
        unknown_pinhole(record.get("PinholeDiameter"), notes)
    return replace(
        channel,
        modality="spinning-disk" if channel.modality == "confocal" else "widefield",
        emission_nm=emission,
        excitation_nm=laser_for(emission, [nanometres(record.get("LightSourceName"))])[1],
    )


_HARMONY = _Maker(
    r"r(?P<row>\d+)c(?P<column>\d+)f(?P<field>\d+)p(?P<z>\d+)-ch(?P<c>\d+)"
    r"(?:sk|t)(?P<t>\d+)(?P<more>(?:fk\d+fl\d+)?)",
    _harmony_facts,
)
_CELLVOYAGER = _Maker(
    rf"(?P<plate>.*)_{_WELL}_T(?P<t>\d+)F(?P<field>\d+)(?P<more>L\d+A\d+)Z(?P<z>\d+)C(?P<c>\d+)",
    _cellvoyager_facts,
)
_IMAGEXPRESS = _Maker(
    rf"(?P<plate>.*?)(?:_t(?P<t>\d+))?_{_WELL}(?:_s(?P<field>\d+?))?(?:_w(?P<c>\d))?"
    rf"(?:_z(?P<z>\d+))?_?(?:{_GUID})?",
    lambda folder: own_facts,
)


@hookimpl
def register_readers(register: Register) -> None:
    register(Plate)
