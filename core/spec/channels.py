"""Settles each channel: flags over the spec, over the file, over the saved microscope."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..errors import FluodeconError
from ..imaging.image import Image
from ..imaging.optics import TRANSMITTED, Channel, Optics
from ..plugin.kinds.problem import Problem, Solve, WeightRule
from ..plugin.kinds.psf import PsfModel
from ..plugin.registry import Registry
from .flags import detector_options
from .optics import OpticsOverrides
from .picking import by_channel, picked
from .schema import Spec

_OF_A_CHANNEL = ("modality", "na", "immersion_index", "emission_nm", "excitation_nm", "pinhole_au")
#: The field of `Optics` whose absence a key of the spec's optics mends, where their names differ.
_FIELDS = {"medium": "sample_index", "skew_axis": "skew_deg"}
#: What any computed PSF needs, asked for along with a missing modality.
_ALWAYS_NEEDED = ("voxel_um", "na", "immersion_index", "emission_nm")
#: An objective whose NA differs by more than this is another one.
_SAME_NA = 0.02


@dataclass(frozen=True)
class ChannelSetup:
    """How one channel is restored."""

    optics: Optics
    #: Where each known value of `optics` came from: "file", "microscope", "spec" or "flag".
    sources: Mapping[str, str]
    #: None for a channel that is not fluorescence, which is copied through.
    psf: PsfModel | None
    #: The spec, with this channel's own values in place of the lists.
    spec: Spec


class MissingOptics(FluodeconError):
    """No PSF can be made yet. `missing` lists, by key of the optics, the channels that lack it."""

    def __init__(self, message: str, missing: Mapping[str, list[int]] | None = None) -> None:
        super().__init__(message)
        self.missing = dict(missing or {})


def with_optics(image: Image, spec: Spec) -> Image:
    """`image` with the spec's optics laid over its own, and its gaps filled from the microscope."""
    image = _overlaid(image, spec.optics, spec)
    lit = [c for c, channel in enumerate(image.channels) if channel.modality != TRANSMITTED]
    gaps = {key for c in lit for key in _gaps(image, c)}
    gaps -= {key for key, value in spec.optics if value is not None and key.startswith("skew")}
    saved = spec.microscope
    if saved.na and any(c.na and abs(c.na - saved.na) > _SAME_NA for c in image.channels):
        gaps -= {"na", "immersion_index", "voxel_um"}  # These belong to the saved objective.
    fillers = {key: value for key, value in saved if key in gaps and value is not None}
    if not fillers:
        return image
    filled = _overlaid(image, OpticsOverrides(**fillers), spec)
    pairs = zip(filled.channels, image.channels, strict=True)
    z, y, x = (own or side for own, side in zip(image.voxel_um, filled.voxel_um, strict=True))
    channels = tuple(
        replace(new, **{k: v for k, v in vars(own).items() if v is not None}) for new, own in pairs
    )
    return replace(filled, channels=channels, voxel_um=(z, y, x))


def settle_channels(
    image: Image,
    spec: Spec,
    registry: Registry,
    *,
    flags: Collection[str] = (),
    stored: Image | None = None,
) -> dict[int, ChannelSetup]:
    """The setup of each chosen channel of an image that has been through `with_optics`.

    `flags` are the keys of `spec.optics` that flags gave, and `stored` is the image as it was
    read. One error lists all that is missing.
    """
    count, chosen = len(image.channels), chosen_channels(image, spec)
    own = {key: by_channel(key, values or None, count, chosen) for key, values in spec.per_channel}
    given = {
        key: by_channel(key, getattr(spec.optics, key), count, chosen) for key in _OF_A_CHANNEL
    }
    stored = stored if stored and len(stored.channels) == count else image
    setups, missing = {}, dict[str, list[int]]()
    adviser = spec.adviser or (registry if registry.entries("adviser") else Registry()).create(
        "adviser", "plain"
    )
    for c in chosen:
        optics, sources = image.optics(c), {}
        for key, value in spec.optics:
            if (
                getattr(optics, field := _FIELDS.get(key, key)) in (None, (None,) * 3)
                or key == "skew_axis"
            ):
                continue
            if c in given[key] if key in given else value is not None:
                sources[field] = "flag" if key in flags else "spec"
            else:
                saved = getattr(spec.microscope, key) is not None and key in _gaps(stored, c)
                sources[field] = "microscope" if saved else "file"
        mine = _channel_spec(spec, {key: values[c] for key, values in own.items() if c in values})
        psf = None
        if optics.modality != TRANSMITTED:
            psf = mine.psf or default_psf(optics.modality, registry)
            needs = psf.needs() if psf else ("modality", *_ALWAYS_NEEDED)
            for key in (key for key in needs if key in _gaps(image, c)):
                missing.setdefault(key, []).append(c)
            adviser.question(optics, sources, needs, image.shape[2:], registry)
        setups[c] = ChannelSetup(optics, sources, psf, mine)
    if missing:
        raise MissingOptics(adviser.ask(image, missing), missing)
    return setups


