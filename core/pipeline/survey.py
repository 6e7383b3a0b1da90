"""Learns a channel's findings from a bounded sample of its pixels."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import collect_warnings
from ..imaging.arrays import Array, shape_of
from ..imaging.image import Region
from ..journal import working
from ..plugin.kinds.problem import Problem
from ..plugin.kinds.psf import Kernel
from ..plugin.kinds.survey import Estimate, Sample, Screen
from ..solving.loop import solve
from ..solving.photons import counts_of, with_counts
from ..solving.restore import Pose
from ..spec.findings import ChannelFindings, Source, stated_in
from ..spec.schema import Spec
from .channel import ChannelPlan
from .volume import Overview, Volume, Voxels

#: A tiled volume is surveyed on about this many voxels.
_SAMPLE_VOXELS = 2_000_000
#: The time points that are rated, and the share of the best rating that the leading one needs.
_CANDIDATES, _GOOD_ENOUGH = 5, 0.5
#: The files besides the leading one that a group's detector and background are measured on.
_OTHERS = 4


def rating(volume: Volume) -> float:
    """How much a volume has to show. It is negative if nothing was recorded."""
    plan, voxels = volume.plan, Voxels(volume, volume.plan.spec.screen)
    boxes = [(slice(None),) * 3] if len(plan.tiling) == 1 else _boxes(plan)
    with collect_warnings():  # They come again when the volume is restored.
        blocks = [voxels.region((z, y, x)) for z, y, x in boxes]
    rates = [plan.spec.sampler.rate(b.values, b.usable) for b in blocks if b.usable.any()]
    return sum(rates) if rates else -1.0


def file_rating(volume: Volume, times: Sequence[int]) -> tuple[float, int]:
    """How much a file's channel has to show, whatever its size, and at which time point."""
    volume = replace(volume, t=leading_time(volume, times))
    voxels, sampler = Voxels(volume, volume.plan.spec.screen), volume.plan.spec.sampler
    with collect_warnings():
        rates = [
            sampler.rate(part, np.isfinite(part))
            for part in _same_parts(voxels)
            if not np.isnan(part).all()
        ]
    return float(np.mean(rates)) if rates else -1.0, volume.t


def leading_time(volume: Volume, times: Sequence[int]) -> int:
    """The first of a few time points that has about as much to show as any."""

    def rated(t: int) -> float:
        working("looking through the time points")
        return rating(replace(volume, t=t))

    if len(times) == 1:
        return times[0]
    places = np.linspace(0, len(times) - 1, _CANDIDATES).round().astype(int)
    ratings = {t: rated(t) for t in sorted({times[i] for i in places})}
    if (best := max(ratings.values())) < 0:
        return next((t for t in times if t not in ratings and rated(t) >= 0), times[0])
    return next(t for t in ratings if ratings[t] >= _GOOD_ENOUGH * best)


def ranked(ratings: Sequence[float]) -> list[int]:
    """The files from which a group's findings come: the one that leads, then a few others.

    The leader is the median file when each counts by its contrast. So neither blank files nor one
    odd file decide, and nor does the order.
    """
    order = [n for n in np.argsort(ratings).tolist() if ratings[n] >= 0]
    if not order:
        return []
    contrast = np.sqrt([ratings[n] for n in order]).cumsum()
    leader = order.pop(int(np.searchsorted(contrast, contrast[-1] / 2)))
    places = np.linspace(len(order) - 1, 0, min(len(order), _OTHERS)).round().astype(int)
    return [leader, *(order[i] for i in places)]


def with_surveyed_screens(voxels: Voxels) -> Voxels:
    """Each screen is surveyed on what those before it leave."""
    working("checking the pixels")
    screens: tuple[Screen, ...] = ()
    for screen in voxels.screens:
        screens += (screen.surveyed(_sample(voxels.under(screens, raw=True))),)
    return voxels.under(screens)


def calibrated(overview: Overview) -> tuple[Spec, dict[str, Source]]:
    """The spec with its detector, its background and its PSF settled, and where they came from."""
    voxels, plan = overview.voxels, overview.voxels.plan
    spec, sources = plan.spec.model_copy(update={"screen": voxels.screens}), stated_in(plan.spec)
    counts = stated = counts_of(spec)
    if None in vars(stated).values():
        working("measuring the noise and the background")
        blocks = _blocks(overview)
        estimate = spec.calibration.estimate(blocks, plan.kernel.values, stated)
        del blocks
        for key in estimate.assumed if isinstance(estimate, Estimate) else ():
            sources.setdefault(key, "assumed")
        spec = with_counts(spec, estimate)
        counts = counts_of(spec)
        if stated.background is None:
            calibration = spec.calibration.surveyed(_same_parts(voxels), counts)
            spec = spec.model_copy(update={"calibration": calibration})
    if plan.fits and spec.fit:
        working("finding the PSF")
        fitted = spec.fit.fit(plan.model, _sample(voxels), counts, stated)
        spec = spec.model_copy(update={"psf": fitted.model})
        if fitted.background is not None and stated.background is None:
            spec = spec.model_copy(update={"background": float(fitted.background)})
    if spec.psf == plan.model:
        sources["psf"] = "stated" if plan.named else "assumed"
    return spec, sources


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


def _boxes(plan: ChannelPlan) -> Sequence[Region]:
    voxels = min(_SAMPLE_VOXELS, math.prod(plan.tiling.tile_shape))
    return plan.spec.sampler.spread(plan.tiling.shape, voxels)


def _same_parts(voxels: Voxels) -> list[Array]:
    """Boxes that follow from the shape alone, so that volumes compare however they are tiled."""
    plan, shape = voxels.plan, voxels.tiling.shape
    z, y, x = (slice(0, n) for n in shape)
    small = math.prod(shape) <= 2 * _SAMPLE_VOXELS
    boxes = [(z, y, x)] if small else plan.spec.sampler.spread(shape, _SAMPLE_VOXELS)
    return [voxels.floats(box) for box in boxes]


def _blocks(overview: Overview) -> list[Array]:
    """The whole volume, or else boxes from all over it and the middle rows of its leading tile."""
    assert overview.leader
    voxels, plan = overview.voxels, overview.voxels.plan
    block = voxels.tile(overview.leader)
    if len(plan.tiling) == 1:
        return [block.floats()]
    boxes = [voxels.floats(box) for box in _boxes(plan)]
    depth, height, width = block.values.shape
    rows = max(4 * boxes[0].size // (depth * width), 16)
    start = max((height - rows) // 2, 0)
    middle = block.floats((slice(None), slice(start, start + rows), slice(None)))
    return [box for box in (*boxes, middle) if not np.isnan(box).all()]
