"""Describes an image in OME-XML."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from fluodecon import Image

from ._ome import FACTOR, OPTICS, SKEW, SPEC
from ._stored import factor_fields, skew_fields
from ._values import channel_fields
from ._xml import xml_safe

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
#: In a file of more planes than this, only the first of each time point is described.
_MOST_DESCRIBED = 2**16
_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "airyscan": "LaserScanningConfocalMicroscopy",
    "spinning-disk": "SpinningDiskConfocal",
    "two-photon": "MultiPhotonMicroscopy",
    "sted": "STED",
    "light-sheet": "SPIM",
    "transmitted": "BrightField",
}


def ome_xml(image: Image, dtype: str, spec: str, factors: Sequence[float] = ()) -> bytes:
    """The UTF-8 document for planes in TCZ order.

    OME has one objective for all channels and no pinhole in Airy units, so each channel's optics
    are also kept whole in an annotation.
    """
    root = Element("OME", xmlns=_SCHEMA, Creator="fluodecon")
    optics = [c for c in image.channels if c.modality != "transmitted"] or image.channels
    na, index = _shared({c.na for c in optics}), _shared({c.immersion_index for c in optics})
    if na or index:
        _add(_add(root, "Instrument", ID="Instrument:0"), "Objective", ID="Objective:0", LensNA=na)
    scene = _add(root, "Image", ID="Image:0", Name=image.name or None)
    if na or index:
        _add(scene, "InstrumentRef", ID="Instrument:0")
        _add(scene, "ObjectiveSettings", ID="Objective:0", RefractiveIndex=index)
    pixels = _add(
        scene,
        "Pixels",
        ID="Pixels:0",
        DimensionOrder="XYZCT",
        Type={"float32": "float", "float64": "double"}.get(dtype, dtype),
        **{f"Size{axis}": n for axis, n in zip("TCZYX", image.shape, strict=True)},
        **{f"PhysicalSize{axis}": um for axis, um in zip("ZYX", image.voxel_um, strict=True)},
        TimeIncrement=image.interval_s,
    )
    annotations = _add(root, "StructuredAnnotations")
    for c, channel in enumerate(image.channels):
        element = _add(
            pixels,
            "Channel",
            ID=f"Channel:0:{c}",
            Name=channel.name,
            SamplesPerPixel=1,
            AcquisitionMode=_MODES.get(channel.modality or ""),
            ExcitationWavelength=channel.excitation_nm,
            EmissionWavelength=channel.emission_nm,
            Color=channel.colour
            and int.from_bytes(bytes.fromhex(f"{channel.colour}FF"), signed=True),
        )
        black, white = (
            (v * (factors[c] if factors else 1) for v in channel.display_range)
            if channel.display_range
            else (None, None)
        )
        _annotate(
            element,
            annotations,
            OPTICS,
            {**channel_fields(channel), "name": None, "black": black, "white": white},
        )
    _add(pixels, "TiffData", IFD=0, PlaneCount=math.prod(image.shape[:3]))
    _describe_planes(pixels, image)
    if image.skew_deg:
        _annotate(scene, annotations, SKEW, skew_fields(image))
    if spec:
        _annotate(scene, annotations, SPEC, spec)
    if factors:
        _annotate(scene, annotations, FACTOR, factor_fields(factors))
    # Not ASCII: Bio-Formats garbles references such as &#181;, and then ignores the document.
    return b'<?xml version="1.0" encoding="UTF-8"?>' + tostring(root, "unicode").encode()


def _describe_planes(pixels: Element, image: Image) -> None:
    """Each plane's time and position. Which way Z ran is not known, so only its start is given."""
    place = {a: um for a, um in zip("ZYX", image.position_um, strict=True) if um is not None}
    if not place and not image.times_s:
        return
    counts = image.shape[:3]
    described = counts if math.prod(counts) <= _MOST_DESCRIBED else (counts[0], 1, 1)
    for t, c, z in itertools.product(*map(range, described)):
        time = image.times_s[t] if image.times_s else None
        plane = _add(pixels, "Plane", TheZ=z, TheT=t, TheC=c, DeltaT=time)
        for axis, um in place.items():
            if axis != "Z" or z == 0:
                plane.attrib.update({f"Position{axis}": str(um), f"Position{axis}Unit": "µm"})


def _shared(values: set[float | None]) -> float | None:
    return values.pop() if len(values) == 1 else None


def _add(parent: Element, tag: str, **attributes: Any) -> Element:
    known = {key: xml_safe(str(value)) for key, value in attributes.items() if value is not None}
    return SubElement(parent, tag, known)


def _annotate(
    owner: Element, annotations: Element, namespace: str, content: str | Mapping[str, Any]
) -> None:
    identity = f"Annotation:{len(annotations)}"
    tag = "CommentAnnotation" if isinstance(content, str) else "MapAnnotation"
    value = _add(_add(annotations, tag, ID=identity, Namespace=namespace), "Value")
    _add(owner, "AnnotationRef", ID=identity)
    if isinstance(content, str):
        value.text = xml_safe(content)
        return
    for key, entry in content.items():
        if entry is not None:
            _add(value, "M", K=key).text = xml_safe(str(entry))
