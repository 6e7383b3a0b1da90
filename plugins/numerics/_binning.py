"""Binning."""

from collections.abc import Sequence

import numpy as np

from fluodecon import Array


def binned(
    values: Array,
    factors: Sequence[int] | Array,
    combine: np.ufunc = np.add,
    *,
    partial: bool = False,
) -> Array:
    """The sums of blocks of `factors` voxels, as floats; or their maxima, with `np.maximum`.

    A block that an axis's end cuts short is dropped, unless `partial` is set.

    >>> binned(np.ones((2, 5)), (2, 2), partial=True)
    array([[4., 4., 2.]])
    """
    for axis, (length, factor) in enumerate(zip(values.shape, factors, strict=True)):
        end, before = length if partial else length // factor * factor, (slice(None),) * axis
        first, *others = (values[*before, i:end:factor] for i in range(factor))
        values = first.astype(np.result_type(first, np.float32), order="C")
        for other in others:
            reached = values[*before, : other.shape[axis]]
            combine(reached, other, out=reached)
    return values
