"""Limited-memory BFGS under the bound w ≥ 0."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import repeat

import numpy as np

from fluodecon import Array, Iterate, Register, Spec, dot, hookimpl, option

from ._descent import Descent, DescentSolver


class Bfgs(DescentSolver):
    """Projected limited-memory BFGS: w ← w + λ (max(w − H ∇J, 0) − w).

    H imitates (∇²J)⁻¹, from the scaling D and the last few moves. Voxels that the bound is about
    to stop follow D alone, since clipping is a true projection only under a diagonal matrix.
    """

    history: int = option(4, "Moves remembered. Each takes two float32 copies of the domain.", ge=1)

    def descend(self, point: Descent) -> Iterator[Iterate]:
        gradient = point.gradient()
        secants: deque[tuple[Array, Array]] = deque(maxlen=self.history)
        while True:
            s = point.advance(_step(point.w, gradient, point.scaling(), secants), gradient)
            if s is None and secants:
                secants.clear()
                continue
            if s is None:  # The point is stationary.
                yield from repeat(point.iterate())
                return
            yield point.iterate()
            previous, gradient = gradient, point.gradient()
            secants.append((s, np.subtract(gradient, previous, out=previous)))

    def footprint(self, spec: Spec) -> float:
        return 26.0 + 2 * self.history


def _step(
    w: Array, gradient: Array, scaling: Array, secants: Sequence[tuple[Array, Array]]
) -> Array:
    """−H ∇J, by the two-loop recursion over the voxels that are clear of the bound."""
    if secants:
        s, z = secants[-1]
        curvature, spread = dot(s, z), dot(z, scaling * z)
        if curvature > 0 and spread > 0:
            scaling = scaling * (curvature / spread)
    clear = w > scaling * gradient
    step = -gradient
    coefficients = []
    for s, z in reversed(secants):
        s_clear = s * clear
        curvature = dot(s_clear, z)
        if curvature > 0:
            a = dot(s_clear, step) / curvature
            step -= a * z
            coefficients.append((s, z, curvature, a))
    step *= scaling
    for s, z, curvature, a in reversed(coefficients):
        step *= clear
        step += (a - dot(z, step) / curvature) * s
    return np.where(clear, step, -w)


@hookimpl
def register_solvers(register: Register) -> None:
    register(Bfgs)
