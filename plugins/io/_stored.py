"""What a format has no field for, which its writer keeps as a JSON record under `KEY`."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fluodecon import Channel, Image, warn

from ._json import parse_json
from ._modality import already_processed
from ._values import channel_fields, channel_from, finite

KEY = "fluodecon"
FORMAT = 1
_LINE = f"{KEY} = "


def record(image: Image, spec: str, factors: Sequence[float] = ()) -> dict[str, Any]:
    """The name, the optics, the spec, and the factors that the pixels were multiplied by."""
    channels = [channel_fields(channel) for channel in image.channels]
    return {
        "format": FORMAT,
        "name": image.name,
        "channels": channels,
        "times_s": image.times_s,
        **skew_fields(image),
        "factor": None,
        **factor_fields(factors),
        "spec": spec,
    }


def factor_fields(factors: Sequence[float]) -> dict[str, float]:
    """One factor for all channels, or else one for each."""
    if len(set(factors)) == 1:
        return {"factor": factors[0]}
    return {f"factor_{c}": factor for c, factor in enumerate(factors)}


def skew_fields(image: Image) -> dict[str, Any]:
    return {"skew_deg": image.skew_deg, "skew_axis": image.skew_axis} if image.skew_deg else {}


def with_stored(image: Image, stored: Mapping[str, Any]) -> Image:
    """`image` with the record's times and skew, and a note if it is the result of a run."""
    times = [finite(time) for time in stored.get("times_s") or ()]
    # A run records its choices for each time point. A simulation records only its recipe.
    is_result = re.search(r"(?ms)^(\[\[)?chosen\b.*\btime = \d", str(stored.get("spec")))
    return replace(
        image,
        times_s=tuple(time for time in times if time is not None) or image.times_s,
        skew_deg=finite(stored.get("skew_deg")),
        skew_axis="y" if stored.get("skew_axis") == "y" else "x",
        notes=(*image.notes, already_processed("fluodecon")) if is_result else image.notes,
    )


def checked(stored: Any) -> dict[str, Any]:
    """The record, or an empty one if there is none that this version can read."""
    if not isinstance(stored, dict):
        return {}
    if stored.get("format", FORMAT) != FORMAT:
        warn("The file's optics and spec were stored by a later fluodecon. Upgrade to read them.")
        return {}
    return stored


def stored_channels(stored: dict[str, Any], count: int) -> list[Channel]:
    """The record's channels, unless another program has since split or merged them."""
    channels = stored.get("channels") or ()
    return [channel_from(fields) for fields in channels] if len(channels) == count else []


def as_line(stored: dict[str, Any]) -> str:
    """The record as a line of ImageJ's free Info text."""
    return f"{_LINE}{json.dumps(stored)}\n"


def from_lines(text: str) -> dict[str, Any]:
    line = next((line for line in text.splitlines() if line.startswith(_LINE)), None)
    return checked(parse_json(line.removeprefix(_LINE))) if line else {}
