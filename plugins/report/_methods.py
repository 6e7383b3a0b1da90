"""A paragraph for the methods section of a paper, which says only what the run's record shows."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
from operator import attrgetter
from pathlib import PureWindowsPath
from typing import Any

from fluodecon import RunRecord, VolumeRecord

from ._vocabulary import REFERENCES, SILENT_IF_IDLE, called
from ._wording import by_channel, channel_name, figure, listed, phrase

Volumes = Sequence[VolumeRecord]
Table = Mapping[str, Any]

_OPTICS = {
    "na": ("NA", ""),
    "immersion_index": ("immersion refractive index", ""),
    "sample_index": ("sample refractive index", ""),
    "excitation_nm": ("excitation", " nm"),
    "emission_nm": ("emission", " nm"),
    "pinhole_au": ("pinhole", " AU"),
}
_SPELLINGS = {"sted": "STED", "airyscan": "Airyscan"}
_WITHOUT_PINHOLE = ("widefield", "light-sheet", "two-photon")
#: A step that says more different things than this, as in a batch, is only named.
_MOST_SENTENCES = 4


def methods(run: RunRecord, version: str) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    volumes, spec = run.volumes, tomllib.loads(run.spec)
    sentences = [*_acquisition(volumes), f"Images were deconvolved with fluodecon {version}."]
    sentences += _steps(spec.get("before", ()), "Before", run.notes)
    if volumes:
        for part in (_psf, _detector, _solving, _stopping):
            sentences += part(volumes, spec)
    if spec.get("share") == "batch" and run.groups:
        sentences.append("Images with the same optics were all deconvolved with the same settings.")
    sentences += _steps(spec.get("after", ()), "After", run.notes)
    text = " ".join(sentences)
    return text, [full for short, full in REFERENCES.items() if short in text]


def prior_weight(volume: VolumeRecord) -> float | None:
    """The regularizer's weight, if the solver used the regularizer."""
    return (
        volume.chosen["regularizer"].get("weight") if _all_used("regularizer", [volume]) else None
    )


def _all_used(part: str, volumes: Volumes) -> bool:
    return not any(part in volume.chosen.get("ignored", ()) for volume in volumes)


def _acquisition(volumes: Volumes) -> Iterator[str]:
    modalities = [_SPELLINGS.get(m, m) for v in volumes if (m := v.optics.modality)]
    parts = []
    for key, (label, unit) in _OPTICS.items():
        if key == "pinhole_au" and set(modalities) <= set(_WITHOUT_PINHOLE):
            continue
        if values := figure(volumes, attrgetter(f"optics.{key}"), unit):
            parts.append(f"{label} {values}")
    for axes, count in (("x, y, z", 3), ("x, y", 2)):
        sizes = [sides for v in volumes if all(sides := v.optics.voxel_um[::-1][:count])]
        if sizes:
            voxels = listed(map(phrase, sizes), most=3)
            parts.append(f"{'voxel' if count == 3 else 'pixel'} size {voxels} µm in {axes}")
            break
    if modalities:
        details = f" ({'; '.join(parts)})" if parts else ""
        yield f"Images were acquired by {listed(modalities)} microscopy{details}."
    elif parts:
        yield f"Images were acquired with {'; '.join(parts)}."


def _steps(stages: Sequence[Table], when: str, notes: Sequence[Table]) -> Iterator[str]:
    """The stages by name, in their order, and then what each says that it did."""
    noted = {note["topic"] for note in notes}
    names = [s["name"] for s in stages if s["name"] in noted or s["name"] not in SILENT_IF_IDLE]
    said = [
        dict.fromkeys(n["methods"] for n in notes if n["topic"] == name and "methods" in n)
        for name in dict.fromkeys(names)
    ]
    said = [sentences if len(sentences) <= _MOST_SENTENCES else {} for sentences in said]
    # At the paragraph's end, the stages' own sentences need no introduction.
    if names and not (when == "After" and all(said)):
        steps = listed(called("stage", name) for name in names)
        yield f"{when} deconvolution, the images were passed through {steps}."
    for sentences in said:
        yield from sentences


def _psf(volumes: Volumes, spec: Table) -> Iterator[str]:
    origins: dict[str, list[str]] = {}
    for volume in volumes:
        origins.setdefault(_origin(volume.psf_model), []).append(channel_name(volume))
    ways = (
        origin + f" for {listed(names)}" * (len(origins) > 1) for origin, names in origins.items()
    )
    yield f"The point spread function (PSF) was {listed(ways)}."
    channels = by_channel(volumes)
    fitted = [name for name, group in channels.items() if any(v.nominal_psf for v in group)]
    findings = _findings(volumes)
    fits = {n["topic"] for v in volumes for n in v.chosen.get("notes", ()) if n.get("fitted")}
    if set(fitted) - {name for topic in fits for name in findings.get(topic, ())}:
        where = "" if len(fitted) == len(channels) else f" for {listed(fitted)}"
        if not all(volume.nominal_psf for name in fitted for volume in channels[name]):
            where += ", where the images allowed it"
        fit = spec.get("fit")
        how = f" by {called('fit', fit['name'])}" if isinstance(fit, Mapping) else ""
        yield f"Its parameters were fitted{how}{where}."
    yield from (_joined(said, len(channels)) for said in findings.values())


