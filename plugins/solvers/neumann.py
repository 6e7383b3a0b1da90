"""The Neumann series."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from fluodecon import Iterate, Problem, Register, Solver, Spec, hookimpl, option

from ._series import filled, first_weights, positive, refuse_regularizer, signal


class Neumann(Solver):
    """The Neumann series w = Σ (I − K)ⁿ h, summed as w ← w + (h − K w). For noiseless images.

    This is Dyson and Albertini's equation 3, with h the image less its background. It is linear,
    so the result can be negative. It adds the noise once more at each iteration, and diverges if
    the PSF's transform is negative at any frequency.
    """

    start: Literal["image", "ratio"] = option(
        "image", "The first term: h as in equation 3, or h² / K h as in equation 23."
    )

    def check(self, spec: Spec) -> None:
        refuse_regularizer(self, spec)

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        first = signal(problem)
        if self.start == "ratio":
            first = first * first_weights(problem, positive(first))
        w = problem.grid.extend(first)
        model = problem.predict(w)
        while True:
            with np.errstate(over="ignore", invalid="ignore"):  # The loop reports divergence.
                w += problem.grid.extend(filled(problem.data - model, problem.mask, 0.0))
                model = problem.predict(w)
                objective = problem.misfit(model)
            yield Iterate(w, model, objective)

    def footprint(self, spec: Spec) -> float:
        return 16.0


@hookimpl
def register_solvers(register: Register) -> None:
    register(Neumann)
