"""Scaled gradient projection."""

from collections.abc import Generator, Iterator
from itertools import repeat
from typing import Self

from pydantic import model_validator

from fluodecon import Iterate, Register, Secant, Spec, Step, hookimpl, option

from ._descent import Descent, DescentSolver


class ScaledGradientProjection(DescentSolver):
    """Scaled gradient projection: w ← w + λ (max(w − α D ∇J, 0) − w).

    The scaling D, the step α and the line search for λ are plugins. It takes any likelihood and
    any regularizer, for two convolutions an iteration.
    """

    name = "sgp"

    step: Step = option("abb", "Chooses the length α.")
    alpha_min: float = option(1e-8, "The least α. D carries the data's unit, so α has none.", gt=0)
    alpha_max: float = option(1e8, "The greatest α.", gt=0)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.alpha_min > self.alpha_max:
            raise ValueError("alpha_min must not exceed alpha_max.")
        return self

    def descend(self, point: Descent) -> Iterator[Iterate]:
        """Where J resists a step, α starts afresh. Where it resists that too, w is stationary."""
        while (yield from self._steps(point)):
            yield point.iterate()
        yield from repeat(point.iterate())

    def _steps(self, point: Descent) -> Generator[Iterate, None, bool]:
        """Step until J resists. Returns whether the point moved at all."""
        length, gradient, scaling = self.step.start(), point.gradient(), point.scaling()
        alpha, moved = length(None), False
        while (
            s := point.advance(-self._bounded(alpha) * scaling * gradient, gradient)
        ) is not None:
            yield point.iterate()
            before, gradient, scaling = gradient, point.gradient(), point.scaling()
            alpha, moved = length(Secant(s, gradient - before, scaling)), True
            del s, before
        return moved

    def _bounded(self, alpha: float) -> float:
        return min(self.alpha_max, max(self.alpha_min, float(alpha)))

    def footprint(self, spec: Spec) -> float:
        return 26.0


@hookimpl
def register_solvers(register: Register) -> None:
    register(ScaledGradientProjection)
