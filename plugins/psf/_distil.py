"""Makes a PSF from a raw stack of beads."""

from collections import Counter
from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from fluodecon import Array, FluodeconError
from fluodecon_plugins.numerics import Peak

from ._beads import faults_of, find_beads, levelled
from ._sampling import offsets

#: The PSF reaches at most this many widths from its centre along Z, Y and X.
_REACH = (10, 16, 16)
#: Faint light is averaged over these radii, in voxels, until it stands out from the noise.
_SCALES = (0.7, 1.4, 2.8, 5.6)
_SIGNIFICANT = 4
#: Outer slices that hold less than this share of the light are cut off.
_NEGLIGIBLE = 0.002
_SPHERE_ITERATIONS = 30
#: The account's word for each fault. Any other is "clumped".
_REJECTED = {"saturated": "saturated", "at the edge": "clipped"}


def distil(raw: Array) -> tuple[Array, str]:
    """The centred average of the good beads, free of background, and an account of it."""
    light, floor, noise = levelled(raw)
    beads = find_beads(light, noise)
    flaws = faults_of(beads, raw)
    good = [bead for bead, flaw in zip(beads, flaws, strict=True) if not flaw]
    rejected = Counter(_REJECTED.get(flaw, "clumped") for flaw in flaws if flaw)
    faults = ", ".join(f"{n} {flaw}" for flaw, n in rejected.items())
    if not good:
        raise FluodeconError(
            f"no bead can be used ({faults}). Record sparse beads, below saturation and away from "
            "the stack's faces."
        )
    light += floor
    background = _background(light, good)
    light -= background
    average, spread = _averaged(light, good, beads)
    account = (
        f"a background of {np.median(background):.4g} was removed and {len(good)} "
        f"bead{'s were averaged' if len(good) > 1 else ' was centred'}"
    )
    fwhm = good[0].fwhm
    psf = _denoised(average, spread * noise, _unevenness(average, spread, fwhm))
    # Ripples this much finer than the focus are noise. Losing them widens it by under 2%.
    psf = _trimmed(ndimage.gaussian_filter(psf, fwhm / 12, mode="nearest"))
    return psf, account + (f" (rejected: {faults})" if faults else "")


def _background(stack: Array, beads: list[Peak]) -> Array:
    """Each plane's level where the field is darkest, less the beads' own haze.

    Haze grows on both sides of the focus. An offset, or a medium that glows, does not.
    """
    view = ndimage.gaussian_filter(stack.max(axis=0), beads[0].fwhm[1:].max() * 2)
    dark = stack[:, view <= np.quantile(view, 0.25)]
    level = dark.mean(axis=1)
    focus, planes = round(np.median([bead.centre[0] for bead in beads])), np.arange(len(level))
    smooth = ndimage.uniform_filter1d(level, 3)
    mirrored = smooth[np.clip(2 * focus - planes, 0, len(level) - 1)]
    haze = np.maximum(np.minimum(smooth, mirrored) - smooth[focus], 0)
    return np.asarray(level - haze, np.float32)[:, None, None]


def _averaged(light: Array, good: list[Peak], beads: list[Peak]) -> tuple[Array, Array]:
    """The mean of the good beads, each with a height of 1, and the factor on each voxel's noise.

    A bead counts only inside the stack, and where no other bead is nearer.
    """
    centres = np.array([bead.centre for bead in good])
    room = np.maximum(centres, np.array(light.shape) - 1 - centres).max(axis=0)
    half = np.minimum(room, np.median([b.fwhm for b in good], axis=0) * _REACH).astype(int)
    total, weight, count = np.zeros((3, *(2 * half + 1)), np.float32)
    for bead in good:
        nearest = np.round(bead.centre).astype(int)
        z, y, x = (np.arange(c - h, c + h + 1) for c, h in zip(nearest, half, strict=True))
        box = light.take(z, 0, mode="clip").take(y, 1, mode="clip").take(x, 2, mode="clip")
        box = shifted(box, bead.centre - nearest)
        own = _own_pixels(bead, beads, y, x) & _inside(y, light.shape[1])[:, None]
        own = own & _inside(x, light.shape[2]) & _inside(z, light.shape[0])[:, None, None]
        total += box * own
        weight += np.float32(bead.height) * own
        count += own
    weight[count == 0] = np.inf
    return total / weight, np.sqrt(count) / weight


def shifted(box: Array, fractions: Array) -> Array:
    """`box` sampled a fraction of a voxel further along each axis, by Lanczos interpolation."""
    for axis, fraction in enumerate(fractions):
        distance = np.arange(-4, 5) - fraction
        taps = np.sinc(distance) * np.sinc(distance / 4.5)
        box = ndimage.correlate1d(box, taps / taps.sum(), axis, mode="nearest")
    return box


