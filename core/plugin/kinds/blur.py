"""The kinds that make the operator K."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...imaging.arrays import Array, Shape
from ...imaging.image import Region
from ...imaging.optics import Optics
from ..options import Plugin
from ..released import OperatorFastPath
from .psf import Kernel, PsfModel


@dataclass(frozen=True)
class Grid:
    """The object's periodic domain, with the image in its middle.

    A margin is graded where `span` exceeds `domain`: its voxels grow wider away from the image,
    so that a few of them stand for all of the span.
    """

    image: Shape
    domain: Shape
    #: The domain's size in the image's voxels, if its margin is graded.
    span: Shape | None = None

    @property
    def extent(self) -> Shape:
        """The domain's size in the image's voxels."""
        return self.span or self.domain

    def edges(self, axis: int) -> Array:
        """Where each voxel starts and the last one ends, counted from the image's first voxel."""
        n, inside = self.image[axis], self.window[axis]
        spanned = self.extent[axis] - n
        before = _graded(inside.start, spanned // 2)
        after = _graded(self.domain[axis] - inside.stop, spanned - spanned // 2)
        return np.concatenate([-before[::-1], np.arange(1, n), n + after])

    @property
    def window(self) -> Region:
        """The image's place in the domain."""
        starts = ((d - n) // 2 for n, d in zip(self.image, self.domain, strict=True))
        z, y, x = (slice(s, s + n) for s, n in zip(starts, self.image, strict=True))
        return z, y, x

    def extend(self, image: Array) -> Array:
        """An image continued over the whole domain by repeating its edges."""
        pads = [(s.start, d - s.stop) for s, d in zip(self.window, self.domain, strict=True)]
        return np.pad(image, pads, mode="edge")


def _graded(voxels: int, length: int) -> Array:
    """The edges of voxels that fill `length`. The first few keep the image's own width."""
    steps = np.arange(voxels + 1)
    return steps + ((length - voxels) * (steps / max(voxels, 1)) ** 3).astype(int)


class Operator(OperatorFastPath, ABC):
    """A linear map K from the domain to the image, in float32. Inputs are left unchanged."""

    @abstractmethod
    def forward(self, w: Array, out: Array | None = None) -> Array:
        """K w, written to `out` if that is given."""

    @abstractmethod
    def adjoint(self, r: Array, out: Array | None = None) -> Array:
        """Kᵀ r, written to `out` if that is given."""


class Blur(Plugin):
    """Blurs with the PSF: builds the operator K."""

    kind = "blur"
    #: Whether one PSF holds everywhere, so that a solver may divide by its spectrum.
    shift_invariant: ClassVar[bool] = True

    def fast_length(self, length: int) -> int:
        """The length, at least `length`, at which a domain's axis is best transformed."""
        return length

    def fast_span(self, length: int) -> int | None:
        """`fast_length` for the span of a graded margin, or None if `build` cannot take one."""
        return None

    def footprint(self) -> float:
        """The float32 copies of the domain that the operator holds, beyond the default blur's."""
        return 0.0

    def typical_psf(self, model: PsfModel, optics: Optics, image_shape: Shape) -> Array:
        """The one PSF that stands for this blur of an image. Its shape sets the margins."""
        return model.compute(optics, model.extent(optics, image_shape))

    @abstractmethod
    def build(self, kernel: Kernel, grid: Grid, threads: int) -> Operator:
        """Periodic convolution over `grid.extent`, cut to `grid.window`."""

    def build_squared(self, kernel: Kernel, grid: Grid, threads: int) -> Operator:
        """K with each matrix element squared, for Hessian diagonals."""
        return self.build(replace(kernel, values=kernel.values**2), grid, threads)


class Boundary(Plugin):
    """Decides how far the object extends beyond the image."""

    kind = "boundary"

    @abstractmethod
    def margins(self, psf: Array, image_shape: Shape) -> Shape:
        """The voxels to add along each axis, both sides together. With 0 the image wraps around."""

    def graded(self) -> int | None:
        """How many ever wider voxels may stand for the margin on each side. None keeps them all."""
        return None
