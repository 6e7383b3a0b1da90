"""Reads a bounded part of a volume, for estimates that every tile must share."""

from pathlib import Path

import numpy as np

from fluodecon import Array, LazyArray

_WIDEST = 768
#: Larger values mark saturated voxels.
BRIGHTEST = 1e37


def middle_of_plane(data: LazyArray, t: int, c: int, z: int) -> Array:
    """The middle of one plane, in float64, with the median in place of unusable values."""
    y, x = (slice(max(n - _WIDEST, 0) // 2, (n + _WIDEST) // 2) for n in data.shape[3:])
    plane = data[t, c, z, y, x].astype(np.float64)
    valid = np.abs(plane) < BRIGHTEST
    if not valid.all():
        plane[~valid] = np.median(plane[valid]) if valid.any() else 0
    return plane


def usable(block: Array) -> Array:
    """A block in float32, with 0 in place of NaN, infinite and saturated voxels."""
    block = block.astype(np.float32, copy=False)
    if block.min() > -BRIGHTEST and block.max() < BRIGHTEST:
        return block
    return np.where(np.abs(block) < BRIGHTEST, block, 0)


def version_of(path: Path) -> object:
    """Changes with a file, so that what was measured in it can be remembered until then."""
    status = path.stat() if path.exists() else None
    return status and (status.st_mtime_ns, status.st_size)


def spread_over(length: int, most: int) -> list[int]:
    """Up to `most` evenly spaced indices, the first and the last among them."""
    return [round(index) for index in np.linspace(0, length - 1, min(length, most))]
