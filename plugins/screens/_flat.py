"""Areas in which neighbouring voxels hold one value, and whether an image has noise at all."""

import numpy as np

from fluodecon import Array

#: An area is flat if it holds a run of this length along X or Y, or a square of this side.
RUN, SQUARE = 32, 8
#: Noise makes a peak or a dip of 2 voxels in 3; a smooth image, of hardly any.
_TURNING_SHARE = 0.3


def is_noisy(*blocks: Array, where: Array | None = None) -> bool:
    """Whether the values zigzag along X, judged where a voxel differs from both neighbours."""
    turns = passes = 0
    for block in blocks:
        rises, falls = block[..., 1:] > block[..., :-1], block[..., 1:] < block[..., :-1]
        turning = (rises[..., :-1] & falls[..., 1:]) | (falls[..., :-1] & rises[..., 1:])
        passing = (rises[..., :-1] & rises[..., 1:]) | (falls[..., :-1] & falls[..., 1:])
        judged = True if where is None else where[..., 1:-1]
        turns += int(np.count_nonzero(turning & judged))
        passes += int(np.count_nonzero(passing & judged))
    return turns > _TURNING_SHARE * (turns + passes)


def flat(block: Array) -> Array:
    """The voxels that lie in a flat area of their plane."""
    along_y, along_x = block[:, 1:] == block[:, :-1], block[:, :, 1:] == block[:, :, :-1]
    rows = _all_of(along_x, SQUARE - 1, 2)
    squares = _all_of(rows, SQUARE, 1)
    if squares.size:
        squares = squares & _all_of(along_y, SQUARE - 1, 1)[:, :, : squares.shape[2]]
    found = np.zeros(block.shape, bool)
    for corners, height, width in (
        (squares, SQUARE, SQUARE),
        (_all_of(rows, RUN - SQUARE + 1, 2), 1, RUN),
        (_all_of(along_y, RUN - 1, 1), RUN, 1),
    ):
        if corners.any():
            padded = np.pad(corners, [(0, 0), (height - 1,) * 2, (width - 1,) * 2])
            found |= ~_all_of(_all_of(~padded, height, 1), width, 2)
    return found


def grown(mask: Array) -> Array:
    """The mask with its four neighbours in each plane."""
    wider = mask.copy()
    wider[:, 1:] |= mask[:, :-1]
    wider[:, :-1] |= mask[:, 1:]
    wider[:, :, 1:] |= mask[:, :, :-1]
    wider[:, :, :-1] |= mask[:, :, 1:]
    return wider


def _all_of(mask: Array, length: int, axis: int) -> Array:
    """Where a run of `length` true values starts. The axis gets shorter by `length` − 1."""
    covered, before = 1, (slice(None),) * axis
    while covered < length:
        step = min(covered, length - covered)
        mask = mask[(*before, slice(None, -step))] & mask[(*before, slice(step, None))]
        covered += step
    return mask
