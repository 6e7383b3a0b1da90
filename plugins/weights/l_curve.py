"""The corner of the L-curve."""

import math
from functools import cache
from typing import Literal

from pydantic import PositiveFloat

from fluodecon import Register, hookimpl, option

from ._ladder import LadderRule, Trials

#: Points of the curve that lie closer than this differ by little but their unfinished runs.
_RESOLVED = 0.02


class LCurve(LadderRule):
    """The β at which the curve of log R against log misfit bends most."""

    name = "l-curve"

    factor: PositiveFloat | Literal["auto"] = option(
        "auto",
        "Multiplies the corner's β. `auto` is 1 for a direct solver, and otherwise ¼: under the "
        "bound w ≥ 0 the corner smooths too much.",
    )
    limit: float = option(
        1.05,
        "With an iterative solver, the search climbs to no weight whose residual has more than "
        "this many times the variance of the noise: some priors have no corner short of that.",
        gt=0,
    )

    def rung(self, trials: Trials) -> float:
        problem = trials.problem

        @cache
        def point(rung: int) -> complex:
            solution = trials.solution(rung)
            penalty = problem.regularizer.value(solution.estimate, problem.spacing)
            misfit = problem.misfit(solution.model)
            return complex(math.log(max(misfit, 1e-30)), math.log(max(penalty, 1e-30)))

        def flatness(rung: int) -> float:
            if rung > 0 and not trials.direct and trials.discrepancy(rung) > self.limit:
                return math.inf
            return -_curvature(point(rung - 1), point(rung), point(rung + 1))

        corner = self.lowest(flatness)
        usual = 1.0 if trials.direct else 0.25
        return corner + math.log(usual if self.factor == "auto" else self.factor, self.ratio)


def _curvature(a: complex, b: complex, c: complex) -> float:
    """1 / radius of the circle through three points; positive for a turn to the left."""
    sides = abs(b - a), abs(c - b), abs(c - a)
    if min(sides) < _RESOLVED:
        return 0.0
    return 2 * ((b - a).conjugate() * (c - b)).imag / math.prod(sides)


@hookimpl
def register_weight_rules(register: Register) -> None:
    register(LCurve)
