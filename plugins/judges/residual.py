"""The default judge."""

import math
from collections.abc import Sequence

import numpy as np

from fluodecon import Array, Judge, Likelihood, Problem, Register, Solution, hookimpl, option, warn

from ._overfit import fitted_noise

#: The misfit is measured on about this many voxels, in the share of them that is brightest.
_VOXELS, _BRIGHTEST = 1_000_000, 0.1
#: A residual below this share of the expected noise shows that the noise was overrated.
_TOO_CLOSE = 0.5
#: The share of the noise that a fit may take up where the signal is weaker. A Wiener filter takes
#: at most ½, and simulated results that were worse than their input took over ¾.
_MOST_FITTED = 0.7


class Residual(Judge):
    """Blurs the result again and compares it with the input, where the object is brightest."""

    name = "residual"

    tolerated: float = option(2.0, "A good fit misses by at most this many times the noise.", gt=0)

    def verdict(self, problem: Problem, solution: Solution, warnings: Sequence[str]) -> str:
        every = slice(None, None, 1 + problem.mask.size // _VOXELS)
        measured = problem.mask.ravel()[every]
        data, model = (
            values.ravel()[every][measured].astype(np.float64)
            for values in (problem.data, solution.model)
        )
        if not model.size:
            return "No verdict: too few voxels were measured."
        bright = model >= np.quantile(model, 1 - _BRIGHTEST)
        data, model = data[bright], model[bright]
        misfit, noise = _misfit(problem.likelihood, data, model)
        light = model - problem.background

        if overfitted := fitted_noise(problem, solution.model) > _MOST_FITTED:
            doubt = "The result has fitted the noise, so it may be worse than the input."
            warn(f"{doubt} Smooth more, or stop sooner.")
            warnings = [*warnings, doubt]
        read = ("", " Read the warning.", " Read the warnings.")[min(len(warnings), 2)]
        if light.max() < 0.5 * noise:
            return f"Nothing stands out from the background and its noise.{read}"
        if misfit > self.tolerated:
            share = np.abs(data - model).mean() / max(np.abs(light).mean(), 1e-12)
            more = ", or run more iterations" * solution.reached_limit
            return (
                f"Treat fine detail with care. Blurred again, the result misses the input by "
                f"{misfit:.1f} times the noise, or {share:.0%} of the signal. "
                f"Check the optics and the PSF{more}.{read}"
            )
        if overfitted:
            return f"Overfitted: much of the result's fine detail is noise.{read}"
        if misfit < _TOO_CLOSE:
            return (
                "The fit cannot be judged: the input has far less noise than was assumed, so the "
                f"result may be too smooth.{read or ' Check the gain.'}"
            )
        fit = f"Blurred again, the result matches the input to {misfit:.1f} times the noise."
        return f"Good fit, with reservations. {fit}{read}" if warnings else f"Good fit. {fit}"


def _misfit(likelihood: Likelihood, data: Array, model: Array) -> tuple[float, float]:
    """The RMS residual in units of the noise, and the RMS noise.

    The noise is the likelihood's own, unless the detector's explains the residual better: least
    squares is often run on counted photons, whose bright voxels are noisier than it assumes.
    """
    read_noise = 0.0 if likelihood.read_noise == "auto" else likelihood.read_noise
    found = []
    for variance in (likelihood.deviation(model) ** 2, np.maximum(model, 0) + read_noise**2):
        variance = np.maximum(variance, max(0.1 * variance.mean(), 1e-12))
        found.append((math.sqrt(np.mean((data - model) ** 2 / variance)), variance.mean() ** 0.5))
    return min(found, key=lambda pair: abs(math.log(pair[0] or 1)))


@hookimpl
def register_judges(register: Register) -> None:
    register(Residual)
