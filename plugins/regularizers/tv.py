"""Total variation."""

from collections.abc import Iterator

from fluodecon import Register, Spacing, hookimpl

from ._smoothed import Stencil, StencilNorm, offset


class TotalVariation(StencilNorm):
    """Flattens noise and keeps edges: R = Σ (√(|∇w|² + δ²) − δ)."""

    name = "tv"
    share = 0.1

    def stencils(self, spacing: Spacing) -> Iterator[Stencil]:
        for axis, side in enumerate(spacing):
            yield {offset(): -1 / side, offset((axis, 1)): 1 / side}


@hookimpl
def register_regularizers(register: Register) -> None:
    register(TotalVariation)
