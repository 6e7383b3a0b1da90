"""Richardson-Lucy."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from fluodecon import FluodeconError, Iterate, Problem, Register, Solver, Spec, hookimpl, option


class RichardsonLucy(Solver):
    """Plain Richardson-Lucy: w ← w · Kᵀ M (f / (K w + b)) / Kᵀ M 1.

    With a regularizer whose gradient is V − U, β U joins the numerator and β V the denominator.
    """

    name = "rl"

    start: Literal["flat", "image"] = option("flat", "The first estimate.")

    def check(self, spec: Spec) -> None:
        if spec.likelihood.poisson_shift() is None:
            raise FluodeconError(
                f"solver '{self.name}' cannot minimise likelihood '{spec.likelihood.name}'. "
                "Use likelihood 'poisson' or 'poisson-gaussian', or solver 'sgp'."
            )

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        shift = np.float32(problem.likelihood.poisson_shift() or 0)
        counts = np.maximum(problem.data + shift, 0) * problem.mask
        w = problem.start(self.start)
        model = problem.predict(w)
        while True:
            gain = problem.operator.adjoint(counts / np.maximum(model + shift, np.float32(1e-6)))
            loss = problem.sensitivity
            if problem.weight:
                v, u = problem.regularizer.split(w, problem.spacing)
                gain, loss = gain + problem.weight * u, loss + problem.weight * v
            np.multiply(w, np.maximum(gain, 0) / loss, out=w, where=problem.free)
            model = problem.predict(w)
            yield Iterate(w, model)

    def allows_graded_margin(self) -> bool:
        return True

    def footprint(self, spec: Spec) -> float:
        return 12.0 if spec.regularizer.weight == 0 else 24.0


@hookimpl
def register_solvers(register: Register) -> None:
    register(RichardsonLucy)
