"""Dyson and Albertini's Cauchy sequence. Equation numbers are those of their paper."""

from collections.abc import Iterator
from itertools import count
from typing import Any, Literal

import numpy as np
from pydantic import NonNegativeFloat, field_validator

from fluodecon import (
    Array,
    FluodeconError,
    Iterate,
    Problem,
    Register,
    Solve,
    Solver,
    Spec,
    dot,
    hookimpl,
    option,
)

from ._series import first_weights, least_smoothing, positive, refuse_regularizer, rms, signal

#: One iteration may spend this share of what is left of the budget.
_SPENDING = 1 / 256
#: The greatest α that `auto` gives in equation 19.
_MOST_ALPHA = 0.015


class CauchyRichardsonLucy(Solver):
    """Richardson-Lucy with a sharpening term, on weights ϱ = w / h: ϱ ← G · (ϱ − τ ∇²ϱ).

    h is the image less its background. In Dyson and Albertini's equation 19, G is Richardson-Lucy's
    factor and τ = α² / ‖∇²ϱ‖ᵖ. Its forerunners have τ = α² / n, with the same G (equation 18),
    with G = h / K w (16), and with G = 1 (14).
    """

    name = "cauchy-rl"

    equation: Literal["14", "16", "18", "19"] = option("19", "The paper's iteration to run.")
    alpha: NonNegativeFloat | Literal["auto"] = option(
        "auto",
        "A constant α such as 0.01, which is the paper's own method. "
        "`auto` minimises equation 20 at each iteration, within `budget`.",
    )
    p: float = option(1.0, "The power of the Laplacian's RMS norm in equation 19.", ge=0, le=4)
    budget: float = option(
        9.0, "With α on `auto`, a whole run amplifies no detail by more than e to this power.", ge=0
    )
    start: Literal["image", "ratio", "flat"] = option(
        "image", "The first estimate: h, or h² / K h as in equation 6, or a constant as in `rl`."
    )
    smoothing: NonNegativeFloat | Literal["auto"] = option(
        "auto",
        "The σ in voxels, along the PSF's longest axis, of a Gaussian that smooths h. "
        "`auto` measures the noise, and gives 0 for a noiseless image.",
    )

    @field_validator("equation", mode="before")
    @classmethod
    def _by_number(cls, value: Any) -> Any:
        return str(value) if isinstance(value, int) else value

    def check(self, spec: Spec) -> None:
        refuse_regularizer(self, spec)
        if spec.likelihood.poisson_shift() is None:
            raise FluodeconError(
                f"solver '{self.name}' assumes photon noise, not likelihood "
                f"'{spec.likelihood.name}'. Use 'poisson' or 'poisson-gaussian', or solver 'sgp'."
            )

    def tuned(self, problem: Problem, solve: Solve) -> Solver:
        return self.replace(smoothing=self._smoothing(problem))

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        smoothing = self._smoothing(problem)
        # The budget bounds the sum of the steps τ, each of which amplifies detail by up to 1 + τ λ,
        # where λ is the Laplacian's greatest eigenvalue.
        left = self.budget / (sum(4 / side**2 for _, side in _axes(problem)) or 1.0)
        image = positive(signal(problem, smoothing))
        h, w = problem.grid.extend(image), self._first_estimate(problem, image)
        model = problem.predict(w)
        for n in count(1):
            with np.errstate(over="ignore", invalid="ignore"):  # The loop reports divergence.
                laplacian = _laplacian(w / h, problem)
                tau = self._tau(n, laplacian[problem.grid.window], _SPENDING * left)
                factor = self._factor(problem, image, model, smoothing)
                sharpening = factor * _limited(np.float32(-tau) * h * laplacian, w, problem)
                w *= factor
                share, model = self._share(problem, image, w, sharpening)
                w += share * sharpening
                left -= share * tau
            yield Iterate(w, model)

    def footprint(self, spec: Spec) -> float:
        return 20.0

    def _smoothing(self, problem: Problem) -> float:
        return least_smoothing(problem) if self.smoothing == "auto" else self.smoothing

    def _first_estimate(self, problem: Problem, h: Array) -> Array:
        if self.start == "flat":
            return problem.start("flat")
        return problem.grid.extend(h * first_weights(problem, h) if self.start == "ratio" else h)

    def _tau(self, n: int, laplacian: Array, allowed: float) -> float:
        """τ; with α on `auto`, the greatest τ that the safeguard allows."""
        if self.equation != "19":
            return allowed if self.alpha == "auto" else self.alpha**2 / n
        # Below this norm ϱ is constant but for rounding, which must not be scaled up.
        norm = max(rms(laplacian), 1e-5)
        if self.alpha == "auto":
            return min(allowed, _MOST_ALPHA**2 / norm**self.p)
        return self.alpha**2 / norm**self.p

    def _share(
        self, problem: Problem, h: Array, w: Array, sharpening: Array
    ) -> tuple[float, Array]:
        """The share of the sharpening to add to `w`, and the model that results."""
        if self.alpha != "auto":
            return 1.0, problem.predict(w + sharpening)
        model, change = problem.predict(w), problem.operator.forward(sharpening)
        share = _best_share(problem, h, model, change)
        model += share * change
        return share, model

    def _factor(self, problem: Problem, h: Array, model: Array, smoothing: float) -> Array | float:
        """G."""
        if self.equation == "14":
            return 1.0
        if self.equation == "16":
            # The model is smoothed as h was, or the smoothing would stay in the result.
            blurred = np.maximum(signal(problem, smoothing, model), 1e-3 * h)
            return problem.grid.extend((h + problem.background) / (blurred + problem.background))
        shift = problem.likelihood.poisson_shift() or 0.0
        ratio = np.maximum(problem.data + shift, 0) / np.maximum(model + shift, 1e-6)
        factor = np.maximum(problem.operator.adjoint(ratio * problem.mask), 0)
        return np.where(problem.free, factor / problem.sensitivity, np.float32(1))


def _limited(change: Array, w: Array, problem: Problem) -> Array:
    """No step takes more than half of a voxel, since at zero it could never grow again."""
    np.maximum(change, -0.5 * w, out=change)
    change *= problem.free
    return change


def _axes(problem: Problem) -> list[tuple[int, float]]:
    """Each axis along which the image extends, with the voxel's side."""
    return [
        (axis, side) for axis, side in enumerate(problem.spacing) if problem.grid.image[axis] > 1
    ]


def _laplacian(weights: Array, problem: Problem) -> Array:
    total = np.zeros_like(weights)
    for axis, side in _axes(problem):
        second = np.roll(weights, 1, axis)
        second += np.roll(weights, -1, axis)
        second -= 2 * weights
        second /= side**2
        total += second
    return total


def _best_share(problem: Problem, h: Array, model: Array, change: Array) -> float:
    """The λ in [0, 1] for which model + λ · change has the least residual of equation 20."""
    scale = problem.mask / (h + problem.background)
    residual, direction = (problem.data - model) * scale, change * scale
    return min(max(dot(residual, direction) / (dot(direction, direction) or 1.0), 0.0), 1.0)


@hookimpl
def register_solvers(register: Register) -> None:
    register(CauchyRichardsonLucy)
