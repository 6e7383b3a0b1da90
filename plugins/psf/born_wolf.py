"""The paraxial widefield PSF of a perfect lens."""

from dataclasses import replace

import numpy as np

from fluodecon import Array, Optics, Register, hookimpl

from ._polar import RadialModel
from ._pupil import aperture
from ._sampling import lens


class BornWolf(RadialModel):
    """Paraxial widefield PSF with no aberration. It is too long along z at high NA.

    h(z, r) = |∫ J₀(k NA ρ r) exp(i k z NA² ρ² / 2n) ρ dρ|² (Born and Wolf, section 8.8).
    """

    def intensity(self, optics: Optics, z: Array, r: Array) -> Array:
        from scipy.special import j0

        rays = aperture(optics, z, r)
        paraxial = replace(rays, axial=-rays.lateral * rays.sine / (2 * lens(optics)[1]))
        return paraxial.intensity(z, 1.0, j0(np.outer(rays.lateral, r).astype(np.float32)))


@hookimpl
def register_psfs(register: Register) -> None:
    register(BornWolf)
