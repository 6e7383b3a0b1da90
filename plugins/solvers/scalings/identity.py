"""No scaling."""

import numpy as np

from fluodecon import Array, Problem, Register, hookimpl

from ._bounded import Bounded, Scale


class Identity(Bounded):
    """D = I, in units of the mean signal: plain gradient projection."""

    def unbounded(self, problem: Problem, w: Array, model: Array, scale: Scale) -> Array:
        return np.full_like(w, scale.typical)


@hookimpl
def register_scalings(register: Register) -> None:
    register(Identity)
