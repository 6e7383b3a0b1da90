"""Whole cells."""

import numpy as np

from fluodecon import Array, Phantom, Register, Shape, hookimpl, option

from ._canvas import Canvas

#: A cell's height as a share of its width.
_FLATNESS = 0.6
_MEMBRANE_UM = 0.08
_GRAIN_UM = 0.3


class Cells(Phantom):
    """Filled cells, each with a bright membrane, a grainy nucleus and a few vesicles."""

    diameter_um: float = option(5.0, "A typical cell's width.", ge=1, le=100)
    occupancy: float = option(0.6, "The share of the places for a cell that hold one.", gt=0, le=1)

    def draw(
        self, shape: Shape, voxel_um: tuple[float, float, float], rng: np.random.Generator
    ) -> Array:
        canvas = Canvas(shape, voxel_um, rng)
        for centre in self._centres(canvas):
            radii = self.diameter_um / 2 * rng.uniform(0.75, 1.15, 3) * (_FLATNESS, 1, 1)
            _draw_cell(canvas, centre, radii)
        canvas.smooth()
        return canvas.picture()

    def _centres(self, canvas: Canvas) -> Array:
        """Places on a shaken lattice, so that cells rarely overlap. One cell covers the middle."""
        pitch = 1.3 * self.diameter_um * np.array([_FLATNESS, 1, 1])
        counts = np.ceil(canvas.middle * canvas.voxel / pitch).astype(int) + 1
        sites = np.indices(2 * counts + 1).reshape(3, -1).T - counts
        taken = (canvas.rng.random(len(sites)) < self.occupancy) | ~sites.any(axis=1)
        shaken = sites + canvas.rng.uniform(-0.12, 0.12, sites.shape)
        shaken[:, 1:] += 0.5 * (sites[:, :1] % 2)  # Each layer lies in the hollows of the last.
        shaken[:, 2] += 0.5 * (sites[:, 1] % 2)
        return (shaken * pitch)[taken]


def _draw_cell(canvas: Canvas, centre: Array, radii: Array) -> None:
    rng = canvas.rng
    values, offsets = canvas.box(centre, 1.3 * np.array([radii[0], *[radii[1:].max()] * 2]))
    if not values.size:
        return
    z, y, x = offsets
    turn = np.float32(rng.uniform(0, np.pi))
    turned = (z, y * np.cos(turn) + x * np.sin(turn), x * np.cos(turn) - y * np.sin(turn))
    u, v, w = (axis / float(radius) for axis, radius in zip(turned, radii, strict=True))
    size = float(radii.mean())
    wobble = 1 + 0.05 * canvas.texture(offsets, 0.6 * size)
    depth = size * (1 - np.sqrt(u**2 + (v**2 + w**2)) * wobble)
    aside = float(rng.uniform(-0.2, 0.2))
    nuclear_depth = size * (0.5 - np.sqrt(u**2 + ((v - aside) ** 2 + w**2)) * wobble)

    edge = max(_MEMBRANE_UM, 0.6 * float(canvas.voxel.max()))
    grain = np.exp(0.45 * canvas.texture(offsets, _GRAIN_UM))
    filling = 0.15 * np.clip(depth / edge, 0, 1) + 0.45 * np.clip(nuclear_depth / edge, 0, 1)
    membrane = np.exp(-0.5 * np.minimum((depth / edge) ** 2, 50))
    values += float(rng.uniform(0.6, 1)) * (filling * grain + membrane)

    directions = rng.normal(size=(12, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    vesicles = centre + 0.72 * directions * (radii[0], *[radii[1:].min()] * 2)
    canvas.add_points(vesicles, rng.uniform(0.02, 0.05, len(vesicles)) / canvas.voxel.prod())


@hookimpl
def register_phantoms(register: Register) -> None:
    register(Cells)
