"""The kind that models the noise."""

from abc import abstractmethod
from typing import ClassVar, Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from ...imaging.arrays import Array
from ..options import Plugin, option

#: Noise is judged as if a voxel held at least this many photons.
_DIMMEST = 0.1


class Likelihood(Plugin):
    """The misfit ℓ of each voxel, given the model K w + b and the data f, both in photons.

    Scale ℓ so that it is 0 where the model equals the data, and about ½ a voxel at the truth.
    """

    kind = "likelihood"
    #: Whether ℓ is (m − f)² times one constant, so that a linear filter minimises it.
    least_squares: ClassVar[bool] = False

    photons_per_unit: PositiveFloat | Literal["auto"] = option(
        "auto", "Photons for each grey level: 1 / gain."
    )
    offset: float | Literal["auto"] = option("auto", "The grey level of a voxel with no light.")
    read_noise: NonNegativeFloat | Literal["auto"] = option(
        "auto", "The detector's read noise, as a standard deviation in photons."
    )

    @abstractmethod
    def value(self, model: Array, data: Array) -> Array:
        """ℓ for each voxel."""

    @abstractmethod
    def derivative(self, model: Array, data: Array) -> Array:
        """∂ℓ/∂model for each voxel."""

    @abstractmethod
    def curvature(self, model: Array, data: Array) -> Array:
        """∂²ℓ/∂model² for each voxel."""

    def deviation(self, model: Array) -> Array:
        """The standard deviation of each voxel's noise, where `model` is the truth."""
        expected = np.maximum(model, _DIMMEST)
        return 1 / np.sqrt(np.maximum(self.curvature(expected, expected), 1e-30))

    def fitted(self, data: Array) -> "Likelihood":
        """This likelihood with any option that depends on the data settled."""
        return self

    def poisson_shift(self) -> float | None:
        """The s for which ℓ is the Poisson misfit of model + s to data + s, if there is one."""
        return None
