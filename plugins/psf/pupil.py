"""The model that is fitted to images."""

from typing import Self

import numpy as np

from fluodecon import Optics, Register, hookimpl, option

from ._layered import MOST_NM, DipoleModel
from ._pupil import spherical_shapes
from ._sampling import lens, pupil_nodes


class Pupil(DipoleModel):
    """Vectorial widefield PSF whose aberration is given by its size, not by its cause.

    Medium, depth, coverslip and oil all add much the same wavefront, and an image shows only their
    sum, `spherical_nm`. The sample's index sets its shape and how fast it changes with depth.
    """

    radii_per_nyquist = 5  # A fit computes it many times.

    at_um: float = option(0.0, "The distance from the first plane at which `spherical_nm` holds.")

    def fitted_at(self, travel_um: float) -> Self:
        return self.replace(at_um=travel_um)

    def spherical_nm_per_um(self, optics: Optics) -> float:
        """It has one sign whichever way the stack runs: a reversal flips both terms."""
        immersion, medium, rim = lens(optics)[1], self.medium(optics), self.rim(optics)
        sine, area = pupil_nodes(rim)
        layer = np.sqrt(medium**2 - sine**2) - np.sqrt(immersion**2 - sine**2)
        nm_per_um = 1000 * area @ (layer * spherical_shapes(sine, rim, immersion, medium)[0].real)
        return float(nm_per_um * self.depth_change(1, optics))

    def deeper(self, travel_um: float, optics: Optics) -> Self:
        grown = self.spherical_nm + self.spherical_nm_per_um(optics) * (travel_um - self.at_um)
        return self.replace(spherical_nm=float(np.clip(grown, -MOST_NM, MOST_NM)), at_um=0.0)

    def warn_of_sample(self, optics: Optics) -> None:
        """Neither index nor depth is needed."""


@hookimpl
def register_psfs(register: Register) -> None:
    register(Pupil)
