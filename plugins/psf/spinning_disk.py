"""The spinning-disk confocal PSF."""

import math
from dataclasses import replace

import numpy as np

from fluodecon import Array, Optics, Register, hookimpl, option

from ._composite import FineGrid, Pinholed, disc_spectrum
from ._sampling import known, lens, widefield_nyquist

#: The defocused excitation is followed this many Nyquist spacings from the axis, at most.
_WIDEST = 200


class SpinningDisk(Pinholed):
    """Spinning-disk confocal, with the haze of crosstalk: h = h_em · (h_ex ∗ disk).

    The disk is a hexagonal lattice of pinholes, each with a microlens that focuses the laser. A
    camera resolves what passes a pinhole, so open pinholes give the widefield PSF.
    """

    default_for = "spinning-disk"

    spacing_um: float | None = option(
        None, "The distance between pinholes, projected into the sample.", gt=0, le=50
    )

    def combine(self, optics: Optics, grid: FineGrid) -> Array:
        detection = self.focus(optics, known(optics, "emission_nm"), grid)
        if 2 * self.pinhole_radius_um(optics) < self._spacing_um():
            detection *= self._illumination(optics, grid)
        return detection

    def _illumination(self, optics: Optics, grid: FineGrid) -> Array:
        """The lattice of foci, as a Fourier series whose terms sample one focus's spectrum."""
        excitation = replace(optics, emission_nm=self.excitation_nm(optics))
        (na, index, _), step = lens(excitation), widefield_nyquist(excitation)[1]
        cone = grid.axis(0)[-1] * na / math.sqrt(max(index**2 - na**2, 1e-3))
        width = 2 * min(math.ceil(cone / step) + 64, _WIDEST) + 1
        wide = FineGrid((grid.shape[0], width, width), (grid.steps[0], step, step))
        focus = self.focus(optics, self.excitation_nm(optics), wide)

        spacing = self._spacing_um()
        periods = (math.sqrt(3) * spacing, spacing)
        j, i = (np.arange(-(n := int(period / (2 * step))), n + 1) for period in periods)
        fy, fx = j / periods[0], i / periods[1]
        terms = disc_spectrum(self.pinhole_radius_um(optics), np.hypot(fy[:, None], fx))
        terms *= (j[:, None] + i) % 2 == 0
        into = _waves(-fy, wide.axis(1)), np.ascontiguousarray(_waves(-fx, wide.axis(2)).T)
        spectra = terms * (into[0] @ (focus @ into[1].view(np.float32)).view(np.complex64))
        lit = _waves(fy, grid.axis(1)).T @ spectra @ _waves(fx, grid.axis(2))
        return np.maximum(lit.real, 0)

    def _spacing_um(self) -> float:
        # The usual disk has pinholes 250 µm apart, behind a 100× objective.
        words = "The pinholes' spacing", "{} µm in the sample"
        return self.assumed("spacing_um", 2.5, *words, minor=True)


def _waves(frequencies: Array, places: Array) -> Array:
    return np.exp(2j * math.pi * np.outer(frequencies, places)).astype(np.complex64)


@hookimpl
def register_psfs(register: Register) -> None:
    register(SpinningDisk)
