"""Turns what vendors write into numbers and modalities. What is not known becomes None."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from fluodecon import Channel

_MICROMETRES = {
    1e-6: ("pm", "picometer"),
    1e-4: ("å", "angstrom"),
    1e-3: ("nm", "nanometer"),
    1.0: ("um", "micron", "micrometer"),
    1e3: ("mm", "millimeter"),
    1e4: ("cm", "centimeter"),
    1e6: ("m", "meter"),
}
_SECONDS = {
    1e-9: ("ns", "nanosecond"),
    1e-6: ("us", "usec", "microsecond"),
    1e-3: ("ms", "msec", "millisecond"),
    1.0: ("s", "sec", "second"),
    60.0: ("min", "minute"),
    3600.0: ("h", "hr", "hour"),
    86400.0: ("d", "day"),
}
# The first match wins: a spinning disk is also called confocal, and a STED a laser scanner.
_MODALITIES = {
    "sted": r"\bsted\b",
    "two-photon": r"(multi|two|2) ?photon",
    "spinning-disk": r"spinning|spin dis[ck]|swe(pt|ep) field|\bcsu|nipkow",
    "light-sheet": r"\bspim\b|light ?sheet",
    "confocal": r"(?<!non )confocal|laser scan|\blsm\b|airy ?scan",
    "widefield": r"wide ?field|non confocal",
}
_NOT_FLUORESCENCE = (
    r"bright ?field|dark ?field|transmi(tted|ssion)|^(pmt )?trans( pmt)?$"
    r"|\bdic\b|^(tl )?phase( contrast)?$"
    r"|phase contrast|oblique|hoffman|polarized light|\bt pmt\b|^esid\b|^(bf|td ?\d?|ch ?d)$"
)
_INFRARED_NM = 680
_NUMBERS = ("na", "immersion_index", "emission_nm", "excitation_nm", "pinhole_au")
_IMMERSIONS = {
    "silicone": (r"\bsil", 1.406),
    "glycerol": (r"\bglyc", 1.456),
    "water": (r"\bwater|\bwi?\b", 1.333),
    "oil": (r"\boil", 1.518),
    "air": (r"\b(air|dry)\b", 1.0),
}


def finite(value: Any, scale: float | None = 1.0) -> float | None:
    """`value` times `scale`, if that is a finite number."""
    if isinstance(value, str):
        value = value.strip("\0 \"'").replace(",", ".")
    try:
        number = float(f"{float(value) * (scale or math.nan):.10g}")
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def positive(value: Any, scale: float | None = 1.0) -> float | None:
    """`value` times `scale`, if it is a finite number above 0."""
    number = finite(value, scale)
    return number if number and number > 0 else None


def seconds(value: Any, unit: Any = "s") -> float | None:
    """A time in seconds, which may be 0 or negative."""
    return finite(value, _scale(unit, _SECONDS))


def moment_s(text: Any) -> float | None:
    """A date and time, such as "2024-05-17 14:30:02.5", in seconds from a fixed day."""
    try:
        moment = datetime.fromisoformat(str(text))
    except ValueError:
        return None
    return (moment - datetime(2000, 1, 1, tzinfo=moment.tzinfo and UTC)).total_seconds()


def coordinate_um(value: Any, unit: Any = "um") -> float | None:
    """A place along an axis in µm, which may be 0 or negative."""
    return finite(value, _scale(unit, _MICROMETRES))


def step_um(value: Any, unit: Any = "um") -> float | None:
    """The length of a step in either direction."""
    return micrometres(abs(finite(value) or 0), unit)


def micrometres(value: Any, unit: Any = "um") -> float | None:
    """A length in µm. One below 10 pm is a placeholder, as is one in an unknown unit."""
    length = coordinate_um(value, unit)
    return length if length and length >= 1e-5 else None


def nanometres(value: Any, unit: Any = "nm") -> float | None:
    """A wavelength in nm. A band, such as "500-550" or "BP 505-530", counts as its centre."""
    if isinstance(value, str):
        value = re.sub(r"^BP ?(\d{3}) ?/ ?\d\d$", r"\1", value.strip())  # A centre and a width.
        value = re.sub(r"^(BA|BP) ?(?=[\d.]+ ?-)", "", value.strip()[:200]).removesuffix("nm")
        if band := re.fullmatch(r"([\d.]+) ?- ?([\d.]+) ?", value):
            return band_centre(*(nanometres(edge, unit) for edge in band.groups()))
    wavelength = positive(micrometres(value, unit), 1e3)
    return wavelength if wavelength and wavelength >= 100 else None


def band_centre(start: Any, end: Any) -> float | None:
    """The middle of a detection band."""
    low, high = positive(start), positive(end)
    return positive(low + high, 0.5) if low and high else None


def decoded(data: bytes) -> str:
    """Text in UTF-16, in UTF-8, or else in the Latin-1 of older Windows software."""
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return data.decode("utf-16", "replace")
    if data.startswith(b"<\0"):
        return data.decode("utf-16-le", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def label(value: Any) -> str | None:
    """A name, or None if it is blank."""
    return (str(value).strip("\0 \t\r\n") or None) if value is not None else None


def modality(*descriptions: Any) -> str | None:
    """The modality that a vendor's words for a mode, contrast or illumination stand for."""
    if not_fluorescence(*descriptions):
        return "transmitted"
    text = " ".join(_words(description) for description in descriptions)
    return next((name for name, words in _MODALITIES.items() if re.search(words, text)), None)


