"""What a report is told about a run. Only its table grows with the number of images."""

import base64
import io
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

from .arrays import Array
from .optics import Optics

#: Channels of further scenes are only counted.
MAX_VOLUMES = 12
MAX_WARNINGS = 200


def _packed(array: Array) -> str:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return base64.b64encode(buffer.getvalue()).decode()


def _unpacked(value: Any) -> Array:
    """A float32 copy, which keeps no volume alive."""
    if isinstance(value, str):
        value = np.load(io.BytesIO(base64.b64decode(value)), allow_pickle=False)
    return np.array(value, np.float32)


Stored = Annotated[Any, PlainValidator(_unpacked), PlainSerializer(_packed, when_used="json")]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, ser_json_inf_nan="constants")


class Views(_Record):
    """One volume, seen in small. NaN marks what was not measured."""

    #: Slices through the record's `point`.
    xy: Stored
    xz: Stored
    #: Maximum projections.
    xy_max: Stored
    xz_max: Stored
    #: Lines through the brightest spots, centred on them: spot × axis (Z, Y, X) × position.
    profiles: Stored


class VolumeRecord(_Record):
    """One channel of one scene. `model_dump_json` and `model_validate_json` store and load it."""

    input: str
    scene: str
    channel: int
    time: int
    optics: Optics
    #: For each field of the optics that is known, where it came from.
    sources: dict[str, str]
    #: The whole volume's shape, and where in it the views start and their slices cross.
    shape: tuple[int, ...]
    corner: tuple[int, ...]
    point: tuple[int, ...]
    before: Views
    after: Views
    #: The result blurred again, with the background. `before` less this is the residual.
    model: Views
    psf: Views
    #: The PSF of the stated optics, if a fit has replaced it.
    nominal_psf: Views | None = None
    #: The PSF model's name and options; empty for an array.
    psf_model: dict[str, Any]
    history: list[dict[str, float]]
    #: The background, likelihood, regularizer, solver, iterations, reason, verdict and notes.
    chosen: dict[str, Any]


@dataclass
class RunRecord:
    """A run's spec as TOML, its warnings and failures, and its first volumes."""

    spec: str
    volumes: list[VolumeRecord] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: How many volumes and warnings there was no room for.
    more_volumes: int = 0
    more_warnings: int = 0
    #: What the stages found. Each note has a `topic`, a `text` and its `input`.
    notes: list[dict[str, Any]] = field(default_factory=list)
    #: A row for each volume of the run, as `--table` writes it, and which files can be compared.
    table: list[dict[str, Any]] = field(default_factory=list)
    groups: list[str] = field(default_factory=list)

    def has_room(self, input: str, scene: str) -> bool:
        """Whether `add` would keep a channel of this scene. Scenes are shown whole."""
        shown = {(volume.input, volume.scene) for volume in self.volumes}
        return len(self.volumes) < MAX_VOLUMES or (input, scene) in shown

    def add(self, volume: VolumeRecord) -> None:
        """Keep a channel's record, or count it."""
        if self.has_room(volume.input, volume.scene):
            self.volumes.append(volume)
        else:
            self.more_volumes += 1

    def warn(self, messages: Iterable[str]) -> None:
        """Keep each new message, or count it."""
        for message in messages:
            if message in self.warnings:
                continue
            if len(self.warnings) < MAX_WARNINGS:
                self.warnings.append(message)
            else:
                self.more_warnings += 1
