"""The measures of each plane of a volume in which bleaching shows."""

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
