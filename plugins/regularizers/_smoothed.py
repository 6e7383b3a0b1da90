"""What `tv`, `hessian` and `goods` share: a corner that is rounded off on the data's scale."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveFloat

from fluodecon import Array, Problem, Regularizer, Solve, Spacing, option

#: A finite difference: the weight of the voxel at each ZYX offset. The weights sum to zero.
Stencil = Mapping[tuple[int, ...], float]


class Smoothed(Regularizer):
    """A penalty that a small δ makes differentiable."""

    #: δ on `auto`, as a share of the signal's typical brightness.
    share: ClassVar[float]

    delta: PositiveFloat | Literal["auto"] = option(
        "auto", "δ in photons. `auto` is a small share of the signal's typical brightness."
    )

    def tuned(self, problem: Problem, solve: Solve) -> Regularizer:
        if self.delta != "auto":
            return super().tuned(problem, solve)
        return self.replace(delta=self.share * _brightness(problem)).tuned(problem, solve)

    def _delta(self) -> float:
        """δ, or one photon until the data has been seen."""
        return 1.0 if self.delta == "auto" else self.delta


def _brightness(problem: Problem) -> float:
    """The signal's mean, weighted by itself, so that empty space does not count."""
    signal = problem.data[problem.mask] - np.float32(problem.background)
    np.maximum(signal, 0, out=signal)
    total = float(signal.sum(dtype=np.float64))
    return float(np.square(signal, dtype=np.float64).sum()) / total if total else 1.0


def offset(*moves: tuple[int, int]) -> tuple[int, ...]:
    """The ZYX offset of some `(axis, distance)` moves."""
    return tuple(dict(moves).get(axis, 0) for axis in range(3))


class StencilNorm(Smoothed):
    """R = Σ (√(Σₖ rₖ² + δ²) − δ), where rₖ is stencil k of w, or 0 where it leaves the domain."""

    @abstractmethod
    def stencils(self, spacing: Spacing) -> Iterable[Stencil]:
        """The differences under the root."""

    def value(self, w: Array, spacing: Spacing) -> float:
        return self._sweep(w, spacing)

    def gradient(self, w: Array, spacing: Spacing) -> Array:
        gradient = _zeros(w)
        self._sweep(w, spacing, gradient=gradient)
        return gradient

    def split(self, w: Array, spacing: Spacing) -> tuple[Array, Array]:
        """V = w times a diagonal that bounds ∇²R, so that a step of w / V never overshoots."""
        gradient, v = _zeros(w), _zeros(w)
        self._sweep(w, spacing, gradient=gradient, stiffness=v)
        v *= w
        np.maximum(v, gradient, out=v)
        return v, np.subtract(v, gradient, out=gradient)

    def hessian_diagonal(self, w: Array, spacing: Spacing) -> Array:
        diagonal = _zeros(w)
        self._sweep(w, spacing, diagonal=diagonal)
        return np.maximum(diagonal, 0, out=diagonal)

    def _sweep(self, w: Array, spacing: Spacing, **wanted: Array) -> float:
        from ._stencil_loops import sweep

        stencils = [s for s in self.stencils(spacing) if np.all(np.ptp(list(s), axis=0) < w.shape)]
        if not stencils:
            return 0.0
        w = np.ascontiguousarray(w, np.result_type(w, np.float32))
        offsets = sorted({key for stencil in stencils for key in stencil})
        taps = np.array([[s.get(key, 0) for key in offsets] for s in stencils], w.dtype)
        spans = [(-np.min(list(s), axis=0), w.shape - np.max(list(s), axis=0)) for s in stencils]
        unwanted = np.empty((0, 0, 0), w.dtype)
        outputs = (wanted.get(key, unwanted) for key in ("gradient", "stiffness", "diagonal"))
        delta = w.dtype.type(self._delta())
        return float(sweep(w, np.array(offsets), taps, np.array(spans), delta, *outputs))


def _zeros(w: Array) -> Array:
    return np.zeros(w.shape, np.result_type(w, np.float32))
