"""Reads the optics out of OME-XML."""

from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from fluodecon import Channel

from ._display import colour_of, display_range
from ._modality import with_stated_modality
from ._values import (
    band_centre,
    channel_from,
    coordinate_um,
    finite,
    immersion_index,
    label,
    micrometres,
    nanometres,
    objective_na,
    positive,
    seconds,
    step_um,
    unknown_pinhole,
)
from ._xml import attributes_at

#: The namespaces of the annotations that the writer adds. Each ends in its format's version.
SPEC, OPTICS, FACTOR = "fluodecon/spec/1", "fluodecon/optics/1", "fluodecon/factor/1"
SKEW = "fluodecon/skew/1"
#: What schemas before 2010 call today's elements and attributes.
_FORMER_NAMES = {
    "ObjectiveRef": "ObjectiveSettings",
    "LightSourceRef": "LightSourceSettings",
    "Mode": "AcquisitionMode",
    "EmWave": "EmissionWavelength",
    "ExWave": "ExcitationWavelength",
}


class Ome:
    """An OME document, with its references resolved."""

    def __init__(self, root: Element) -> None:
        self.root = root
        _modernise(root)
        self._by_id = {
            (element.tag, element.get("ID")): element
            for path in ("Instrument", "Instrument/*", "StructuredAnnotations/*")
            for element in root.iterfind(path)
        }

    def spec(self) -> str | None:
        return self.root.findtext(f"StructuredAnnotations/*[@Namespace='{SPEC}']/Value") or None

    def voxel_um(self, image: Element) -> list[float | None]:
        pixels = attributes_at(image, "Pixels")
        z, y, x = (
            step_um(pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "um"))
            for a in "ZYX"
        )
        return [z, y, x]

    def acquisition(self, image: Element) -> dict[str, Any]:
        """When and where the image was taken, as arguments of `scenes_from`."""
        pixels = attributes_at(image, "Pixels")
        firsts: dict[str, dict[str, str]] = {}
        for plane in image.iterfind("Pixels/Plane"):
            if plane.get("TheZ", "0") == plane.get("TheC", "0") == "0":
                firsts.setdefault(plane.get("TheT", "0"), plane.attrib)
        planes = [firsts.get(str(t), {}) for t in range(len(firsts))]
        first, stage = firsts.get("0", {}), attributes_at(image, "StageLabel")
        # A position with no unit is in the stage's own, which is µm in all but the oldest files.
        unit = None if image.find("LogicalChannel") is not None else "um"
        position = [
            coordinate_um(first[f"Position{a}"], first.get(f"Position{a}Unit", unit))
            if f"Position{a}" in first
            else coordinate_um(stage.get(a), stage.get(f"{a}Unit", unit))
            for a in "ZYX"
        ]
        return {
            "interval_s": seconds(
                pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")
            ),
            "times_s": [seconds(p.get("DeltaT"), p.get("DeltaTUnit", "s")) for p in planes],
            "positions_um": [position],
        }

    def depths_um(self, image: Element) -> list[float | None]:
        """The position of each plane of the first stack along Z."""
        planes = {
            plane.get("TheZ"): coordinate_um(
                plane.get("PositionZ"), plane.get("PositionZUnit", "um")
            )
            for plane in image.iterfind("Pixels/Plane")
            if plane.get("TheT", "0") == plane.get("TheC", "0") == "0"
        }
        return [planes.get(str(z)) for z in range(len(planes))]

    def stored(self, owner: Element, namespace: str) -> dict[str, Any] | None:
        """The entries of one of the writer's annotations."""
        for annotation in self.annotations(owner, "MapAnnotation"):
            if annotation.get("Namespace") == namespace:
                return {entry.get("K", ""): entry.text for entry in annotation.iter("M")}
        return None

    def channels(self, image: Element, notes: list[str]) -> list[Channel]:
        settings = attributes_at(image, "ObjectiveSettings")
        objective = self._objective(image, settings.get("ID"))
        medium = objective.get("Immersion") or settings.get("Medium")
        shared = Channel(
            na=positive(objective.get("LensNA")) or objective_na(objective.get("Model")),
            immersion_index=immersion_index(settings.get("RefractiveIndex"), medium, notes),
        )
        return [self._channel(e, shared, notes) for e in image.iterfind("Pixels/Channel")] or [
            shared
        ]

    def annotations(self, owner: Element, tag: str) -> list[Element]:
        """The annotations of one kind that `owner` refers to."""
        found = (self._by_id.get((tag, ref.get("ID"))) for ref in owner.iterfind("AnnotationRef"))
        return [element for element in found if element is not None]

    def _objective(self, image: Element, reference: str | None) -> dict[str, str]:
        """The objective that the image refers to, or else the only one there is."""
        if ("Objective", reference) in self._by_id:
            return self._by_id["Objective", reference].attrib
        key = ("Instrument", attributes_at(image, "InstrumentRef").get("ID"))
        listed = list(self._by_id[key].iter("Objective")) if key in self._by_id else []
        listed = listed or self.root.findall("Instrument/Objective")
        return listed[0].attrib if len(listed) == 1 else {}

    def _channel(self, element: Element, shared: Channel, notes: list[str]) -> Channel:
        rgba = finite(element.get("Color"))
        colour = None if rgba is None else colour_of(f"{int(rgba) >> 8 & 0xFFFFFF:06X}")
        if (stored := self.stored(element, OPTICS)) is not None:
            return replace(
                channel_from({**stored, "name": element.get("Name")}),
                colour=colour,
                display_range=display_range(stored.get("black"), stored.get("white")),
            )
        name = label(element.get("Name")) or label(element.get("Fluor"))
        if element.get("AcquisitionMode") != "WideField":
            in_metres = (positive(element.get("PinholeSize")) or 1) < 0.01  # As Leica writes it.
            unit = element.get("PinholeSizeUnit", "m" if in_metres else "um")
            unknown_pinhole(micrometres(element.get("PinholeSize"), unit), notes)
        emission = _wavelength(element.attrib, "EmissionWavelength")
        laser = _wavelength(attributes_at(element, "LightSourceSettings"), "Wavelength")
        channel = replace(
            shared,
            name=name,
            emission_nm=emission,
            excitation_nm=_wavelength(element.attrib, "ExcitationWavelength") or laser,
            colour=colour,
        )
        channel = with_stated_modality(channel, element.get, notes)
        return replace(channel, emission_nm=emission or self._emission_band(element))

    def _emission_band(self, channel: Element) -> float | None:
        key = ("Filter", attributes_at(channel, "LightPath/EmissionFilterRef").get("ID"))
        band = attributes_at(self._by_id.get(key), "TransmittanceRange")
        return band_centre(_wavelength(band, "CutIn"), _wavelength(band, "CutOut"))