def not_fluorescence(*descriptions: Any) -> bool:
    """Whether any of these words stands for transmitted light."""
    return any(re.search(_NOT_FLUORESCENCE, _words(text)) for text in descriptions)


def objective_na(name: Any) -> float | None:
    """The NA in an objective's name, such as "Plan-Apochromat 63x/1.40 Oil"."""
    found = re.search(r"\d ?[x×][^\d]{0,24}?([01][.,]\d+)", str(name)[:200], re.IGNORECASE)
    return positive(found[1]) if found else None


def magnification(name: Any) -> float | None:
    """The magnification in an objective's name."""
    found = re.search(r"(\d+(?:\.\d+)?) ?[x×]", str(name)[:200], re.IGNORECASE)
    return positive(found[1]) if found else None


def olympus_medium(lens: Any) -> Any:
    """Olympus ends the name of a lens with a letter for its immersion: 60X O, 60XW, 60XS."""
    letter = re.search(r"\d ?X ?([OWS])(?![A-Z]{2})", str(lens)[:200])
    return {"O": "oil", "W": "water", "S": "silicone"}[letter[1]] if letter else lens


def deltavision_na(lens_number: int) -> float | None:
    from mrc.lenses import D

    lens = D.get(lens_number, {})
    return objective_na(lens.get("name")) or positive(lens.get("lensNA"))


def laser_for(emission: float | None, lines: Iterable[float | None]) -> tuple[str, float | None]:
    """A scanner's modality and excitation: the longest line below the emission, if there is one."""
    lasers = sorted({nm for nm in lines if nm})
    below = [nm for nm in lasers if emission and nm < emission]
    if below:
        return "confocal", below[-1]
    if emission and lasers and lasers[0] >= max(_INFRARED_NM, 1.1 * emission):
        return "two-photon", lasers[0]
    return "confocal", lasers[0] if len(lasers) == 1 and not emission else None


def unknown_pinhole(diameter_um: Any, notes: list[str]) -> None:
    """Note a pinhole that cannot be put in Airy units without the scanner's magnification."""
    if diameter := positive(diameter_um):
        notes.append(
            f"The file gives the pinhole as {diameter:.3g} µm, but not in Airy units. "
            "Give --pinhole-au."
        )


def immersion_index(stated: Any, medium: Any, notes: list[str]) -> float | None:
    """The stated index, or else the usual one of a named medium, which is added to `notes`."""
    if (index := positive(stated)) and index >= 1:
        return index
    for name, (words, index) in _IMMERSIONS.items():
        if re.search(words, _words(medium)):
            notes.append(
                f"The file names the immersion, {name}, but not its index: {index} is used. "
                "Give --immersion-index to change it."
            )
            return index
    return None


def objective(na: Any, index: Any, name: Any, notes: list[str], medium: Any = None) -> Channel:
    """A channel with an objective's NA and immersion, as stated or else as its name gives them."""
    index = immersion_index(index, medium or name, notes)
    return Channel(na=positive(na) or objective_na(name), immersion_index=index)


def scanned(
    lens: Channel, emission: float | None, lasers: Iterable[float | None], detector: Any = None
) -> Channel:
    """A laser scanner's channel: fluorescence, unless `detector` names transmitted light."""
    if not_fluorescence(detector):
        return replace(lens, modality="transmitted")
    mode, excitation = laser_for(emission, lasers)
    return replace(lens, modality=mode, emission_nm=emission, excitation_nm=excitation)


def airy_units(diameter_um: float | None, nm: float | None, na: float | None) -> float | None:
    """A pinhole's diameter, as projected into the sample, over that of the Airy disc."""
    return positive(diameter_um * na / nm, 1e3 / 1.22) if diameter_um and nm and na else None


def filled(channel: Channel, other: Channel) -> Channel:
    """`channel`, with what it lacks taken from `other`."""
    return Channel(**{key: value or getattr(other, key) for key, value in vars(channel).items()})


def channel_fields(channel: Channel) -> dict[str, Any]:
    """A channel's name and optics, as the writers store them."""
    return {key: getattr(channel, key) for key in ("name", "modality", *_NUMBERS)}


def channel_from(fields: Mapping[str, Any]) -> Channel:
    """A channel from its fields as the writers store them."""
    numbers: dict[str, Any] = {key: positive(fields.get(key)) for key in _NUMBERS}
    return Channel(
        name=label(fields.get("name")), modality=label(fields.get("modality")), **numbers
    )


def _scale(unit: Any, table: Mapping[float, tuple[str, ...]]) -> float | None:
    name = str(unit).strip("\0 \"'").lower()
    name = re.sub(r"\\u00b5|\\u03bc|â?µ|μ", "u", name).replace("metre", "meter")
    spellings = {name, name.removesuffix("s") if len(name) > 2 else name}
    return next((scale for scale, names in table.items() if spellings & set(names)), None)


def _words(text: Any) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text or "")[:200])
    return re.sub(r"[\W_]+", " ", spaced).strip().lower()