def chosen_channels(image: Image, spec: Spec) -> Sequence[int]:
    names = [channel.name for channel in image.channels]
    return picked("channel", spec.channel, len(names), names)


def default_psf(modality: str | None, registry: Registry) -> PsfModel | None:
    """The model for a modality, if that is known."""
    if modality is None:
        return None
    for entry in registry.entries("psf"):
        if issubclass(entry.plugin, PsfModel) and entry.plugin.default_for == modality:
            return registry.create("psf", entry.plugin.name)
    raise FluodeconError(
        f"No PSF model is the default for the modality '{modality}'. "
        "Name a model or a file with --psf, or another modality with --modality."
    )


def _overlaid(image: Image, given: OpticsOverrides, spec: Spec) -> Image:
    count, own = len(image.channels), image.channels
    try:
        chosen = chosen_channels(image, spec)
    except FluodeconError:  # A stage may yet make that channel.
        chosen = range(count)
    values = {key: by_channel(key, getattr(given, key), count, chosen) for key in _OF_A_CHANNEL}
    if len(given.modality or ()) == 1 and any(c.modality != TRANSMITTED for c in own):
        # One modality for all channels names the microscope; it makes no channel fluorescent.
        values["modality"] = {
            c: m for c, m in values["modality"].items() if own[c].modality != TRANSMITTED
        }
    channels: tuple[Channel, ...] = tuple(
        replace(channel, **{key: values[key][c] for key in values if c in values[key]})
        for c, channel in enumerate(own)
    )
    z, y, x = [image.voxel_um[0], *(given.voxel_um or image.voxel_um)][-3:]
    return replace(
        image,
        channels=channels,
        voxel_um=(z, y, x),
        sample_index=given.medium or image.sample_index,
        skew_deg=image.skew_deg if given.skew_deg is None else given.skew_deg or None,
        skew_axis=given.skew_axis or image.skew_axis,
    )


def _gaps(image: Image, c: int) -> set[str]:
    """The keys of the optics that the image leaves open for a channel."""
    optics, shape = image.optics(c), image.shape[2:]
    unknown = {key for key, value in vars(optics).items() if value is None}
    if any(not side and n > 1 for side, n in zip(optics.voxel_um, shape, strict=True)):
        unknown.add("voxel_um")
    return unknown | {key for key, field in _FIELDS.items() if field in unknown}


class _Scaled(WeightRule):
    """Another rule's weight, multiplied."""

    rule: WeightRule
    factor: float

    def choose(self, problem: Problem, solve: Solve) -> float:
        return self.factor * self.rule.choose(problem, solve)


def _channel_spec(spec: Spec, own: Mapping[str, Any]) -> Spec:
    if spec.per_channel.to_dict():
        keys = {key: value for key, value in own.items() if key in Spec.model_fields}
        likelihood = spec.likelihood.replace(**detector_options(own))
        spec = spec.replace(**keys, likelihood=likelihood, per_channel={}, chosen=())
    if spec.smooth == 1:
        return spec
    weight = spec.regularizer.weight
    if weight == 0:
        raise FluodeconError(
            f"--smooth scales the regularizer's weight, and solver '{spec.solver.name}' runs "
            "without one here. Leave --smooth out, or add --set regularizer=hessian."
        )
    scaled = (
        _Scaled(rule=weight, factor=spec.smooth)
        if isinstance(weight, WeightRule)
        else weight * spec.smooth
    )
    return spec.model_copy(update={"regularizer": spec.regularizer.replace(weight=scaled)})
