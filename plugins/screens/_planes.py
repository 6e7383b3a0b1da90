"""Faults that show in whole planes: a lamp's flicker, and a plane that was stored twice."""

import math

import numpy as np
from scipy import ndimage

from fluodecon import Array

from ._flat import is_noisy
from ._patch import BEND, LEAST_PLANES, SHARED_BINS, SIGNIFICANT, Fault, Patch, product

#: A flicker of 7% spoils about a tenth of a result.
_HARM = 1.5
#: The rings of coarse detail, in which a change of brightness is told from other changes.
_COARSE = 4


def flicker(patch: Patch) -> Fault | None:
    """Sixth differences of the planes' light, beyond any that the PSF can make."""
    if len(patch.light) < LEAST_PLANES:
        return None
    focus = np.pad(patch.psf.sum(axis=(1, 2)), 3 * (len(patch.psf) < 7))
    bend = BEND * abs(_bends(focus)).max() / focus.max()
    jumps = _bends(patch.light)
    allowed = bend * ndimage.maximum_filter1d(patch.light, 7)[3:-3]
    noise = np.sqrt(np.median(patch.power) * SHARED_BINS / patch.taper.size)
    size = np.sqrt(np.mean(np.where(abs(jumps) > allowed + SIGNIFICANT * noise, jumps, 0) ** 2))
    # Flicker scales the whole picture, and a plane out of place does not.
    coarse = patch.spectra[:, patch.ring <= _COARSE]
    bends, planes = _bends(coarse), coarse[3:-3]
    scaled = product(bends, planes).sum(axis=1) ** 2 / product(planes, planes).sum(axis=1)
    others = 2 * (product(bends, bends).sum() - scaled.sum()) / patch.taper.size
    if not np.sum(jumps**2) > 4 * others or not size:
        return None
    share = size / np.sqrt(np.mean(patch.light**2))
    stage = ", or even the planes out with --set before=flicker"
    return Fault(
        f"The brightness jumps from plane to plane by about {share:.0%}, as when a lamp flickers.",
        "Let the lamp warm up or expose for longer"
        f"{stage * (patch.optics.modality == 'widefield')}.",
        _HARM * share,
    )


def _bends(planes: Array) -> Array:
    """Sixth differences, scaled to keep the variance of what is random from plane to plane."""
    bends: Array = np.diff(planes, 6, axis=0) / math.sqrt(math.comb(12, 6))
    return bends


def copied_plane(patch: Patch) -> Fault | None:
    """Two planes that agree even in their noise."""
    same = (patch.values[1:] == patch.values[:-1]).all(axis=(1, 2))
    copies = np.flatnonzero(same & (np.ptp(patch.values[1:], axis=(1, 2)) > 0))
    if not len(copies) or not is_noisy(patch.values[copies[:1]]):
        return None
    copy = patch.corner[0] + copies[0] + 1
    return Fault(
        f"Plane {copy} (counted from 0) is an exact copy of the one before.",
        "Delete it if it was added, or fill it with NaN if it stands in for a lost plane.",
    )
