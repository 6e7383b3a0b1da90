"""Noise measured voxel by voxel, by second differences along all axes.

Hardly any signal that came through a lens passes that filter, while noise passes it whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fluodecon import Array

from ._line import Line, fit_line

#: The line and the correlation are measured on about this many voxels.
_LINE_VOXELS, _CORRELATION_VOXELS = 600_000, 200_000
#: The sides of the pieces into which a larger volume is cut.
_PIECE = (24, 32, 32)
#: Filters [1, middle, 1] · scale, as (middle, scale).
_DIFFERENCE = (-2, 1 / 6**0.5)
#: The squares of the difference's weights: this mean is the level whose noise it sees.
_LEVEL = (4, 1 / 6)
_BOX = (1, 1 / 3)
_BINS = 24
_LEAST_IN_BIN = 40
#: The variance from n voxels is known to about this share of itself, over √n.
_SCATTER = 3.0
#: A bin with more than this share of its voxels beside the lowest value may be clipped.
_ON_FLOOR = 0.2
#: Fewer dark voxels than this are the flank of one spot on black, and not a field of noise.
_LEAST_DARK_VOXELS = 1000


@dataclass(frozen=True)
class Transfer:
    """How a volume's noise grows with its level."""

    line: Line | None
    #: The mean level and the mean variance.
    mean: float
    variance: float
    #: By how much filtering has hidden the noise from neighbouring voxels' differences.
    correlation: float


def transfer_of(blocks: Sequence[Array]) -> Transfer:
    """The noise around each voxel, against its level."""
    parts = [part for part in _pieces(blocks, _LINE_VOXELS) if max(part.shape) > 2]
    floor = min((np.fmin.reduce(part, None, initial=np.inf) for part in parts), default=0)
    rough, mean, box = (_joined(parts, taps) for taps in (_DIFFERENCE, _LEVEL, _BOX))
    on_floor = _joined([(part == floor).astype(np.float32) for part in parts], _BOX) > 0
    if not (known := np.isfinite(rough)).any():
        return Transfer(None, 0.0, 0.0, 1.0)
    mean, variance = mean[known].astype(np.float64), np.square(rough[known], dtype=np.float64)
    line = _line(mean, variance, box[known], on_floor[known])
    correlation = _correlation(blocks, min(line.zero, floor) if line else min(floor, 0))
    return Transfer(line, float(mean.mean()), float(variance.mean()), correlation)


