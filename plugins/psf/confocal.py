"""The point-scanning confocal PSF."""

from fluodecon import Array, Optics, Register, hookimpl

from ._composite import FineGrid, Pinholed


class Confocal(Pinholed):
    """Point-scanning confocal with a finite pinhole: h = h_ex · (h_em ∗ pinhole)."""

    default_for = "confocal"

    def combine(self, optics: Optics, grid: FineGrid) -> Array:
        return self.confocal(optics, grid)


@hookimpl
def register_psfs(register: Register) -> None:
    register(Confocal)
