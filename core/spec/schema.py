"""The pipeline spec: which plugin fills each place, and with what options."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal, Self

import tomli_w
from pydantic import (
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    field_validator,
)

from ..errors import FluodeconError
from ..plugin.kinds.blur import Blur, Boundary
from ..plugin.kinds.files import Reader, Report, Writer
from ..plugin.kinds.likelihood import Likelihood
from ..plugin.kinds.problem import Regularizer
from ..plugin.kinds.psf import PsfModel
from ..plugin.kinds.services import Adviser
from ..plugin.kinds.solving import Judge, Solver, Stop
from ..plugin.kinds.stage import Stage
from ..plugin.kinds.survey import Calibration, PsfFit, Sampler, Screen
from ..plugin.options import Options, Plugin, as_released, option
from ..plugin.parsing import OptionError, defaults_of_version, option_key, resolve
from ..plugin.registry import Registry
from .layers import assigned, layered
from .optics import OpticsOverrides as OpticsOverrides
from .picking import tidy_choice
from .text import read_layer

SPEC_VERSION = 3
#: The prior of a spec that gives a weight and, even through its solver, no prior to weigh.
_WEIGHED_PRIOR = "hessian"
_Choice = NonNegativeInt | tuple[NonNegativeInt | str, ...] | None


class PerChannel(Options):
    """Keys of the spec with one value for each channel. `auto` leaves a channel to the spec."""

    background: tuple[float | Literal["auto"], ...] = option((), "Each channel's background.")
    psf: tuple[PsfModel | Literal["auto"], ...] = option((), "Each channel's PSF.")
    smooth: tuple[PositiveFloat | Literal["auto"], ...] = option((), "Each channel's smoothing.")
    iterations: tuple[PositiveInt | Literal["auto"], ...] = option((), "Each channel's count.")
    gain: tuple[PositiveFloat | Literal["auto"], ...] = option((), "Each channel's gain.")
    offset: tuple[float | Literal["auto"], ...] = option((), "Each channel's offset.")
    read_noise: tuple[NonNegativeFloat | Literal["auto"], ...] = option(
        (), "Each one's read noise."
    )

    def to_dict(self) -> dict[str, Any]:
        return {key: values for key, values in super().to_dict().items() if values}


class Spec(Options):
    """A whole pipeline. Build one from names, tables or plugin objects, or `load` it."""

    version: int = option(
        SPEC_VERSION,
        "The spec's format. In an earlier one, keys that are left out act as they did then.",
    )
    reader: Reader | None = option(None, "By default, chosen by the input's content.")
    axes: str | None = option(None, "The input's axes, such as ZYX, where the file is silent.")
    scene: _Choice = option(None, "The scenes to restore, counted from 0, as in 2, 0,2 or 0-3.")
    channel: _Choice = option(None, "The channels to restore, counted from 0, or their names.")
    time: _Choice = option(None, "The time points to restore, counted from 0.")
    optics: OpticsOverrides = option({}, "Optics that replace the file's.")
    microscope: OpticsOverrides = option({}, "Optics that fill in what the file lacks.", added={})
    per_channel: PerChannel = option({}, "Holds the lists with a value for each channel.", added={})
    before: tuple[Stage, ...] = option((), "Stages before the solver, in order.")
    psf: PsfModel | None = option(None, "By default, chosen by each channel's modality.")
    fit: PsfFit | None = option("from-image", "Fits the default PSF to the image.", added=None)
    screen: tuple[Screen, ...] = option(
        ("unrecorded", "saturation", "outliers", "clipping", "faults"),
        "Find the voxels that are not measurements.",
        added="saturation",
        formerly_3=("unrecorded", "saturation", "outliers", "clipping"),
    )
    sampler: Sampler = option("busiest", "Picks the parts that are surveyed.", added="busiest")
    share: Literal["volume", "channel", "batch"] = option(
        "batch",
        "What gets one PSF, gain, smoothing and stop, so that its intensities can be compared.",
        added="volume",
        formerly_3="channel",
    )
    scale: Literal["optics", "psf"] = option(
        "optics",
        "What sets the unit of intensity. With `psf`, the PSF sums to 1 however deep it is.",
        added_3="psf",
    )
    background: float | Literal["auto"] = option("auto", "The grey level where there is no sample.")
    calibration: Calibration = option("photon-transfer", "Estimates what is left on `auto`.")
    boundary: Boundary = option("open", "What lies beyond the image's edges.")
    blur: Blur = option("fftw", "The blur operator K.")
    likelihood: Likelihood = option("poisson", "The noise model.")
    regularizer: Regularizer = option("none", "The prior, which smooths the result.")
    smooth: PositiveFloat = option(
        1.0, "Multiplies the regularizer's weight: above 1 is smoother.", added=1.0
    )
    solver: Solver = option("nesterov", "The algorithm.")
    stop: tuple[Stop, ...] = option("holdout", "The first of these to fire ends the run.")
    iterations: PositiveInt | None = option(None, "Run exactly this many, with no stop.")
    max_iterations: PositiveInt = option(500, "End here if no stop has fired.")
    judge: Judge | None = option(
        "trust", "Gives each volume its verdict.", added=None, formerly_3="residual"
    )
    after: tuple[Stage, ...] = option((), "Stages after the solver, in order.")
    writer: Writer | None = option(None, "By default, chosen by the output's name.")
    report: Report | None = option(None, "What --report writes; by default `html`.")
    adviser: Adviser | None = option(None, "Questions the optics; by default `plain`.")
    chosen: tuple[dict[str, Any], ...] = option(
        (), "The findings for each volume. They serve again only if an output repeats its own run."
    )

    @field_validator("scene", "channel", "time", mode="before")
    @classmethod
    def _choice(cls, typed: Any, info: ValidationInfo) -> Any:
        return tidy_choice(info.field_name or "", typed)

    def __init__(self, /, *, registry: Registry | None = None, **options: Any) -> None:
        options = layered(options)
        try:
            with defaults_of_version(_version_of(options.get("version", SPEC_VERSION))):
                super().__init__(**_resolved(options, cache(lambda: registry or Registry())))
        except OptionError as error:
            raise _with_advice(error) from None
        for part in _parts(self):
            part.check(self)

    @classmethod
    def load(
        cls,
        source: "str | os.PathLike[str] | Mapping[str, Any] | Spec | None" = None,
        *overrides: Mapping[str, Any],
        assignments: Iterable[str] = (),
        registry: Registry | None = None,
    ) -> "Spec":
        """A spec from a TOML file, a table or another spec, under tables and `KEY=VALUE` texts."""
        if isinstance(source, Spec):
            source = dict(source)
        elif isinstance(source, str | os.PathLike):
            source = read_layer(Path(source))
        options = assigned(layered(source or {}, *overrides), assignments)
        if "registry" in options:
            raise FluodeconError("registry: the spec has no such key.")
        return cls(registry=registry, **options)

    def replace(self, **changes: Any) -> Self:
        lists = {key: values for key, values in self.per_channel if key not in changes}
        return super().replace(**{"per_channel": lists, **changes})

    def to_dict(self) -> dict[str, Any]:
        fields = type(self).model_fields
        table = super().to_dict()
        table = as_released(self, table) if self.version < 3 else table
        return {k: v for k, v in table.items() if v not in ([], {}) or fields[k].default}

    def to_toml(self) -> str:
        """The spec as TOML, with every default spelt out."""
        return tomli_w.dumps(self.to_dict())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the spec as a TOML file."""
        Path(path).write_text(self.to_toml(), encoding="utf-8")


