"""Reads the optics out of a LIF image's hardware settings."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element

from fluodecon import Channel

from ._layout import EXCITATION, WAVELENGTH
from ._limits import within_limit
from ._values import (
    airy_units,
    band_centre,
    label,
    magnification,
    nanometres,
    not_fluorescence,
    objective,
    positive,
    scanned,
)
from ._xml import attributes_at

_CONFOCAL, _CAMERA = "ATLConfocalSettingDefinition", "ATLCameraSettingDefinition"
_COLOURS = {"1": "red", "2": "green", "3": "blue"}
# The magnification between the objective's image and the pinhole of an SP5 or SP8.
_SCANNER_MAGNIFICATION = 3.0


def lif_channels(
    element: Element,
    parts: Sequence[Element],
    dimensions: Mapping[str, Element],
    notes: list[str],
) -> list[Channel]:
    """One channel for each stored channel, detected wavelength and exciting wavelength."""
    hardware = Element("Hardware")
    attachments = element.iterfind("Data/Image/Attachment")
    hardware.extend(a for a in attachments if a.get("Name", "").startswith("HardwareSetting"))
    settings = _settings(hardware)
    lens = settings.get("ObjectiveName") or settings.get("Objective")
    na, index, medium = map(settings.get, ("NumericalAperture", "RefractionIndex", "Immersion"))
    shared = objective(na, index, lens, notes, medium)
    if hardware.find(f".//{_CONFOCAL}") is not None or "dblPinhole" in settings:
        shared = replace(shared, modality="confocal")
        found: list[Channel] = []  # In a sequential scan, the steps' active detectors come in turn.
        for step in hardware.iterfind(f".//LDM_Block_Sequential_List/{_CONFOCAL}"):
            found += _detectors(step, hardware, {**settings, **step.attrib}, shared)
        if len(found) != len(parts):
            found = list(_simultaneous(hardware, settings, shared))
    else:
        found = [_camera(info, shared) for info in _camera_channels(hardware, len(parts))]
    if len(found) != len(parts):
        if found:
            notes.append("The file's detectors do not match its channels, so they are not used.")
        found = [shared] * len(parts)
    for i, part in enumerate(parts):
        if colour := _COLOURS.get(part.get("ChannelTag", "")):
            found[i] = replace(found[i], name=colour)
    band = attributes_at(hardware, ".//LambdaDefinition").get("LambdaDetectionBandWidth")
    return _swept(found, dimensions, settings, positive(band, 0.5) or 0)


def _settings(hardware: Element) -> dict[str, str]:
    """LAS X's main setting, and the records in which LAS AF holds the same."""
    main = (e.attrib for tag in (_CONFOCAL, _CAMERA) for e in hardware.iter(tag))
    records = {
        record.get("Identifier") or record.get("Attribute", ""): record.get("Variant", "")
        for tag in ("FilterSettingRecord", "ScannerSettingRecord")
        for record in hardware.iter(tag)
    }
    return {**next(main, {}), **records}


def _simultaneous(
    hardware: Element, settings: dict[str, str], shared: Channel
) -> Iterator[Channel]:
    if (main := hardware.find(f"Attachment/{_CONFOCAL}")) is not None:
        yield from _detectors(main, hardware, settings, shared)
        return
    records = list(hardware.iter("FilterSettingRecord"))
    edges = {
        (number[0], record.get("Description", "").rpartition(" ")[2]): record.get("Variant")
        for record in records
        if record.get("ClassName") == "CSpectrophotometerUnit"
        and (number := re.search(r"\d+$", record.get("ObjectName", "")))
    }
    for record in records:
        state = (record.get(key, "").strip() for key in ("ClassName", "Attribute", "Variant"))
        if tuple(state) == ("CDetectionUnit", "State", "Active"):
            name = record.get("ObjectName", "")
            band = (edges.get((name[-1:], side)) for side in ("(left)", "(right)"))
            yield _scanned({"Name": name}, band_centre(*band), hardware, settings, shared)


def _detectors(
    setting: Element, hardware: Element, settings: dict[str, str], shared: Channel
) -> Iterator[Channel]:
    # A step of a sequence may list only what it changes.
    bands = {
        band.get("Channel"): band.attrib
        for holder in (hardware, setting)
        for band in reversed(holder.findall(".//Spectro/MultiBand"))
    }
    for detector in setting.iterfind("DetectorList/Detector[@IsActive='1']"):
        band = bands.get(detector.get("Channel"), {})
        emission = band_centre(band.get("LeftWorld"), band.get("RightWorld"))
        dye = band.get("DyeName", "").removeprefix("Leica/")
        yield _scanned({**detector.attrib, "Dye": dye}, emission, setting, settings, shared)


