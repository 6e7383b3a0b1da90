"""Where each maker's optics are among the "key = value" lines that Bio-Formats hands to Fiji."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from fluodecon import Channel

from ._limits import within_limit
from ._modality import already_processed, with_channel_type, with_disk, with_stated_modality
from ._plane_facts import metamorph_channel
from ._values import (
    band_centre,
    deltavision_na,
    label,
    laser_for,
    magnification,
    micrometres,
    modality,
    nanometres,
    not_fluorescence,
    objective,
    olympus_medium,
    positive,
    scanned,
    unknown_pinhole,
)


class Info:
    """The lines of one series. A key that occurs several times ends in " #1", " #2" and so on."""

    def __init__(self, text: str, series: str | None) -> None:
        pairs = [line.partition(" = ")[::2] for line in text.splitlines() if " = " in line]
        names = [value for key, value in pairs if re.fullmatch(r" ?Series \d+ Name", key)]
        # Where several series were opened at once, the keys of each start with its name.
        prefixes = sorted(names, key=len, reverse=True) if len(names) > 1 else []
        self.values: dict[str, list[str]] = {}
        numbered = []
        for key, value in pairs:
            key = key.strip()
            if owner := next((name for name in prefixes if key.startswith(f"{name} ")), None):
                if series in names and owner != series:
                    continue
                key = key[len(owner) :].strip()
            stem, _, number = key.rpartition(" #")
            numbered.append((int(number), stem, value) if number.isdecimal() else (0, key, value))
        for _, key, value in sorted(numbered, key=lambda entry: entry[0]):
            self.values.setdefault(re.sub(r" #\d+(?=\|)", "", key), []).append(value.strip())

    def all(self, key: str) -> list[str]:
        return self.values.get(key, [])

    def one(self, *keys: str) -> str | None:
        """The value of the first of these keys that has one, unless it has several that differ."""
        found = next((set(self.values[key]) for key in keys if key in self.values), set())
        return found.pop() if len(found) == 1 else None

    def each(self, key: str, count: int) -> Sequence[str | None]:
        """A value for each channel. The channels that lack one are left out of such a list."""
        listed = self.all(key)
        return listed if len(listed) == count else [None] * count

    def settings(self) -> list[tuple[str, str]]:
        return [(key, value) for key, values in self.values.items() for value in values]


class Original(NamedTuple):
    channels: list[Channel]
    voxel_um: Sequence[float | None] = (None, None, None)


def original_of(info: Info, count: int, notes: list[str]) -> Original | None:
    """The original's `count` channels and its voxel size, if its format is a known one."""
    read = next((read for key, read in _FORMATS.items() if key in info.values), None)
    return read(info, within_limit(count, "channels"), notes) if read else None


def _czi(info: Info, count: int, notes: list[str]) -> Original:
    image, lenses = "Information|Image|", "Information|Instrument|Objective|"
    used = info.one(f"{image}ObjectiveRef|Id", f"{image}ObjectiveSettings|ObjectiveRef|Id")
    apertures = dict(zip(info.all(f"{lenses}Id"), info.all(f"{lenses}LensNA"), strict=False))
    shared = objective(
        apertures.get(used or "") or info.one(f"{lenses}LensNA"),
        info.one(f"{image}RefractiveIndex", f"{image}ObjectiveSettings|RefractiveIndex"),
        info.one(f"{image}Medium", f"{lenses}Immersion"),
        notes,
    )
    names = info.each(f"{image}Channel|Name", count)
    dyed = [c for c, name in enumerate(names) if not not_fluorescence(name)]
    fields: list[dict[str, str]] = [{} for _ in names]
    for key, listed in info.values.items():
        if key.startswith(f"{image}Channel|") and len(listed) in (count, len(dyed)):
            for c, value in zip(
                range(count) if len(listed) == count else dyed, listed, strict=True
            ):
                fields[c][key.rpartition("|")[2]] = value
    channels = []
    for name, own in zip(names, fields, strict=True):
        channel = replace(
            shared,
            name=label(name),
            emission_nm=nanometres(own.get("EmissionWavelength")),
            excitation_nm=nanometres(own.get("ExcitationWavelength")),
            pinhole_au=positive(own.get("PinholeSizeAiry")),
        )
        channel = with_stated_modality(channel, own.get, notes)
        channels.append(with_channel_type(channel, own.get("ChannelType"), notes))
    if any(re.match("AiryScanRaw", kind) for kind in info.all(f"{image}Channel|ChannelType")):
        notes.append("The original is raw Airyscan data, which Fiji cannot combine. Open the CZI.")
    sizes = dict(
        zip(*(info.all(f"Scaling|Distance|{key}") for key in ("Id", "Value")), strict=False)
    )
    return Original(channels, [micrometres(sizes.get(axis), "m") for axis in "ZYX"])


def _nd2(info: Info, count: int, notes: list[str]) -> Original:
    """Of the wavelengths, only the last channel's are kept."""
    lens = info.one("wsObjectiveName", "sObjective")
    shared = objective(
        info.one("Numerical Aperture", "dObjectiveNA"),
        info.one("Refractive Index", "dRefractIndex1"),
        lens,
        notes,
    )
    if count == 1:
        lines = (re.search(r"ExW:(\d+)", key) for key, on in info.settings() if on.endswith("; On"))
        emission = nanometres(info.one("EmWavelength"))
        excitation = laser_for(emission, [nanometres(line[1]) for line in lines if line])[1]
        shared = replace(shared, emission_nm=emission, excitation_nm=excitation)
    modes = [mode or info.one("Modality") for mode in info.each("Modality", count)]
    channels = [replace(shared, modality=modality(mode)) for mode in modes]
    pixel = micrometres(info.one("dCalibration"))
    return Original(
        [with_disk(c, info.settings(), magnification(lens), notes) for c in channels],
        (micrometres(info.one("dZStep")), pixel, pixel),
    )


