"""Noise of one variance everywhere."""

from typing import Literal

import numpy as np
from pydantic import PositiveFloat

from fluodecon import Array, Likelihood, Register, hookimpl, option


class Gaussian(Likelihood):
    """Least squares: ℓ = (m − f)² / 2σ², with one σ for every voxel."""

    least_squares = True

    sigma: PositiveFloat | Literal["auto"] = option(
        "auto", "σ in photons. `auto` is the mean noise of the data: √(mean + read_noise²)."
    )

    def fitted(self, data: Array) -> Likelihood:
        if self.sigma != "auto":
            return self
        read_noise = 0.0 if self.read_noise == "auto" else self.read_noise
        variance = max(float(np.mean(data, dtype=np.float64)), 0.0) + read_noise**2
        return self.replace(sigma=variance**0.5 or 1.0)

    def value(self, model: Array, data: Array) -> Array:
        misfit: Array = np.square(model - data)
        misfit *= self._precision() / 2
        return misfit

    def derivative(self, model: Array, data: Array) -> Array:
        return (model - data) * self._precision()

    def curvature(self, model: Array, data: Array) -> Array:
        return np.full_like(model, self._precision())

    def _precision(self) -> float:
        """1 / σ², or 1 until the data has been seen."""
        return 1.0 if self.sigma == "auto" else self.sigma**-2


@hookimpl
def register_likelihoods(register: Register) -> None:
    register(Gaussian)
