"""Cuts a volume into small cells, and measures each one's level."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from fluodecon import Array
from fluodecon_plugins.numerics import binned


@dataclass(frozen=True)
class Levels:
    """The mean of each cell."""

    mean: Array
    #: The mean of the cells around it. Choosing cells by this does not choose their noise.
    around: Array
    #: Whether it touches a cell that holds one value throughout, as padding does.
    plateau: Array


def levels(blocks: Sequence[Array]) -> Levels:
    """Measure every cell that has a usable voxel."""
    parts = []
    for block in blocks:
        mean = cell_means(block)
        known = np.isfinite(mean)
        count, total = ring(known.astype(np.float32)), ring(np.where(known, mean, 0))
        around = np.where(count > 0, total / np.maximum(count, 1), mean)
        sides = cell_shape(block)
        constant = binned(block, sides, np.maximum) == binned(block, sides, np.minimum)
        plateau = constant | (ring(constant.astype(np.float32)) > 0)
        parts.append((mean[known], around[known], plateau[known]))
    return Levels(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def cell_means(values: Array) -> Array:
    """The mean of the finite values in each cell; NaN where there is none."""
    sides = cell_shape(values)
    if np.isfinite(total := binned(values, sides)).all():
        return total.astype(np.float64) / np.prod(sides)
    known = np.isfinite(values)
    count = binned(known, sides).astype(np.float64)
    return binned(np.where(known, values, 0), sides) / np.where(count > 0, count, np.nan)


def cell_shape(values: Array) -> list[int]:
    """The sides of a cell: 48 voxels, or about as many in a thin volume."""
    sides = (4, 4, 3) if min(values.shape) >= 4 else (7, 7, 5)
    return [min(side, n) for side, n in zip(sides, values.shape, strict=True)]


def ring(cells: Array) -> Array:
    """The sum of the 26 cells around each."""
    padded, total = np.pad(cells, 1), -cells
    for z, y, x in product(range(3), repeat=3):
        total += padded[z : z + cells.shape[0], y : y + cells.shape[1], x : x + cells.shape[2]]
    return total
