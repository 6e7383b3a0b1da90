"""The vectorial widefield PSF through three layers."""

from fluodecon import Optics, Register, hookimpl, warn

from ._layered import SAMPLE_INDEX_REMEDY, DipoleModel
from ._sampling import lens


class Vectorial(DipoleModel):
    """Vectorial widefield PSF of a freely rotating dye, for high NA: h = |I₀|² + 2|I₁|² + |I₂|².

    The integrals are Richards and Wolf's, with Gibson and Lanni's path difference and the Fresnel
    transmission of both faces of the coverslip.
    """

    def warn_of_sample(self, optics: Optics) -> None:
        if not (self.sample_index or optics.sample_index or self.depth_um):
            warn(
                f"The sample's index is unknown: the immersion's, {lens(optics)[1]:g}, is assumed. "
                + SAMPLE_INDEX_REMEDY
            )
        super().warn_of_sample(optics)


@hookimpl
def register_psfs(register: Register) -> None:
    register(Vectorial)