def _pieces(blocks: Sequence[Array], voxels: int) -> list[Array]:
    """About `voxels` voxels, in pieces that range from the darkest to the brightest."""
    if (total := sum(block.size for block in blocks)) <= voxels:
        return list(blocks)
    pieces = []
    for block in blocks:
        counts = (max(n // side, 1) for n, side in zip(block.shape, _PIECE, strict=True))
        parts = [block]
        for axis, count in enumerate(counts):
            parts = [piece for part in parts for piece in np.array_split(part, count, axis)]
        pieces += parts
    peaks = np.array([np.fmax.reduce(piece[::2, ::2, ::2], None) for piece in pieces])
    order = np.argsort(peaks)[: np.isfinite(peaks).sum()]
    count = min(max(round(len(pieces) * voxels / total), 2), order.size)
    return [pieces[i] for i in order[np.linspace(0, order.size - 1, count).astype(int)]]


def _line(mean: Array, variance: Array, box: Array, on_floor: Array) -> Line | None:
    """The line through bins of voxels, which are sorted by the mean of the box around each."""
    if mean.size < 10 * _LEAST_IN_BIN:
        return None
    few = slice(None, None, 1 + box.size // 200_000)
    dark, dim = np.quantile(box[few], (0.01, 0.2))
    # Levels that differ only by their noise share the first bin. The next ones are narrow.
    bottom = dark + np.sqrt(variance[box <= dim].mean())
    height = np.sqrt(np.maximum(box - np.float32(bottom), 0))
    if not (top := np.partition(height, -_LEAST_IN_BIN)[-_LEAST_IN_BIN]) > 0:
        return None
    bins = np.ceil(np.minimum(height / top, 1) * _BINS).astype(np.intp)
    bins = _merged(np.bincount(bins))[bins]
    count = np.bincount(bins)
    columns = [np.bincount(bins, v) / count for v in (mean, variance)] + [_SCATTER / count**0.5]
    whole = fit_line(*columns)

    # Clipping hides noise, but the zeros of a photon counter lie on the line of the other bins.
    clear = np.bincount(bins, on_floor) < _ON_FLOOR * count
    above = None if clear.all() else fit_line(*(column[clear] for column in columns))
    if above and not (whole and abs(whole.zero - above.zero) < 3 * above.zero_error):
        return above
    return whole


def _merged(counts: Array) -> Array:
    """New numbers for the bins, which join each one that holds too few voxels to its neighbour."""
    numbers, held = [0], 0
    for count, remaining in zip(counts, counts.sum() - counts.cumsum(), strict=True):
        held += count
        full = min(held, remaining) >= _LEAST_IN_BIN
        numbers.append(numbers[-1] + full)
        held *= not full
    return np.array(numbers[:-1])


def _correlation(blocks: Sequence[Array], zero: float) -> float:
    """By how much the gain of the dark places grows when differences reach over three voxels.

    They do so along one axis at a time, so that the other axes still keep the signal out.
    """
    parts = _pieces(blocks, _CORRELATION_VOXELS)
    axes = [axis for axis in range(3) if parts and parts[0].shape[axis] > 6]
    parts = [part for part in parts if all(part.shape[axis] > 6 for axis in axes)]
    if len(axes) < 2:
        return 1.0
    # Every voxel that a difference sees weighs alike in this level, so it favours none of them.
    level = np.concatenate([_box_of_seven(part, axes).ravel() for part in parts])
    if not (noisy := level > np.fmin.reduce(level)).any():
        return 1.0
    dark = noisy & (level <= np.quantile(level[noisy], 0.25))
    if np.count_nonzero(dark) < _LEAST_DARK_VOXELS:
        return 1.0

    def gain(far: int | None) -> tuple[float, float]:
        """The variance over the level, and the relative error of that."""
        lags = {axis: 3 if axis == far else 1 for axis in axes}
        rough, mean = (
            np.concatenate([_filtered(part, taps, lags, reach=3).ravel() for part in parts])[dark]
            for taps in (_DIFFERENCE, _LEVEL)
        )
        squares, light = np.square(rough, dtype=np.float64), np.sum(mean - zero, dtype=np.float64)
        if not (squares.any() and light > 0):
            return np.nan, np.nan
        return squares.sum() / light, _SCATTER * squares.std() / squares.mean() / squares.size**0.5

    (near, error), *far = map(gain, [None, *axes])
    # Only the growth that is beyond doubt counts.
    return float(np.prod([np.fmax(own / near - 2 * np.hypot(e, error), 1) for own, e in far]))


def _box_of_seven(values: Array, axes: Sequence[int]) -> Array:
    for axis in axes:
        values = sum((_shifted(values, axis, by, 3) for by in range(-3, 4)), np.zeros((), "f4"))
    return values


def _joined(parts: Sequence[Array], taps: tuple[float, float]) -> Array:
    """The parts, filtered along every axis that is long enough, in one flat array."""
    filtered = (
        _filtered(part, taps, {axis: 1 for axis, n in enumerate(part.shape) if n > 2}, reach=1)
        for part in parts
    )
    return np.concatenate([np.empty(0, np.float32), *(part.ravel() for part in filtered)])


def _filtered(values: Array, taps: tuple[float, float], lags: dict[int, int], reach: int) -> Array:
    """`values` filtered along the axes in `lags`, less `reach` voxels at both ends of each."""
    for axis, lag in lags.items():
        before, middle, after = (_shifted(values, axis, by, reach) for by in (-lag, 0, lag))
        values = (before + after + taps[0] * middle) * np.float32(taps[1])
    return values


def _shifted(values: Array, axis: int, by: int, reach: int) -> Array:
    return values[(slice(None),) * axis + (slice(reach + by, values.shape[axis] - reach + by),)]