def _inside(indices: Array, length: int) -> Array:
    return (indices >= 0) & (indices < length)


def _own_pixels(bead: Peak, beads: list[Peak], y: Array, x: Array) -> Array:
    """The pixels where this bead outshines every other, if light falls with distance cubed."""

    def dimness(source: Peak) -> Array:
        squared = (y[:, None] - source.centre[1]) ** 2 + (x - source.centre[2]) ** 2
        return np.asarray(squared / source.height ** (2 / 3))

    own = np.ones((len(y), len(x)), bool)
    for other in beads:
        if (np.abs(other.centre - bead.centre)[1:] < own.shape).all():
            own &= dimness(bead) <= dimness(other)
    return own


def _unevenness(average: Array, spread: Array, fwhm: Array) -> float:
    """How much the background varies where no PSF has light: near the focal plane, far out."""
    z, y, x = np.ix_(*(offsets(n, 1 / w) for n, w in zip(average.shape, fwhm, strict=True)))
    smooth = ndimage.gaussian_filter(average, _SCALES[2])
    unlit = smooth[(np.abs(z) <= 0.5) & (np.hypot(y, x) > 6) & (spread > 0)]
    return float(unlit.std()) if unlit.size > 100 else 0.0


def _denoised(values: Array, noise: Array, unevenness: float) -> Array:
    """Each voxel at the finest scale on which its light stands out, or else zero.

    Merely clipping the noise at zero would leave a pedestal that outweighs the bead.
    """
    clean = np.zeros_like(values)
    pending = noise > 0 if noise.any() else np.ones(values.shape, bool)
    deep = np.array(values.shape) > 1
    for scale in _SCALES:
        share = np.maximum(ndimage.gaussian_filter(pending * np.float32(1), scale * deep), 1e-3)
        smooth = ndimage.gaussian_filter(values * pending, scale * deep) / share
        samples = share * (2 * np.sqrt(np.pi) * scale) ** deep.sum()
        uncertainty = np.hypot(noise / np.sqrt(np.maximum(samples, 1)), unevenness)
        found = pending & (smooth > _SIGNIFICANT * uncertainty)
        found &= _joined(found | (clean > 0))
        # Bright voxels are kept as measured, so that the core is not widened.
        clean[found] = np.where(smooth > 2 * noise, values, smooth)[found]
        pending &= ~found
    return np.maximum(clean, 0)


def _joined(lit: Array) -> Array:
    """The lit voxels that connect to the centre."""
    labels = ndimage.label(lit, np.ones((3, 3, 3)))[0]
    return np.asarray(labels == labels[*(n // 2 for n in lit.shape)])


def _trimmed(psf: Array) -> Array:
    for axis, length in enumerate(psf.shape):
        distance = np.abs(offsets(length, 1))
        held = np.bincount(distance, np.moveaxis(psf, axis, 0).sum(axis=(1, 2))).cumsum()
        psf = psf.compress(distance <= np.searchsorted(held, (1 - _NEGLIGIBLE) * held[-1]), axis)
    return psf


def sphere_blur(shape: tuple[int, ...], diameters: Array) -> Callable[[Array], Array]:
    """What a bead's size does to a PSF of this shape. `diameters` are in voxels."""
    lengths = [n + int(d) + 2 if n > 1 else 1 for n, d in zip(shape, diameters, strict=True)]
    z, y, x = fft.fftfreq(lengths[0]), fft.fftfreq(lengths[1]), fft.rfftfreq(lengths[2])
    frequencies = np.ix_(z * diameters[0], y * diameters[1], x * diameters[2])
    v = np.maximum(np.pi * np.sqrt(sum(f**2 for f in frequencies)), 1e-3)
    sphere = (3 * (np.sin(v) - v * np.cos(v)) / v**3).astype(np.float32)

    def blurred(values: Array) -> Array:
        whole: Array = fft.irfftn(fft.rfftn(values, lengths) * sphere, lengths)
        return np.maximum(whole[: shape[0], : shape[1], : shape[2]], 0)

    return blurred


def without_sphere(psf: Array, diameters: Array) -> Array:
    """The PSF that gives this image of a bead, by Richardson-Lucy. `diameters` are in voxels."""
    blurred = sphere_blur(psf.shape, diameters)
    floor, seen, estimate = 1e-4 * psf.max(), blurred(np.ones_like(psf)), psf.copy()
    for _ in range(_SPHERE_ITERATIONS):
        estimate *= blurred((psf + floor) / (blurred(estimate) + floor)) / seen
    return estimate
