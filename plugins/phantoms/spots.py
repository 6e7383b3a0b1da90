"""Puncta in a glowing sample."""

import numpy as np

from fluodecon import Array, Phantom, Register, Shape, hookimpl, option

from ._canvas import Canvas

_HAZE_GRAIN_UM = 2.0


class Spots(Phantom):
    """Small spots of unequal brightness on a smooth haze, like FISH signals."""

    density: float = option(0.3, "Spots per µm³.", gt=0, le=20)
    width_um: float = option(0.2, "A spot's full width at half maximum.", gt=0, le=2)
    haze: float = option(3.0, "The haze's light, as a multiple of that of all spots.", ge=0)

    def draw(
        self, shape: Shape, voxel_um: tuple[float, float, float], rng: np.random.Generator
    ) -> Array:
        canvas = Canvas(shape, voxel_um, rng)
        places = canvas.scatter(self.density)
        canvas.add_points(places, rng.uniform(0.4, 1.6, len(places)))
        canvas.smooth(self.width_um / 2.355)
        level = float(self.haze * self.density * canvas.voxel.prod())
        clouds = canvas.texture(canvas.axes, _HAZE_GRAIN_UM)
        canvas.values += level * np.exp(0.6 * clouds - 0.18)  # Log-normal, with a mean of 1.
        return canvas.picture()


@hookimpl
def register_phantoms(register: Register) -> None:
    register(Spots)
