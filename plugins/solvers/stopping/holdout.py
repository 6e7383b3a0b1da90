"""Cross-validation on voxels that the solver never sees."""

import math
from collections.abc import Callable

import numpy as np

from fluodecon import (
    Array,
    Iterate,
    Problem,
    Register,
    Regularizer,
    Stop,
    Verdict,
    hookimpl,
    option,
)

#: Noise alone gives a mean misfit of about ½, and of up to this at a few photons.
_NOISE = 0.6
#: A misfit above that must fall by this share to count as progress. One that creeps down comes
#: from a wrong PSF, and fitting it further makes blotches.
_EXCESS_SHARE = 0.08
#: Under a prior, a misfit this far above its lowest for so many iterations is fitting the noise,
#: if the rise is this many standard errors, which no 16 voxels can bring about.
_RISE, _RISING, _CLEARLY = 1.01, 3, 4
#: Late iterations gain little. From this one on, the fall that is asked for grows: fast for J,
#: and slowly for the misfit, which keeps a slow solver going.
_LATE = 30

#: Whether a run should end, given an iterate's mean misfit, that of each hidden voxel, and J.
_Rule = Callable[[float, Array, float], bool]


class Holdout(Stop):
    """Hide some voxels from the solver, and stop when their prediction no longer improves.

    The iterate that predicts best is kept. Under a prior that holds the noise back by itself, as
    `adaptive` does, the run goes on until J has settled too, and its last iterate is kept.
    """

    keeps_best = True

    fraction: float = option(0.02, "The share of the voxels to hide.", gt=0, le=0.5)
    patience: int = option(10, "Iterations without progress before stopping, at least.", ge=1)
    tolerance: float = option(1e-3, "A smaller relative gain is no progress.", ge=0, lt=1)
    seed: int = option(0, "Picks the hidden voxels.", ge=0)
    settled: float = option(
        2.5e-3,
        "Under such a prior, go on until J and the misfit fall by less than this share in "
        "`patience` iterations. 0 keeps the best iterate, as under any other.",
        ge=0,
        added=0.0,
    )
    outlier: float = option(
        3.0,
        "A voxel's misfit above this counts only by its logarithm. Noise gives ½. 0 turns it off.",
        ge=0,
        added=0.0,
    )

    def keeps_best_under(self, prior: Regularizer) -> bool:
        return not (self.settled and prior.weight and prior.prevents_overfitting)

    def prepare(self, problem: Problem) -> Problem:
        mask = problem.mask.copy()
        mask.flat[self._hidden(problem)] = False
        return problem.with_mask(mask)

    def start(self, problem: Problem) -> Callable[[Iterate], Verdict]:
        hidden = self._hidden(problem)
        data = problem.data.take(hidden)
        keeps_best = self.keeps_best_under(problem.regularizer)
        ended = self._past_best() if keeps_best else self._at_minimum()

        def judge(iterate: Iterate) -> Verdict:
            if not hidden.size:
                return Verdict("the image is too small to hold voxels out")
            misfits = problem.likelihood.value(iterate.model.take(hidden), data)
            if self.outlier:
                misfits = self.outlier * np.log1p(np.maximum(misfits, 0) / self.outlier)
            misfit = float(np.mean(misfits, dtype=np.float64))
            stalled = ended(misfit, misfits, iterate.objective or 0.0)
            return Verdict(
                "the fit to held-out voxels gained too little" if stalled else None, misfit
            )

        return judge

    def _past_best(self) -> _Rule:
        lowest, best, count = math.inf, 0, 0

        def ended(misfit: float, misfits: Array, objective: float) -> bool:
            nonlocal lowest, best, count
            count += 1
            needed = self.tolerance * misfit + _EXCESS_SHARE * max(misfit - _NOISE, 0)
            if misfit + needed < lowest:
                lowest, best = misfit, count
            return count - best >= max(self.patience, best // 10)

        return ended

    def _at_minimum(self) -> _Rule:
        past: list[tuple[float, float]] = []
        lowest, best = math.inf, np.zeros(1)

        def ended(misfit: float, misfits: Array, objective: float) -> bool:
            nonlocal lowest, best
            past.append((misfit, objective))
            if misfit < lowest:
                lowest, best = misfit, misfits
            rises = misfits - best
            rising = min(score for score, _ in past[-_RISING:]) > _RISE * lowest
            if rising and rises.sum() > _CLEARLY * np.linalg.norm(rises):
                return True
            if len(past) <= self.patience:
                return False
            late = max(len(past) / _LATE, 1)
            needed = self.settled * np.array([late**0.5, late**2])
            falls = np.subtract(past[-1 - self.patience], past[-1])
            return bool(np.all(falls <= needed * np.abs(past[-1])))

        return ended

    def _hidden(self, problem: Problem) -> Array:
        size = problem.mask.size
        picks = np.random.default_rng(self.seed).integers(size, size=int(self.fraction * size))
        picks = np.unique(picks)
        return picks[problem.mask.take(picks)]


@hookimpl
def register_stops(register: Register) -> None:
    register(Holdout)
