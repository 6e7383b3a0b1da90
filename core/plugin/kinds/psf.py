"""The kinds that describe the microscope and the specimen."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...errors import FluodeconError
from ...imaging.arrays import Array, Shape
from ...imaging.optics import Optics
from ..options import Plugin


class PsfModel(Plugin):
    """Makes a point spread function."""

    kind = "psf"
    #: The modality that selects this model when the spec names none.
    default_for: ClassVar[str | None] = None
    #: Whether it already lies on the raw grid of a stage scan, and so must not be sheared.
    skewed: ClassVar[bool] = False

    def needs(self) -> tuple[str, ...]:
        """The fields of `Optics` that must be known. A run lists all that are missing at once."""
        return ("voxel_um", "na", "immersion_index", "emission_nm")

    def extent(self, optics: Optics, image_shape: Shape) -> Shape:
        """The ZYX shape of PSF that an image of this shape needs."""
        z, y, x = (min(2 * n - 1, 65) for n in image_shape)
        return z, y, x

    @abstractmethod
    def compute(self, optics: Optics, shape: Shape) -> Array:
        """A non-negative ZYX array of this shape, centred on index `n // 2`, of any scale.

        The voxel size may be unknown along an axis of length 1.
        """

    def nyquist(self, optics: Optics) -> tuple[float, float] | None:
        """The axial and lateral spacings, in µm, that just sample this PSF, if they are known."""
        return None

    def recorded_with(self, optics: Optics) -> Optics:
        """`optics`, with the gaps filled that this PSF can fill, as one from a file may."""
        return optics

    def free(self, optics: Optics) -> Mapping[str, tuple[float, float]]:
        """The options that a fit to the image may change, each with its bounds."""
        return {}

    def built_on(self, widefield: "PsfModel") -> "PsfModel":
        """This model with `widefield` in place of its default widefield focus, if it has that."""
        return self

    def fitted_at(self, travel_um: float) -> "PsfModel":
        """This model, told that its aberration holds this far from the first plane."""
        return self

    def spherical_nm_per_um(self, optics: Optics) -> float:
        """The growth of its spherical aberration along z, in nm RMS for each µm; 0 if unknown."""
        return 0.0

    def deeper(self, travel_um: float, optics: Optics) -> "PsfModel":
        """This model for a point that comes into focus `travel_um` further along z."""
        raise FluodeconError(
            f"psf '{self.name}' does not change with depth, so a depth-variant blur cannot use it."
        )


@dataclass(frozen=True)
class Kernel:
    """A sampled PSF: float32, ZYX, summing to 1. `model` and `optics` made it, if known."""

    values: Array
    model: PsfModel | None = None
    optics: Optics | None = None
    #: The plane of the whole stack at which the volume starts, when it is a part of one.
    first_plane: int = 0
    #: The restored value, in the optics' unit, of an object of 1 under `values`.
    unit: float = 1.0


class Phantom(Plugin):
    """Draws a synthetic object."""

    kind = "phantom"

    @abstractmethod
    def draw(
        self, shape: Shape, voxel_um: tuple[float, float, float], rng: np.random.Generator
    ) -> Array:
        """A non-negative ZYX object of any scale, whose only randomness comes from `rng`."""
