"""Measures beads as facilities do: a Gaussian is fitted along each axis, through the centre."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from fluodecon import Array
from fluodecon_plugins.numerics import Peak

from ._beads import faults_of, find_beads, levelled
from ._distil import shifted
from ._sampling import SIGMAS_IN_FWHM

#: A profile runs this many widths each way: enough to show its base, and short of a neighbour.
_REACH = 2
#: Interpolation between voxels reads this many on each side.
_TAPS = 4
#: In widths: how far off a bead may lie in another channel, and how much true shifts scatter.
_FARTHEST, _SCATTER = 5, 1.5


@dataclass(frozen=True)
class Beads:
    """One channel's beads, a row for each. Lengths are in voxels along Z, Y and X."""

    centre: Array
    #: NaN along an axis of length 1.
    fwhm: Array
    #: Grey levels above the background, after a slight smoothing.
    brightness: Array
    #: The R² of the worst of a bead's fits.
    r_squared: Array
    #: Why a bead is left out, or "".
    left_out: Array

    @property
    def used(self) -> Array:
        return np.asarray(self.left_out == "")


def measure_beads(raw: Array) -> Beads:
    """Every bead in a raw stack, the brightest first."""
    light, _, noise = levelled(raw)
    peaks = find_beads(light, noise)
    centre, fwhm, r_squared = map(np.array, zip(*(fitted(light, p) for p in peaks), strict=True))
    # A wide bead would spoil a mean PSF, but it is what a map of the field is there to show.
    faults = [fault if fault != "wide" else "" for fault in faults_of(peaks, raw)]
    return Beads(centre, fwhm, np.array([p.height for p in peaks]), r_squared, np.array(faults))


def fitted(light: Array, peak: Peak) -> tuple[Array, Array, float]:
    """The centre, the FWHM and the worst R² of the Gaussians through a peak."""
    centre, fwhm, r_squared = peak.centre.copy(), np.full(3, np.nan), 1.0
    nearest = np.round(peak.centre).astype(int)
    for axis in np.flatnonzero(np.array(light.shape) > 1):
        along = np.arange(3) == axis
        reach = np.where(along, max(round(_REACH * peak.fwhm[axis]), 3), _TAPS)
        low = np.maximum(nearest - reach, 0)
        box = light[*map(slice, low, nearest + reach + 1)]
        # Interpolating along the profile too would widen a bead that is coarsely sampled.
        box = shifted(box, (peak.centre - nearest) * ~along)
        line = box[*(slice(None) if a == axis else i for a, i in enumerate(nearest - low))]
        places = np.arange(len(line)) + low[axis] - peak.centre[axis]
        offset, fwhm[axis], quality = _gaussian(places, line / peak.height, peak.fwhm[axis])
        centre[axis] += offset
        r_squared = min(r_squared, quality)
    return centre, fwhm, r_squared


def _gaussian(places: Array, line: Array, guess: float) -> tuple[float, float, float]:
    def misfit(p: Array) -> Array:
        centre, fwhm, height, base = p
        bell = np.exp(-0.5 * (SIGMAS_IN_FWHM * (places - centre) / fwhm) ** 2)
        return np.asarray(base + height * bell - line)

    bounds = (-guess, guess / 10, 0, -np.inf), (guess, 10 * guess, np.inf, np.inf)
    fit = least_squares(misfit, (0, guess, 1, 0), bounds=bounds)
    return fit.x[0], fit.x[1], float(1 - np.mean(fit.fun**2) / (line.var() or 1))


def partners(beads: Beads, first: Beads) -> Array:
    """Each bead's row in the first channel, or −1. None is paired unless most agree on a shift."""
    here, there = beads.centre[:, 1:], first.centre[:, 1:]
    width = np.median(first.fwhm[:, 1:])
    gaps, nearest = KDTree(there).query(here)
    mutual = KDTree(here).query(there)[1][nearest] == np.arange(len(here))
    paired = mutual & (gaps < _FARTHEST * width)
    if 2 * paired.sum() < min(len(here), len(there)):
        return np.full(len(here), -1)
    shifts = (here - there[nearest])[paired]
    scatter = np.median(np.linalg.norm(shifts - np.median(shifts, axis=0), axis=1))
    return np.where(paired & (scatter < _SCATTER * width), nearest, -1)
