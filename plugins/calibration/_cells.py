"""Measures a volume's darkest level, and its light above that, in small cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from statistics import NormalDist

import numpy as np

from fluodecon import Array
from fluodecon_plugins.numerics import binned

#: A cell's voxels: enough to average the noise, and few enough to fit between objects.
_CELL, _FLAT_CELL = (3, 4, 4), (2, 6, 8)
#: The darkest level is that of at least so many cells, which give its error to a seventh.
_LEAST_CELLS = 24
LEAST_VOXELS = _LEAST_CELLS * 48


@dataclass(frozen=True)
class Darkest:
    """The darkest part of a volume, in stored values."""

    level: float = 0.0
    #: The standard error of `level`.
    error: float = 0.0
    #: The volume's mean, less `level`.
    light: float = 0.0
    #: A rough guess at the specimen's own part of `level`. It is 0 without a PSF.
    haze: float = 0.0


def darkest(blocks: Sequence[Array], share: float, psf: Array | None = None) -> Darkest | None:
    """Measure at least the darkest `share` of the cells. None if there is no feature at all."""
    grids = [_cell_means(block) for block in blocks]
    columns = zip(*map(_columns, blocks, grids), strict=True)
    means, around, checkered, flat = (np.concatenate(column) for column in columns)
    if not means.size or (flat.all() and not np.ptp(means)):
        return None
    # Choosing cells by their neighbours does not choose their noise.
    order = np.flatnonzero(~_padding(means, checkered, flat))
    order = order[np.argsort(around[order], kind="stable")]
    means = means[order]
    count = _darkest_count(means, share)
    noise = _rms(checkered[order[: max(count, _LEAST_CELLS)]])
    error = noise / count**0.5
    # A crowded field has only single dark cells, whose noise is allowed for.
    alone = min(max(share, 4 / means.size), 0.5)
    lone_level = np.quantile(means, alone) - NormalDist().inv_cdf(alone) * noise
    level, haze = float(min(means[:count].mean(), lone_level)), 0.0
    light = max(float(means.mean()) - level, 0.0)
    if psf is not None:
        # Haze needs both a PSF that carries light into the darkest cells, which one more blur
        # shows, and a lack of empty space: cells pile up at the level of a true background.
        spread = _in_cells(psf, _cell_shape(blocks[0]))
        blurred = np.concatenate([_blurred(grid, spread) for grid in grids])
        received = blurred[order[:count]].mean() - level
        rise = means[: 1 + means.size // 2].mean() - level
        # Isolated objects fill only this share of the field, and their haze ends near them.
        filled = min(light**2 / (means.var() or 1), 1)
        haze = float(filled * np.sqrt(max(received, error) * max(rise, error)))
    return Darkest(level, error, light, haze)


def _columns(block: Array, means: Array) -> tuple[Array, ...]:
    """Four figures for each known cell.

    They are its mean; its neighbours' mean; its mean under a checkerboard of signs, which has the
    same noise and no signal; and whether it touches a cell that holds one value throughout.
    """
    known, sides = np.isfinite(means), _cell_shape(block)
    count, total = _ring(known.astype(np.float32)), _ring(np.where(known, means, 0))
    around = np.where(count > 0, total / np.maximum(count, 1), means)
    signs = np.float32(1) - 2 * (np.indices(block.shape[1:]).sum(axis=0) % 2).astype(np.float32)
    checkered = binned(block * signs, sides) / np.prod(sides)
    flat = binned(block, sides, np.maximum) == binned(block, sides, np.minimum)
    flat |= _ring(flat.astype(np.float32)) > 0
    return means[known], around[known], checkered[known], flat[known]


def _padding(means: Array, checkered: Array, flat: Array) -> Array:
    """The flat cells, if they lie clearly below all the noisy ones."""
    if flat.any() and 3 * np.count_nonzero(~flat) > np.count_nonzero(flat):
        return flat & (means[~flat].min() - means[flat].min() > 5 * _rms(checkered[~flat]) > 0)
    return np.zeros_like(flat)


def _rms(values: Array) -> float:
    known = values[np.isfinite(values)].astype(np.float64)
    return float(np.sqrt(known @ known / max(known.size, 1)))


def _darkest_count(means: Array, share: float) -> int:
    """How many of the first cells bound the level most tightly."""
    least = max(int(share * means.size), min(_LEAST_CELLS, means.size // 20), 1)
    counts = least * 2 ** np.arange(max(int(np.log2(means.size / least)), 1))
    return int(min(counts, key=lambda n: means[:n].mean() + 2 * means[:n].std() / n**0.5))


def _cell_means(values: Array) -> Array:
    """The mean of the finite values in each cell; NaN where there is none."""
    sides = _cell_shape(values)
    if np.isfinite(total := binned(values, sides)).all():
        return total.astype(np.float64) / np.prod(sides)
    known = np.isfinite(values)
    count = binned(known, sides).astype(np.float64)
    return binned(np.where(known, values, 0), sides) / np.where(count > 0, count, np.nan)


def _cell_shape(values: Array) -> list[int]:
    sides = _CELL if len(values) >= _CELL[0] else _FLAT_CELL
    return [min(side, n) for side, n in zip(sides, values.shape, strict=True)]


def _ring(cells: Array) -> Array:
    """The sum of the 26 cells around each."""
    padded, total = np.pad(cells, 1), -cells
    for z, y, x in product(range(3), repeat=3):
        total += padded[z : z + cells.shape[0], y : y + cells.shape[1], x : x + cells.shape[2]]
    return total


def _in_cells(psf: Array, sides: Sequence[int]) -> Array:
    """The share of its light that an evenly bright cell sends to each other cell."""
    for side in reversed(sides):
        steps = (np.arange(psf.shape[-1]) - psf.shape[-1] // 2) / side
        reach = int(np.ceil(-steps[0]))
        overlap = np.maximum(1 - np.abs(steps - np.arange(-reach, reach + 1)[:, None]), 0)
        psf = np.tensordot(overlap.astype(psf.dtype), psf, (1, 2))
    spread: Array = psf / psf.sum()
    return spread


def _blurred(means: Array, spread: Array) -> Array:
    """The known cells' means, blurred once more. The image is mirrored beyond its edges."""
    if not (known := np.isfinite(means)).any():
        return np.empty(0)
    filled = np.where(known, means, means[known].mean())
    padded = np.pad(filled, [(n // 2, n // 2) for n in spread.shape], "symmetric")
    lengths, axes = [n + -n % 8 if n > 1 else 1 for n in padded.shape], (0, 1, 2)
    spectrum = np.fft.rfftn(padded, lengths, axes) * np.fft.rfftn(spread, lengths, axes)
    whole = np.fft.irfftn(spectrum, lengths, axes)
    window = tuple(slice(k - 1, n) for k, n in zip(spread.shape, padded.shape, strict=True))
    blurred: Array = whole[window][known]
    return blurred
