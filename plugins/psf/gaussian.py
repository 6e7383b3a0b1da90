"""A Gaussian PSF."""

import math

import numpy as np
from pydantic import PositiveFloat

from fluodecon import Array, Optics, PsfModel, Register, Shape, hookimpl, option

from ._sampling import (
    SIGMAS_IN_FWHM,
    known,
    offsets,
    plane_thickness,
    voxel_sides,
    widefield_nyquist,
)

#: Half widths at half maximum, in Nyquist spacings, of a perfect widefield focus.
_AXIAL_HALF_WIDTH, _LATERAL_HALF_WIDTH = 0.886, 1.029


class Gaussian(PsfModel):
    """A Gaussian as wide as the widefield focus, or of given widths. It has no haze."""

    lateral_fwhm_um: PositiveFloat | None = option(None, "By default, 0.51 λ / NA.")
    axial_fwhm_um: PositiveFloat | None = option(None, "By default, 0.89 λ / (n − √(n² − NA²)).")
    energy: float = option(0.999, "The share of the light that the PSF holds.", gt=0, lt=1)

    def needs(self) -> tuple[str, ...]:
        if self.axial_fwhm_um is None:
            return super().needs()
        return ("voxel_um",) if self.lateral_fwhm_um else ("voxel_um", "na", "emission_nm")

    def extent(self, optics: Optics, image_shape: Shape) -> Shape:
        from statistics import NormalDist

        reach = -NormalDist().inv_cdf((1 - self.energy) / 6) / SIGMAS_IN_FWHM
        axes = zip(self._widths(optics), voxel_sides(optics, image_shape), image_shape, strict=True)
        z, y, x = (
            2 * min(max(round(reach * width / side), 1), n - 1) + 1 if side else 1
            for width, side, n in axes
        )
        return z, y, x

    def compute(self, optics: Optics, shape: Shape) -> Array:
        (dz, dy, dx), (axial, lateral, _) = voxel_sides(optics, shape), self._widths(optics)
        thickness = plane_thickness(dz, axial / (2 * _AXIAL_HALF_WIDTH))
        z = _averaged(offsets(shape[0], dz), thickness, axial)
        y = _averaged(offsets(shape[1], dy), dy, lateral)
        x = _averaged(offsets(shape[2], dx), dx, lateral)
        return z[:, None, None] * np.outer(y, x)

    def _widths(self, optics: Optics) -> tuple[float, float, float]:
        lateral = self.lateral_fwhm_um or (
            _LATERAL_HALF_WIDTH * known(optics, "emission_nm") / (2000 * known(optics, "na"))
        )
        axial = self.axial_fwhm_um or 2 * _AXIAL_HALF_WIDTH * widefield_nyquist(optics)[0]
        return axial, lateral, lateral


def _averaged(centres: Array, width: float, fwhm: float) -> Array:
    """A Gaussian's integral over `width` about each centre, up to a factor."""
    scale, half = SIGMAS_IN_FWHM / (math.sqrt(2) * fwhm), max(width, 1e-4 * fwhm) / 2
    shares = np.array(
        [math.erfc(scale * (c - half)) - math.erfc(scale * (c + half)) for c in np.abs(centres)]
    )
    return np.asarray(shares / shares.max(), np.float32)


@hookimpl
def register_psfs(register: Register) -> None:
    register(Gaussian)
