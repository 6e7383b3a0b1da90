"""The default blur operator."""

import math
from typing import Literal

from fluodecon import Blur, Grid, Kernel, Operator, Register, hookimpl, option

from . import _transforms

#: Below this many voxels, measuring plans takes longer than it saves.
_WORTH_MEASURING = 12_000_000


class Fftw(Blur):
    """Convolution on FFTW, plane by plane, skipping the planes that are zero or unused."""

    planning: Literal["auto", "estimate", "measure"] = option(
        "auto", "`auto` measures plans for large jobs only."
    )

    def fast_length(self, length: int) -> int:
        return _transforms.fast_length(length)

    def fast_span(self, length: int) -> int:
        return _transforms.fastest_length(length)

    def build(self, kernel: Kernel, grid: Grid, threads: int) -> Operator:
        from ._planewise import PlanewiseConvolution

        large = math.prod(grid.domain) >= _WORTH_MEASURING
        measure = self.planning == "measure" or (self.planning == "auto" and large)
        return PlanewiseConvolution(kernel.values, grid, threads, measure)


@hookimpl
def register_blurs(register: Register) -> None:
    register(Fftw)