def _scanned(
    detector: dict[str, str],
    emission: float | None,
    setting: Element,
    settings: dict[str, str],
    shared: Channel,
) -> Channel:
    name = label(detector.get("Name"))
    if detector.get("ScanType") == "TLD" or not_fluorescence(name):
        return replace(shared, name=name, modality="transmitted")
    lines = [
        (nanometres(line.get("LaserLine")), "STED" in aotf.get("LightSourceName", ""))
        for aotf in setting.iter("Aotf")
        for line in aotf.iter("LaserLineSetting")
        if positive(line.get("IntensityDev"))
    ]
    lasers = [nm for nm, depletes in lines if not depletes]
    depleted = settings.get("IsSTEDActive") == "1" and len(lasers) < len(lines)
    name, pinhole = label(detector.get("Dye")) or name, _pinhole_au(settings, emission, shared.na)
    channel = scanned(replace(shared, name=name, pinhole_au=pinhole), emission, lasers)
    return replace(channel, modality="sted") if depleted else channel


def _pinhole_au(settings: dict[str, str], emission: float | None, na: float | None) -> float | None:
    """`PinholeAiry` holds for a stated wavelength, which is seldom the channel's."""
    stated = positive(settings.get("EmissionWavelengthForPinholeAiryCalculation")) or 580
    if emission and (units := positive(settings.get("PinholeAiry"), stated / emission)):
        return units
    power = magnification(settings.get("ObjectiveName") or settings.get("Objective"))
    metres = settings.get("Pinhole") or settings.get("dblPinhole")
    diameter = positive(metres, 1e6 / (power * _SCANNER_MAGNIFICATION)) if power else None
    return airy_units(diameter, emission, na)


def _camera_channels(hardware: Element, count: int) -> list[Element]:
    steps = hardware.iterfind(f".//LDM_Block_Sequential_List/{_CAMERA}")
    infos = [info for step in steps for info in step.findall(".//WideFieldChannelInfo")[:1]]
    main = hardware.findall(f"Attachment/{_CAMERA}//WideFieldChannelInfo")
    return infos if len(infos) == count else main or hardware.findall(".//WideFieldChannelInfo")


def _camera(info: Element, shared: Channel) -> Channel:
    name = label(info.get("UserDefName")) or label(info.get("FluoCubeName"))
    if info.get("ContrastingMethodName", "").startswith("TL"):
        return replace(shared, name=name, modality="transmitted")
    return replace(
        shared,
        name=name,
        modality="widefield",
        emission_nm=nanometres(info.get("EmissionWavelength")),
        excitation_nm=nanometres(info.get("ExcitationWavelength")),
    )


def _swept(
    channels: list[Channel],
    dimensions: Mapping[str, Element],
    settings: dict[str, str],
    half_band: float,
) -> list[Channel]:
    """The channels at each step of a wavelength sweep, whose axis gives where each band starts."""
    detected, exciting = (_wavelengths(dimensions.get(a)) for a in (WAVELENGTH, EXCITATION))
    within_limit(len(channels) * len(detected) * len(exciting), "channels")
    swept = []
    for channel, emission, excitation in itertools.product(channels, detected, exciting):
        if emission and channel.modality != "transmitted":
            emission += half_band
            pinhole = _pinhole_au(settings, emission, channel.na)
            channel = replace(channel, emission_nm=emission, pinhole_au=pinhole)
        steps = [f"{nm:g} nm" for nm in (emission, excitation) if nm]
        name = label(" ".join([channel.name or "", *steps]))
        swept.append(replace(channel, name=name, excitation_nm=excitation or channel.excitation_nm))
    return swept


def _wavelengths(dimension: Element | None) -> list[float | None]:
    if dimension is None:
        return [None]
    count = within_limit(int(dimension.attrib["NumberOfElements"]), "channels")
    start, length = (float(dimension.get(key) or 0) for key in ("Origin", "Length"))
    return [nanometres(start + length * i / max(count - 1, 1), "m") for i in range(count)]
