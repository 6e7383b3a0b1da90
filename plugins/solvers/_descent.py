"""What `sgp` and `bfgs` share: a feasible point that moves by projection and line search."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from pydantic import NonNegativeInt

from fluodecon import Array, Iterate, LineSearch, Problem, Scaling, Solver, dot, option

from ._coarse import coarse_start, is_broad


class DescentSolver(Solver):
    """A solver that follows a scaled gradient."""

    scaling: Scaling = option("split-gradient", "The diagonal matrix D that scales the gradient.")
    line_search: LineSearch = option("backtracking", "Chooses the share λ of each step to take.")
    start: Literal["flat", "image", "smooth"] = option(
        "smooth", "The first estimate. `smooth` is the image blurred once more."
    )
    coarse: NonNegativeInt = option(
        30, "Under a broad PSF, steps on binned pixels that improve the first estimate.", added=0
    )

    @abstractmethod
    def descend(self, point: "Descent") -> Iterator[Iterate]:
        """Move the point, and yield it after each move."""

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        def descend(problem: Problem, first: Array | None) -> Iterator[Iterate]:
            return self.descend(Descent(problem, self, first))

        warm = self.coarse and is_broad(problem)
        yield from descend(
            problem, coarse_start(problem, descend, self.coarse, 2) if warm else None
        )

    def allows_graded_margin(self) -> bool:
        return self.scaling.allows_graded_margin


@dataclass(frozen=True)
class _Trial:
    """J at some point, with what its gradient can reuse: M ℓ′ and ∇R."""

    value: float
    residual: Array | None
    prior_gradient: Array | None


class Descent:
    """The estimate w with its model K w + b, its objective J and its gradient."""

    def __init__(self, problem: Problem, solver: DescentSolver, first: Array | None = None) -> None:
        self._problem = problem
        self._search = solver.line_search.start()
        self._diagonal: Callable[[Array, Array], Array] = solver.scaling.start(problem)
        if first is None:
            first = _smooth(problem) if solver.start == "smooth" else problem.start(solver.start)
        self.w, self.model = first, problem.predict(first)
        self._here = _trial(problem, self.w, self.model)
        self.value = self._here.value

    def gradient(self) -> Array:
        """∇J, and 0 where voxels are frozen."""
        problem, here = self._problem, self._here
        self._here = _Trial(here.value, None, None)
        if here.residual is None:
            gradient = problem.misfit_gradient(self.model)
        else:
            gradient = problem.operator.adjoint(here.residual)
        if here.prior_gradient is not None:
            gradient += problem.weight * here.prior_gradient
        elif problem.weight:
            gradient += problem.weight * problem.regularizer.gradient(self.w, problem.spacing)
        gradient *= problem.free
        return gradient

    def scaling(self) -> Array:
        """The diagonal of D, kept above zero so that it can divide."""
        diagonal = np.asarray(self._diagonal(self.w, self.model), np.float32)
        if diagonal.min() <= 0:
            diagonal = np.maximum(diagonal, 1e-9 * (float(diagonal.max()) or 1.0))
        return diagonal

    def advance(self, step: Array, gradient: Array) -> Array | None:
        """Move towards max(w + step, 0). Returns the move, made in `step`, or None if J resists.

        One convolution serves the whole search, since K (w + λ d) = K w + λ K d.
        """
        problem = self._problem
        d = np.maximum(step, -self.w, out=step)
        slope = dot(gradient, d)
        if not -np.inf < slope < 0:
            return None
        blurred = problem.operator.forward(d)

        @lru_cache(maxsize=1)
        def at(fraction: float) -> _Trial:
            # Without a regularizer J depends on the model alone.
            w = self.w + fraction * d if problem.weight else self.w
            return _trial(problem, w, self.model + fraction * blurred)

        fraction = min(float(self._search(lambda f: at(float(f)).value, self.value, slope)), 1.0)
        if not fraction > 0 or at(fraction).value == self.value:  # Or the move is lost in rounding.
            return None
        self._here, self.value = at(fraction), at(fraction).value
        d *= fraction
        self.w += d
        self.model += fraction * blurred
        return d

    def iterate(self) -> Iterate:
        """The present state."""
        return Iterate(self.w, self.model, self.value)


def _trial(problem: Problem, w: Array, model: Array) -> _Trial:
    """Fused passes, where the likelihood and the regularizer have them, give the slopes too."""
    from ._terms import Penalty, poisson_misfit, threads_for

    residual = prior_gradient = None
    if problem.likelihood.poisson_shift() is None:
        value = problem.misfit(model)
    else:
        residual = np.empty_like(model)
        value = poisson_misfit(problem, model, 0.0, residual)
    if problem.weight and problem.regularizer.fused:
        penalty, prior_gradient = Penalty(problem, threads_for(problem)).whole(w)
        value += problem.weight * penalty
    elif problem.weight:
        value += problem.weight * problem.regularizer.value(w, problem.spacing)
    return _Trial(value, residual, prior_gradient)


def _smooth(problem: Problem) -> Array:
    """Kᵀ M (f − b) / Kᵀ M 1: nearly free of noise, and continued into the margin."""
    w = problem.start("flat")
    level = float(w.flat[0])
    signal = problem.operator.adjoint(
        (problem.data - np.float32(problem.background)) * problem.mask
    )
    np.divide(signal, problem.sensitivity, out=w, where=problem.free)
    return np.maximum(w, np.float32(0.1 * level), out=w)
