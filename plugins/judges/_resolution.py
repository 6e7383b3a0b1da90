"""Fourier ring and plane correlation, from one image.

Two scans of a field correlate by S / (S + N) at a frequency with signal power S and noise power
N. One scan shows S + N there, and N where the lens passes nothing.
"""

import math

import numpy as np

from fluodecon import Array, Problem

from ._twins import brightest_box

#: Detail counts as recorded down to this correlation, as is usual in microscopy.
THRESHOLD = 1 / 7
#: Rings reach this far out of the focal plane, as a slope: 20°.
_WEDGE = 0.36
#: Noise is measured beyond this many cycles per voxel in the YZ plane.
_BEYOND = 0.4
#: Rings are this many cycles per pixel wide, or one frequency step if that is more.
_RING = 1 / 128
#: An axis of fewer voxels has too few frequencies.
LEAST_LENGTH = 8
#: The correlation is that of the brightest box of at most so many planes and voxels.
_PLANES, _VOXELS = 64, 1_200_000


def resolution(problem: Problem, model: Array) -> dict[str, float]:
    """`resolution_xy_nm` and `resolution_z_nm` of the input, as far as they can be measured."""
    depth, optics = min(len(model), _PLANES), problem.kernel.optics
    z, y, x = optics.voxel_um if optics else (None, None, None)
    if not (y and x):
        return {}
    box = brightest_box(model, (depth, *[math.isqrt(_VOXELS // depth)] * 2))
    values = np.where(problem.mask[box], problem.data[box], model[box])
    lateral, axial = periods(*signal_and_total(values), values.shape, (z or y, y, x))
    found = {"resolution_xy_nm": lateral, "resolution_z_nm": z and axial}
    return {key: round(1000 * period) for key, period in found.items() if period}


def windowed_spectrum(values: Array) -> Array:
    """The real transform of a box that fades towards its faces."""
    z, y, x = np.ix_(*(np.hanning(n + 2)[1:-1].astype(np.float32) for n in values.shape))
    # Along Z, haze is far stronger than detail, and needs the smoothest window.
    spectrum: Array = np.fft.rfftn((values - values.mean(dtype=np.float32)) * (z * np.sqrt(y * x)))
    return spectrum


def signal_and_total(values: Array) -> tuple[Array, Array]:
    """The powers S and S + N at each frequency, in units of the noise."""
    power = np.abs(windowed_spectrum(values)) ** 2
    # A scanner's electronics colour the noise along X, so every frequency along X counts alike.
    radius = np.hypot(*np.ix_(*map(np.fft.fftfreq, values.shape[:2])))
    beyond = power[radius >= min(_BEYOND, radius.max())]
    # The median of noise power is log 2 of its mean. Stripes and fixed patterns do not move it.
    noise = np.median(beyond, axis=0).mean() / np.log(2)
    total = power / np.float32(noise or 1)
    return total - 1, total


def periods(
    signal: Array, total: Array, shape: tuple[int, ...], spacing: tuple[float, ...]
) -> tuple[float | None, float | None]:
    """The finest lateral and axial periods that correlate, in the unit of the ZYX `spacing`.

    The lateral one comes from rings about the Z axis. The axial one comes from planes across it,
    out to half of the lateral limit, as a widefield image has nothing on that axis itself.
    """
    if min(shape[1:]) < LEAST_LENGTH:
        return None, None
    fz = np.abs(np.fft.fftfreq(shape[0], spacing[0]))[:, None, None]
    across = np.hypot(
        np.fft.fftfreq(shape[1], spacing[1])[:, None], np.fft.rfftfreq(shape[2], spacing[2])
    )
    pixel = max(spacing[1:])
    ring = max(_RING, 1 / min(shape[1:])) / pixel
    lateral = _limit(signal, total, across / ring, fz <= _WEDGE * across, 0.5 / pixel / ring) * ring
    if not lateral or shape[0] < LEAST_LENGTH:
        return 1 / lateral if lateral else None, None
    plane = 1 / (shape[0] * spacing[0])
    axial = _limit(signal, total, fz / plane, across <= lateral / 2, shape[0] / 2) * plane
    return 1 / lateral, 1 / axial if axial else None


def _limit(signal: Array, total: Array, steps: Array, kept: Array, nyquist: float) -> float:
    """The step at which the correlation falls through the threshold for good, or else `nyquist`."""
    kept = np.broadcast_to(kept & (steps < nyquist + 0.5), total.shape)
    bins = np.rint(np.broadcast_to(steps, total.shape)[kept]).astype(int)
    counts, shared, whole = (np.bincount(bins, w) for w in (None, signal[kept], total[kept]))
    correlation = np.divide(shared, whole, out=np.zeros(len(whole)), where=whole > 0)
    # The best split into correlated and uncorrelated steps, so that no single dip decides.
    evidence = np.clip(correlation - THRESHOLD, -THRESHOLD, THRESHOLD) * np.sqrt(counts)
    last = int(evidence.cumsum().argmax())
    if last == len(counts) - 1:
        return nyquist
    above, below = correlation[last : last + 2]
    return last + (above - THRESHOLD) / (above - below) if last and above > below else 0.0