def _origin(model: Table) -> str:
    if model.get("name", "array") == "array":
        return "supplied as an array"
    if "file" in model:
        return f"derived from the file {PureWindowsPath(model['file']).name}"
    if "upright" in model:
        return f"{_origin(model['upright'])}, and sheared to match the stage scan"
    return f"computed from {_model(model)}"


def _model(model: Table) -> str:
    parts = [
        _model(part) for part in model.values() if isinstance(part, Mapping) and "name" in part
    ]
    return called("psf", model["name"]) + (f" based on {listed(parts)}" if parts else "")


def _findings(volumes: Volumes) -> dict[str, dict[str, str]]:
    """What the survey's plugins say of their work, by topic and channel, where all files agree."""
    findings: dict[str, dict[str, str]] = {}
    for name, group in by_channel(volumes).items():
        first, *others = (
            {n["topic"]: n["methods"] for n in volume.chosen.get("notes", ()) if "methods" in n}
            for volume in group
        )
        for topic, sentence in first.items():
            if all(other.get(topic) == sentence for other in others):
                findings.setdefault(topic, {})[name] = sentence
    return findings


def _joined(sentences: Mapping[str, str], channels: int) -> str:
    """The channels' sentences as one, in which their common opening stands once."""
    if len(sentences) == channels and len(set(sentences.values())) == 1:
        return next(iter(sentences.values()))
    words = {name: text.rstrip(".").split() for name, text in sentences.items()}
    columns = zip(*words.values(), strict=False)
    opening = [column[0] for column in takewhile(lambda column: len(set(column)) == 1, columns)]
    if all(own == opening for own in words.values()):
        return " ".join([*opening, f"for {listed(words)}."])
    if verbs := [n for n, word in enumerate(opening) if word in ("had", "gave")]:
        opening = opening[: verbs[-1] + 1]  # Each channel's findings stay whole.
    endings = (" ".join([*own[len(opening) :], "for", name]) for name, own in words.items())
    return " ".join([*opening, "; ".join(endings)]) + "."


def _detector(volumes: Volumes, spec: Table) -> Iterator[str]:
    stated = {
        "the detector's gain": spec.get("likelihood", {}).get("photons_per_unit"),
        "the background": spec.get("background"),
    }
    for key, name in zip(("gain", "background"), list(stated), strict=True):
        if spec.get("per_channel", {}).get(key):
            del stated[name]
    if found := [name for name, value in stated.items() if value in (None, "auto")]:
        verb = "were" if len(found) > 1 else "was"
        yield f"{listed(found).capitalize()} {verb} estimated from the images."
    levels = figure(volumes, lambda v: v.chosen["background"], digits=3)
    if _all_used("background", volumes):
        yield f"The background (grey level {levels}) was included in the image model and removed."
    flaws = (kind for v in volumes for kind in v.chosen.get("suspect_voxels", ()))
    if _all_used("mask", volumes) and any(kind != "negative" for kind in flaws):
        yield "Clipped, faulty or unrecorded voxels were not treated as measurements."


def _solving(volumes: Volumes, spec: Table) -> Iterator[str]:
    def parts(kind: str, among: Volumes = volumes) -> str:
        return listed(called(kind, volume.chosen[kind]["name"]) for volume in among)

    noise = f", assuming {parts('likelihood')}" * _all_used("likelihood", volumes)
    yield f"Deconvolution used {parts('solver')}{noise}."
    if smoothed := list(filter(prior_weight, volumes)):
        weights = figure(smoothed, prior_weight, digits=3)
        penalty = parts("regularizer", smoothed)
        factor = spec.get("smooth", 1)
        scaled = f" (including a smoothing factor of {factor:g})" * (factor != 1)
        yield f"The result was smoothed by {penalty}, with a weight of {weights}{scaled}."
    elif weights := figure(volumes, lambda v: v.chosen["solver"].get("weight"), digits=3):
        yield f"The regularization parameter was {weights}."
    elif _all_used("regularizer", volumes):
        yield "No smoothing was applied."
    if not any(any(volume.chosen.get("margin", [1])) for volume in volumes):
        yield "The image's edges were treated as periodic."
    if any("tiles" in volume.chosen for volume in volumes):
        yield "Large stacks were processed in overlapping tiles."


def _stopping(volumes: Volumes, spec: Table) -> Iterator[str]:
    if all(volume.chosen.get("direct") for volume in volumes):
        return
    counts = figure(volumes, lambda v: v.chosen["iterations"])
    rules = [stop["name"] for stop in spec.get("stop", ())]
    if spec.get("iterations") or spec.get("per_channel", {}).get("iterations") or not rules:
        how = "set to"
    elif any(volume.chosen.get("reached_limit") for volume in volumes):
        how = f"chosen automatically, up to a limit of {spec.get('max_iterations')}, and was"
    elif not _all_used("mask", volumes):  # A stop cannot hide voxels from such a solver.
        how = "chosen automatically, and was"
    else:
        how = f"chosen by {listed(called('stop', rule) for rule in rules)}, and was"
    yield f"The number of iterations was {how} {counts}."
    if any(type(steps := v.chosen["solver"].get("coarse")) is int and steps for v in volumes):
        yield "These iterations started from a solution on a coarser grid."
