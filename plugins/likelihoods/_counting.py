"""The Kullback-Leibler divergence, which both likelihoods of counted photons use."""

import numpy as np

from fluodecon import Array, Likelihood

#: The least expected count, in photons: it keeps the logarithm finite.
_FLOOR = 1e-6
#: The least (f − m) / m that float32 tells from −1.
_NEARLY_NONE = -1 + 2.0**-23


class Counting(Likelihood):
    """ℓ = m − f + f log(f / m), where m is the model and f the data, each plus read_noise²."""

    def poisson_shift(self) -> float:
        return 0.0 if self.read_noise == "auto" else self.read_noise**2

    def value(self, model: Array, data: Array) -> Array:
        m, f = self._counts(model, data)
        excess = f - m
        # log1p keeps the digits that m − f and f log(f / m) share at high counts.
        misfit: Array = np.log1p(np.maximum(excess / m, _NEARLY_NONE))
        misfit *= f
        misfit -= excess
        return misfit

    def derivative(self, model: Array, data: Array) -> Array:
        m, f = self._counts(model, data)
        return (m - f) / m

    def curvature(self, model: Array, data: Array) -> Array:
        m, f = self._counts(model, data)
        return f / m / m

    def _counts(self, model: Array, data: Array) -> tuple[Array, Array]:
        if shift := self.poisson_shift():
            model, data = model + shift, data + shift
        return np.maximum(model, _FLOOR), np.maximum(data, 0.0)
