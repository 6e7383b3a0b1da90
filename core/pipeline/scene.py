"""Plans the restoration of one image, with no pixel read."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..errors import FluodeconError, collect_warnings, warn
from ..imaging.arrays import Array, Shape, shape_of
from ..imaging.image import Image
from ..imaging.optics import Optics
from ..journal import Note, collect_notes, note
from ..plugin.kinds.blur import Blur
from ..plugin.kinds.psf import Kernel, PsfModel
from ..plugin.kinds.survey import Screen
from ..plugin.registry import Registry
from ..solving.kernel import deep_enough, kernel_from_model
from ..spec.channels import ChannelSetup, chosen_channels, settle_channels, with_optics
from ..spec.picking import picked
from ..spec.schema import Spec
from .channel import ChannelPlan, Machine

MAX_CHANNELS, MAX_VOLUMES = 1024, 5_000_000
_KERNELS_KEPT = 8


@dataclass(frozen=True)
class Scene:
    """An image, and what is to be done with each of its chosen volumes."""

    #: The input, after the spec's optics and the stages before the solver.
    source: Image
    #: The input as it was read.
    stored: Image
    spec: Spec
    times: Sequence[int]
    setups: Mapping[int, ChannelSetup]
    #: By channel. A channel that is copied through has none.
    plans: Mapping[int, ChannelPlan]
    warnings: tuple[str, ...]
    notes: tuple[Note, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The TCZYX shape of the result, before the stages after the solver."""
        return len(self.times), len(self.setups), *self.source.shape[2:]

    @property
    def pieces(self) -> int:
        """How many times the solver runs."""
        return len(self.times) * sum(len(plan.tiling) for plan in self.plans.values())

    def series(self) -> list[tuple[int, Sequence[int]]]:
        """Each channel, with the time points that share one survey."""
        if self.spec.share == "volume":
            return [(c, (t,)) for t in self.times for c in self.plans]
        return [(c, self.times) for c in self.plans]

    def chosen_part(self) -> Image:
        every = len(self.times) == self.source.shape[0]
        part = self.source.select(times=None if every else self.times, channels=list(self.setups))
        return replace(part, saturated=None)

    def overruled(self, c: int) -> dict[str, Any]:
        """What the file states of a channel's optics, where a flag or the spec took its place."""
        stated = vars(self.stored.optics(c)) if c < len(self.stored.channels) else {}
        told = (key for key, source in self.setups[c].sources.items() if source in ("flag", "spec"))
        return {key: stated[key] for key in told if stated.get(key) not in (None, (None,) * 3)}


@dataclass
class Planner:
    """Plans scenes, and reuses their PSFs."""

    registry: Registry
    #: The keys of `spec.optics` that flags gave.
    flags: Collection[str] = ()
    #: Takes the place of `spec.psf`, without becoming part of the spec.
    psf: PsfModel | None = None
    _kernel: Callable[..., tuple[Kernel, list[str], list[Note]]] = field(init=False)

    def __post_init__(self) -> None:
        self._kernel = lru_cache(_KERNELS_KEPT)(_kernel)

    def plan(self, image: Image, spec: Spec, machine: Machine) -> Scene:
        with collect_warnings() as warnings, collect_notes() as notes:
            source = replace(with_optics(image, spec), saturated=partial(_saturated, spec.screen))
            for stage in spec.before:
                stage.check_input(source)
                source = stage.apply(source)
            for message in source.notes:
                warn(message)
            times = picked("time", spec.time, source.shape[0])
            _check_counts(len(times), len(chosen_channels(source, spec)))
            wanted = (
                Spec.load(spec, {"psf": self.psf}, registry=self.registry) if self.psf else spec
            )
            setups = settle_channels(source, wanted, self.registry, flags=self.flags, stored=image)
            shape = shape_of(source)
            plans = {c: self._channel(s, shape, machine) for c, s in setups.items() if s.psf}
        plans = {c: replace(plan, doubts=tuple(warnings)) for c, plan in plans.items()}
        scene = Scene(source, image, spec, times, setups, plans, tuple(warnings), tuple(notes))
        for stage in spec.after:
            stage.check_input(scene.chosen_part())
        return scene

    def _channel(self, setup: ChannelSetup, shape: Shape, machine: Machine) -> ChannelPlan:
        assert setup.psf
        spec, model, optics = setup.spec, setup.psf, setup.optics
        for stage in (*spec.before, *spec.after):
            model = stage.psf_for(model, optics)
        sized_for = deep_enough(shape, optics) if spec.scale == "optics" else None
        kernel, warnings, notes = self._kernel(_Same(model, spec.blur), optics, shape, sized_for)
        for message in warnings:
            warn(message)
        for remark in notes:
            note(remark["topic"], remark["text"])
        return ChannelPlan(
            spec=spec.model_copy(update={"psf": model, "chosen": ()}),
            optics=optics,
            kernel=kernel,
            tiling=machine.tiling(spec, kernel.values, shape),
            fits=bool(spec.fit and spec.fit.applies(model, optics, spec.psf is not None)),
            named=spec.psf is not None,
            registry=self.registry,
            machine=machine,
            threads=machine.threads,
            sized_for=sized_for,
        )


def _saturated(screens: Sequence[Screen], block: Array) -> Array:
    found = (screen.find(block, (0, 0, 0)).values() for screen in screens if screen.saturation)
    return np.any([mask for masks in found for mask in masks], axis=0)


def _check_counts(times: int, channels: int) -> None:
    if channels > MAX_CHANNELS or times * channels > MAX_VOLUMES:
        raise FluodeconError(
            f"{channels:,} channels and {times:,} time points are over the limits of "
            f"{MAX_CHANNELS:,} channels and {MAX_VOLUMES:,} volumes. Check the axes with "
            "`fluodecon info`, or restore a part with --channel and --time."
        )


@dataclass(frozen=True)
class _Same:
    """Plugins as the key of a cache, even if one of their options cannot be hashed."""

    model: PsfModel
    blur: Blur

    def __hash__(self) -> int:
        return hash(self.model.name)


def _kernel(
    key: _Same, optics: Optics, shape: Shape, sized_for: Shape | None
) -> tuple[Kernel, list[str], list[Note]]:
    with collect_warnings() as warnings, collect_notes() as notes:
        return kernel_from_model(key.model, optics, shape, key.blur, sized_for), warnings, notes
