"""The scalar widefield PSF through three layers."""

import numpy as np

from fluodecon import Optics, PsfModel, Register, hookimpl

from ._layered import LayeredModel
from ._pupil import Field, Rays


class GibsonLanni(LayeredModel):
    """Scalar widefield PSF through immersion, coverslip and sample.

    h(z, r) = |∫ J₀(k NA ρ r) exp(i k OPD(ρ, z)) ρ dρ|² (Gibson and Lanni, 1992).
    """

    default_for = "widefield"

    def built_on(self, widefield: PsfModel) -> PsfModel:
        return widefield

    def fields(self, optics: Optics, rays: Rays) -> list[Field]:
        return [Field(0, np.ones(len(rays.sine)))]


@hookimpl
def register_psfs(register: Register) -> None:
    register(GibsonLanni)
