"""Finds the beads in a raw stack, and says which of them can be trusted."""

import numpy as np
from scipy import ndimage

from fluodecon import Array, FluodeconError
from fluodecon_plugins.numerics import (
    Peak,
    find_peaks,
    measure_peak,
    noise_level,
    without_hot_pixels,
)

#: A bead stands this many standard deviations above the smoothed noise.
_SIGNIFICANT = 7
#: A spot dimmer than this share of the brightest is passed over.
_FAINTEST = 0.05
_MOST_BEADS = 500
#: Beads nearer than this many widths to each other overlap.
_NEAREST = 2.5
#: Two beads in one spot are this much wider or brighter than the usual one.
_TOO_WIDE, _TOO_BRIGHT = 1.2, 1.75
#: A cluster holds twice a bead's light or more. A bead that the lens blurs holds no more.
_MORE_LIGHT = 1.5
_FULL_SCALES = tuple(2**bits - 1 for bits in range(8, 17))


def levelled(raw: Array) -> tuple[Array, Array, float]:
    """The stack without hot pixels and each plane's median; those medians; and the noise."""
    noise = noise_level(raw)
    floor = np.median(raw, axis=(1, 2), keepdims=True)
    return without_hot_pixels(raw - floor, noise), floor, noise


def find_beads(light: Array, noise: float) -> list[Peak]:
    """Every bead in a stack without background, the brightest first."""
    blur = np.array([0.7 * (n > 1) for n in light.shape])
    for _ in range(2):
        smooth = ndimage.gaussian_filter(light, blur, mode="nearest")
        blur = np.clip(measure_peak(smooth).fwhm / 6, 0.5, 4) * (blur > 0)
    smooth = ndimage.gaussian_filter(light, blur, mode="reflect")
    smooth_noise = noise / np.sqrt(np.prod(np.maximum(2 * np.sqrt(np.pi) * blur, 1)))
    places = find_peaks(smooth, max(_SIGNIFICANT * smooth_noise, _FAINTEST * smooth.max(), 0))
    if not len(places):
        raise FluodeconError("no bead stands out from the noise. Record brighter beads.")

    beads: list[Peak] = []
    for place in places[: 10 * _MOST_BEADS]:
        spot = measure_peak(smooth, place)
        if len(beads) < _MOST_BEADS and not any(_is_lobe(spot, bead) for bead in beads):
            beads.append(spot)
    return beads


def _is_lobe(spot: Peak, bead: Peak) -> bool:
    """Whether a spot is a ring, an axial lobe or a ripple of a brighter bead."""
    along, *across = np.abs(spot.centre - bead.centre) / bead.fwhm
    sideways, share = np.hypot(*across), spot.height / bead.height
    if sideways < 0.7:
        return bool(along < 0.7 or share < 0.7)
    return bool(share < 0.25 and sideways < 2.5 + along and along < 6)


def faults_of(beads: list[Peak], raw: Array) -> list[str]:
    """For each bead, "saturated", "at the edge", "too close", "cluster", "wide", or "".

    A wide bead is a single one that the lens blurs more than the rest.
    """
    centres, widths = np.array([b.centre for b in beads]), np.array([b.fwhm for b in beads])
    heights, ceiling = np.array([bead.height for bead in beads]), float(raw.max())
    fwhm = np.quantile(widths, 0.5, axis=0, method="lower")
    room = np.minimum(centres, np.array(raw.shape) - 1 - centres) / fwhm
    clipped = ((room < (1.0, 1.5, 1.5)) & (np.array(raw.shape) > 1)).any(axis=1)
    gaps = np.linalg.norm((centres[:, None] - centres) / (fwhm * (2, 1, 1)), axis=2)
    close = (gaps < _NEAREST).sum(axis=1) > 1
    saturated = np.array([_is_saturated(bead, raw, ceiling) for bead in beads])
    wide = cluster = np.zeros(len(beads), bool)
    if (good := ~(saturated | clipped | close)).any():
        fwhm = np.quantile(widths[good], 0.5, axis=0, method="lower")
        wide, light = (widths > _TOO_WIDE * fwhm).any(axis=1), heights * widths.prod(axis=1)
        cluster = wide & (light > _MORE_LIGHT * np.median(light[good]))
        cluster |= heights > _TOO_BRIGHT * np.median(heights[good])
    names = ["saturated", "at the edge", "too close", "cluster", "wide"]
    return np.select([saturated, clipped, close, cluster, wide], names, "").tolist()


def _is_saturated(bead: Peak, raw: Array, ceiling: float) -> bool:
    """It reaches the stack's maximum, which is a detector's full scale or a plateau."""
    z, y, x = (
        slice(max(round(c - w), 0), round(c + w) + 1)
        for c, w in zip(bead.centre, bead.fwhm / 2, strict=True)
    )
    count = np.count_nonzero(raw[z, y, x] == ceiling)
    return bool(count > (0 if ceiling in _FULL_SCALES else 4))