def _wavelength(attributes: dict[str, str], key: str) -> float | None:
    return nanometres(attributes.get(key), attributes.get(f"{key}Unit", "nm"))


def _modernise(root: Element) -> None:
    """Add to a document of an older schema what today's would say in its place."""
    for objective in root.iterfind("Instrument/Objective"):
        objective.attrib.update({e.tag: e.text for e in objective if e.text})
    for image in root.iterfind("Image"):
        pixels = image.find("Pixels")
        logical = [*image.iterfind("LogicalChannel"), *image.iterfind("ChannelInfo")]
        if pixels is not None and pixels.find("Channel") is None:
            logical.sort(
                key=lambda e: finite(attributes_at(e, "ChannelComponent").get("Index")) or 0
            )
            for old in logical:
                attributes = {_FORMER_NAMES.get(key, key): text for key, text in old.items()}
                SubElement(pixels, "Channel", attributes).extend(old)
            for axis in "XYZ":
                if size := attributes_at(image, "Dimensions").get(f"PixelSize{axis}"):
                    pixels.attrib.setdefault(f"PhysicalSize{axis}", size)
        for element in (*image, *(child for channel in logical for child in channel)):
            element.tag = _FORMER_NAMES.get(element.tag, element.tag)
        for plane in image.iterfind("Pixels/Plane[PlaneTiming]"):
            plane.attrib.update(attributes_at(plane, "PlaneTiming"))
