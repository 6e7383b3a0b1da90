"""The default solver."""

import math
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, NonNegativeInt

from fluodecon import Array, Iterate, Problem, Register, Solve, Solver, Spec, hookimpl, option

from ._coarse import coarse_start, contrasts, is_broad, is_finely_sampled

#: The coarse steps under a broad PSF, and under a narrow one on fine pixels.
_STEPS, _ONE_LEVEL_STEPS = (72, 30), (60, 0)
#: ε on `auto` is this much above the least that the PSF allows, and no less than the second.
_SAFETY, _LEAST_EPSILON = 1.2, 0.08
#: A rise of the objective by more than this share is no rounding error.
_RISE = 1e-4
#: From a flat start, β grows to its value over this many iterations, so that shapes form fast.
_RAMP = 9
#: After a coarse start and three careful steps, the momentum is that of a run this much older.
#: With long steps for detail, that would swing past the minimum.
_HEAD_START = 20


class Nesterov(Solver):
    """Richardson-Lucy steps with Nesterov's momentum, for any likelihood and regularizer.

    vₖ = wₖ − wₖ ∇J / (Kᵀ M 1 / step + β c), where c is the regularizer's stiffness, and
    wₖ₊₁ = vₖ + (k − 1) / (k + 2) · (vₖ − vₖ₋₁). Where J rises, the momentum starts afresh.
    The part of a step that only moves light between neighbours is `detail` times as long.
    """

    companions: ClassVar[Mapping[str, Any]] = {
        "likelihood": "poisson-gaussian",
        "regularizer": "adaptive",
    }
    quick: ClassVar[Mapping[str, Any]] = {"iterations": 3, "solver": {"coarse_multiplier": 0.4}}

    start: Literal["flat", "image"] = option("flat", "The first estimate.")
    step: float = option(1.3, "The step, as a multiple of Richardson-Lucy's.", gt=0, le=2)
    detail: Annotated[float, Field(ge=1)] | Literal["auto"] = option(
        "auto",
        "How many times longer the step is for the finest detail. "
        "`auto` takes what the PSF allows if there is a regularizer, and otherwise 1.",
        added=1.0,
    )
    coarse: NonNegativeInt | Literal["auto"] = option(
        "auto",
        "Steps on pixels binned 2×2 that improve the first estimate. "
        "With a regularizer, `auto` takes about 70 for a broad PSF, or 30 for fine pixels.",
    )
    coarse_multiplier: float = option(
        1.0, "Multiplies the steps that `coarse` takes on `auto`.", gt=0, added=1.0, was="effort"
    )
    levels: int = option(
        3,
        "How many binnings the coarse start may use, out of 2×2, 4×4, 8×8 and so on. "
        "Each coarser one takes twice the steps.",
        ge=1,
        added=1,
    )

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        steps = self._coarse_steps(problem)
        first = coarse_start(problem, self._descend, steps, self.levels) if steps else None
        yield from self._descend(problem, first)

    def _descend(self, problem: Problem, first: Array | None) -> Iterator[Iterate]:
        """The method. `w` is where the gradient is taken, and `v` is where the last step ended."""
        from ._direction import Direction

        warm = first is not None
        w = problem.start(self.start) if first is None else first
        v, d = w.copy(), Direction(problem, self.step, self._epsilon(problem, warm))
        head_start = _HEAD_START if warm and d.epsilon == 1 else 0
        length, n, last_misfit, last_penalty = 1.0, 0, math.inf, 0.0  # n counts from a restart.
        for k in count():
            beta = problem.weight * (1 if warm else min(1, k / _RAMP) ** 2)
            misfit, penalty = d.compute(w, beta)  # d = P⁻¹ ∇J(w)
            if k:
                yield Iterate(w, d.model, misfit + problem.weight * penalty)
            momentum = max(n - 1, 0) / (n + 2)
            d.move(w, v, length, momentum)  # v′ = w − length · d;  w′ = v′ + momentum · (v′ − v)

            objective, last_objective = misfit + beta * penalty, last_misfit + beta * last_penalty
            if n > 1 and objective > last_objective * (1 + _RISE) + 1:  # Restart, more carefully.
                if n == 2:  # There was no momentum to blame.
                    length /= 2
                w[...], n, d.epsilon = v, 0, min(2 * d.epsilon, 1.0)
            else:
                n += 1
            if k == 2:
                n += head_start
            last_misfit, last_penalty = misfit, penalty

    def _epsilon(self, problem: Problem, warm: bool) -> float:
        """ε. Before the haze is in its place, long steps would eat holes into the object."""
        if not warm and is_broad(problem):
            return 1.0
        if self.detail != "auto":
            return 1 / self.detail
        if not problem.weight:
            return 1.0
        return min(max(_SAFETY * max(contrasts(problem)), _LEAST_EPSILON), 1.0)

    def _coarse_steps(self, problem: Problem) -> int:
        if self.coarse != "auto":
            return self.coarse
        if not problem.weight:
            return 0
        broad, narrow = _STEPS if self.levels > 1 else _ONE_LEVEL_STEPS
        usual = broad if is_broad(problem) else narrow * is_finely_sampled(problem)
        return math.ceil(self.coarse_multiplier * usual)

    def tuned(self, problem: Problem, solve: Solve) -> Solver:
        return self.replace(coarse=self._coarse_steps(problem))

    def allows_graded_margin(self) -> bool:
        return True

    def footprint(self, spec: Spec) -> float:
        fused = spec.regularizer.weight == 0 or spec.regularizer.fused
        if not fused or spec.likelihood.poisson_shift() is None:
            return 24.0
        return 5.0 if self.detail == 1 else 5.5


@hookimpl
def register_solvers(register: Register) -> None:
    register(Nesterov)
