"""Measures how much of the noise a result has fitted. It needs no gain and no held-out voxels."""

import numpy as np

from fluodecon import Array, Problem

#: The spectra are those of a box of at most this shape, around the brightest voxel.
_BOX = (32, 64, 64)
#: A band of fewer frequencies gives its power to worse than a tenth.
_LEAST_BAND = 100


def fitted_noise(problem: Problem, model: Array) -> float:
    """The greatest share of the noise that the residual lacks, in a band where noise prevails.

    A band is the frequencies at which the PSF passes the same power, to a factor of 2. The half of
    all frequencies at which it passes least gives the level of the noise.
    """
    shape, psf = np.minimum(model.shape, _BOX), problem.kernel.values
    box = _around_peak(model, shape)
    data = np.where(problem.mask[box], problem.data[box], model[box])
    z, y, x = np.ix_(*(np.hanning(n + 2)[1:-1] ** 0.5 for n in shape))

    def power(values: Array) -> Array:
        return np.abs(np.fft.rfftn(values, data.shape, (0, 1, 2))).ravel() ** 2

    given, left = (power((a - a.mean()) * z * y * x) for a in (data, data - model[box]))
    passed = power(psf[_around_peak(psf, np.minimum(psf.shape, shape))])
    noise = left[passed <= np.median(passed)].mean()
    bands = np.maximum(-np.log2(passed + 1e-7), 0).astype(int)
    sizes, given, left = (np.bincount(bands, weights) for weights in (None, given, left))
    weak = (sizes >= _LEAST_BAND) & (given > 0) & (given < 2 * noise * sizes)
    return 1 - float(np.min(left[weak] / np.minimum(given, noise * sizes)[weak], initial=1))


def _around_peak(values: Array, shape: Array) -> tuple[slice, ...]:
    peak = np.unravel_index(values.argmax(), values.shape)
    corner = np.clip(peak - shape // 2, 0, values.shape - shape)
    return tuple(map(slice, corner, corner + shape))
