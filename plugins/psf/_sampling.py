"""Length scales of a focus, how voxels average over it, and moves to other grids."""

import math
from functools import cache

import numpy as np

from fluodecon import Array, FluodeconError, Optics, Shape

Sides = tuple[float, float, float]
SIGMAS_IN_FWHM = math.sqrt(8 * math.log(2))


def known(optics: Optics, key: str) -> float:
    """A field of `optics` that a model cannot do without."""
    value = getattr(optics, key)
    if value is None or not 0 < value < math.inf:
        raise FluodeconError(f"The PSF needs {key} above 0. Give --{key.replace('_', '-')}.")
    return float(value)


def lens(optics: Optics) -> tuple[float, float, float]:
    """The NA, the immersion index and the emission wavelength in µm."""
    na, index = known(optics, "na"), known(optics, "immersion_index")
    if na > index:
        raise FluodeconError(
            f"The NA, {na:g}, is above the immersion index, {index:g}, which no objective can be. "
            "Correct one with --na or --immersion-index."
        )
    return na, index, known(optics, "emission_nm") / 1000


def widefield_nyquist(optics: Optics) -> tuple[float, float]:
    """The axial and lateral spacings, in µm, that just sample a widefield focus."""
    na, index, wavelength = lens(optics)
    return wavelength * (index + math.sqrt(index**2 - na**2)) / (2 * na**2), wavelength / (4 * na)


def voxel_sides(optics: Optics, shape: Shape) -> Sides:
    """The voxel's sides in µm. An axis of length 1 is a slice through the focus, of side 0."""
    if any(n > 1 and not side for side, n in zip(optics.voxel_um, shape, strict=True)):
        raise FluodeconError("The PSF needs the voxel size. Give --voxel-um Z,Y,X.")
    z, y, x = ((side or 0.0) * (n > 1) for side, n in zip(optics.voxel_um, shape, strict=True))
    return z, y, x


def offsets(length: int, side: float) -> Array:
    """Each voxel's distance from the centre, index `length // 2`."""
    return (np.arange(length) - length // 2) * side


def plane_thickness(step: float, nyquist_step: float) -> float:
    """The depth that a plane averages over.

    Planes at the Nyquist spacing or closer miss nothing, so they are slices. From twice that
    spacing they stand for their whole slab.
    """
    return min(max(2 * (step - nyquist_step), 0.0), step)


@cache
def _legendre(count: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(count)


def gauss_nodes(low: float, high: float, count: int) -> tuple[Array, Array]:
    """At least `count` Gauss-Legendre nodes and weights on an interval, in panels of up to 16."""
    nodes, weights = _legendre(min(count, 16))
    panels = -(-count // 16)
    half = (high - low) / (2 * panels)
    middles = low + half * (2 * np.arange(panels) + 1)
    return (middles[:, None] + half * nodes).ravel(), np.tile(half * weights, panels)


def pupil_nodes(rim: float) -> tuple[Array, Array]:
    """Radii up to `rim`, crowded towards it, and the share of the disc that each stands for."""
    nodes, weights = gauss_nodes(0, math.pi / 2, 32)
    return rim * np.sin(nodes), weights * np.sin(2 * nodes)


def averaging_nodes(width: float, nyquist_step: float) -> tuple[Array, Array]:
    """Offsets, and weights summing to 1, that average a band-limited function over `width`."""
    count = math.ceil(1.5 + 1.2 * width / nyquist_step) if width else 1
    nodes, weights = gauss_nodes(-0.5, 0.5, min(count, 256))
    return nodes * width, weights


def framed(psf: Array, shape: Shape) -> Array:
    """A copy that is cut, or padded with zeros, to `shape`."""
    frame = np.zeros(shape, psf.dtype)
    into, out_of = [], []
    for old, new in zip(psf.shape, shape, strict=True):
        before, after = min(old // 2, new // 2), min(old - old // 2, new - new // 2)
        into.append(slice(new // 2 - before, new // 2 + after))
        out_of.append(slice(old // 2 - before, old // 2 + after))
    frame[*into] = psf[*out_of]
    return frame


def resampled(psf: Array, axis: int, ratio: float) -> Array:
    """The light in voxels that are `ratio` times as long, from a spline through its running sum."""
    from scipy.interpolate import CubicSpline

    length = psf.shape[axis]
    edges = np.arange(length + 1) - length // 2 - 0.5
    running = np.insert(np.cumsum(psf, axis, np.float64), 0, 0, axis)
    count = 2 * round(length // 2 / ratio) + 1
    new_edges = np.append(offsets(count, ratio) - ratio / 2, count * ratio / 2)
    sums = CubicSpline(edges, running, axis)(np.clip(new_edges, edges[0], edges[-1]))
    return np.asarray(np.maximum(np.diff(sums, axis=axis), 0), np.float32)
