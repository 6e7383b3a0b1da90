"""What a survey learns from the pixels. The spec is what was asked; together they fix a result."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

from ..imaging.arrays import Shape
from ..imaging.optics import Optics
from ..journal import Note
from ..plugin.kinds.likelihood import Likelihood
from ..plugin.kinds.problem import Regularizer
from ..plugin.kinds.psf import PsfModel
from ..plugin.kinds.solving import Solver
from ..plugin.kinds.survey import Calibration, Screen
from ..plugin.options import plain
from ..plugin.registry import Registry
from .schema import Spec

Source = Literal["stated", "measured", "assumed"]
#: The keys of the spec for which findings hold a settled value.
SETTLED = (
    *("screen", "calibration", "likelihood", "background"),
    *("psf", "regularizer", "solver", "iterations"),
)
#: Stands for the `pilot` of a record from before pilots were named: its volume's leading piece.
LEADING_PIECE = -1


@dataclass(frozen=True, kw_only=True)
class Sources:
    """Whether each finding was stated by the user, measured in the pixels, or assumed."""

    screen: Source = "measured"
    gain: Source = "measured"
    offset: Source = "measured"
    read_noise: Source = "measured"
    background: Source = "measured"
    psf: Source = "measured"
    smoothing: Source = "measured"
    stop: Source = "measured"


@dataclass(frozen=True, kw_only=True)
class ChannelFindings:
    """All that solving a channel needs besides its spec. The plugins have no option left open."""

    #: The optics under which the findings hold.
    optics: Optics
    #: The voxels that count are those that these leave. None until a file has been checked.
    screen: tuple[Screen, ...] | None
    #: The detector: `photons_per_unit`, `offset` and `read_noise`.
    likelihood: Likelihood
    #: A grey level, with the offset.
    background: float
    #: Follows the background to other time points and files.
    calibration: Calibration
    psf: PsfModel
    #: The smoothing is its `weight`.
    regularizer: Regularizer
    solver: Solver
    #: The stop, and why the pilot run ended there.
    iterations: int
    reason: str
    sources: Sources = Sources()
    #: The standard errors of "gain" and "background", as far as the calibration states them.
    errors: tuple[tuple[str, float], ...] = ()
    #: The shape of stack for which the PSF is sized. Without it, each has a PSF of its own size.
    sized_for: Shape | None = None
    #: The checksum of the piece on which the stop was found. It is always solved as it was then,
    #: without the voxels that the stop held out.
    pilot: int | None = None
    #: What the survey doubted and what it remarked.
    warnings: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()

    @classmethod
    def settled_in(cls, spec: Spec, **rest: Any) -> "ChannelFindings":
        """The findings in a spec that leaves nothing to choose."""
        return cls(**{key: getattr(spec, key) for key in SETTLED} | rest)

    @classmethod
    def from_record(
        cls, record: Mapping[str, Any], spec: Spec, optics: Optics, registry: Registry
    ) -> "ChannelFindings":
        """The findings in an entry of `chosen`, as any release wrote it."""
        led = spec.iterations is None and (spec.version == 1 or "calibration" in record)
        settled = recalled(spec, record, registry)
        return cls.settled_in(
            settled,
            optics=optics,
            screen=settled.screen if "screen" in record else None,
            background=record.get("shared_background", record["background"]),
            reason=record["reason"],
            sources=Sources(**record.get("sources", stated_in(spec))),
            errors=tuple(record.get("errors", {}).items()),
            sized_for=tuple(record.get("sized_for", ())) or None,
            pilot=record.get("pilot", LEADING_PIECE if led and "sources" not in record else None),
            warnings=tuple(record.get("doubts", ())),
            notes=tuple(record.get("notes", ())[record.get("own_notes", 0) :]),
        )

    def applied_to(self, spec: Spec) -> Spec:
        """`spec` with nothing left to choose."""
        settled = {key: value for key in SETTLED if (value := getattr(self, key)) is not None}
        return spec.model_copy(update=settled)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as an output's record holds it."""
        table = {
            key: plain(getattr(self, key)) for key in (*SETTLED, "reason", "pilot", "sized_for")
        }
        table |= {"sources": dict(vars(self.sources)), "doubts": [*self.warnings] or None}
        table["errors"] = dict(self.errors) or None
        return {key: value for key, value in table.items() if value is not None}


@dataclass(frozen=True)
class Findings(Mapping[int, ChannelFindings]):
    """By channel, what a survey learnt under `spec`. It can be compared, pickled and used again."""

    spec: Spec
    channels: tuple[tuple[int, ChannelFindings], ...]

    @classmethod
    def of(cls, spec: Spec, channels: Mapping[int, ChannelFindings]) -> "Findings":
        return cls(spec.model_copy(update={"chosen": ()}), tuple(sorted(channels.items())))

    def __getitem__(self, channel: int) -> ChannelFindings:
        return dict(self.channels)[channel]

    def __iter__(self) -> Iterator[int]:
        return iter(dict(self.channels))

    def __len__(self) -> int:
        return len(self.channels)


def recalled(spec: Spec, record: Mapping[str, Any], registry: Registry) -> Spec:
    """`spec` with the values that a record has settled."""
    own = spec.to_dict()
    news = {key: record[key] for key in SETTLED if key in record and record[key] != own.get(key)}
    return Spec.load(spec, {**news, "chosen": ()}, registry=registry)


def stated_in(spec: Spec) -> dict[str, Source]:
    """The sources of those findings that a spec states."""
    detector = spec.likelihood
    stated = {
        "screen": not spec.screen,
        "gain": detector.photons_per_unit != "auto",
        "offset": detector.offset != "auto",
        "read_noise": detector.read_noise != "auto",
        "background": spec.background != "auto",
        "smoothing": isinstance(spec.regularizer.weight, int | float),
        "stop": spec.iterations is not None,
    }
    return {field.name: "stated" for field in fields(Sources) if stated.get(field.name)}
