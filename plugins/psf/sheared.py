"""A PSF as a stage scan records it."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import PositiveFloat

from fluodecon import Array, FluodeconError, Optics, PsfModel, Register, Shape, hookimpl, option

from ._sampling import framed

#: Interpolation needs this many voxels beyond those that it gives.
_SPARE = 4


class Sheared(PsfModel):
    """Another PSF on the raw grid of a stage scan. The stage `deskew` chooses it by itself."""

    skewed = True

    upright: PsfModel = option("light-sheet", "The PSF along the detection axis.")
    angle_deg: float = option(
        30.0, "The angle between the light sheet and the stage's travel.", gt=-90, lt=90
    )
    step_um: PositiveFloat | None = option(None, "The stage's step; by default the voxel's Z side.")
    axis: Literal["x", "y"] = option("x", "The axis along which the sample moves.")

    def needs(self) -> tuple[str, ...]:
        return self.upright.needs()

    def nyquist(self, optics: Optics) -> tuple[float, float] | None:
        limits = self.upright.nyquist(optics)
        return limits and (limits[0] / abs(math.sin(math.radians(self.angle_deg))), limits[1])

    def extent(self, optics: Optics, image_shape: Shape) -> Shape:
        if image_shape[0] == 1:
            return self.upright.extent(optics, image_shape)
        upright = self._upright_optics(optics)
        shape = list(self.upright.extent(upright, image_shape))
        axis, lean = "zyx".index(self.axis), abs(self._shear(optics)) * (shape[0] // 2)
        shape[axis] = min(shape[axis] + 2 * math.ceil(lean), 2 * image_shape[axis] - 1)
        return shape[0], shape[1], shape[2]

    def compute(self, optics: Optics, shape: Shape) -> Array:
        from scipy import ndimage

        if shape[0] == 1:
            return self.upright.compute(optics, shape)
        axis = "zyx".index(self.axis)
        offsets = self._shear(optics) * (np.arange(shape[0]) - shape[0] // 2)
        more, wide = math.ceil(abs(offsets).max()) + _SPARE, list(shape)
        wide[axis] += 2 * more
        size = wide[0], wide[1], wide[2]
        upright = self.upright.compute(self._upright_optics(optics), size)
        upright = framed(np.array(upright, np.float32, ndmin=3), size)
        planes = []
        for plane, offset in zip(upright, offsets, strict=True):
            moved = ndimage.shift(plane, -offset * np.eye(2)[axis - 1], mode="nearest")
            planes.append(moved.take(range(more, more + shape[axis]), axis - 1))
        return np.maximum(planes, 0)

    def _scan(self, optics: Optics) -> tuple[float, float]:
        """The stage's step, and the pixel's side along the skew."""
        step, pixel = self.step_um or optics.voxel_um[0], optics.voxel_um["zyx".index(self.axis)]
        if not step or not pixel or not self.angle_deg:
            raise FluodeconError(
                "A sheared PSF needs an angle other than 0, the stage's step and the pixel size. "
                "Give --voxel-um Z,Y,X, with the step as Z."
            )
        return step, pixel

    def _shear(self, optics: Optics) -> float:
        step, pixel = self._scan(optics)
        return math.copysign(step * math.cos(math.radians(self.angle_deg)) / pixel, self.angle_deg)

    def _upright_optics(self, optics: Optics) -> Optics:
        spacing = self._scan(optics)[0] * abs(math.sin(math.radians(self.angle_deg)))
        return replace(optics, voxel_um=(spacing, *optics.voxel_um[1:]), skew_deg=None)


@hookimpl
def register_psfs(register: Register) -> None:
    register(Sheared)
