"""Learns a channel's findings from a bounded sample of its pixels."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ..errors import collect_warnings
from ..imaging.arrays import Array, shape_of
from ..journal import working
from ..plugin.kinds.problem import Problem
from ..plugin.kinds.psf import Kernel
from ..plugin.kinds.survey import Estimate, Sample, Screen
from ..solving.loop import solve
from ..solving.photons import counts_of, with_counts
from ..solving.restore import Pose
from ..spec.findings import ChannelFindings, stated_in
from ..spec.schema import Spec
from .volume import Overview, Volume, Voxels

#: A large volume is surveyed on about this many voxels.
_SAMPLE_VOXELS = 2_000_000


def with_surveyed_screens(voxels: Voxels) -> Voxels:
    """Each screen is surveyed on what those before it leave."""
    working("checking the pixels")
    screens: tuple[Screen, ...] = ()
    for screen in voxels.screens:
        screens += (screen.surveyed(_sample(voxels.under(screens, raw=not screen.staged))),)
    return voxels.under(screens)


def calibrated(overview: Overview, others: Sequence[Volume]) -> tuple[Spec, dict[str, Any]]:
    """The spec with its detector, its shared background and its PSF settled.

    With it come their `sources` and `errors`, and the volume's own `background`.
    """
    voxels, plan = overview.voxels, overview.voxels.plan
    spec, sources = plan.spec.model_copy(update={"screen": voxels.screens}), stated_in(plan.spec)
    counts, errors = (stated := counts_of(spec)), {}
    if None in vars(stated).values():
        working("measuring the noise and the background")
        volumes = chain([_same_parts(voxels)], filter(None, map(surveyed_parts, others)))
        psf, bright = plan.kernel.values, _brightest(overview)
        calibration, estimate = spec.calibration.pooled(volumes, bright, psf, stated)
        if isinstance(estimate, Estimate):
            sources |= {key: "assumed" for key in estimate.assumed if key not in sources}
            errors = dict(estimate.errors)
        spec = with_counts(spec, estimate).model_copy(update={"calibration": calibration})
        counts = counts_of(spec)
    own = counts.background
    if others and stated.background is None:
        own = spec.calibration.background_of(_same_parts(voxels), counts)
    if plan.fits and spec.fit:
        working("finding the PSF")
        fitted = spec.fit.fit(plan.model, _sample(voxels), counts, stated)
        spec = spec.model_copy(update={"psf": fitted.model})
        if fitted.background is not None and stated.background is None:
            spec = spec.model_copy(update={"background": (own := float(fitted.background))})
    if spec.psf == plan.model:
        sources["psf"] = "stated" if plan.named else "assumed"
    return spec, {"sources": sources, "errors": errors, "background": own}


def tuned(
    pose: Pose, data: Array, mask: Array, kernel: Kernel, spec: Spec
) -> tuple[Spec, Problem | None]:
    """The spec with its smoothing and its plugins' own options settled on a trial box."""
    working("choosing the smoothing")
    spec = spec.model_copy(update={"likelihood": spec.likelihood.fitted(data)})
    box = spec.sampler.trial(data, shape_of(kernel.values))
    part = replace(kernel, first_plane=kernel.first_plane + box[0].start)
    trial = pose(data[box], mask[box], part, spec)
    regularizer = spec.regularizer.tuned(trial, partial(solve, spec.solver))
    trial = trial.with_regularizer(regularizer)
    solver = spec.solver.tuned(trial, partial(solve, spec.solver))
    spec = spec.model_copy(update={"regularizer": regularizer, "solver": solver})
    return spec, trial if trial.data.shape == data.shape else None


def own_background(volume: Volume, voxels: Voxels, found: ChannelFindings) -> float:
    """The background of a volume that shares another's findings."""
    if volume.background is not None:
        return volume.background
    if found.sources.background == "stated":
        return found.background
    counts = counts_of(found.applied_to(volume.plan.spec))
    return float(found.calibration.background_of(_same_parts(voxels), counts))


def _sample(voxels: Voxels) -> Sample:
    plan, shape = voxels.plan, voxels.tiling.shape
    return Sample(
        shape=shape,
        optics=plan.optics,
        psf=plan.kernel.values,
        read=voxels.floats,
        spread=partial(plan.spec.sampler.spread, shape),
        threads=plan.threads,
        memory=plan.machine.memory,
        registry=plan.registry,
    )


def _same_parts(voxels: Voxels) -> list[Array]:
    """Boxes that follow from the shape alone, so that volumes compare however they are tiled."""
    plan, shape = voxels.plan, voxels.tiling.shape
    z, y, x = (slice(0, n) for n in shape)
    small = math.prod(shape) <= 2 * _SAMPLE_VOXELS
    boxes = [(z, y, x)] if small else plan.spec.sampler.spread(shape, _SAMPLE_VOXELS)
    return [part for part in map(voxels.floats, boxes) if not np.isnan(part).all()]


def surveyed_parts(volume: Volume) -> list[Array]:
    """The boxes of a volume that a survey looks at, with NaN for what is left out."""
    with collect_warnings():  # They come again when the volume is restored.
        return _same_parts(Voxels(volume, volume.plan.spec.screen))


def _brightest(overview: Overview) -> list[Array]:
    """The brightest box of a volume that is too large for `_same_parts` to be sure of it."""
    assert overview.leader
    voxels, plan = overview.voxels, overview.voxels.plan
    if math.prod(plan.tiling.shape) <= 2 * _SAMPLE_VOXELS:
        return []
    block = voxels.tile(overview.leader)
    return [block.floats(plan.spec.sampler.trial(block.floats(unusable=0), (1, 1, 1)))]
