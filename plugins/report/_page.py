"""Fills the page's template from a run's record."""

import math
import re
from importlib.metadata import version
from pathlib import PurePath
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup, escape

from fluodecon import Array, RunRecord, VolumeRecord

from ._charts import chart, convergence, last_change
from ._experiment import experiment
from ._measures import residual, sharpness
from ._messages import stage_notes, warnings
from ._methods import methods, prior_weight
from ._pictures import HEAT, SIGNED, display_range, frame, png
from ._wording import phrase

#: The pixels of one XY and one XZ view of all volumes together. Beyond it, views are cropped.
_MOST_PIXELS = 640_000
_PSF_DECADES = 4
_RESIDUAL_LIMIT = 4
_OPTICS = {
    "modality": "Modality",
    "na": "Numerical aperture",
    "immersion_index": "Immersion index",
    "sample_index": "Mounting medium's index",
    "excitation_nm": "Excitation (nm)",
    "emission_nm": "Emission (nm)",
    "pinhole_au": "Pinhole (Airy units)",
    "voxel_um": "Voxel, Z × Y × X (µm)",
}
_SOURCES = {
    "file": "the file",
    "microscope": "the saved microscope",
    "spec": "your spec",
    "flag": "you",
}


def page(run: RunRecord, title: str | None, gamma: float) -> str:
    """The whole page. Every value is escaped, so names from files stay text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"phrase": phrase, "flags_kept_whole": _flags_kept_whole}
    inputs = list(dict.fromkeys(PurePath(volume.input).name for volume in run.volumes))
    pixels = sum(volume.after.xy.size + volume.after.xz.size for volume in run.volumes)
    share = math.sqrt(_MOST_PIXELS / max(pixels, _MOST_PIXELS))
    release = version("fluodecon")
    paragraph, references = methods(run, release)
    return environment.get_template("page.html.jinja").render(
        title=title or ", ".join(inputs[:3]) + ", …" * (len(inputs) > 3) or "Deconvolution",
        run=run,
        release=release,
        gamma=gamma,
        psf_decades=_PSF_DECADES,
        residual_limit=_RESIDUAL_LIMIT,
        sections=[_section(volume, share, gamma) for volume in run.volumes],
        warnings=warnings(run),
        experiment=experiment(run.table),
        stage_notes=stage_notes(run),
        several=len({(volume.input, volume.scene) for volume in run.volumes}) > 1,
        methods=paragraph,
        references=references,
    )


def _flags_kept_whole(text: str) -> Markup:
    """Escaped text, in which no line ends in the middle of a flag such as --background."""
    return Markup(re.sub(r"(?<!\S)--[a-z][a-z-]{,20}", r"<code>\g<0></code>", str(escape(text))))


def _section(volume: VolumeRecord, share: float, gamma: float) -> dict[str, Any]:
    planes = _planes(volume.shape)
    residuals = np.concatenate([residual(volume, plane).ravel() for plane in planes])
    residuals = residuals[np.isfinite(residuals)]
    rms = float(np.sqrt(np.mean(residuals**2))) if residuals.size else None
    return {
        "volume": volume,
        "name": volume.optics.name or f"Channel {volume.channel}",
        "file": PurePath(volume.input).name,
        "views": [_views(volume, plane, share, gamma) for plane in planes],
        "psfs": _psfs(volume, planes),
        "residual_rms": rms,
        "weight": prior_weight(volume) or volume.chosen["solver"].get("weight"),
        "last_change": last_change(volume),
        "convergence": convergence(volume),
        "spots": len(volume.after.profiles),
        "widths": [_widths(volume, axis) for axis in (2, 1, 0) if volume.shape[axis] > 1],
        "optics": [
            (label, getattr(volume.optics, key), _SOURCES.get(volume.sources.get(key, "")))
            for key, label in _OPTICS.items()
            if getattr(volume.optics, key) not in (None, (None, None, None))
        ],
    }


def _planes(shape: tuple[int, ...]) -> list[str]:
    if shape[0] == 1:
        return ["xy"]
    return ["xy", "xz"] if shape[1] > 1 else ["xz"]


def _views(volume: VolumeRecord, plane: str, share: float, gamma: float) -> dict[str, Any]:
    """One plane's pictures: before and after, as a slice and as a projection, and the residual."""
    down, through = (1, 0) if plane == "xy" else (0, 1)
    rows, columns = getattr(volume.after, plane).shape
    crop = (
        _around(volume.point[down] - volume.corner[down], rows, share),
        _around(int(volume.after.xy.max(axis=0).argmax()), columns, share),
    )

    def pair(key: str) -> dict[str, str]:
        pictures = {}
        for when, views in (("before", volume.before), ("after", volume.after)):
            low, high = display_range(*(getattr(views, p + key) for p in ("xy", "xz")))
            pictures[when] = png(getattr(views, plane + key)[crop], low, high, gamma=gamma)
        return pictures

    misfit: Array = residual(volume, plane)[crop]
    spans = [
        f"{'zyx'[axis]} {volume.corner[axis] + part.start}–{volume.corner[axis] + part.stop - 1}"
        for axis, part in zip((down, 2), crop, strict=True)
    ]
    return {
        "label": plane.upper(),
        "frame": frame(misfit.shape, volume.optics.voxel_um[down], volume.optics.voxel_um[2]),
        "place": f"{'zy'[through]} = {volume.point[through]}",
        "extent": ", ".join(spans),
        "slice": pair(""),
        "projection": pair("_max") if volume.shape[through] > 1 else None,
        "residual": png(misfit, -_RESIDUAL_LIMIT, _RESIDUAL_LIMIT, SIGNED),
    }


