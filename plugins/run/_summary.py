"""The account of one output, in plain words."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from fluodecon.running import ChannelPlan, ChannelSetup, Scene

from ._budget import disk_bytes, peak_bytes
from ._memory import size_text
from ._restoration import FIGURES, Restoration
from ._suspects import described

_OPTICS = {
    "modality": "{}",
    "na": "NA {}",
    "immersion_index": "immersion index {}",
    "emission_nm": "emission {} nm",
    "excitation_nm": "excitation {} nm",
    "pinhole_au": "pinhole {} AU",
    "voxel_um": "voxel {} µm",
    "sample_index": "medium index {}",
    "skew_deg": "skew {} degrees",
}


def size(shape: Sequence[int]) -> str:
    """The result's shape in words, and as an array if it is more than one stack."""
    times, channels, planes, height, width = shape
    counts = {"planes": planes, "channels": channels, "time points": times}
    words = ", ".join(
        [f"{width}×{height} pixels", *(f"{n} {what}" for what, n in counts.items() if n > 1)]
    )
    return words if times == channels == 1 else f"{words}; TCZYX {_sides(shape)}"


def finished(done: Restoration, verbose: bool) -> Iterator[str]:
    """What was used and found for each channel. `verbose` adds the method's details."""
    for c in done.scene.setups:
        yield from _channel(done.scene, c, done.plans.get(c), verbose)
        leading = _leading(done, c)
        if chosen := [v for key, v in done.chosen.items() if key[1] == c and v["iterations"]]:
            yield from _choices(chosen, done.scene.setups[c].spec.smooth, verbose)
        for note in leading.get("notes", ()):
            if not any(note["text"] in message for message in done.warnings):
                yield _row(note["topic"], note["text"])
        yield from (_row("voxels", line) for line in described(done.suspects.get(c, {})))
        yield from _verdict(leading, chosen)
    said = [note for c in done.plans for note in _leading(done, c).get("notes", ())]
    yield from (f"  {note['topic']}: {note['text']}" for note in done.notes if note not in said)
    yield from (f"  Warning: {message}" for message in done.warnings)


def in_short(done: Restoration) -> str:
    """The first sentence of each volume's verdict, once, and the range of each figure."""
    chosen = list(done.chosen.values())
    levels = " ".join(dict.fromkeys(filter(None, map(_level, chosen))))
    words = dict(zip(FIGURES, ("XY {} nm", "Z {} nm", "noise share {}", "PSF {}"), strict=True))
    figures = ", ".join(words[key].format(text) for key, text in _figures(chosen).items())
    return f"{levels} ({figures})" if figures else levels


def _figures(chosen: Sequence[dict[str, Any]]) -> dict[str, str]:
    values = {key: [entry[key] for entry in chosen if key in entry] for key in FIGURES}
    return {key: _range(each) for key, each in values.items() if each}


def _level(entry: dict[str, Any]) -> str:
    return re.split(r"(?<=\.) ", entry.get("verdict", ""))[0]


def _verdict(leading: dict[str, Any], chosen: Sequence[dict[str, Any]]) -> Iterator[str]:
    """The leading volume's verdict, with the figures as ranges over the time points."""
    if figures := _figures(chosen):
        yield _row("measured", ", ".join(f"{key} {text}" for key, text in figures.items()))
    if "verdict" in leading:
        yield _row("verdict", leading["verdict"])
    for level, count in Counter(map(_level, chosen)).items():
        if level != _level(leading):
            yield _row("", f"At {count} of {len(chosen)} time points: {level} See --table.")


def planned(scene: Scene) -> Iterator[str]:
    """The account of an output that a dry run has planned."""
    for c in scene.setups:
        yield from _channel(scene, c, scene.plans.get(c), verbose=True)
        if plan := scene.plans.get(c):
            if len(plan.tiling) == 1:
                yield _row("tiles", "1, the whole volume")
            need = peak_bytes(plan.spec, plan.kernel.values, plan.tiling, plan.threads)
            yield _row("memory", f"at most {size_text(need)}")
    result, pieces = disk_bytes(scene)
    volumes = len(scene.times) * len(scene.plans)
    yield f"  Volumes: {volumes}; tiles: {scene.pieces}; output: {size_text(result)}."
    if pieces:
        yield f"  Finished pieces take {size_text(pieces)} more until it is written."
    yield from (f"  {note['topic']}: {note['text']}" for note in scene.notes)
    yield from (f"  Warning: {message}" for message in scene.warnings)


