"""Whether the image is sharper than its stated optics allow.

No sample has finer detail than scattered points have, and their image has the spectrum of the
PSF. An image that is less sharp proves nothing, since the sample may be smooth.
"""

import numpy as np
from scipy import ndimage

from fluodecon import Array

from ._patch import (
    LEAST_PLANES,
    RINGS,
    SHARED_BINS,
    SIGNIFICANT,
    Fault,
    Patch,
    product,
    transfer_of,
)

#: A sample's own spectrum may rise by this factor in an octave, by chance or by its form.
_RISE = 2.0
#: Detail counts from this share of the noise's power, and of the power an octave below it, which
#: the window leaks. In a single plane, filtered noise can pass for any detail fainter than itself.
_FAINTEST, _LEAK = 0.05, 1e-3
#: Only where the PSF falls this far in an octave is a sample with one grain size ruled out.
_STEEP = 0.03
#: Below this ring, three rings together span too much of an octave.
_FIRST_RING = 8
#: A dye emits over a band, whose blue end gives detail this much finer.
_LATERAL = 1.05
#: A thin stack shows so little of each object that the margin along Z must be wider.
_AXIAL = 1.5
#: Light leaves the patch sooner from a sample that lies near its edge.
_SECTIONED = 3.0


def lateral_sharpness(patch: Patch) -> Fault | None:
    """How far the spectrum falls in each octave, against how far that of the PSF does."""
    if min(patch.taper.shape) < RINGS:  # The window would blur the spectrum over several rings.
        return None
    spectra, rings = patch.spectra, np.arange(_FIRST_RING, RINGS // 2 + 1)
    # Neighbouring planes share their detail but not their noise, even if that was filtered.
    shared = product(spectra[1:], spectra[:-1]).mean(axis=0) if len(spectra) > 1 else patch.power
    power, detail = (_by_band(patch, values) for values in (patch.power, shared))
    noise, spread = power[-1], shared[patch.ring >= RINGS // 2].std()
    error = spread * np.sqrt(_together(patch) / (3 * patch.counts[rings]))
    fine = detail[rings] - detail[np.minimum(rings * 3 // 2, len(detail) - 1)] - SIGNIFICANT * error
    kept = fine / np.array([power[ring // 2 : ring + 1].max() - noise for ring in rings])
    seen = (fine > (_FAINTEST if len(spectra) > 1 else 1) * noise) & (kept > _LEAK)
    passed = _passed(patch.psf)
    every = np.arange(2, len(passed))
    allowed = np.minimum.accumulate(passed[every] / passed[every // 2])
    seen &= allowed[rings - 2] < _STEEP
    reach = np.interp(-np.log(kept[seen] / _RISE), -np.log(allowed), every, right=np.inf)
    factor = np.max(rings[seen] / np.maximum(reach, _FIRST_RING), initial=0)
    if not factor > _LATERAL:
        return None
    return Fault(
        f"The image has finer detail than the stated optics can pass, by {factor - 1:.0%} or more.",
        "Check the pixel size (--voxel-um), which binning or a zoom changes, then the NA and the "
        "wavelength, and that the image is raw.",
    )


def _passed(psf: Array) -> Array:
    """The PSF's power in each ring. Its rim is faded, since a cut edge passes every frequency."""
    y, x = (np.minimum(2 * np.hanning(n + 2)[1:-1], 1) for n in psf.shape[1:])
    transfer = transfer_of(psf * y[:, None] * x)
    power = product(transfer, transfer).sum(axis=(0, 1))
    return np.maximum.accumulate(power[::-1])[::-1]  # Dips are no limit to a sample's detail.


def _by_band(patch: Patch, values: Array) -> Array:
    """The mean of each ring with the two beside it, without the peaks of a periodic sample."""
    ordered = values.ravel()[np.argsort(patch.ring, None)]
    edges = np.pad(np.r_[0, patch.counts.cumsum()], 1, "edge")
    bands = (np.sort(ordered[start:stop]) for start, stop in zip(edges, edges[3:], strict=False))
    return np.array([np.minimum(band, band[len(band) * 6 // 7]).mean() for band in bands])


def _together(patch: Patch) -> float:
    """How many frequencies share their noise. Many do if it all comes from a few bright spots."""
    planes = patch.values[:: len(patch.values) // 32 + 1]
    noise = np.square(np.diff(np.diff(planes, 2, axis=1), 2, axis=2)).mean(axis=0)
    noise *= patch.taper[1:-1, 1:-1] ** 2
    return float(np.mean(noise**2) / np.mean(noise) ** 2)


def axial_sharpness(patch: Patch) -> Fault | None:
    """How fast planes lose their likeness, against how fast those of the PSF do.

    The likeness of a plane to the next is compared with that to the next but one, and neither
    holds any noise. A widefield microscope keeps coarse detail through many planes.
    """
    spectra, transfer = patch.spectra, patch.transfer
    if len(spectra) < LEAST_PLANES or transfer.shape[1] < 3:
        return None
    near = (product(spectra[1:-1], spectra[:-2] + spectra[2:])).mean(axis=0) / 2
    far = product(spectra[:-2], spectra[2:]).mean(axis=0)
    ours, theirs = (product(transfer[:, n:], transfer[:, :-n]).sum(axis=(0, 1)) for n in (1, 2))
    allowed = np.maximum.accumulate(np.nan_to_num(-np.log(theirs / ours), nan=np.inf))
    factors = [0.0]
    for low in 2, 4, 8:
        band = (patch.ring >= low) & (patch.ring < 2 * low)
        likeness, lost = near[band], near[band] - far[band]
        if likeness.mean() > np.median(patch.power):
            share = lost.sum() / likeness.sum()
            error = np.std(lost - share * likeness) * np.sqrt(SHARED_BINS / len(lost))
            least = np.clip(share - SIGNIFICANT * error / likeness.mean(), 0, 0.9)
            factors.append(np.sqrt(-np.log(1 - least) / allowed[2 * low]))
    factor = np.max(np.nan_to_num(factors))
    if not factor > _AXIAL:
        return None
    return Fault(
        f"The image changes from plane to plane at least {factor:.1f} times as fast as the stated "
        "optics allow.",
        "Check the Z step and its unit (--voxel-um), then the NA, and that the sample held still.",
    )


def sectioning(patch: Patch) -> Fault | None:
    """Out of focus, a widefield image grows blurred but no dimmer, until light leaves the patch."""
    if patch.optics.modality != "widefield" or patch.optics.skew_deg:
        return None
    psf, light = patch.psf, ndimage.median_filter(patch.light, 3, mode="nearest")
    y, x = (
        np.cos(np.pi * np.clip((np.arange(n) - n // 2) / side, -0.5, 0.5)) ** 2
        for n, side in zip(psf.shape[1:], patch.taper.shape, strict=True)
    )
    ours, theirs = _half_width(light), min(_half_width(psf @ x @ y), len(psf))
    if not (theirs > _SECTIONED * ours and light.max() > 4 * np.sqrt(np.median(patch.power))):
        return None
    return Fault(
        f"Most of the light lies within {ours:.0f} planes, though in a widefield stack it "
        f"would reach over {theirs:.0f} or more.",
        "Check the modality (--modality), and that the image is raw.",
    )


def _half_width(profile: Array) -> float:
    """The number of planes from the first to the last that has half of the most light."""
    bright = np.flatnonzero(profile >= profile.max() / 2)
    inside = len(bright) and bright[0] > 0 and bright[-1] < len(profile) - 1
    return float(bright[-1] - bright[0] + 1) if inside else np.inf