def _around(centre: int, length: int, share: float) -> slice:
    size = math.ceil(length * share)
    start = min(max(centre - size // 2, 0), length - size)
    return slice(start, start + size)


def _psfs(volume: VolumeRecord, planes: list[str]) -> dict[str, list[dict[str, Any]]]:
    """The PSF's pictures by their caption. A nominal and a fitted PSF are cut to one size."""
    psfs = {"": volume.psf}
    if volume.nominal_psf:
        psfs = {"From the stated optics": volume.nominal_psf, "Fitted, and used": volume.psf}
    pictures: dict[str, list[dict[str, Any]]] = {caption: [] for caption in psfs}
    voxel = volume.optics.voxel_um
    for plane in planes:
        shape = np.min([getattr(views, plane).shape for views in psfs.values()], axis=0)
        box = frame(tuple(shape), voxel[1 if plane == "xy" else 0], voxel[2])
        for caption, views in psfs.items():
            values = getattr(views, plane)
            starts = np.array(values.shape) // 2 - shape // 2
            values = values[*map(slice, starts, starts + shape)] / (views.xy_max.max() or 1.0)
            picture = png(np.log10(np.maximum(values, 1e-30)), -_PSF_DECADES, 0, HEAT)
            pictures[caption].append({"label": plane.upper(), "frame": box, "picture": picture})
    return pictures


def _widths(volume: VolumeRecord, axis: int) -> dict[str, Any]:
    found, side = sharpness(volume, axis), volume.optics.voxel_um[axis]
    widths = (found.before_width, found.after_width, found.psf_width)
    steps = np.arange(len(found.before)) - len(found.before) // 2
    near = np.abs(steps) <= max(2 * (found.before_width or len(steps)), 5)
    near &= np.isfinite(found.after)
    lines = {"before": found.before[near], "after": found.after[near]}
    name, x = "ZYX"[axis], steps[near] * (side or 1.0)
    return {
        "axis": name,
        "texts": [
            "–" if w is None else f"{1000 * w * side:.0f} nm" if side else f"{w:.1f} px"
            for w in widths
        ],
        "chart": chart(f"Along {name}", "µm" if side else "px", x, lines, (-0.03, 1.05))
        if near.sum() > 2
        else None,
    }
