"""The two-photon PSF."""

from fluodecon import Array, Optics, Register, hookimpl

from ._composite import FineGrid, Scanned


class TwoPhoton(Scanned):
    """Two-photon excitation with no pinhole: h = h_ex²."""

    default_for = "two-photon"

    def needs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(k.replace("emission", "excitation") for k in super().needs()))

    def combine(self, optics: Optics, grid: FineGrid) -> Array:
        return self.focus(optics, self.excitation_nm(optics), grid) ** 2


@hookimpl
def register_psfs(register: Register) -> None:
    register(TwoPhoton)
