"""Estimates how far a stack has faded, and how sure that is.

A rate is the logarithm of the first plane's sensitivity over the last's. A sample that is dimmer
at depth can mimic any one sign of bleaching, so three are weighed against each other.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fluodecon import Array
from fluodecon_plugins.numerics import binned, second_difference

_BLOCK = 8
#: The field is split into this many parts each way, to see whether they fade alike.
_PARTS = 3
#: The share of blocks that counts as a plane's darkest.
_DARKEST = 0.15
#: A trend needs this many planes.
_FEWEST = 6
#: A rate counts when it is this many standard errors above zero.
_SIGNIFICANT = 1.5
#: Two signs disagree when they are this many standard errors apart.
_CONFLICT = 2.5
#: A rate with a larger error could do as much harm as good.
_VAGUE = 0.23
#: A smaller rate is not worth correcting.
_LEAST_RATE = 0.05
#: Chance differences among a sample's structures give rates up to about this.
_SMALL_RATE = 0.125


@dataclass(frozen=True)
class Planes:
    """Each array has one row for each plane."""

    #: The mean of each part of the field.
    parts: Array
    #: The level, and the variance of the noise, where the plane is darkest.
    floor: Array
    floor_variance: Array
    #: The brightness of what is in focus, however much of it there is.
    detail: Array
    #: Whether the darkest places are empty, as in a confocal stack, or else lit by haze.
    empty_floor: bool
    #: The level at which the noise would vanish: the camera's offset, less its read noise.
    no_light: float

    @property
    def mean(self) -> Array:
        return np.asarray(self.parts.mean(axis=1))


def measure(planes: Iterable[Array]) -> Planes:
    """Measure planes one at a time."""
    rows = [_measured(plane) for plane in planes]
    parts, floor, variance, detail, rise, transfer = map(np.array, zip(*rows, strict=True))
    return Planes(
        parts,
        floor,
        variance,
        detail,
        empty_floor=bool(np.median(rise) < 0.25),
        no_light=min(_no_light(*transfer.transpose(1, 0, 2).reshape(2, -1)), float(floor.min())),
    )


def _measured(plane: Array) -> tuple[Array, float, float, float, float, Array]:
    from scipy.ndimage import gaussian_filter, uniform_filter

    ripple = plane
    for axis in (0, 1):
        if plane.shape[axis] > 2:
            pads = [(a == axis, a == axis) for a in (0, 1)]
            ripple = np.pad(second_difference(ripple, axis), np.array(pads, int), "edge")
    block = np.minimum(_BLOCK, plane.shape)
    levels, variances = (binned(values, block) / block.prod() for values in (plane, ripple**2))
    # Blocks are ranked by their neighbours, since ranking by their own noise would bias them.
    order = np.argsort(9 * uniform_filter(levels, 3, mode="mirror") - levels, axis=None)
    groups = np.array_split(order, min(round(1 / _DARKEST), order.size))
    transfer = np.array([[np.median(v.ravel()[g]) for g in groups] for v in (levels, variances)])
    floor, variance = transfer[:, 0]
    rise = (transfer[0, min(1, len(groups) - 1)] - floor) / (np.sqrt(variance) or 1e-30)

    sharp = gaussian_filter(plane, 1.2) - gaussian_filter(plane, 3.2)
    sharp = np.maximum(sharp, 0)
    detail = (sharp**3).sum() / ((sharp**2).sum() or 1)
    parts = [
        part.mean()
        for strip in np.array_split(plane, min(_PARTS, len(plane)))
        for part in np.array_split(strip, min(_PARTS, plane.shape[1]), axis=1)
    ]
    return np.array(parts), floor, variance, detail, rise, transfer


def _no_light(levels: Array, variances: Array) -> float:
    """Where the line of variance against level meets zero; 0 if the noise follows no such line."""
    dim = levels <= np.quantile(levels, 0.7)
    levels, variances = levels[dim], variances[dim]
    if not (np.ptp(levels) and np.ptp(variances)) or np.corrcoef(levels, variances)[0, 1] < 0.7:
        return 0.0
    slope, intercept = np.polyfit(levels, variances, 1)
    return max(float(-intercept / slope), 0.0)


@dataclass(frozen=True)
class Rate:
    """An estimate with its standard error."""

    value: float = 0.0
    error: float = math.inf

    @property
    def significant(self) -> bool:
        """Whether it is clear of zero. A small rate must be clearer, since it matters less."""
        if self.error > _VAGUE:
            return False
        clear = min(3 * self.error, self.error + _SMALL_RATE)
        return self.value > max(_SIGNIFICANT * self.error, clear, _LEAST_RATE)


def rate_along_z(planes: Planes) -> Rate:
    """The rate that the planes of one stack show."""
    glow, detail, total = _of_glow(planes), _of_detail(planes), _of_total(planes)
    if glow.value > 4 * glow.error and glow.significant:
        # Read noise does not fade, so the glow can only understate the rate.
        return detail if detail.value - glow.value > _CONFLICT * detail.error else glow
    if math.isinf(detail.error) or math.isinf(total.error):
        return min(detail, total, key=lambda rate: rate.error)
    if abs(detail.value - total.value) > _CONFLICT * math.hypot(detail.error, total.error):
        return detail if planes.empty_floor else min(detail, total, key=lambda rate: rate.value)
    if total.error > _SMALL_RATE > detail.value and detail.error < 2 * _VAGUE:
        # An unsure total needs a second witness.
        return detail
    weights = np.array([detail.error, total.error]) ** -2
    return Rate(np.average([detail.value, total.value], weights=weights), weights.sum() ** -0.5)


def _of_glow(planes: Planes) -> Rate:
    """A background that is itself fluorescence fades, and its shot noise with it."""
    return _fitted(planes.floor_variance) if planes.empty_floor else Rate()


def _of_detail(planes: Planes) -> Rate:
    """Structures of one kind are as bright at any depth. Planes that hold none are left out."""
    held = planes.detail > 0.25 * np.quantile(planes.detail, 0.9)
    rate = _fitted(planes.detail * held)
    return Rate(rate.value, 1.4 * rate.error)


def _of_total(planes: Planes) -> Rate:
    """Defocus only spreads light, so a widefield plane's total is the same at any depth.

    That fails as light crosses the field's edges, which makes its parts fade differently.
    """
    unlit = planes.floor if planes.empty_floor else np.full(len(planes.floor), planes.no_light)
    rate = _fitted(planes.mean - unlit)
    parts = [_fitted(part - unlit).value for part in planes.parts.T]
    disagreement = float(np.std(parts)) / 1.5
    return Rate(rate.value, float(np.clip(disagreement, 4 * rate.error, 15 * rate.error)))


def _fitted(values: Array) -> Rate:
    """An exponential through the positive values.

    Neighbouring planes show the same structures, so the error is the whole scatter about the fit,
    not that over the root of their number.
    """
    depth = np.linspace(0, 1, len(values))[values > 0]
    if len(depth) < max(_FEWEST, len(values) / 3):
        return Rate()
    logarithms = np.log(values[values > 0])
    line = np.polyfit(depth, logarithms, 1)
    scatter = np.std(logarithms - np.polyval(line, depth))
    return Rate(-line[0], max(float(scatter / (depth.std() * math.sqrt(12))), 1e-4))


def fading_over_time(times: Array, signals: Array, count: int) -> Array:
    """The sensitivity at each of `count` time points, from the signal at some: p + (1 − p) e^(−kt).

    The plateau p, a share of dye that lasts, is fitted only where there are enough points.
    """
    if len(times) < 2 or not (signals > 0).all():
        return np.ones(count)
    plateaus = np.linspace(0, 0.95, 40)[:, None, None] if len(times) > 4 else np.zeros((1, 1, 1))
    rates = np.append(0, np.geomspace(1e-3, 30, 1500))[:, None] / (count - 1)
    misfits = np.log(plateaus + (1 - plateaus) * np.exp(-rates * times)) - np.log(signals)
    p, k = np.unravel_index(misfits.var(axis=2).argmin(), misfits.shape[:2])
    return np.asarray(plateaus[p, 0] + (1 - plateaus[p, 0]) * np.exp(-rates[k] * np.arange(count)))
