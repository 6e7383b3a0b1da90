"""The flags, and the keywords of the same names, as a layer of a spec."""

import re
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import PositiveFloat

from ..plugin.options import Options, option
from .layers import layered, listed
from .optics import OpticsOverrides

_DETECTOR = ("gain", "offset", "read_noise")


class _Flags(Options):
    gain: PositiveFloat | Literal["auto"] = option("auto", "Grey levels per photon.")
    quick: bool = option(False, "Whether to take a first look.")


def flag_layer(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Values named as the flags are, with those of the optics and the detector put in place."""
    rest = {key: value if key == "psf" else _unwrapped(value) for key, value in flags.items()}
    optics = {key: rest.pop(key) for key in OpticsOverrides.model_fields if key in rest}
    typed = {key: listed(key, rest.pop(key)) for key in _DETECTOR if key in rest}
    lists = {key: value if isinstance(value, list) else () for key, value in typed.items()}
    detector = detector_options({key: typed[key] for key in typed if not lists[key]})
    if rest.get("quick") and _Flags(quick=rest["quick"]).quick:
        rest.setdefault("iterations", "auto")  # The flag outranks the number in a spec.
    tables = {"optics": optics, "likelihood": detector, "per_channel": lists}
    return layered(rest, {key: table for key, table in tables.items() if table})


def detector_options(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The likelihood's options that the detector's flags stand for."""
    options = {key: flags[key] for key in _DETECTOR if key in flags}
    if "gain" in options:
        gain = _Flags(gain=options.pop("gain")).gain
        options["photons_per_unit"] = gain if gain == "auto" else 1 / gain
    return options


def _unwrapped(value: Any) -> Any:
    """A list as Python prints it, without its brackets."""
    inner = isinstance(value, str) and re.fullmatch(
        r"\s*[\[(]([^()\[\]]*,[^()\[\]]*)[\])]\s*", value
    )
    return inner[1] if inner else value
