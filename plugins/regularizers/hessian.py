"""The size of the second derivatives."""

from collections.abc import Iterator
from itertools import combinations

from fluodecon import Register, Spacing, hookimpl

from ._smoothed import Stencil, StencilNorm, offset


class HessianNorm(StencilNorm):
    """Smooths without the terraces of `tv`: R = Σ (√(‖∇²w‖² + δ²) − δ), in Frobenius' norm."""

    name = "hessian"
    share = 0.1

    def stencils(self, spacing: Spacing) -> Iterator[Stencil]:
        for axis, side in enumerate(spacing):
            tap = 1 / side**2
            yield {offset((axis, -1)): tap, offset(): -2 * tap, offset((axis, 1)): tap}
        for a, b in combinations(range(3), 2):
            tap = 2**0.5 / (spacing[a] * spacing[b])  # A mixed derivative occurs twice.
            yield {offset((a, i), (b, j)): tap * (-1) ** (i + j) for i in (0, 1) for j in (0, 1)}


@hookimpl
def register_regularizers(register: Register) -> None:
    register(HessianNorm)
