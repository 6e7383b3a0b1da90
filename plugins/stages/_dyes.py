"""Separates dyes without negative values, and without changing the sum over all channels.

Channels are restored separately, so bleed-through is not quite as sharp as its source. Subtracting
it leaves a negative core in a positive rim. Setting the core to zero would leave the rim as a
ghost, so the core is paid for from the rim. What the rim cannot pay comes from the other dyes.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter

from fluodecon import Array, LazyArray, Region
from fluodecon_plugins.numerics import binned

from ._sample import usable

#: Debts are settled between bins of this many voxels, in rounds that span this many bins sideways.
_BIN, _ROUNDS = np.array([4, 2, 2]), (3, 3, 5)
_HALO = np.array([0, 1, 1]) * sum(span - 1 for span in _ROUNDS)
#: A region is worked through in blocks of this many bins.
_BLOCK = np.array([2, 160, 160])


def separated(
    data: LazyArray, t: int, channels: Sequence[int], inverse: Array, dye: int, region: Region
) -> Array:
    """A region of one dye, which is row `dye` of `inverse` times the channels."""
    start, stop = np.array([(span.start, span.stop) for span in region]).T
    out = np.empty(stop - start, np.float32)
    first, last = start // _BIN, -(-stop // _BIN)
    for corner in itertools.product(*map(range, first, last, _BLOCK)):
        low = np.maximum(corner - _HALO, 0) * _BIN
        high = np.minimum((np.minimum(corner + _BLOCK, last) + _HALO) * _BIN, data.shape[2:])
        light = [data[t, c, *map(slice, low, high)] for c in channels]
        values = _block(light, inverse.astype(np.float32), dye)
        a, b = np.maximum(corner * _BIN, start), np.minimum((corner + _BLOCK) * _BIN, stop)
        out[*map(slice, a - start, b - start)] = values[*map(slice, a - low, b - low)]
    return out


def _block(light: Sequence[Array], inverse: Array, dye: int) -> Array:
    valid = [usable(channel) for channel in light]
    own = np.maximum(sum(weight * v for weight, v in zip(inverse[dye], valid, strict=True)), 0)
    linear = np.tensordot(inverse.astype(float), [binned(c, _BIN, partial=True) for c in valid], 1)
    dyes = np.array([_settled(bins) for bins in linear])
    kept = np.maximum(dyes, 0)
    fair = kept[dye] * np.maximum(dyes.sum(axis=0), 0) / (kept.sum(axis=0) + 1e-30)
    factor = (fair / (binned(own, _BIN, partial=True) + 1e-30)).clip(0, 1).astype(np.float32)
    for axis in (2, 1, 0):
        factor = factor.repeat(_BIN[axis], axis)
    own *= factor[*map(slice, own.shape)]
    for weight, given, used in zip(inverse[dye], light, valid, strict=True):
        if weight and given is not used:
            own[given != used] = np.nan
    return own


def _settled(bins: Array) -> Array:
    """The same sum, with each negative bin filled from its neighbours as far as they have light."""
    for span in _ROUNDS:
        if bins.min() >= 0:
            break
        light = np.maximum(bins, 0)
        debt, near = light - bins, uniform_filter(light, (1, span, span), mode="constant")
        share = debt / np.maximum(np.maximum(near, debt), 1e-30)
        taken = uniform_filter(share, (1, span, span), mode="constant")
        bins = bins + share * near - light * taken
    return bins