def _lif(info: Info, count: int, notes: list[str]) -> Original:
    """The text lists every detector's band, but not which detectors were on."""
    scanner = "Image|ATLConfocalSettingDefinition|"
    holders = (scanner, "Image|ATLCameraSettingDefinition|")
    keys = ("NumericalAperture", "RefractionIndex", "ObjectiveName")
    na, index, lens = (info.one(*(holder + key for holder in holders)) for key in keys)
    shared = objective(na, index, lens, notes)
    if f"{scanner}NumericalAperture" not in info.values:
        return Original([replace(shared, modality="widefield")] * count)
    edges = (info.all(f"{scanner}MultiBand|{side}World") for side in ("Left", "Right"))
    bands = [nm for nm in map(band_centre, *edges) if nm]
    if bands:
        notes.append(
            "Fiji's Info text does not say which detectors were on. Their bands are centred at "
            f"{', '.join(f'{nm:.0f}' for nm in bands[:8])} nm. Give --emission-nm."
        )
    pinhole = positive(info.one(f"{scanner}PinholeAiry"))
    return Original([replace(shared, modality="confocal", pinhole_au=pinhole)] * count)


def _lsm(info: Info, count: int, notes: list[str]) -> Original:
    shared = objective(None, None, info.one("Recording Objective"), notes)
    lasers = [nanometres(line) for line in info.all("IlluminationChannel Wavelength")]
    keys = ("Detection Channel Name", "Filter Name", "SPI Wavelength Start", "SPI Wavelength End")
    detectors = zip(*(info.each(f"DetectionChannel {key}", count) for key in keys), strict=True)
    unknown_pinhole(info.one("DetectionChannel Pinhole Diameter"), notes)
    channels = []
    for name, (detector, band, start, end) in zip(
        info.each("ChannelName", count), detectors, strict=True
    ):
        emission = nanometres(band) or band_centre(start, end)
        channels.append(scanned(replace(shared, name=name), emission, lasers, detector))
    return Original(channels, [micrometres(info.one(f"VoxelSize{axis}")) for axis in "ZYX"])


def _oib(info: Info, count: int, notes: list[str]) -> Original:
    lens = olympus_medium(info.one("ObjectiveLens Name"))
    shared = objective(info.one("ObjectiveLens NAValue"), None, lens, notes)
    unknown_pinhole(micrometres(info.one("PinholeDiameter"), "nm"), notes)
    channels = []
    for c in range(count):
        keys = ("DyeName", "EmissionWavelength", "ExcitationWavelength", "LightType")
        dye, emission, laser, light = (info.one(f"[Channel {c + 1} Parameters] {k}") for k in keys)
        named = replace(shared, name=None if dye == "None" else dye)
        channels.append(scanned(named, nanometres(emission), [nanometres(laser)], light))
    pixel = micrometres(info.one("[Reference Image Parameter] WidthConvertValue"))
    return Original(channels, (None, pixel, pixel))


def _oir(info: Info, count: int, notes: list[str]) -> Original:
    keys = ("na", "refractive index", "name")
    na, index, lens = (info.one(f"- Objective Lens {key}") for key in keys)
    shared = objective(na, index, lens, notes)
    lasers = [
        nanometres(v) for k, v in info.settings() if re.fullmatch(r"- Laser .* wavelength", k)
    ]
    emissions = map(nanometres, info.each("dyeData emissionWavelength", count))
    return Original([scanned(shared, emission, lasers) for emission in emissions])


def _vsi(info: Info, count: int, notes: list[str]) -> Original:
    keys = ("Numerical Aperture", "Objective Refractive Index", "Objective Description")
    na, index, lens = (info.one(f"Microscope {key}") for key in keys)
    shared = objective(na, index, lens, notes)
    devices = [(device, "") for device in info.all("Microscope Device Name")]
    described = zip(
        *(info.each(f"Channel {k}", count) for k in ("name", "Wavelength Value")), strict=True
    )
    channels = (replace(shared, name=name, emission_nm=nanometres(nm)) for name, nm in described)
    return Original([with_disk(channel, devices, None, notes) for channel in channels])


def _dv(info: Info, count: int, notes: list[str]) -> Original:
    if any(title.startswith("DECON") for title in info.all("Title")):
        notes.append(already_processed("softWoRx's deconvolution"))
    na = deltavision_na(int(positive(info.one("Lens ID Number")) or 0))
    waves = (nanometres(info.one(f"Wavelength {c + 1} (in nm)")) for c in range(count))
    sizes = [micrometres(info.one(f"{axis} element length (in um)")) for axis in "ZYX"]
    return Original([Channel(na=na, emission_nm=nm) for nm in waves], sizes)


def _metamorph(info: Info, count: int, notes: list[str]) -> Original:
    values = {key: info.one(key) for key in info.values}
    if count > 1:  # These are one channel's.
        values.update({"wavelength": None, "_IllumSetting_": None})
    return Original([metamorph_channel(values, notes)] * count)


#: Each format, by a key that only it has.
_FORMATS: dict[str, Callable[[Info, int, list[str]], Original]] = {
    "Information|Image|SizeX": _czi,
    "dCalibration": _nd2,
    "Image|ATLConfocalSettingDefinition|NumericalAperture": _lif,
    "Image|ATLCameraSettingDefinition|NumericalAperture": _lif,
    "Recording Objective": _lsm,
    "ObjectiveLens NAValue": _oib,
    "- Objective Lens na": _oir,
    "Microscope Numerical Aperture": _vsi,
    "Lens ID Number": _dv,
    "_MagNA_": _metamorph,
}
