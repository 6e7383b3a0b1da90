"""The line of variance against mean."""

from dataclasses import dataclass, replace

import numpy as np

from fluodecon import Array

#: No detector follows the line more closely than this share of the variance.
_MODEL_SCATTER = 0.015


@dataclass(frozen=True)
class Line:
    """variance = gain · (mean − zero)."""

    gain: float
    zero: float
    #: The standard errors of the two.
    gain_error: float
    zero_error: float

    def with_gain(self, gain: float, level: float) -> "Line":
        """The line of another slope that agrees with this one at `level`."""
        return replace(self, gain=gain, zero=level - (level - self.zero) * self.gain / gain)


def fit_line(mean: Array, variance: Array, scatter: Array) -> Line | None:
    """The line through bins, or None if the variance does not clearly follow one.

    `scatter` is the standard error of each bin's variance, as a share of it.
    """
    scatter = np.hypot(scatter, _MODEL_SCATTER)
    noisy = variance > 0
    mean, variance, scatter = mean[noisy], variance[noisy], scatter[noisy]
    if len(mean) < 4 or not np.ptp(mean) > 0:
        return None

    origin, span, unit = mean.min(), np.ptp(mean), variance.mean()
    x, y = (mean - origin) / span, variance / unit
    error, weight = scatter * y, np.ones_like(y)
    for _ in range(8):  # Bins off the line lose weight: sharp edges and clipping put them there.
        (slope, start), covariance = np.polyfit(x, y, 1, w=weight / error, cov="unscaled")
        fitted = np.maximum(slope * x + start, y / 4)
        error = scatter * fitted
        weight = 1 / np.hypot(1, (y - fitted) / (3 * error))
    if slope < 4 * np.sqrt(covariance[0, 0]) or np.median(np.abs(y / fitted - 1)) > 0.2:
        return None
    sensitivity = np.array([start / slope**2, -1 / slope])
    return Line(
        gain=float(slope * unit / span),
        zero=float(origin - start / slope * span),
        gain_error=float(np.sqrt(covariance[0, 0]) * unit / span),
        zero_error=float(np.sqrt(sensitivity @ covariance @ sensitivity) * span),
    )
