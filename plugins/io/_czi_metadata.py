"""Reads the optics out of a CZI file's XML."""

import re
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from fluodecon import Channel

from ._display import colour_of, display_range
from ._modality import already_processed, with_channel_type, with_stated_modality
from ._values import finite, immersion_index, label, micrometres, nanometres, objective_na, positive
from ._xml import attributes_at, parse_xml
from ._z_steps import uneven_steps

_IMAGE = "Metadata/Information/Image"
#: The steps of ZEN's processing history after which the pixels are no longer the detector's counts.
_STEPS = {
    r"<Deconv": "ZEN's deconvolution",
    r"<UnsharpMask": "unsharp masking",
}


class CziMetadata:
    """The voxel size, the channels, the scenes' names and places, and the times."""

    def __init__(self, xml: bytes) -> None:
        root = parse_xml(xml or "<ImageDocument/>")
        self.notes: list[str] = []
        self.voxel_um = [
            micrometres(root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value"), "m")
            for axis in "ZYX"
        ]
        self.scene_names = {
            scene.get("Index"): label(scene.get("Name"))
            for scene in root.iterfind(f"{_IMAGE}/Dimensions/S/Scenes/Scene")
        }
        self._shared = self._objective(root)
        self.positions_um = {
            scene.get("Index"): _position_um(scene)
            for scene in root.iterfind(f"{_IMAGE}/Dimensions/S/Scenes/Scene")
        }
        listed = root.findall(f"{_IMAGE}/Dimensions/Channels/Channel")
        #: The mode of each channel that is raw Airyscan data, by its number.
        self.airyscan = {
            c: element.findtext("AiryscanSettings/Mode") or ""
            for c, element in enumerate(listed)
            if _is_raw_airyscan(element)
        }
        pinholes = dict(
            zip(self.airyscan, _airyscan_pinholes_m(root, len(self.airyscan)), strict=True)
        )
        self._channels = [self._channel(e, pinholes.get(c)) for c, e in enumerate(listed)]
        self._display = root.findall("Metadata/DisplaySetting/Channels/Channel")
        clock = f"{_IMAGE}/Dimensions/T/Positions"
        self.interval_s = positive(root.findtext(f"{clock}/Interval/Increment"))
        self.times_s = [
            finite(time) for time in (root.findtext(f"{clock}/List/Offsets") or "").split()
        ]
        depths = (root.findtext(f"{_IMAGE}/Dimensions/Z/Positions/List/Offsets") or "").split()
        self.notes += uneven_steps([*map(finite, depths)], self.voxel_um[0])
        # The planes of a Lattice Lightsheet 7 lie at 30° to the coverslip, and their normal at 60°.
        self.is_skewed = root.findtext(f"{_IMAGE}/Dimensions/Z/ZAxisShear") == "Skew60"
        if self.is_skewed:
            self.notes.append(
                "This is a raw stage scan, whose planes are skewed by 30°. "
                "It needs the stage deskew: --set after=deskew."
            )
        history = root.findtext("Metadata/CustomAttributes/AuditTrail") or ""
        self.notes += [
            already_processed(how) for step, how in _STEPS.items() if re.search(step, history)
        ]

    def channel(self, index: int, dtype: np.dtype[Any]) -> Channel:
        """ZEN gives the contrast in shares of the range of the pixels' type."""
        channel = self._channels[index] if 0 <= index < len(self._channels) else self._shared
        if not 0 <= index < len(self._display):
            return channel
        text = self._display[index].findtext
        top = np.iinfo(dtype).max if dtype.kind == "u" else None
        return replace(
            channel,
            colour=colour_of(text("Color")) or channel.colour,
            display_range=display_range(text("Low") or 0, text("High"), top),
        )

    def is_airyscan_preview(self, index: int) -> bool:
        """ZEN adds a sum of each raw channel's elements, under the channel's name and a "#"."""
        name = self._display[index].get("Name", "") if 0 <= index < len(self._display) else ""
        return name.endswith("#") and index not in self.airyscan

    def _objective(self, root: Element) -> Channel:
        """The objective that the image refers to, or else the only one there is."""
        settings = f"{_IMAGE}/ObjectiveSettings"
        listed = root.findall("Metadata/Information/Instrument/Objectives/Objective")
        wanted = attributes_at(root, f"{settings}/ObjectiveRef").get("Id")
        found = [objective for objective in listed if objective.get("Id") == wanted] or listed
        lens = found[0] if len(found) == 1 else Element("Objective")
        name = lens.get("Name") or lens.findtext("Manufacturer/Model")
        index = positive(root.findtext(f"{settings}/RefractiveIndex"))
        return Channel(
            na=positive(lens.findtext("LensNA")) or objective_na(name),
            immersion_index=immersion_index(
                index or lens.findtext("ImmersionRefractiveIndex"),
                root.findtext(f"{settings}/Medium") or lens.findtext("Immersion"),
                self.notes,
            ),
        )

    def _channel(self, element: Element, pinhole_m: float | None) -> Channel:
        """`pinhole_m` is the diameter of the pinhole before an Airyscan detector."""
        text = element.findtext
        lasers = element.findall("LightSourcesSettings/LightSourceSettings/Wavelength")
        laser = nanometres(lasers[0].text) if len(lasers) == 1 else None
        dye = nanometres(text("ExcitationWavelength"))
        channel = replace(
            self._shared,
            name=label(element.get("Name")) or label(text("Fluor")),
            emission_nm=nanometres(text("EmissionWavelength")),
            excitation_nm=dye or laser,
            pinhole_au=positive(text("PinholeSizeAiry")),
            colour=colour_of(text("Color")),
        )
        channel = with_stated_modality(channel, text, self.notes)
        if channel.modality == "two-photon":
            channel = replace(channel, excitation_nm=laser or dye)
        # A camera's detection range is often its excitation filter's.
        if channel.modality == "confocal" and not channel.emission_nm:
            channel = replace(channel, emission_nm=nanometres(text("DetectionWavelength/Ranges")))
        if not _is_raw_airyscan(element):
            return with_channel_type(channel, text("ChannelType"), self.notes)
        # ZEN gives the detector's diameter as that of a pinhole that would just cover it.
        share = positive(text("AiryscanSettings/VirtualPinholeSize"), pinhole_m and 1 / pinhole_m)
        return replace(channel, pinhole_au=positive(channel.pinhole_au, share))


def _is_raw_airyscan(channel: Element) -> bool:
    return bool(re.match(r"AiryScan.*(Raw|Ring)", channel.findtext("ChannelType") or ""))


def _airyscan_pinholes_m(root: Element, count: int) -> list[float | None]:
    """Each Airyscan channel's pinhole, which only the experiment's settings give."""
    detectors = root.iterfind("Metadata/Experiment//Detector[AiryScanMagnification]")
    sizes = [positive(detector.findtext("PinholeDiameter")) for detector in detectors]
    return sizes if len(sizes) == count else [sizes[0] if len(set(sizes)) == 1 else None] * count


def _position_um(scene: Element) -> list[float | None]:
    stated = attributes_at(scene, "Positions/Position")
    centre = dict(zip("XY", (scene.findtext("CenterPosition") or "").split(","), strict=False))
    return [finite(centre.get(axis) or stated.get(axis)) for axis in "ZYX"]
