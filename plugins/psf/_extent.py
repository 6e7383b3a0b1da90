"""How large a computed PSF has to be."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from fluodecon import Array, Optics, PsfModel, Shape, option

from ._sampling import offsets, voxel_sides, widefield_nyquist

#: The share of the lost light that may be lost along z. Restorations suffer most from that cut.
_AXIAL_SHARE = 0.15
#: The PSF is probed with at most this many voxels on each side of its centre.
_PROBE = (32, 96, 96)


class SizedModel(PsfModel):
    """A model whose extent follows from the energy that it must hold."""

    #: How far from the centre the PSF reaches, in axial and in lateral Nyquist spacings.
    least_reach: ClassVar[tuple[int, int]] = (8, 20)
    most_reach: ClassVar[tuple[int, int]] = (48, 192)

    energy: float = option(
        0.9,
        "How far the PSF reaches: it holds this share of the light that falls within the stack.",
        gt=0,
        lt=1,
    )

    def nyquist(self, optics: Optics) -> tuple[float, float]:
        return widefield_nyquist(optics)

    def extent(self, optics: Optics, image_shape: Shape) -> Shape:
        sides = voxel_sides(optics, image_shape)
        axial, lateral = np.multiply(self.most_reach, self.nyquist(optics))
        halves = [
            min(math.ceil(reach / side), n - 1) if side else 0
            for reach, side, n in zip((axial, lateral, lateral), sides, image_shape, strict=True)
        ]
        strides = [max(half / most, 1) for half, most in zip(halves, _PROBE, strict=True)]
        dz, dy, dx = (side * stride or None for side, stride in zip(sides, strides, strict=True))
        z, y, x = (2 * min(half, most) + 1 for half, most in zip(halves, _PROBE, strict=True))
        light = self.compute(replace(optics, voxel_um=(dz, dy, dx)), (z, y, x))

        # Of the stack's n planes, n − |d| have another that is d away.
        planes = np.abs(offsets(z, 1))
        light = light * (image_shape[0] - strides[0] * planes)[:, None, None]
        # With one plane there is no haze, and the rings are cheap to keep.
        lost = (1 - self.energy) * (1 if z > 1 else 0.2)
        deep = _holding(planes, light.sum(axis=(1, 2)), 1 - _AXIAL_SHARE * lost)
        square = np.maximum.outer(np.abs(offsets(y, dy or 0)), np.abs(offsets(x, dx or 0)))
        wide = _holding(square, light.sum(axis=0), 1 - (1 - _AXIAL_SHARE) * lost)

        least = np.multiply(self.least_reach, self.nyquist(optics))
        deep, wide = max(deep * (dz or 0), least[0]), max(wide, least[1])
        z, y, x = (
            2 * min(math.ceil(length / side - 1e-6), n - 1) + 1 if side else 1
            for length, side, n in zip((deep, wide, wide), sides, image_shape, strict=True)
        )
        return z, y, x


def _holding(distances: Array, light: Array, share: float) -> float:
    """The least distance within which this share of the light lies."""
    order = np.argsort(distances, axis=None)
    held = np.cumsum(light.ravel()[order])
    return float(distances.ravel()[order[np.searchsorted(held, share * held[-1])]])
