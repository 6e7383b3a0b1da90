"""Functions of radius and azimuth: their Bessel series, and their values on pixels."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from fluodecon import Array, Optics, Shape

from ._sampling import averaging_nodes, offsets, plane_thickness, voxel_sides, widefield_nyquist

#: Planes are tabulated in batches of about this many planes times radii, to bound the memory.
_BATCH = 20_000
#: Entries for each unit of the argument in the tables of Bessel functions.
_FINENESS = 256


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
