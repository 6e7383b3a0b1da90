"""How well an OTF's phase brings a sample into focus.

Fluorescence is sparse and positive, so its whitened image has bright peaks and no dark ones. An
aberration smears the peaks through the OTF's phase. Undoing a trial phase moves no power between
frequencies, so neither a narrow PSF nor a wide one is favoured, and the skewness of the result is
greatest at the true phase. This is Wiggins's minimum entropy deconvolution, with all-pass filters.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from fluodecon import Array

from ._spectra import Spectra

#: The scatter of the slope among squares of this many pixels gives its standard error.
_CELL = 12


class Slopes(NamedTuple):
    """The skewness near one phase, as a function of some changes to that phase."""

    gradient: Array
    #: Minus the Hessian.
    curvature: Array
    #: The gradient's covariance, were the sample another of its kind.
    scatter: Array


class Sharpness:
    """The mean skewness of whitened patches, after an OTF's phase is undone."""

    def __init__(self, spectra: Spectra, nominal: Array) -> None:
        self._shape, self._size = spectra.shape, math.prod(spectra.shape)
        strength = np.abs(nominal)
        passed = strength / np.hypot(strength, 0.1 * strength.max(axis=0) + 1e-4)
        whitened = [
            values * (passed * np.maximum(1 - 1 / power, 0) ** 2 * power**-0.75)
            for values, power in zip(spectra.values, spectra.powers, strict=True)
        ]
        power = np.sum([np.abs(spectrum) ** 2 for spectrum in whitened], axis=0)
        self._band = np.flatnonzero(power >= 1e-2 * power.mean())
        places = np.unravel_index(self._band, power.shape)
        # Each column but the first stands for its mirror image too.
        self._copies = np.where(places[2] > 0, 2, 1).astype(np.float32)
        self._tilts = np.array([f[i] for f, i in zip(spectra.cycles, places, strict=True)], "f4")
        self._weights = power.ravel()[self._band] * self._copies
        self._weights /= self._weights.sum() or 1
        self._spectra = []
        for spectrum in whitened:
            band = spectrum.ravel()[self._band]
            rms = math.sqrt(np.abs(band) ** 2 @ self._copies) / self._size
            self._spectra.append(band / (rms or 1))

    def phase(self, otf: Array) -> Array:
        """exp(i · phase) at the frequencies that have signal."""
        band: Array = otf.ravel()[self._band]
        return band * (1 / (np.abs(band) + np.float32(1e-9)))

    def __call__(self, phase: Array) -> float:
        images = (self._image(spectrum * phase.conj()).ravel() for spectrum in self._spectra)
        return sum(float((z * z) @ z) for z in images) / self._size / len(self._spectra)

    def difference(self, phase: Array, other: Array) -> Array:
        """The change from one phase to another in radians, less what only shifts the image."""
        delta: Array = np.angle(other * phase.conj())
        weighted = self._tilts * self._weights
        return delta - np.linalg.lstsq(weighted @ self._tilts.T, weighted @ delta)[0] @ self._tilts

    def rms(self, delta: Array) -> float:
        return math.sqrt(self._weights @ delta**2)

    def slopes(self, phase: Array, deltas: Array) -> Slopes:
        """Derivatives at `phase` along each of the `deltas`."""
        curvature, cells, shares = np.zeros((len(deltas), len(deltas))), [], []
        for spectrum in self._spectra:
            focused = spectrum * phase.conj()
            z = self._image(focused)
            squares = z * z
            changes = np.array([self._image(-1j * delta * focused) for delta in deltas])
            bend = (fft.rfftn(squares).ravel()[self._band].conj() * focused).real * self._copies
            curvature += 3 * (deltas * bend) @ deltas.T / self._size
            flat = changes.reshape(len(deltas), -1)
            curvature -= 6 * np.array([flat @ (change * z.ravel()) for change in flat])
            cells.append(_by_cell(3 * np.einsum("jzyx,zyx->jyx", changes, squares)))
            shares.append(_by_cell(np.einsum("zyx,zyx->yx", squares, z)[None]))
        count = self._size * len(self._spectra)
        parts, share = np.hstack(cells) / count, np.maximum(np.hstack(shares)[0], 1e-9)
        gradient = parts.sum(axis=1)
        parts -= np.outer(gradient, share / share.sum())
        # Overlapping tents each hold about half of the variance that squares would.
        return Slopes(gradient, curvature / count, 2 * parts @ parts.T)

    def _image(self, band: Array) -> Array:
        spectrum = np.zeros((*self._shape[:2], self._shape[2] // 2 + 1), np.complex64)
        spectrum.ravel()[self._band] = band
        image: Array = fft.irfftn(spectrum, self._shape, overwrite_x=True)
        return image


def _by_cell(maps: Array) -> Array:
    """Sums of each map under overlapping tents that add up to 1."""
    rows, columns = (
        np.maximum(1 - np.abs(np.arange(n) - np.arange(0, n + _CELL, _CELL)[:, None]) / _CELL, 0)
        for n in maps.shape[1:]
    )
    sums: Array = rows @ maps @ columns.T
    return sums.reshape(len(maps), -1)
