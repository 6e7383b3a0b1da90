"""Finds the options at which the sample is sharpest, and keeps the significant ones."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from fluodecon import Array

from ._family import Family
from ._roundness import Roundness
from ._sharpness import Sharpness
from ._spectra import Spectra

#: Lengths in x, whose bounds are 1 apart: a finite difference, and the longest step.
_DIFFERENCE, _LONGEST = 0.025, 0.25
#: A main aberration below this, in x, is too small to have a shape.
_SMALL = 0.04
#: The prior's standard deviation in x: for the main aberration, for its shape, and for the others.
_PRIORS = (0.3, 0.3, 0.15)
#: The main aberration is tried at these shares of the way to each bound.
_SCAN = (0.05, 0.11, 0.2, 0.35, 0.6)
#: An option is kept if the log-likelihood would be this much lower without it...
_EVIDENCE = 4.5
#: ...and if it turns the OTF's phase by this many radians RMS, enough to change the result.
_NOTABLE, _LARGE = 0.05, 0.28
#: Below the first skewness, a sample has no peaks to bring into focus. From the second, they show
#: the aberration better than the haze does.
_LEAST_SKEWNESS, _CLEAR_SKEWNESS = 0.25, 0.8
#: Roundness counts as this many independent measurements, each of at best this accuracy.
_ROUND_COUNT, _ROUND_ERROR = 30, 0.1
#: Less evidence will do if the aberration also halves the misfit of roundness, to below this.
_WEAK_EVIDENCE, _ROUND_ENOUGH = 1.0, 0.5
#: Sound simulated stacks have a misfit of roundness below 0.7. Above this, the PSF is in doubt.
_NOT_ROUND = 1.0


class Trial(NamedTuple):
    """One PSF, and what the patches make of it."""

    x: Array
    phase: Array
    skewness: float
    #: Of roundness. Empty where that is not used.
    residuals: Array

    @property
    def misfit(self) -> float:
        return float(self.residuals @ self.residuals) + _ROUND_ERROR**2


@dataclass(frozen=True)
class Found:
    """The significant options, which may be none."""

    x: Array
    #: The skewness at x = 0 and at x.
    before: float
    after: float
    #: Whether the data would have shown a moderate aberration.
    conclusive: bool
    #: Whether the sample is far longer along z than the PSF at x explains.
    too_long: bool = False
    #: Whether trial restorations had a say.
    by_trials: bool = False

    @property
    def accepted(self) -> bool:
        return self.by_trials or bool(self.x.any())

    @property
    def check(self) -> str:
        """What the image says of the PSF at x."""
        return "contradicted" if self.too_long else "confirmed" if self.conclusive else "assumed"


class Search:
    """A scan and then Newton's method, on skewness scaled into a log-likelihood.

    Skewness is no sum of squares, and its scale is measured anew at each step, so SciPy's
    optimisers do not serve.
    """

    def __init__(self, family: Family, spectra: Spectra, sectioning: bool) -> None:
        self._family, self._spectra = family, spectra
        count = len(family.keys)
        nominal = family.transfer(np.zeros(count), self._spectra)
        self._sharpness = Sharpness(spectra, nominal)
        self._roundness = Roundness(spectra, nominal) if sectioning else None
        self._prior = np.select([np.arange(count) == 0, family.main], _PRIORS[:2], _PRIORS[2]) ** -2
        #: The shape has no given value, so it is expected in the middle of its range.
        self._expected = (family.low + family.high) / 2 * family.main * (np.arange(count) > 0)
        #: The log-likelihood that a unit of skewness is worth, and how much roundness counts.
        self._scale, self._round_count = 1.0, 0
        #: For each option: its standard error, and the phase that it adds for a unit of x.
        self._errors, self._effects = np.full(count, np.inf), np.zeros(count)
        self._scanned: list[Trial] = []

    def run(self) -> Found:
        main = self._family.main
        scanned = self._scan()
        # Their phases are large, and not needed again.
        self._scanned = [trial._replace(phase=np.zeros(0)) for trial in scanned]
        best = self._newton_step(max(scanned, key=lambda t: t.skewness), self._family.asymmetric)
        before, zero = scanned[0].skewness, scanned[0].x
        del scanned
        if best.skewness < _LEAST_SKEWNESS:
            return Found(zero, before, before, conclusive=False)

        active = main | self._significant(best, 0.3)
        best = self._newton_step(best, active)
        if not (phase_rms := self._main_phase_rms(best)):
            active &= ~main
        elif self._roundness:
            self._round_count = _ROUND_COUNT
            best = self._or_scanned(best)
        # A large aberration's shape is worth having even if it is uncertain.
        shape = main & (np.arange(len(main)) > 0)
        exempt = main & (~shape | (phase_rms > _LARGE))
        active &= ~shape | (abs(best.x[0]) > _SMALL)
        best = self._converged(best, active, exempt)
        return Found(best.x, before, best.skewness, self._is_precise(), best.misfit > _NOT_ROUND)

    def resumed(self, found: Found, x: Array) -> Found:
        """The finding, moved to x by other evidence. A clear phase is then fitted again."""
        (trial,) = self._try([x])
        if found.after > _CLEAR_SKEWNESS:
            trial = self._or_scanned(trial)
            active = self._family.asymmetric & (trial.x != 0)
            trial = self._newton_step(self._newton_step(trial, active), active)
        too_long = trial.misfit > _NOT_ROUND
        conclusive = trial.skewness > _LEAST_SKEWNESS and self._is_precise()
        return Found(trial.x, found.before, trial.skewness, conclusive, too_long, by_trials=True)

    def _is_precise(self) -> bool:
        return bool(self._effects[0] and self._errors[0] * self._effects[0] < 4 * _NOTABLE)

    def _scan(self) -> list[Trial]:
        """x = 0, a line along the main aberration, and a grid over its shape around the best."""
        low, high, main = self._family.low, self._family.high, self._family.main
        size, shape = np.eye(len(low) + 1)[:2, :-1]
        ends = [end for end in (low[0], high[0]) if end and main[0]]
        line = self._try([0 * size, *(size * share * end for end in ends for share in _SCAN)])
        best = max(line, key=lambda trial: trial.skewness).x
        if main.sum() < 2 or not best.any():
            return line
        far = shape * max(low[1], high[1], key=abs)
        return line + self._try(best * a + far * b for a in (1, 1.6, 2.5) for b in (0.4, 0.6, 0.85))

    def _or_scanned(self, trial: Trial) -> Trial:
        """This trial, or the scan's best main aberration of the same sign if that is better."""
        alike = [other for other in self._scanned if other.x[0] * trial.x[0] > 0]
        rival = max(alike, key=self._log_posterior, default=trial)
        rivals = self._try([np.where(self._family.main, rival.x, trial.x)])
        return max([trial, *rivals], key=self._log_posterior)

    def _main_phase_rms(self, trial: Trial) -> float:
        """The phase that the main aberration adds, or 0 if it is not significant."""
        (without,) = self._try([trial.x * ~self._family.main])
        phase_rms = self._sharpness.rms(self._sharpness.difference(trial.phase, without.phase))
        gain = self._scale * (trial.skewness - without.skewness)
        explains_length = trial.misfit < min(without.misfit / 2, _ROUND_ENOUGH)
        needed = _WEAK_EVIDENCE if explains_length else _EVIDENCE
        return phase_rms if gain > needed and phase_rms > _NOTABLE else 0.0

    def _converged(self, trial: Trial, active: Array, exempt: Array) -> Trial:
        """Newton steps, which drop each option that is neither significant nor exempt."""
        for _ in range(3):
            active = active & (exempt | self._significant(trial, 1))
            before = -math.inf if trial.x[~active].any() else self._log_posterior(trial)
            trial = self._newton_step(trial, active)
            if self._log_posterior(trial) - before < 0.5:
                break
        return trial

    def _newton_step(self, trial: Trial, active: Array) -> Trial:
        """One Newton step in the active options, with the other asymmetric ones at zero."""
        if (dropped := self._family.asymmetric & ~active & (trial.x != 0)).any():
            (trial,) = self._try([np.where(dropped, 0, trial.x)])
        if not active.any():
            return trial
        x, low, high = trial.x, self._family.low, self._family.high
        precision, gradient = self._quadratic(trial, active)
        root, step = np.linalg.cholesky(precision).T, np.zeros(len(x))
        bounds = np.maximum(low - x, -_LONGEST)[active], np.minimum(high - x, _LONGEST)[active]
        step[active] = lsq_linear(root, np.linalg.solve(root.T, gradient), bounds, method="bvls").x
        return max(
            [trial, *self._try(x + s * step for s in (0.35, 1, 1.8))], key=self._log_posterior
        )

    def _quadratic(self, trial: Trial, active: Array) -> tuple[Array, Array]:
        """Minus the log posterior's Hessian, and its gradient. This also renews the errors."""
        x, sharpness = trial.x, self._sharpness
        lengths = np.where(x + _DIFFERENCE > self._family.high, -1, 1)[active, None] * _DIFFERENCE
        nearby = self._try(x + np.eye(len(x))[active] * lengths, judged=False)
        deltas = np.array([sharpness.difference(trial.phase, t.phase) for t in nearby]) / lengths
        self._effects[active] = [sharpness.rms(delta) for delta in deltas]
        gradient, curvature, scatter = sharpness.slopes(trial.phase, deltas.astype(np.float32))
        values, vectors = np.linalg.eigh(curvature)
        curvature = (vectors * np.abs(values)) @ vectors.T
        # For a log-likelihood, the gradient's variance equals the curvature.
        ratios = (np.diag(scatter) / (np.diag(curvature) + 1e-12))[self._effects[active] > 1e-3]
        self._scale = 1 / (ratios.mean() + 1e-4 * abs(trial.skewness) + 1e-9) if ratios.size else 0

        precision = self._scale * curvature + np.diag(self._prior[active])
        self._errors[active] = np.sqrt(np.diag(np.linalg.inv(precision)))
        gradient = self._scale * gradient - (self._prior * (x - self._expected))[active]
        changes = np.array([t.residuals - trial.residuals for t in nearby]) / lengths
        weighted = self._round_count / trial.misfit * changes
        return precision + weighted @ changes.T, gradient - weighted @ trial.residuals

    def _significant(self, trial: Trial, strictness: float) -> Array:
        size = np.abs(trial.x)
        significant = (size / self._errors) ** 2 / 2 > strictness * _EVIDENCE
        kept: Array = significant & (size * self._effects > strictness * _NOTABLE)
        return kept

    def _log_posterior(self, trial: Trial) -> float:
        """The log of the posterior probability, up to a constant."""
        penalty = self._prior @ (trial.x - self._expected) ** 2
        penalty += self._round_count * math.log(trial.misfit)
        return float(self._scale * trial.skewness - penalty / 2)

    def _try(self, points: Iterable[Array], judged: bool = True) -> list[Trial]:
        def trial(x: Array) -> Trial:
            x = np.clip(x, self._family.low, self._family.high)
            otf = self._family.transfer(x, self._spectra)
            phase = self._sharpness.phase(otf)
            residuals = self._roundness.residuals(otf) if self._roundness else np.zeros(0)
            return Trial(x, phase, self._sharpness(phase) if judged else math.nan, residuals)

        return self._family.each(trial, list(points))
