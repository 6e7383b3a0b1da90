"""What a fit found, in a microscopist's words."""

import math
from dataclasses import replace
from enum import Enum
from typing import TYPE_CHECKING

from fluodecon import Array, Fitted, Optics, PsfModel, note

from ._family import Family

if TYPE_CHECKING:
    from ._search import Found

_TOPIC = "PSF fit"
#: Aberrations in wavelengths RMS: the least whose cause is worth naming, and the least change
#: through the sample that calls for a depth-variant blur.
_NOTABLE, _NOTABLE_GROWTH = 0.05, 0.3
#: An aberration is not put down to a depth, in µm, beyond any objective's reach.
_DEEPEST = 200
_TERMS = {
    "spherical aberration": ("spherical_nm", "spherical2_nm"),
    "astigmatism": ("astigmatism_nm", "oblique_astigmatism_nm"),
    "coma": ("coma_x_nm", "coma_y_nm"),
}


class Reason(Enum):
    """Why the nominal PSF stays."""

    PLANES = "the stack has too few planes, or is too thin, to show an aberration"
    SIZE = "the stack is too small to show an aberration"
    DETAIL = "the image has too little fine, bright detail to show an aberration"
    ABERRATION = "the image shows no aberration that would change the result"
    LENGTH = "the image is longer along Z than this PSF explains, but does not show why"


_REMEDIES = {Reason.PLANES: "record a deeper stack", Reason.SIZE: "record a larger field"}
#: Why it stays after a search, by what that made of it.
AFTER_SEARCH = {
    "confirmed": Reason.ABERRATION,
    "contradicted": Reason.LENGTH,
    "assumed": Reason.DETAIL,
}


def note_nominal(model: PsfModel, reason: Reason, check: str = "assumed") -> Fitted:
    figures = {"fitted": False, "psf_check": check, "remedy": _REMEDIES.get(reason)}
    note(_TOPIC, f"The nominal PSF is kept: {reason.value}.", **figures)
    return Fitted(model)


def note_image(family: Family, found: "Found", optics: Optics, thickness_um: float) -> None:
    how = "by the skewness of the phase-corrected stack"
    how += " and by trial restorations" * found.by_trials
    skewness = [round(found.before, 3), round(found.after, 3)]
    closing = "The image shows this only roughly." * (found.check != "confirmed")
    figures = {"skewness": skewness, "psf_check": found.check}
    _note(family, found.x, optics, "the image", how, closing, **figures)

    values = _values(family, found.x)
    change = abs(_growth(family.model(found.x), optics)) * thickness_um
    spherical, wavelength = abs(values.get("spherical_nm", 0)), _wavelength(optics)
    # A small aberration says too little of the medium.
    medium_known = optics.sample_index or spherical > 2 * _NOTABLE * wavelength
    if medium_known and change > max(_NOTABLE_GROWTH * wavelength, spherical):
        index = values.get("sample_index", optics.sample_index)
        flags = "--set blur=depth-variant" + " with --medium" * (not optics.sample_index)
        note(
            "Depth",
            f"In a medium of index {index:.2f}, the aberration changes by about {change:.0f} nm "
            f"through the sample's {thickness_um:.0f} µm, so one PSF suits only its middle. "
            f"{flags} follows the change, but takes longer.",
            change_nm=round(change),
        )


def note_beads(family: Family, x: Array, optics: Optics, difference: float) -> None:
    closing = f"It differs from them by {difference:.0%}."
    _note(family, x, optics, "the beads", "by least squares", closing, difference=difference)


def _note(
    family: Family, x: Array, optics: Optics, source: str, how: str, closing: str, **figures: object
) -> None:
    values = _values(family, x)
    findings = _findings(values, optics)
    given, fitted = (family.psf(point) for point in (0 * x, x))
    peak = float(fitted.max() / fitted.sum() / (given.max() / given.sum()))
    sentences = [f"The PSF was fitted to {source}. It has {findings}."]
    if peak < 0.95:
        sentences.append(f"That dims its peak to {peak:.0%}.")
    if abs(values.get("spherical_nm", 0)) > _NOTABLE * _wavelength(optics):
        sentences.append(_cause(values, _growth(family.model(x), optics), optics))
    methods = f"The PSF was fitted to {source}, {how}, and had {findings}."
    figures = {**values, "relative_peak": round(peak, 3), **figures}
    note(_TOPIC, " ".join([*sentences, closing]).strip(), fitted=True, methods=methods, **figures)


def _values(family: Family, x: Array) -> dict[str, float]:
    return {key.rpartition(".")[2]: value for key, value in family.values(x).items()}


def _findings(values: dict[str, float], optics: Optics) -> str:
    rest = {key: value for key, value in values.items() if key != "sample_index"}
    sizes = {
        name: math.hypot(*(rest.pop(key, 0.0) for key in keys)) for name, keys in _TERMS.items()
    }
    terms = [f"{name} of {size:.0f} nm" for name, size in sizes.items() if size >= 0.5]
    terms[-1:] = [f"{term} (RMS wavefront)" for term in terms[-1:]]
    if (share := rest.pop("aperture", 1.0)) < 0.995:
        terms.append(f"an NA in use of {share * (optics.na or 1):.2f}")
    if abs(apodization := rest.pop("apodization", 0.0)) > 0.02:
        terms.append(f"{math.exp(-2 * apodization):.0%} of the usual light at the pupil's rim")
    terms += [f"{key} = {value:g}" for key, value in rest.items()]
    listed = " and ".join(filter(None, [", ".join(terms[:-1]), *terms[-1:]]))
    return listed or "the wide cone of light that a high NA gives"


def _cause(values: dict[str, float], growth: float, optics: Optics) -> str:
    spherical, index = values["spherical_nm"], values.get("sample_index", optics.sample_index)
    flare = f"Its rings spread towards {'later' if spherical > 0 else 'earlier'} planes"
    if not index or abs(spherical) > _DEEPEST * abs(growth):
        return f"{flare}. The medium, the coverslip, the oil or a correction collar can cause that."
    depth = max(abs(spherical / growth) * index / (optics.immersion_index or index), 1)
    way = "away from" if spherical * growth > 0 else "towards"
    medium = "this medium" if optics.sample_index else f"a medium of index {index:.2f}"
    also = "" if optics.sample_index else " Other pairs of depth and index look much the same."
    return (
        f"{flare}, as they would about {depth:.0f} µm deep in {medium} if the stack runs {way} "
        f"the coverslip.{also}"
    )


def _growth(model: PsfModel, optics: Optics) -> float:
    return model.spherical_nm_per_um(replace(optics, emission_nm=_wavelength(optics)))


def _wavelength(optics: Optics) -> float:
    return optics.emission_nm or optics.excitation_nm or math.inf
