"""The findings that an output stores, and whether an image is the one that it was made from."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fluodecon import Array, ChannelFindings, FluodeconError, Image, Registry, Spec, read
from fluodecon.commands import picked
from fluodecon.running import (
    SATURATED,
    Scene,
    checksum_of,
    chosen_channels,
    collect_warnings,
    file_layer,
    is_image,
)

#: The keys of a spec that leave each restored volume as it is.
_INCIDENTAL = ("scene", "channel", "time", "writer", "report", "adviser", "chosen")
#: The side of the square that identifies an image.
_SIDE = 512
#: Restoring leaves an image's detail correlated by about 0.5 or more; another field's is near 0.
_ALIKE = 0.3


@dataclass(frozen=True)
class RecordedVolume:
    findings: ChannelFindings
    background: float
    #: Whether the findings were made on it, or it led its file's channel.
    leads: bool


@dataclass(frozen=True)
class Recorded:
    """What an earlier run of the very same scene and spec settled."""

    #: By time point and channel.
    volumes: Mapping[tuple[int, int], RecordedVolume] = field(default_factory=dict)
    chosen: Sequence[dict[str, Any]] = ()


def recorded_in(outputs: Sequence[Path], scene: Scene, registry: Registry) -> Recorded:
    for path in outputs:
        if path.suffix.lower() != ".toml" and is_image(path, registry):
            spec = Spec.load(file_layer(path, registry), registry=registry)
            if _method(spec) == _method(scene.spec) and _made_from(path, spec, scene, registry):
                return Recorded(_volumes(spec.chosen, scene, registry), spec.chosen)
    return Recorded()


def leading_entries(chosen: Sequence[dict[str, Any]]) -> dict[int, dict[str, Any]]:
    """By channel, the entry of a record that has its findings, which is the fullest."""
    restored = (entry for entry in reversed(chosen) if "likelihood" in entry)
    ranked = sorted(restored, key=lambda entry: ("calibration" in entry, "psf" in entry))
    return {entry["channel"]: entry for entry in ranked}


def findings_for(scene: Scene, chosen: Sequence[dict[str, Any]]) -> dict[int, ChannelFindings]:
    """The findings in another file's record, as they hold for this scene's channels."""
    return {
        c: ChannelFindings.from_record(entry, plan.spec, plan.optics, plan.registry)
        for c, entry in leading_entries(chosen).items()
        if (plan := scene.plans.get(c))
    }


def signature(image: Image) -> int:
    """A checksum of a few planes, which tells an image from any other however it is stored."""
    times, channels, planes = image.shape[:3]
    places = {(t, c) for t in (0, times - 1) for c in (0, channels - 1)}
    parts = [image.data[t, c, planes // 2, *_middle(image)] for t, c in sorted(places)]
    return checksum_of(np.append(np.array(parts, np.float64), image.shape))


def _volumes(
    chosen: Sequence[dict[str, Any]], scene: Scene, registry: Registry
) -> dict[tuple[int, int], RecordedVolume]:
    entries = {
        (entry["time"], entry["channel"]): entry
        for entry in chosen
        if "likelihood" in entry and entry["channel"] in scene.plans
    }
    # A record names a channel's PSF and screens only for some of its time points.
    fullest = {c: (entry["time"], c) for c, entry in leading_entries(chosen).items()}
    apart = scene.spec.share == "volume"

    @cache
    def findings(t: int, c: int) -> ChannelFindings:
        plan = scene.plans[c]
        # Its screens are not surveyed again, so their notes still hold.
        entry = {**entries[t, c], "own_notes": 0}
        return ChannelFindings.from_record(entry, plan.spec, plan.optics, registry)

    def volume(t: int, c: int) -> RecordedVolume:
        leads = apart or (t, c) == fullest[c]
        found = findings(t, c) if leads else replace(findings(*fullest[c]), pilot=None)
        return RecordedVolume(found, entries[t, c]["background"], leads)

    return {key: volume(*key) for key in entries}


def _method(spec: Spec) -> dict[str, Any]:
    return {key: value for key, value in spec.to_dict().items() if key not in _INCIDENTAL}


def _made_from(output: Path, spec: Spec, scene: Scene, registry: Registry) -> bool:
    first = next((entry for entry in spec.chosen if "likelihood" in entry), None)
    if first is None or any(entry.get("psf", {}).get("name") == "array" for entry in spec.chosen):
        return False
    if "input" in spec.chosen[0]:
        return bool(spec.chosen[0]["input"] == signature(scene.stored))
    # Releases up to 0.2 stored no signature, so the result itself is compared with the image.
    with suppress(FluodeconError), read(output, registry=registry) as result, collect_warnings():
        times = picked("time", spec.time, scene.source.shape[0])
        channels = chosen_channels(scene.source, spec)
        image = scene.source.select(times=times, channels=channels)
        for stage in spec.after:
            image = stage.apply(image)
        if image.shape == result.shape:
            place = times.index(first["time"]), channels.index(first["channel"])
            a, b = _detail(image, *place), _detail(result, *place)
            return bool(a @ b > _ALIKE * np.linalg.norm(a) * np.linalg.norm(b))
    return False


def _detail(volume: Image, t: int, c: int) -> Array:
    """The steps between pixels two apart, in a projection of the middle planes."""
    middle = volume.shape[2] // 2
    block = volume.data[t, c, max(middle - 16, 0) : middle + 16, *_middle(volume)]
    light: Any = np.sum(block, axis=0, dtype=np.float64, where=np.abs(block) < SATURATED)
    return np.append(light[2:] - light[:-2], light[:, 2:] - light[:, :-2])


def _middle(image: Image) -> list[slice]:
    return [slice(max(n - _SIDE, 0) // 2, (n + _SIDE) // 2) for n in image.shape[3:]]