def _leading(done: Restoration, c: int) -> dict[str, Any]:
    """The record of the time point on which a channel was surveyed."""
    return done.chosen.get((done.leaders.get(c, -1), c), {})


def _channel(scene: Scene, c: int, plan: ChannelPlan | None, verbose: bool) -> Iterator[str]:
    setup = scene.setups[c]
    title = f"  Channel {c}" + (f" '{setup.optics.name}'" if setup.optics.name else "")
    if plan is None:
        yield f"{title} is not fluorescence, so it is copied through unchanged."
        return
    yield title
    yield from _optics(setup)
    file = getattr(plan.model, "file", None)
    origin = (
        f"from {file}" if file else "computed from the optics" if plan.model.needs() else "given"
    )
    details = f" ({plan.model.name}, {_sides(plan.kernel.values.shape)} voxels)" * verbose
    yield _row("PSF", origin + details)
    if len(plan.tiling) > 1:
        yield _row("tiles", _tiles(plan) if verbose else f"{len(plan.tiling)}, to fit in memory")


def _optics(setup: ChannelSetup) -> Iterator[str]:
    for source in ("file", "microscope", "spec", "flag"):
        values = [
            form.format(_number(getattr(setup.optics, key)))
            for key, form in _OPTICS.items()
            if setup.sources.get(key) == source
        ]
        if values:
            yield _row(
                "from saved" if source == "microscope" else f"from {source}", ", ".join(values)
            )


def _tiles(plan: ChannelPlan) -> str:
    tiling = plan.tiling
    extra = 1 - math.prod(tiling.shape) / (len(tiling) * math.prod(tiling.tile_shape))
    return (
        f"{len(tiling)} ({_sides(tiling.counts)}) of {_sides(tiling.tile_shape)} voxels, "
        f"{extra:.0%} of them overlap"
    )


def _choices(chosen: Sequence[dict[str, Any]], smooth: float, verbose: bool) -> Iterator[str]:
    """What was chosen for a channel, as ranges over its time points."""

    def each(*keys: str) -> list[Any]:
        values: list[Any] = list(chosen)
        for key in keys:
            values = [value[key] for value in values if key in value]
        return values

    gains = [1 / photons for photons in each("likelihood", "photons_per_unit")]
    detector = f"background {_range(each('background'))}, gain {_range(gains)}"
    errors = {key: max(each("errors", key), default=0) for key in ("background", "gain")}
    doubts = ", ".join(f"{key} ±{_number(float(f'{e:.2g}'))}" for key, e in errors.items() if e)
    doubts = doubts and f" ({doubts})"
    smoothing = f", with {smooth:g} times the usual smoothing" * (smooth != 1)
    if not verbose:
        yield _row("detector", detector + doubts)
        count = _range(each("iterations"))
        yield _row("restored", f"in {count} iteration{'s' * (count != '1')}{smoothing}")
        return
    offsets, noises = each("likelihood", "offset"), each("likelihood", "read_noise")
    detector += f", offset {_range(offsets)}, read noise {_range(noises)}"
    yield _row("detector", detector + doubts)
    yield _row(
        "method",
        f"solver {_range(each('solver', 'name'))}, "
        f"likelihood {_range(each('likelihood', 'name'))}, "
        f"margin {_range([_sides(margin) for margin in each('margin')])}",
    )
    weights = each("regularizer", "weight")
    weight = f", weight {_range(weights)}" if any(weights) else ""
    yield _row("smoothing", f"{_range(each('regularizer', 'name'))}{weight}{smoothing}")
    reasons = Counter(each("reason")).most_common(3)
    why = "; ".join(text + (f" ({n}×)" if len(reasons) > 1 else "") for text, n in reasons)
    yield _row("iterations", f"{_range(each('iterations'))}; stopped because {why}")


def _range(values: Sequence[Any]) -> str:
    if any(isinstance(value, str) for value in values):
        return " or ".join(dict.fromkeys(map(str, values)))
    return " to ".join(dict.fromkeys(map(_number, (min(values), max(values)))))


def _number(value: Any) -> str:
    if isinstance(value, tuple):
        return "×".join(map(_number, value))
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
    return "?" if value is None else str(value)


def _sides(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape))


def _row(label: str, text: str) -> str:
    return f"    {label:<11} {text}"
