"""The inverse problem for one volume, and its prior, which may tune itself on trial runs."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, Protocol

import numpy as np
from pydantic import NonNegativeFloat

from ...imaging.arrays import Array, dot
from ..options import Plugin, option
from ..registry import Registry
from ..released import RegularizerFastPath
from .blur import Blur, Grid, Operator
from .likelihood import Likelihood
from .psf import Kernel

#: The ZYX voxel sides, in units of the shortest.
Spacing = tuple[float, float, float]
#: One iteration's figures: `iteration`, `seconds`, `objective` and what each stop watches.
Row = dict[str, float]

#: Voxels that send less than this share of their light into the mask are frozen.
_UNSEEN = 1e-4
#: The height of the ripple that probes a prior's curvature, as a share of the object.
_RIPPLE = 0.01
#: A prior that matches the gradient's noise at full strength smooths far too much.
_FIRST_SHARE = 1 / 32


class WeightRule(Plugin):
    """Chooses the regularizer's weight β."""

    kind = "weight-rule"

    @abstractmethod
    def choose(self, problem: "Problem", solve: "Solve") -> float:
        """β for `problem`, whose own weight is a first guess. Try one with `with_weight`."""


class Regularizer(RegularizerFastPath, Plugin):
    """A penalty R(w) on objects that are unlikely."""

    kind = "regularizer"
    #: Whether it holds the noise back at the objective's minimum, so that no early stop is needed.
    prevents_overfitting: ClassVar[bool] = False

    weight: NonNegativeFloat | WeightRule = option(
        "holdout", "The weight β, for an object in photons, or the rule that chooses it."
    )

    @abstractmethod
    def value(self, w: Array, spacing: Spacing) -> float:
        """R(w), accumulated in float64."""

    @abstractmethod
    def gradient(self, w: Array, spacing: Spacing) -> Array:
        """∇R(w)."""

    def split(self, w: Array, spacing: Spacing) -> tuple[Array, Array]:
        """Non-negative V and U with ∇R = V − U, and (V + U) / w no less than R's curvature.

        By default the curvature is probed with the finest ripple, at the cost of a second gradient.
        """
        gradient = self.gradient(w, spacing)
        ripple = np.float32(_RIPPLE) * (1 - 2 * (sum(np.indices(w.shape, np.int8, True)) & 1))
        total = np.abs(self.gradient(w + w * ripple, spacing) - gradient) / np.float32(_RIPPLE)
        total += np.abs(gradient)
        return (total + gradient) / 2, (total - gradient) / 2

    def hessian_diagonal(self, w: Array, spacing: Spacing) -> Array:
        """∂²R/∂wᵢ². By default its stand-in V / w, which serves as a scaling."""
        return self.split(w, spacing)[0] / np.maximum(w, 1e-6)

    def first_weight(self, problem: "Problem") -> float:
        """Where a weight rule starts: a β that makes β ∇R small beside the gradient's noise."""
        model = problem.predict(problem.start("image"))
        noise = np.random.default_rng(0).standard_normal(model.shape, np.float32)
        noise /= problem.likelihood.deviation(model)
        pull = problem.operator.adjoint(noise)[problem.grid.window]
        push = self.gradient(model, problem.spacing)
        return _FIRST_SHARE * float(np.sqrt(dot(pull, pull) / (dot(push, push) or 1.0)))

    def tuned(self, problem: "Problem", solve: "Solve") -> "Regularizer":
        """The regularizer to use on `problem`, with a number as its weight."""
        if not isinstance(self.weight, WeightRule):
            return self
        first = self.replace(weight=self.first_weight(problem))
        return self.replace(weight=self.weight.choose(problem.with_regularizer(first), solve))


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Minimise J(w) = Σ M ℓ(K w + b, f) + β R(w). Arrays are float32 and ZYX; do not change them.

    `w` has the shape `grid.domain`; `data`, `mask` and every `model` have `grid.image`.
    `dataclasses.replace` gives a consistent copy: another kernel, grid or blur gets its operator.
    """

    data: Array
    mask: Array
    background: float
    kernel: Kernel
    grid: Grid
    blur: Blur
    operator: Operator
    likelihood: Likelihood
    regularizer: Regularizer
    spacing: Spacing = (1.0, 1.0, 1.0)
    threads: int = 1
    #: The run's plugins, for a part that creates another by name.
    registry: Registry | None = None
    #: Flat indices of voxels outside the mask whose data is a lower bound. Solvers may ignore them.
    clipped: Array = field(default_factory=lambda: np.empty(0, np.intp))
    #: What was computed from the operator and the mask; copies that keep those share it.
    _derived: dict[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        now = vars(self)  # The fields, which are frozen for everyone else.
        was = self._derived.get("from", now)
        reblurred = was["kernel"] is not self.kernel or was["blur"] != self.blur
        if (reblurred or was["grid"] != self.grid) and was["operator"] is self.operator:
            now["operator"] = self.blur.build(self.kernel, self.grid, self.threads)
        sources = {key: now[key] for key in ("mask", "operator", "kernel", "grid", "blur")}
        if was is now or any(was[key] is not source for key, source in sources.items()):
            now["_derived"] = {"from": sources}

    @property
    def weight(self) -> float:
        """β, or 0 while a rule has yet to choose it."""
        weight = self.regularizer.weight
        return 0.0 if isinstance(weight, WeightRule) else weight

    @property
    def sensitivity(self) -> Array:
        """Kᵀ M 1, kept above zero so that it can divide."""

        def compute() -> Array:
            seen = self.operator.adjoint(self.mask.astype(np.float32))
            return np.maximum(seen, np.float32(_UNSEEN), out=seen)

        return self._once("sensitivity", compute)

    @property
    def free(self) -> Array:
        """The voxels that the data sees. Solvers leave the others as they started."""
        return self._once("free", lambda: self.sensitivity > np.float32(_UNSEEN))

    def with_regularizer(self, regularizer: Regularizer) -> "Problem":
        """The same problem under another prior."""
        return replace(self, regularizer=regularizer)

    def with_weight(self, weight: float) -> "Problem":
        """The same problem with another β."""
        return self.with_regularizer(self.regularizer.replace(weight=weight))

    def with_mask(self, mask: Array) -> "Problem":
        """The same problem with other voxels measured."""
        return replace(self, mask=mask)

    def start(self, kind: Literal["flat", "image"]) -> Array:
        """A positive first estimate: the mean of the signal everywhere, or the signal itself."""
        mean = dot(self.data, self.mask) / max(int(np.count_nonzero(self.mask)), 1)
        level = max(mean - self.background, 1e-3 * abs(mean), 1e-12)
        if kind == "flat":
            return np.full(self.grid.domain, level, np.float32)
        signal = np.where(self.mask, self.data - np.float32(self.background), np.float32(level))
        return self.grid.extend(np.maximum(signal, np.float32(1e-2 * level)))

    def predict(self, w: Array) -> Array:
        """The model K w + b."""
        model = self.operator.forward(w)
        model += np.float32(self.background)
        return model

    def misfit(self, model: Array) -> float:
        """Σ M ℓ(model, f)."""
        misfits = self.likelihood.value(model, self.data)
        return float(np.sum(misfits, where=self.mask, dtype=np.float64))

    def objective(self, w: Array, model: Array) -> float:
        """J(w), where `model` is K w + b."""
        penalty = self.weight * self.regularizer.value(w, self.spacing) if self.weight else 0.0
        return self.misfit(model) + penalty

    def misfit_gradient(self, model: Array) -> Array:
        """Kᵀ M ℓ′(model, f)."""
        return self.operator.adjoint(self._masked(self.likelihood.derivative(model, self.data)))

    def gradient(self, w: Array, model: Array) -> Array:
        """∇J(w) = Kᵀ M ℓ′ + β ∇R."""
        gradient = self.misfit_gradient(model)
        if self.weight:
            gradient += self.weight * self.regularizer.gradient(w, self.spacing)
        return gradient

    def hessian_diagonal(self, w: Array, model: Array) -> Array:
        """∂²J/∂wᵢ² = (K∘K)ᵀ M ℓ″ + β ∂²R/∂wᵢ²."""
        squared: Operator = self._once(
            "squared", lambda: self.blur.build_squared(self.kernel, self.grid, self.threads)
        )
        diagonal = squared.adjoint(self._masked(self.likelihood.curvature(model, self.data)))
        if self.weight:
            diagonal += self.weight * self.regularizer.hessian_diagonal(w, self.spacing)
        return diagonal

    def _masked(self, values: Array) -> Array:
        return np.where(self.mask, values, np.float32(0)).astype(np.float32, copy=False)

    def _once(self, key: str, compute: Callable[[], Any]) -> Any:
        if key not in self._derived:
            self._derived[key] = compute()
        return self._derived[key]


@dataclass(frozen=True)
class Solution:
    """Where a run ended, in photons. `estimate` and `model` have the image's shape."""

    estimate: Array
    model: Array
    #: The iteration that gave the estimate. The history may go on past it.
    iterations: int
    reason: str
    history: list[Row]
    #: Whether the count of iterations ended the run, and not a stop or the solver.
    reached_limit: bool = False
    #: Which of the problem's `regularizer`, `likelihood`, `mask` and `background` went unused.
    ignored: tuple[str, ...] = ()


class Solve(Protocol):
    """Runs the spec's solver on a trial problem, until a `Stop` or `limit` ends it."""

    def __call__(self, problem: Problem, *, stops: Sequence[Any] = (), limit: int) -> Solution: ...
