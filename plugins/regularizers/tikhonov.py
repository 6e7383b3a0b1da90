"""The energy of the object."""

import numpy as np

from fluodecon import Array, Register, Regularizer, Spacing, dot, hookimpl


class Tikhonov(Regularizer):
    """Holds back bright peaks, and so the noise on them: R = ½ Σ w²."""

    def value(self, w: Array, spacing: Spacing) -> float:
        return dot(w, w) / 2

    def gradient(self, w: Array, spacing: Spacing) -> Array:
        return w.copy()

    def split(self, w: Array, spacing: Spacing) -> tuple[Array, Array]:
        return w.copy(), np.zeros_like(w)

    def hessian_diagonal(self, w: Array, spacing: Spacing) -> Array:
        return np.ones_like(w)


@hookimpl
def register_regularizers(register: Register) -> None:
    register(Tikhonov)