class _SolverChoice(Options):
    """The solver alone, which is settled first because it brings defaults for the rest."""

    solver: Solver = Spec.model_fields["solver"].default


class _Quick(Options):
    """A switch that sets other keys, and so is not stored itself."""

    quick: bool = False


def _parts(table: Options) -> Iterator[Plugin]:
    for _, value in table:
        for item in value if isinstance(value, tuple) else (value,):
            if isinstance(item, Plugin):
                yield item
                yield from _parts(item)


def _resolved(options: dict[str, Any], registry: Callable[[], Registry]) -> dict[str, Any]:
    solver = resolve(_SolverChoice, {k: v for k, v in options.items() if k == "solver"}, registry)
    options = layered(solver["solver"].companions, options, solver)
    if _Quick(quick=options.pop("quick", None) or False).quick:
        count, lists = options.get("iterations"), options.get("per_channel", {})
        options = layered(options, solver["solver"].quick) | {"per_channel": lists}
        options |= {} if count in (None, "auto") else {"iterations": count}
    own, common = options.get("per_channel"), options.get("psf")
    if isinstance(own, dict) and isinstance(psfs := own.get("psf"), list | tuple):
        if isinstance(common, dict) and "name" not in common:  # Options for them all.
            psfs = [p if p == "auto" else layered({"psf": p}, {"psf": common})["psf"] for p in psfs]
            del options["psf"]
        options["per_channel"] = {**own, "psf": psfs}
    prior = options.get("regularizer")
    if isinstance(prior, Mapping) and prior.get("weight") not in (None, 0, "0"):
        options["regularizer"] = {"name": _WEIGHED_PRIOR, **prior}
    return resolve(Spec, options, registry)


def _with_advice(error: OptionError) -> OptionError:
    """In TOML, a key of the spec that is written below a [table] lands in that table."""
    parent, _, key = error.key.rpartition(".")
    if not (parent and option_key(key) in Spec.model_fields and "no such key" in error.cause):
        return error
    advice = f"The spec's own '{option_key(key)}' goes above the first [table] of a file."
    return OptionError(error.key, f"{error.cause} {advice}")


def _version_of(typed: Any) -> int:
    if str(typed).strip() not in map(str, range(1, SPEC_VERSION + 1)):
        raise FluodeconError(
            f"The spec has format version {typed!r}; this release reads versions 1 to "
            f"{SPEC_VERSION}. Upgrade fluodecon."
        )
    return int(typed)
