"""The scaling that Richardson-Lucy implies."""

import numpy as np

from fluodecon import Array, Problem, Register, hookimpl

from ._bounded import Bounded, Scale

#: Under a prior, Kᵀ M 1 counts as at least this. The prior holds barely seen voxels as firmly as
#: any other, so their long steps would force α down for all.
_LEAST_SEEN = 0.25


class RichardsonLucyScaling(Bounded):
    """D = w / Kᵀ M 1: with α = 1 and no regularizer, the step is Richardson-Lucy's."""

    name = "rl"
    allows_graded_margin = True

    def unbounded(self, problem: Problem, w: Array, model: Array, scale: Scale) -> Array:
        seen = np.maximum(problem.sensitivity, _LEAST_SEEN if problem.weight else 0.0)
        return w / (scale.rate * seen)


@hookimpl
def register_scalings(register: Register) -> None:
    register(RichardsonLucyScaling)
