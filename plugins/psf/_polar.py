"""Functions of radius and azimuth: their Bessel series, and their values on pixels."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cache
from typing import ClassVar

import numpy as np

from fluodecon import Array, Optics, Shape

from ._extent import SizedModel
from ._sampling import averaging_nodes, offsets, plane_thickness, voxel_sides, widefield_nyquist

#: No light is computed beyond this many Nyquist spacings from the axis.
_FURTHEST = 1500
#: Planes are tabulated in batches of about this many planes times radii, to bound the memory.
_BATCH = 20_000
#: Entries for each unit of the argument in the tables of Bessel functions.
_FINENESS = 256


class RadialModel(SizedModel):
    """A widefield PSF that is symmetric about the optical axis.

    It is tabulated against defocus and radius, then averaged over each voxel.
    """

    #: Radii in the table for each Nyquist spacing. With 16, interpolation errs by under 0.1%.
    radii_per_nyquist: ClassVar[int] = 16

    @abstractmethod
    def intensity(self, optics: Optics, z: Array, r: Array) -> Array:
        """The table h[z, r], with both lengths in µm from the centre."""

    def compute(self, optics: Optics, shape: Shape) -> Array:
        return self.sample(optics, shape, average=True)

    def sample(self, optics: Optics, shape: Shape, *, average: bool) -> Array:
        """The PSF averaged over each voxel, or else at each voxel's centre."""
        from scipy.sparse import csr_array

        (dz, dy, dx), (axial, lateral) = voxel_sides(optics, shape), widefield_nyquist(optics)
        z_nodes, z_weights = averaging_nodes(plane_thickness(dz, axial) * average, axial)
        y, y_weights = _half_axis(shape[1], dy, lateral, average)
        x, x_weights = _half_axis(shape[2], dx, lateral, average)

        # One quadrant's pixels, each a weighted sum of the table's entries.
        step = lateral / self.radii_per_nyquist
        place = np.hypot(y[:, None, :, None], x[None, :, None, :]) / step
        place = place.reshape(len(y) * len(x), -1)
        count = min(math.ceil(place.max()), _FURTHEST * self.radii_per_nyquist) + 2
        weights = np.outer(y_weights, x_weights).ravel() * (place < count - 1)
        below = np.minimum(place, count - 2).astype(np.int32)
        above_weights = weights * (place - below)
        pixels = csr_array(
            (
                np.hstack([weights - above_weights, above_weights], dtype=np.float32).ravel(),
                np.hstack([below, below + 1]).ravel(),
                np.arange(len(place) + 1) * 2 * place.shape[1],
            ),
            shape=(len(place), count),
        )

        z = offsets(shape[0], dz)[:, None] + z_nodes
        table = self.intensity(optics, z.ravel(), np.arange(count) * step).reshape(*z.shape, -1)
        table = np.einsum("znr,n->rz", table, z_weights).astype(np.float32, order="C")
        quadrant = (pixels @ table).T.reshape(shape[0], len(y), len(x))
        rows, columns = (
            np.abs(np.arange(n) - n // 2).clip(max=len(half) - 1)
            for n, half in zip(shape[1:], (y, x), strict=True)
        )
        return quadrant.take(rows, 1).take(columns, 2)


def _half_axis(length: int, side: float, nyquist_step: float, average: bool) -> tuple[Array, Array]:
    """Nodes and weights in each pixel from the centre out to the first dark one."""
    nodes, weights = averaging_nodes(side * average, nyquist_step)
    lit = math.ceil(_FURTHEST * nyquist_step / side) + 1 if side else 0
    return np.arange(min(length // 2, lit) + 1)[:, None] * side + nodes, weights


def bessel_orders(v: Array, highest: int) -> list[Array]:
    """J₀(v) to J_highest(v), in float32."""
    from scipy.special import j0, j1

    v = np.maximum(v, 1e-9).astype(np.float32)
    orders = [j0(v), j1(v)] if highest else [j0(v)]
    for m in range(2, highest + 1):
        following = 2 * (m - 1) / v * orders[-1] - orders[-2]
        if m > 2:  # The recurrence is unstable where v < m.
            near = v < m
            following[near] = _rising(m)[(v[near] * _FINENESS + 0.5).astype(int)]
        orders.append(following)
    return orders


@cache
def _rising(order: int) -> Array:
    from scipy.special import jv

    return np.asarray(jv(order, np.arange(order * _FINENESS + 1) / _FINENESS), np.float32)


def on_pixels(
    table: Callable[[Array, Array], Array],
    optics: Optics,
    shape: Shape,
    step: float,
    most_radii: int,
    average: bool,
) -> Array:
    """`table(z, r)[azimuth, z, r]` averaged over each voxel, or else at each voxel's centre.

    The table has up to `most_radii` radii, `step` µm apart. Beyond them the result is zero.
    """
    (dz, dy, dx), (axial, lateral) = voxel_sides(optics, shape), widefield_nyquist(optics)
    z_nodes, z_weights = averaging_nodes(plane_thickness(dz, axial) * average, 2 * axial)
    (y, y_weights), (x, x_weights) = (
        averaging_nodes(side * average, 3 * lateral) for side in (dy, dx)
    )
    y, x = offsets(shape[1], dy)[:, None] + y, offsets(shape[2], dx)[:, None] + x
    places = (x[None, :, None, :] + 1j * y[:, None, :, None]).reshape(shape[1] * shape[2], -1)
    r = step * np.arange(min(math.ceil(np.abs(places).max() / step) + 2, most_radii))

    values, pixels = np.empty(shape, np.float32), None
    planes, batch = offsets(shape[0], dz), max(_BATCH // (len(r) * len(z_nodes)), 1)
    for first in range(0, shape[0], batch):
        z = planes[first : first + batch, None] + z_nodes
        part = table(z.ravel(), r).reshape(-1, *z.shape, len(r))
        part = np.einsum("aznr,n->arz", part, z_weights.astype(np.float32))
        if pixels is None or pixels.shape[1] != len(part) * len(r):
            weights = np.outer(y_weights, x_weights).ravel()
            pixels = _interpolation(places / step, weights, len(part), len(r))
        values[first : first + batch] = (pixels @ part.reshape(-1, len(z))).T.reshape(
            -1, *shape[1:]
        )
    return values


def _interpolation(places: Array, weights: Array, azimuths: int, radii: int) -> Array:
    """The sparse matrix that interpolates a table at complex `places`, and sums along each row."""
    from scipy.sparse import csr_array

    outward, ring = np.modf(np.minimum(np.abs(places), radii - 1.001))
    onward, spoke = np.modf((np.angle(places) / (2 * math.pi) + 1) * azimuths)
    weights = weights * (np.abs(places) < radii - 1)
    corners = [(i, j) for i in (0, 1) for j in (0, 1)]
    shares = [weights * np.abs(1 - i - onward) * np.abs(1 - j - outward) for i, j in corners]
    columns = [
        (spoke.astype(int) + i) % azimuths * radii + ring.astype(int) + j for i, j in corners
    ]
    starts = np.arange(len(places) + 1) * 4 * places.shape[1]
    entries = np.hstack(shares, dtype=np.float32).ravel(), np.hstack(columns).ravel(), starts
    return csr_array(entries, shape=(len(places), azimuths * radii))
