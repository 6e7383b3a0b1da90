"""Noise measured cell by cell, as version 1 of the spec does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fluodecon import Array
from fluodecon_plugins.numerics import second_difference

from ._cells import cell_means, ring
from ._line import Line, Transfer, fit_line

#: Noise is measured on about this many voxels.
_NOISE_VOXELS = 1_500_000
#: The rows that are taken together when a volume is sampled.
_BAND = 26
_BINS = 24
_LEAST_CELLS_IN_BIN = 6
#: A cell's variance is known to about this share of itself.
_CELL_SCATTER = 0.55
#: Noise that is this much stronger over three voxels than over one is correlated.
_CORRELATED = 1.5
_LEAST_DARK_CELLS = 24


@dataclass(frozen=True)
class _Noise:
    """The mean of each cell, that of its two neighbours along X, and its variance."""

    mean: Array
    around: Array
    variance: Array


def transfer_of_cells(blocks: Sequence[Array]) -> Transfer:
    """The noise of the cells, against their level."""
    cells = _noise(blocks)
    return Transfer(_line(cells), cells.mean, cells.variance, _correlation(blocks, cells))


def _noise(blocks: Sequence[Array], lag: int = 1) -> _Noise:
    """Measure noise by second differences along all axes, which hardly any blurred signal passes.

    Noise that is independent from voxel to voxel gives the same variance at every `lag`.
    """
    parts = []
    for band in _bands(blocks, _NOISE_VOXELS // lag):
        rough, inner = band, band
        for axis in (axis for axis, n in enumerate(band.shape) if n > 2 * lag):
            rough = second_difference(rough, axis, lag)
            inner = inner[*[slice(None)] * axis, lag:-lag]
        if rough is band:
            continue
        mean, variance = cell_means(inner), cell_means(np.square(rough, dtype=np.float64))
        beside = np.pad(mean, [(0, 0), (0, 0), (1, 1)], mode="reflect")
        around = (beside[..., :-2] + beside[..., 2:]) / 2
        known = np.isfinite(variance + around + mean)
        if 0 < (still := variance == 0).mean() < 0.75:  # Padding, and the cells that straddle it.
            known &= ~still & (ring(still.astype(np.float32)) == 0)
        parts.append((mean[known], around[known], variance[known]))
    columns = zip((np.empty(0),) * 3, *parts, strict=True)
    return _Noise(*(np.concatenate(column) for column in columns))


def _bands(blocks: Sequence[Array], voxels: int) -> list[Array]:
    """Evenly spread bands of rows that together hold about `voxels` voxels."""
    if (step := sum(block.size for block in blocks) // voxels) < 2:
        return list(blocks)
    bands = [block[:, y : y + _BAND] for block in blocks for y in range(0, block.shape[1], _BAND)]
    return bands[min(step, len(bands)) // 2 :: step]


def _line(cells: _Noise) -> Line | None:
    """The line through bins of cells, or None if the variance does not clearly follow one."""
    if cells.mean.size < 5 * _LEAST_CELLS_IN_BIN:
        return None
    # Narrow bins at the dark end, where most cells lie, and wide ones above.
    height = np.sqrt(np.maximum(cells.around - np.quantile(cells.around, 0.01), 0))
    if not (top := np.quantile(height, 0.999)) > 0:
        return None
    bins = np.minimum(height / top * _BINS, _BINS - 1).astype(int)
    count = np.bincount(bins)
    filled = count >= _LEAST_CELLS_IN_BIN
    mean, variance = (
        np.bincount(bins, v)[filled] / count[filled] for v in (cells.mean, cells.variance)
    )
    return fit_line(mean, variance, _CELL_SCATTER / np.sqrt(count[filled]))


def _correlation(blocks: Sequence[Array], near: _Noise) -> float:
    far = _noise(blocks, lag=3)
    if min(near.mean.size, far.mean.size) < 10 * _LEAST_DARK_CELLS:
        return 1.0
    level = np.quantile(far.around[far.variance > 0], 0.2) if far.variance.any() else -np.inf
    dark = [c.variance[(c.around <= level) & (c.variance > 0)] for c in (near, far)]
    if min(map(len, dark)) < _LEAST_DARK_CELLS:
        return 1.0
    ratio = float(np.median(dark[1]) / np.median(dark[0]))
    return 1.0 if ratio < _CORRELATED else ratio
