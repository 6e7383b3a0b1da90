"""The STED PSF."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from pydantic import PositiveFloat

from fluodecon import Array, Optics, Register, hookimpl, option

from ._composite import FineGrid, Pinholed
from ._pupil import aperture
from ._sampling import known, lens, widefield_nyquist

#: 592 nm depletes dyes that emit near 520 nm, and 775 nm those near 660 nm.
_USUAL_RED_SHIFT = 1.16


class Sted(Pinholed):
    """Pulsed STED: the confocal PSF times 2^(−ζ · depletion).

    The depletion is a vortex's doughnut, a top-hat phase plate's axial lobes, or a mix of both.
    Each is that of a perfect lens and has a crest of 1.
    """

    default_for = "sted"

    saturation: float | None = option(
        None, "ζ: the crest's intensity over that which halves the fluorescence.", ge=0, le=1000
    )
    depletion_nm: PositiveFloat | None = option(None, "The depletion wavelength.")
    axial_share: float = option(0.0, "The share of ζ in the axial pattern (3-D STED).", ge=0, le=1)

    def nyquist(self, optics: Optics) -> tuple[float, float]:
        (axial, lateral), saturation = super().nyquist(optics), self._saturation()
        return (
            axial / math.sqrt(1 + saturation * self.axial_share),
            lateral / math.sqrt(1 + saturation * (1 - self.axial_share)),
        )

    def free(self, optics: Optics) -> Mapping[str, tuple[float, float]]:
        """The depletion sets the shape, and it is modelled without aberrations."""
        return {}

    def combine(self, optics: Optics, grid: FineGrid) -> Array:
        confocal = self.confocal(optics, grid)
        if saturation := self._saturation():
            usual = _USUAL_RED_SHIFT * known(optics, "emission_nm")
            nm = self.assumed("depletion_nm", usual, "The depletion wavelength", "{:.0f} nm")
            beam = replace(optics, emission_nm=nm)
            radius = np.hypot(grid.axis(1)[:, None], grid.axis(2))
            step = self.nyquist(optics)[1] / 8
            r = np.arange(math.ceil(radius.max() / step) + 2) * step
            for plane, row in zip(confocal, self._depletion(beam, grid.axis(0), r), strict=True):
                plane *= np.exp2(-saturation * np.interp(radius, r, row))
        return confocal

    def _depletion(self, beam: Optics, z: Array, r: Array) -> Array:
        axial, lateral = widefield_nyquist(beam)
        near = np.linspace(0, 4, 81)
        crests = [p.max() for p in _patterns(beam, near * axial, near * lateral)]
        doughnut, lobes = (p / c for p, c in zip(_patterns(beam, z, r), crests, strict=True))
        return (1 - self.axial_share) * doughnut + self.axial_share * lobes

    def _saturation(self) -> float:
        return self.assumed("saturation", 10.0, "The depletion's strength", "a saturation of {:g}")


def _patterns(beam: Optics, z: Array, r: Array) -> tuple[Array, Array]:
    """The foci of a vortex, and of a pupil whose inner half is half a wave behind."""
    from scipy.special import j0, j1

    edge = lens(beam)[0] / math.sqrt(2)
    rays = aperture(beam, z, r, split=edge)
    v = np.outer(rays.lateral, r)
    return rays.intensity(z, 1.0, j1(v)), rays.intensity(z, np.sign(rays.sine - edge), j0(v))


@hookimpl
def register_psfs(register: Register) -> None:
    register(Sted)
