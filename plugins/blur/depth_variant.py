"""A blur that changes with depth."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

from fluodecon import (
    Array,
    Blur,
    Grid,
    Kernel,
    Operator,
    Optics,
    PsfModel,
    Register,
    Shape,
    hookimpl,
    note,
    option,
    warn,
)

from ._transforms import fast_length


class DepthVariant(Blur):
    """Each plane of the object has the PSF of its own depth: (K w)(z) = Σⱼ hⱼ(z − j) ∗ w(j).

    hⱼ is interpolated between PSFs that are computed where they change most. The model's depth
    is that of the image's first plane.
    """

    shift_invariant = False

    tolerance: float = option(0.03, "The relative error allowed in an interpolated PSF.", ge=0)
    most_psfs: int = option(16, "The most depths at which the PSF is computed.", ge=2, le=256)

    def fast_length(self, length: int) -> int:
        return fast_length(length)

    def footprint(self) -> float:
        return 2 + self.most_psfs / 4

    def typical_psf(self, model: PsfModel, optics: Optics, image_shape: Shape) -> Array:
        """That of the middle plane, at an extent that holds those of the first and the last."""
        first, middle, last = (
            _at_plane(model, optics, share * (image_shape[0] - 1)) for share in (0, 0.5, 1)
        )
        z, y, x = map(max, first.extent(optics, image_shape), last.extent(optics, image_shape))
        return middle.compute(optics, (z, y, x))

    def build(self, kernel: Kernel, grid: Grid, threads: int) -> Operator:
        from ._varying import VaryingConvolution

        return VaryingConvolution(self._psfs(kernel, grid), grid, threads)

    def build_squared(self, kernel: Kernel, grid: Grid, threads: int) -> Operator:
        """The squares are interpolated, which is exact at the computed depths."""
        from ._varying import VaryingConvolution

        squares = {plane: psf**2 for plane, psf in self._psfs(kernel, grid).items()}
        return VaryingConvolution(squares, grid, threads)

    def _psfs(self, kernel: Kernel, grid: Grid) -> dict[int, Array]:
        """PSFs, each summing to 1, by the plane of the domain that they belong to."""
        model, optics, (z, y, x) = kernel.model, kernel.optics, kernel.values.shape
        if model is None or optics is None:
            warn(f"blur '{self.name}' has a PSF array, not a model: it is the same at any depth.")
            return {0: kernel.values}
        note("Blur", "The PSF varies with depth.", methods="The PSF was varied with depth.")
        top = kernel.first_plane - grid.window[0].start

        @cache
        def psf(plane: int) -> Array:
            values = _at_plane(model, optics, top + plane).compute(optics, (z, y, x))
            return np.asarray(values / values.sum(dtype=np.float64), np.float32)

        return {plane: psf(plane) for plane in self._anchors(psf, grid.domain[0])}

    def _anchors(self, psf: Callable[[int], Array], depth: int) -> list[int]:
        """Halve the gap whose middle is worst interpolated, until all are good enough."""

        @cache
        def error(low: int, high: int) -> float:
            middle = (low + high) // 2
            guess = psf(low) + (psf(high) - psf(low)) * ((middle - low) / (high - low))
            return float(np.linalg.norm(guess - psf(middle)) / np.linalg.norm(psf(middle)))

        anchors = sorted({0, depth - 1})
        while 1 < len(anchors) < self.most_psfs:
            low, high = max(pairwise(anchors), key=lambda gap: error(*gap))
            if error(low, high) <= self.tolerance:
                break
            anchors = sorted([*anchors, (low + high) // 2])
        return anchors


def _at_plane(model: PsfModel, optics: Optics, plane: float) -> PsfModel:
    return model.deeper(plane * (optics.voxel_um[0] or 0), optics)


@hookimpl
def register_blurs(register: Register) -> None:
    register(DepthVariant)
