"""The light-sheet PSF."""

from dataclasses import replace

import numpy as np
from pydantic import PositiveFloat

from fluodecon import Array, Optics, Register, Shape, hookimpl, option

from ._composite import Composite, refined
from ._sampling import SIGMAS_IN_FWHM, offsets, plane_thickness, voxel_sides, widefield_nyquist


class LightSheet(Composite):
    """Widefield detection times a Gaussian sheet. A raw stage scan needs the stage `deskew`."""

    default_for = "light-sheet"

    thickness_um: PositiveFloat | None = option(None, "The sheet's FWHM along z.")

    def nyquist(self, optics: Optics) -> tuple[float, float]:
        axial, lateral = widefield_nyquist(optics)
        return 1 / (1 / axial + 2 / self._thickness_um()), lateral

    def compute(self, optics: Optics, shape: Shape) -> Array:
        side, axial = voxel_sides(optics, shape)[0], self.nyquist(optics)[0]
        step, average = refined(shape[0], side, plane_thickness(side, axial), axial)
        z = offsets(average.shape[1], step)
        fine = replace(optics, voxel_um=(step, *optics.voxel_um[1:]), modality="widefield")
        detection = self.focus_model().compute(fine, (len(z), *shape[1:]))
        sheet = np.exp(-0.5 * (z * SIGMAS_IN_FWHM / self._thickness_um()) ** 2)
        return np.tensordot(average * sheet.astype(np.float32), detection, 1)

    def _thickness_um(self) -> float:
        return self.assumed("thickness_um", 2.0, "The sheet's thickness", "{:g} µm")


@hookimpl
def register_psfs(register: Register) -> None:
    register(LightSheet)
