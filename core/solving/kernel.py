"""Turns any PSF into one that the blur operator can use."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import FluodeconError, warn
from ..imaging.arrays import Array, Shape, as_volume, shape_of
from ..imaging.image import Image
from ..imaging.optics import Optics
from ..plugin.kinds.blur import Blur
from ..plugin.kinds.psf import Kernel, PsfModel

#: A restored value counts the light within so many axial Nyquist spacings of its focus, which
#: hold all of a confocal one.
_UNIT_REACH = 8
#: In such spacings. A PSF for a stack this deep gives a thick specimen's light to within a tenth.
_LEAST_DEPTH = 28


class _ArrayPsf(PsfModel):
    """A PSF that was given as an array."""

    name = "array"

    values: Any

    def needs(self) -> tuple[str, ...]:
        return ()

    def extent(self, optics: Optics, image_shape: Shape) -> Shape:
        return shape_of(np.array(self.values, ndmin=3))

    def compute(self, optics: Optics, shape: Shape) -> Array:
        values: Array = self.values
        return values

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ArrayPsf) and np.array_equal(self.values, other.values)

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name}


def split_psf(psf: Any) -> tuple[Any, PsfModel | None]:
    """A `psf` argument as what a spec can name, or else as the model that holds its array."""
    first = psf[0] if isinstance(psf, list | tuple) and psf else psf
    if psf is None or isinstance(first, str | os.PathLike | Mapping | PsfModel | type):
        return psf, None
    return None, _ArrayPsf(values=np.asarray(psf.data if isinstance(psf, Image) else psf))


def kernel_from_model(
    model: PsfModel,
    optics: Optics,
    image_shape: Shape,
    blur: Blur | None = None,
    sized_for: Shape | None = None,
) -> Kernel:
    """The model's PSF under `blur`, at the extent that the shape `sized_for` or the image needs."""
    pairs = zip(image_shape, sized_for or image_shape, strict=True)
    z, y, x = (size if min(n, size) > 1 else n for n, size in pairs)
    if blur:
        values = blur.typical_psf(model, optics, (z, y, x))
    else:
        values = model.compute(optics, model.extent(optics, (z, y, x)))
    values = _usable(values, image_shape)
    return Kernel(values, model, optics, unit=_unit(values, model.recorded_with(optics)))


def kernel_from_array(psf: ArrayLike, image_shape: Shape) -> Kernel:
    """A YX or ZYX PSF, sampled like the image."""
    return Kernel(_usable(psf, image_shape))


def deep_enough(shape: Shape, optics: Optics) -> Shape:
    """The shape to size a PSF for, so that a thin stack shares out haze as a deep one does."""
    return max(shape[0], round(_LEAST_DEPTH * _nyquist_planes(optics))), *shape[1:]


def _nyquist_planes(optics: Optics) -> float:
    """The planes in a widefield focus's axial Nyquist spacing, or 0 if the optics are unknown."""
    na, index, step = optics.na, optics.immersion_index, optics.voxel_um[0]
    nm = optics.emission_nm or optics.excitation_nm
    if not (na and index and step and nm and optics.modality) or na > index:
        return 0.0
    return float(nm / 1000 / (2 * (index - (index**2 - na**2) ** 0.5)) / step)


def _unit(psf: Array, optics: Optics) -> float:
    """The light that a PSF sends to the planes near its focus. It is 1 without the optics."""
    if not (reach := _UNIT_REACH * _nyquist_planes(optics)) or len(psf) == 1:
        return 1.0
    planes, peaks = psf.sum(axis=(1, 2), dtype=np.float64), psf.max(axis=(1, 2))
    focus = peaks.argmax()
    distances = np.abs(np.arange(len(psf)) - focus)
    blurred = np.where(peaks < peaks[focus] / 2, distances, len(psf)).argmin()
    # A widefield plane keeps its light as it goes out of focus, also beyond the array's end.
    kept, dimmed = planes[blurred] / planes[focus], peaks[blurred] / peaks[focus]
    if optics.modality == "widefield" and kept > dimmed**0.5:
        return float(planes[focus] * 2 * reach)
    return float(planes @ np.clip(reach + 0.5 - distances, 0, 1))


def _warn_if_off_centre(psf: Array) -> None:
    """Warn when neither the peak nor the bright core of a ZYX PSF is at index `n // 2`."""
    middle = tuple(n // 2 for n in psf.shape)
    core = np.nonzero(psf >= psf.max() / 2)
    offsets = np.average(core, axis=1, weights=psf[core]) - middle
    if np.abs(offsets).max() > 0.9 and psf[middle] < 0.98 * psf.max():
        shift = ", ".join(f"{offset:+.1f}" for offset in offsets)
        warn(
            f"The PSF is off-centre by {shift} voxels (Z, Y, X), so the result is shifted the "
            "other way. Its centre belongs at index n // 2."
        )


def _usable(psf: ArrayLike, image_shape: Shape) -> Array:
    values = np.asarray(psf)
    if values.ndim < 2 or any(n != 1 for n in values.shape[:-3]) or values.dtype.kind not in "buif":
        raise FluodeconError(
            "A PSF is a YX or ZYX array of real numbers, "
            f"not {values.dtype} of shape {values.shape}."
        )
    values = as_volume(values.reshape(values.shape[-3:])).astype(np.float64)
    if not np.isfinite(values).all():
        raise FluodeconError("The PSF holds NaN or infinite values. Give one that is finite.")
    for axis, (length, extent) in enumerate(zip(image_shape, values.shape, strict=True)):
        if length == 1 and extent > 1:
            warn(
                f"The image is one voxel thick along {'ZYX'[axis]}: the PSF's middle slice is used."
            )
            values = values.take([extent // 2], axis)
    if not (values > 0).any():
        raise FluodeconError("The PSF is empty: it has no value above zero. Give another PSF.")
    if values.min() < -1e-6 * values.max():
        warn(f"{np.count_nonzero(values < 0)} negative values of the PSF were set to zero.")
    values = np.maximum(values, 0)
    _warn_if_off_centre(values)
    return (values / values.sum()).astype(np.float32)
