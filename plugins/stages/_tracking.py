"""Follows a sample through time points, and through the planes of a stack."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import solveh_banded

from fluodecon import Array, Image, working

from ._matching import Match, View, find, matched
from ._moving import fluorescent
from ._overview import Volume

#: The variance of a step along an axis where it could not be measured, in voxels².
_UNMEASURED_VARIANCE = 0.25
#: An earlier volume is given up once it is matched this many times less surely than the last.
_STALE = 1.6
#: This many earlier volumes are remembered: the oldest that still serves, and the latest.
_REMEMBERED = 10


@dataclass(frozen=True)
class _Placed:
    index: int
    view: View
    shift: Array


@dataclass
class Track:
    """Each time point's ZYX shift from the first, in voxels."""

    shifts: list[Array]
    #: The time points that matched no earlier one. Each keeps the shift of the one before.
    lost: list[int] = field(default_factory=list)
    #: For each axis, the time points that matched, but not along that axis.
    unsure: tuple[list[int], ...] = field(default_factory=lambda: ([], [], []))


def volumes(image: Image, channel: int) -> Iterator[Volume]:
    for t in range(image.shape[0]):
        working(f"measuring drift at time {t}")
        yield Volume.of(image.data, t, channel)


def surest_channel(image: Image) -> int:
    """The channel in which two time points from the middle, or else two planes, match best."""
    times, _, depth = image.shape[:3]

    def doubt(c: int) -> float:
        working("choosing the channel to measure drift in")
        if times > 1:
            pair = [Volume.of(image.data, times // 2 - back, c) for back in (1, 0)]
        else:
            stack, size = Volume.of(image.data, 0, c), np.array([1, *image.shape[3:]])
            pair = [stack.part(np.array([depth // 2 - back, 0, 0]), size) for back in (1, 0)]
        match = find(View(pair[0]), View(pair[1]))
        return float(np.minimum(match.error, 1).sum()) if match else np.inf

    channels = fluorescent(image) or list(range(image.shape[1]))
    return min(channels, key=doubt) if len(channels) > 1 else channels[0]


def followed(image: Image, channel: int) -> Track:
    """Match each volume with the last one, and with the oldest one that it still resembles.

    Steps alone would add up their errors, and a changing sample soon loses its first likeness.
    """
    views = enumerate(map(View, volumes(image, channel)))
    past, track = [_Placed(*next(views), np.zeros(3))], Track([np.zeros(3)])
    stray, variance = None, np.zeros(3)
    for index, view in views:
        step = find(past[-1].view, view)
        if not step and stray and (step := find(stray.view, view)):
            if past[-1].index == 0:  # So it was the first that had nothing to go by.
                track.lost = list(range(stray.index))
            past = [stray]
        if not step:
            stray = _Placed(index, view, past[-1].shift)
            track.lost.append(index)
            track.shifts.append(stray.shift)
            continue
        for axis in np.flatnonzero(np.isinf(step.error) & view.free):
            track.unsure[axis].append(index)
        shift, variance, stray = past[-1].shift + step.shift, variance + _variance(step), None
        if len(past) > 1:
            leap = matched(past[0].view, view, shift - past[0].shift)
            if leap:
                shift, variance = _combined(shift, variance, past[0].shift + leap.shift, leap.error)
            if not leap or _is_stale(leap, step, view.free):
                del past[0]
        past[-1].view.shrink()
        past.append(_Placed(index, view, shift))
        del past[1:-_REMEMBERED]
        track.shifts.append(shift)
    return track


def _variance(match: Match) -> Array:
    return np.minimum(match.error**2, _UNMEASURED_VARIANCE)


def _combined(shift: Array, variance: Array, other: Array, error: Array) -> tuple[Array, Array]:
    """A shift and its variance, mended by another measurement unless the two disagree."""
    if (abs(other - shift) > 4 * np.sqrt(variance + error**2)).any():
        return shift, variance
    weight = variance / (variance + error**2)
    return shift + weight * (other - shift), (1 - weight) * variance


def _is_stale(leap: Match, step: Match, axes: Array) -> bool:
    unsure = _variance(leap)[axes].sum() > _STALE**2 * _variance(step)[axes].sum()
    return bool(unsure or leap.shared < 0.75 * step.shared)


def plane_shifts(volume: Volume) -> tuple[Array, list[int]]:
    """Each plane's YX shift from the stack's mean place, and the planes that matched no neighbour.

    A slanted structure also moves from plane to plane, but unlike the others, which makes the step
    unsure. Unsure steps are not summed: each plane is drawn to zero, as far as the steps allow.
    """
    depth, size = volume.shape[0], np.array([1, *volume.shape[1:]])
    steps, weights = np.zeros((2, depth + 1, 2))
    volume, last = volume.in_memory(), None
    for z in range(depth):
        view = View(volume.part(np.array([z, 0, 0]), size))
        if last and (step := find(last, view)):
            steps[z], weights[z] = step.shift[1:], step.error[1:] ** -2.0
        last = view
    shifts = np.zeros((depth, 2))
    for axis, (step, weight) in enumerate(zip(steps.T, weights.T, strict=True)):
        known = weight > 0
        excess = np.mean(step[known] ** 2 - 1 / weight[known]) if known.any() else 0
        if excess > 0 and math.isfinite(excess):
            bands = np.stack([-weight[:-1], weight[:-1] + weight[1:] + 1 / excess])
            shifts[:, axis] = solveh_banded(bands, -np.diff(weight * step))
    return shifts, np.flatnonzero(~(weights[:-1] + weights[1:]).any(axis=1)).tolist()
