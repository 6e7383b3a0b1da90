"""What `tikhonov` and `tsvd` share: one filter, applied in Fourier space."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import NonNegativeFloat

from fluodecon import (
    Array,
    FluodeconError,
    Iterate,
    Problem,
    Registry,
    Solve,
    Solver,
    Spec,
    WeightRule,
    option,
)
from fluodecon_plugins.numerics import wrapped

#: Singular values below this are float32's rounding error, and count as zero.
_NULL = 1e-6


class SpectralSolver(Solver):
    """w = F⁻¹(φ(|H|) · F(f − b) / H), where H is the transfer function and φ a filter factor.

    The singular values of a periodic convolution are |H|.
    """

    companions: ClassVar[Mapping[str, Any]] = {"likelihood": "gaussian", "stop": []}
    direct = True
    #: Where a weight rule starts.
    first_weight: ClassVar[float]

    weight: NonNegativeFloat | WeightRule = option(
        "discrepancy", "β, or the rule that chooses it. 0 gives the pseudo-inverse."
    )
    nonnegative: bool = option(
        True, "Project onto w ≥ 0. Without it the result is linear in the data, and keeps its sum."
    )

    @abstractmethod
    def factors(self, singular: Array, weight: float) -> Array:
        """φ: the share of each frequency to keep, given its singular value."""

    def check(self, spec: Spec) -> None:
        if not spec.likelihood.least_squares:
            raise FluodeconError(
                f"solver '{self.name}' cannot minimise likelihood '{spec.likelihood.name}': it "
                "solves least squares. Use likelihood 'gaussian', or solver 'sgp'."
            )
        if spec.regularizer.weight != 0:
            raise FluodeconError(
                f"solver '{self.name}' cannot take regularizer '{spec.regularizer.name}': it is "
                "regularised by its own filter. Set solver.weight instead, or use solver 'sgp'."
            )
        if not spec.blur.shift_invariant:
            raise FluodeconError(
                f"solver '{self.name}' cannot invert blur '{spec.blur.name}': it needs one PSF for "
                "the whole stack. Use the default blur, or solver 'sgp'."
            )

    def tuned(self, problem: Problem, solve: Solve) -> Solver:
        if not isinstance(self.weight, WeightRule):
            return self
        # ½ ‖w‖² carries each trial weight to the filter, and is what the L-curve measures.
        size = {"name": "tikhonov", "weight": self.first_weight}
        prior = (problem.registry or Registry()).create("regularizer", size)
        return self.replace(weight=self.weight.choose(problem.with_regularizer(prior), solve))

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        from scipy import fft

        # A rule judges the linear filter, at the weight that the problem carries.
        weight, project = (
            (problem.weight, False)
            if isinstance(self.weight, WeightRule)
            else (self.weight, self.nonnegative)
        )
        domain, workers = problem.grid.domain, problem.threads
        transfer = fft.rfftn(wrapped(problem.kernel.values, domain), workers=workers)
        singular = np.abs(transfer)
        spectrum = fft.rfftn(_periodic_signal(problem), workers=workers)
        spectrum *= self.factors(np.maximum(singular, _NULL), weight) * (singular > _NULL)
        np.divide(spectrum, transfer, out=spectrum, where=singular > _NULL)
        del transfer, singular
        w = fft.irfftn(spectrum, domain, workers=workers, overwrite_x=True)
        del spectrum
        if project:
            np.maximum(w, 0, out=w)
        model = problem.predict(w)
        yield Iterate(w, model, problem.misfit(model))

    def footprint(self, spec: Spec) -> float:
        return 20.0 if isinstance(self.weight, WeightRule) else 14.0


def _periodic_signal(problem: Problem) -> Array:
    """f − b over the whole domain. In the margin, the mirror images of both edges cross-fade."""
    signal = _filled(problem.data - np.float32(problem.background), problem.mask)
    for axis, (inside, length) in enumerate(
        zip(problem.grid.window, problem.grid.domain, strict=True)
    ):
        if margin := length - signal.shape[axis]:
            signal = np.moveaxis(signal, axis, 0)
            mirrored = np.pad(np.arange(len(signal)), margin, mode="symmetric")
            fade = np.sin(np.linspace(0, np.pi / 2, margin + 2, dtype=np.float32)[1:-1]) ** 2
            bridge = signal[mirrored[-margin:]]
            bridge += fade[:, None, None] * (signal[mirrored[:margin]] - bridge)
            after = margin - inside.start
            signal = np.moveaxis(np.concatenate([bridge[after:], signal, bridge[:after]]), 0, axis)
    return signal


def _filled(signal: Array, known: Array) -> Array:
    """`signal`, with each unknown voxel set to the mean of the nearest known ones."""
    from scipy.ndimage import uniform_filter

    missing, side = ~known, 3
    while missing.any() and known.any():
        share = uniform_filter(known.astype(np.float32), side)
        reached = missing & (share > 0.5 / side**3)
        np.divide(uniform_filter(signal * known, side), share, out=signal, where=reached)
        missing &= ~reached
        side = 2 * side + 1
    return signal
