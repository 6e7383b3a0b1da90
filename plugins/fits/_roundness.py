"""How well an OTF's strength explains why a sample looks longer along z than across.

An aberration lengthens a confocal focus more than it skews it, so the phase alone tells its sign
well and its size poorly. This measure supplies the size, by supposing that the finest detail in the
sample is about round. Many samples are not, so it never shows an aberration on its own.
"""

import numpy as np

from fluodecon import Array

from ._spectra import Spectra

#: The sample's log power is a broken line against frequency, with this many knots.
_KNOTS = 7
#: How far the log power of a usual sample strays from such a line.
_SCATTER = 0.15


class Roundness:
    """The misfit of log(|OTF|² · sample(|k|) + noise) to the power in rings about the z axis."""

    def __init__(self, spectra: Spectra, nominal: Array) -> None:
        fz, fy, fx = spectra.frequencies
        lateral = np.hypot(fy[:, None], fx).ravel()
        ring = np.rint(lateral / (2 * max(fy[1], fx[1]))).astype(int)
        members = (ring[:, None] == np.unique(ring)) & (spectra.kept.reshape(-1, 1) > 0.3)
        members = members[:, members.any(axis=0)]
        self._rings = np.asarray(members / members.sum(axis=0), np.float32)
        # A pixel's area dims fine detail.
        self._pixel = np.float32(np.outer(*(np.sinc(f) ** 2 for f in spectra.cycles[1:])).ravel())

        power = np.mean([np.abs(values) ** 2 for values in spectra.values], axis=0)
        power = (power / np.maximum(spectra.kept, 0.3) ** 2).reshape(len(fz), -1) @ self._rings
        passed = self._passed(nominal)
        self._used = passed > 1e-4 * passed.max()
        self._log_power = np.log(power[self._used] + 1e-6)
        count = np.broadcast_to(members.sum(axis=0) * len(spectra.values), power.shape)[self._used]
        weights = 1 / (2 / count + _SCATTER**2)
        signal = np.maximum(1 - 1 / (power[self._used] + 1e-6), 0.02)
        self._roots = np.sqrt(weights / (weights @ signal**2))

        radius = np.sqrt(np.hypot(fz[:, None], lateral @ self._rings))[self._used]
        knots = np.linspace(radius.min(), radius.max(), _KNOTS)
        self._lines = np.array([np.interp(radius, knots, unit) for unit in np.eye(_KNOTS)])
        self._signal = signal

    def residuals(self, otf: Array) -> Array:
        """Weighted so that their sum of squares is the mean square misfit of the log power."""
        passed = np.log(self._passed(otf)[self._used] + 1e-12)
        share, sample = self._signal, np.zeros(_KNOTS)
        misfit = share * (self._log_power + np.log(share) - passed)
        for _ in range(8):
            slopes = self._lines * share * self._roots
            normal = slopes @ slopes.T + 1e-5 * np.eye(_KNOTS)
            sample += np.linalg.solve(normal, slopes @ (misfit * self._roots))
            signal = passed + sample @ self._lines
            expected = np.logaddexp(signal, 0)
            share, misfit = np.exp(signal - expected), self._log_power - expected
        residuals: Array = misfit * self._roots
        return residuals

    def _passed(self, otf: Array) -> Array:
        passed: Array = (np.abs(otf).reshape(len(otf), -1) ** 2 * self._pixel) @ self._rings
        return passed
