"""Fluorescent beads."""

import numpy as np

from fluodecon import Array, Phantom, Register, Shape, hookimpl, option

from ._canvas import Canvas


class Beads(Phantom):
    """Equal solid spheres, scattered in the dark."""

    density: float = option(0.05, "Beads per µm³.", gt=0, le=5)
    diameter_um: float = option(0.2, "A bead's diameter.", gt=0, le=20)

    def draw(
        self, shape: Shape, voxel_um: tuple[float, float, float], rng: np.random.Generator
    ) -> Array:
        canvas = Canvas(shape, voxel_um, rng)
        radius = self.diameter_um / 2
        # A lattice of points in the sphere, finer than the voxels, gives each bead equal light.
        ticks = np.linspace(-radius, radius, 2 * int(2 * radius / canvas.voxel.min()) + 5)
        lattice = np.stack(np.meshgrid(ticks, ticks, ticks), axis=-1).reshape(-1, 3)
        sphere = lattice[np.linalg.norm(lattice, axis=1) <= radius]
        centres = canvas.scatter(self.density, radius)
        batches = min(len(centres), 1 + len(centres) * len(sphere) // 500_000)
        for batch in np.array_split(centres, batches):
            places = (batch[:, None] + sphere).reshape(-1, 3)
            canvas.add_points(places, np.ones(len(places)))
        canvas.smooth()
        return canvas.picture()


@hookimpl
def register_phantoms(register: Register) -> None:
    register(Beads)
