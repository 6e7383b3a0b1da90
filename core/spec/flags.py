"""The flags, and the keywords of the same names, as a layer of a spec."""

import re
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import PositiveFloat

from ..plugin.options import Options, option
from .layers import layered
from .optics import OpticsOverrides


class _Flags(Options):
    gain: PositiveFloat | Literal["auto"] = option("auto", "Grey levels per photon.")
    quick: bool = option(False, "Whether to take a first look.")


def flag_layer(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Values named as the flags are, with those of the optics and the detector put in place."""
    rest = {key: value if key == "psf" else _unwrapped(value) for key, value in flags.items()}
    optics = {key: rest.pop(key) for key in OpticsOverrides.model_fields if key in rest}
    detector: dict[str, Any] = {
        key: rest.pop(key) for key in ("offset", "read_noise") if key in rest
    }
    if "gain" in rest:
        gain = _Flags(gain=rest.pop("gain")).gain
        detector["photons_per_unit"] = gain if gain == "auto" else 1 / gain
    if rest.get("quick") and _Flags(quick=rest["quick"]).quick:
        rest.setdefault("iterations", "auto")  # The flag outranks the number in a spec.
    tables = {"optics": optics, "likelihood": detector}
    return layered(rest, {key: table for key, table in tables.items() if table})


def _unwrapped(value: Any) -> Any:
    """A list as Python prints it, without its brackets."""
    inner = isinstance(value, str) and re.fullmatch(
        r"\s*[\[(]([^()\[\]]*,[^()\[\]]*)[\])]\s*", value
    )
    return inner[1] if inner else value
