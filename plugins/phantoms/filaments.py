"""A cytoskeleton."""

import numpy as np

from fluodecon import Array, Phantom, Register, Shape, hookimpl, option

from ._canvas import Canvas

_LENGTH_UM = 12.0
#: How far a filament climbs, for each unit that it runs sideways.
_SLOPE = 0.25


class Filaments(Phantom):
    """Thin curved fibres that run mostly along the coverslip, like microtubules."""

    density: float = option(0.03, "Filaments, each 12 µm long, per µm³.", gt=0, le=1)
    width_um: float = option(0.15, "A filament's full width at half maximum.", gt=0, le=2)
    straight_um: float = option(12.0, "The length over which one turns by about a radian.", gt=0)

    def draw(
        self, shape: Shape, voxel_um: tuple[float, float, float], rng: np.random.Generator
    ) -> Array:
        canvas = Canvas(shape, voxel_um, rng)
        middles = canvas.scatter(self.density, _LENGTH_UM / 2)
        steps = int(_LENGTH_UM / canvas.voxel.min()) + 1
        for batch in np.array_split(middles, 1 + len(middles) * steps // 500_000):
            places = batch[:, None] + self._paths(len(batch), steps, rng)
            brightness = rng.uniform(0.4, 1, len(batch)).repeat(steps)
            canvas.add_points(places.reshape(-1, 3), brightness)
        canvas.smooth(self.width_um / 2.355)
        return canvas.picture()

    def _paths(self, count: int, steps: int, rng: np.random.Generator) -> Array:
        """Curves whose direction wanders, each with its middle at the origin."""
        step_um = _LENGTH_UM / steps
        turn = np.sqrt(step_um / self.straight_um)
        heading, climb = rng.normal(0, turn, (2, count, steps)).cumsum(axis=2)
        heading += rng.uniform(0, 2 * np.pi, (count, 1))
        climb = _SLOPE * (climb + rng.normal(size=(count, 1)))
        direction = np.stack([climb, np.sin(heading), np.cos(heading)], axis=2)
        paths = (step_um * direction / np.hypot(1, climb)[..., None]).cumsum(axis=1)
        return paths - paths[:, [steps // 2]]


@hookimpl
def register_phantoms(register: Register) -> None:
    register(Filaments)
