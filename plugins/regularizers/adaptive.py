"""The default prior."""

from functools import partial
from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from fluodecon import (
    Array,
    Problem,
    Register,
    Regularizer,
    Sections,
    Shape,
    Solution,
    Solve,
    Spacing,
    WeightRule,
    dot,
    hookimpl,
    option,
)
from fluodecon_plugins.numerics import binned

#: Keeps the root's slope finite in the dark, as a share of `level`.
_DIM = 1e-3
#: A PSF that leans by fewer pixels than this for each plane counts as upright.
_LEAST_LEAN = 1.0
#: Iterations without a prior that show how bright the object is.
_PILOT_ITERATIONS = 12
#: The field is cut into so many places along Y and X. One object reaches into four at most, so
#: this quantile of them shows the specimen's brightest parts even beside a speck of debris.
_PLACES, _BRIGHT_PLACES = 8, 0.85
#: A place with this many times their Σw² is left out, as it would outweigh all the others.
_OUTSTANDING = 16


class Adaptive(Regularizer):
    """Smooths flat regions strongly and fine structure lightly: R = Σ √(e + δ²) − δ + γ e / 2.

    e is (∇²√w)², averaged over 3×5×5 voxels so that a whole spot or filament is spared. The root
    makes noise weigh alike in bright and dim parts. w is in units of `level`.
    """

    name = "adaptive"
    fused = True
    prevents_overfitting = True

    weight: NonNegativeFloat | WeightRule = option(
        "nominal", "The weight β, or the rule that chooses it."
    )
    level: PositiveFloat | Literal["auto"] = option(
        "auto", "The brightness of the object's structure, in photons. `auto` takes a short run."
    )
    delta: float = option(0.015, "Curvature below this δ is penalised by its square.", gt=0)
    quadratic: NonNegativeFloat | Literal["auto"] = option(
        "auto", "γ, which keeps peaks from growing too sharp. `auto` takes the nominal β."
    )
    axial: float = option(0.5, "The weight of curvature along Z, for a usual step.", ge=0)
    lean: tuple[float, float] | Literal["auto"] = option(
        "auto",
        "The pixels by which the optical axis moves along Y and X from plane to plane, as in a "
        "stage scan. `auto` takes the PSF's.",
        added=(0.0, 0.0),
    )

    def value(self, w: Array, spacing: Spacing) -> float:
        return self._whole(w, spacing)[0]

    def gradient(self, w: Array, spacing: Spacing) -> Array:
        return self._whole(w, spacing)[1]

    def split(self, w: Array, spacing: Spacing) -> tuple[Array, Array]:
        _, gradient, stiffness = self._whole(w, spacing)
        return (stiffness + gradient) / 2, (stiffness - gradient) / 2

    def sections(self, shape: Shape, spacing: Spacing) -> Sections:
        from ._adaptive_lean import leaning_along_x, leaning_along_y
        from ._adaptive_sweep import Sweep

        # A usual step along Z is up to 2.5 pixels. Beyond that, planes resemble each other less.
        taps = (self.axial * min(1, 2.5 / spacing[0]), 1 / spacing[1] ** 2, 1 / spacing[2] ** 2)
        z, y, x = (tap * (n > 1) for tap, n in zip(taps, shape, strict=True))
        level = 1.0 if self.level == "auto" else self.level
        quadratic = 0.0 if self.quadratic == "auto" else self.quadratic
        lean = (0, 0) if self.lean == "auto" else np.divide(self.lean, spacing[1:]).round()
        sweep = partial(Sweep, shape, (z, y, x), level, _DIM, self.delta, quadratic)
        if lean[0]:
            return leaning_along_y(sweep, shape, int(lean[0]))
        return leaning_along_x(sweep, shape, int(lean[1])) if lean[1] else sweep()

    def first_weight(self, problem: Problem) -> float:
        """β grows with level · Σ h², the squared signal-to-noise ratio of a point under the PSF h.

        The constants are a fit to the best weights of simulated stacks.
        """
        level, psf = 1.0 if self.level == "auto" else self.level, problem.kernel.values
        return float(np.clip(0.85 * (level * dot(psf, psf)) ** 0.4, 0.05, 4))

    def tuned(self, problem: Problem, solve: Solve) -> Regularizer:
        prior = self.replace(lean=_lean(problem.kernel.values)) if self.lean == "auto" else self
        if prior.level == "auto":
            pilot = solve(problem.with_weight(0), limit=_PILOT_ITERATIONS)
            prior = prior.replace(level=_level(pilot))
        if prior.quadratic == "auto":
            prior = prior.replace(quadratic=prior.first_weight(problem))
        return Regularizer.tuned(prior, problem.with_regularizer(prior), solve)

    def _whole(self, w: Array, spacing: Spacing) -> tuple[float, Array, Array]:
        value, (gradient, stiffness) = 0.0, np.empty((2, *w.shape), np.float32)
        z, y, x = w.shape
        sweep = self.sections((z, y, x), spacing)(np.ascontiguousarray(w, np.float32), range(y))
        for row, section in enumerate(sweep):
            share, gradient[:, row], stiffness[:, row] = section
            value += share
        return value, gradient, stiffness


def _level(pilot: Solution) -> float:
    """Σw³ / Σw², without the places that far outshine a specimen in the rest of the field."""
    w = np.maximum(pilot.estimate, 0, dtype=np.float64)
    side = -(-np.array(w.shape[1:]) // _PLACES)
    squares, cubes = (binned((w**n).sum(axis=0), side, partial=True) for n in (2, 3))
    usual = squares <= _OUTSTANDING * np.quantile(squares, _BRIGHT_PLACES, method="higher")
    rest = usual.repeat(side[0], 0).repeat(side[1], 1)[: w.shape[1], : w.shape[2]]
    # Unless both its image and its object vary more than the noise, the rest is empty.
    if min(pilot.model[:, rest].var(), w[:, rest].var()) < pilot.model[:, rest].mean() + 1:
        usual[...] = True
    return max(float(cubes[usual].sum() / (squares[usual].sum() or 1)), 1e-3)


def _lean(psf: Array) -> tuple[float, float]:
    """The pixels by which a PSF's bright core moves along Y and X for each plane."""
    core = np.nonzero(psf > 0.2 * psf.max())
    if not np.ptp(core[0]):
        return 0.0, 0.0
    moments = np.cov(core, aweights=psf[core], bias=True)[0]
    y, x = (round(float(n), 2) if abs(n) >= _LEAST_LEAN else 0.0 for n in moments[1:] / moments[0])
    return y, x


@hookimpl
def register_regularizers(register: Register) -> None:
    register(Adaptive)
