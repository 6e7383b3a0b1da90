"""Planes that do not follow from their neighbours as the optics say they must.

The change over each step is predicted from the two steps before it and the two after. That works
at every lateral frequency at which the PSF changes slowly along Z, whatever the sample. What is
left is then matched with what a jump along Y, X or Z would leave.
"""

import numpy as np
from scipy import fft, ndimage

from fluodecon import Array

from ._patch import (
    BEND,
    LEAST_PLANES,
    RINGS,
    SHARED_BINS,
    SIGNIFICANT,
    Fault,
    Patch,
    figure,
    product,
)

#: The PSF is only nominal and the window leaks, so this share of a step's power proves nothing.
_DOUBT = 0.02
#: The fewest frequencies to which a jump is fitted.
_LEAST_BINS = 30
#: The slope of a straight line through six planes.
_SLOPE = np.arange(-5, 6, 2, dtype=np.float32) / 35


def broken_sequence(patch: Patch) -> Fault | None:
    if min(len(patch.spectra), patch.transfer.shape[1]) < LEAST_PLANES:
        return None
    misfit, change = map(patch.by_ring, _powers(patch.spectra))
    # The finest ring gives each step's noise, and the quietest steps its colour.
    noise = misfit[:, -1:] * np.maximum(np.quantile(misfit / misfit[:, -1:], 0.2, axis=0), 1)
    change = np.maximum(change - noise * 2 / 7, 0)
    leak = _DOUBT * np.average(misfit, axis=1, weights=patch.counts, keepdims=True)
    own = (_bend(patch) + _DOUBT) * change + leak
    allowed, values = noise + own, patch.counts / SHARED_BINS
    # Rings count by what the whole stack shows in them, so that a step's noise does not pick them.
    signal = np.maximum(patch.by_ring(patch.power[None]) - noise.mean(axis=0) / 7, 0)
    weights = np.nan_to_num(signal / (signal + noise / 7) / allowed, posinf=0)
    weights[:, 0] = 0  # That is the planes' brightness.

    # The cube root of a mean of powers is nearly normal (Wilson and Hilferty).
    scores = 3 * np.sqrt(values) * (np.cbrt(misfit / allowed) - 1)
    trust = weights * np.sqrt(values) * change.mean(axis=0)
    broken = np.nansum(trust * scores, axis=1) > SIGNIFICANT * np.linalg.norm(trust, axis=1)
    excess = np.maximum(misfit - allowed, 0) * (change > noise / 7) * broken[:, None]
    harm = patch.restored_share(excess.mean(axis=0)[patch.ring])
    # A fault spoils the predictions beside it too, but by less.
    size = np.sum(weights.mean(axis=0) * misfit * values, axis=1)
    peaks = np.flatnonzero(size == ndimage.maximum_filter1d(size, 5))
    faults = [
        _explained(patch, int(z), weights[z], own[z], harm * broken[z])
        for z in sorted(peaks, key=lambda z: -size[z])[:3]
    ]
    if broken.mean() > 0.5 and len(broken) > LEAST_PLANES:
        return Fault(
            "Most planes do not follow from their neighbours as the stated optics say they must.",
            "Check the Z step, the NA and the order of the planes, and that the sample held still.",
            harm,
        )
    return max(filter(None, faults), key=lambda fault: fault.harm, default=None)


def _powers(spectra: Array) -> tuple[Array, Array]:
    """That of each step's misfit, which has 7 times a plane's noise, and of the steps around it."""
    steps = np.diff(spectra, axis=0)
    misfits = np.diff(steps, 4, axis=0) / 6
    around = ndimage.uniform_filter1d(product(steps, steps), 5, axis=0)[2:-2]
    return product(misfits, misfits), around


def _bend(patch: Patch) -> Array:
    """The most misfit that a sample can make in each ring, as a share of the steps' power."""
    misfit, change = (p.sum(axis=1).max(axis=0) for p in _powers(patch.transfer.swapaxes(0, 1)))
    bend = BEND * np.maximum.accumulate(misfit / change)
    # The window mixes each ring with the next.
    return np.asarray(np.interp(range(1, len(patch.counts) + 1), range(len(bend)), bend))


def _explained(patch: Patch, z: int, weights: Array, own: Array, harm: float) -> Fault | None:
    """The fault between the middle two of the six planes from `z` on, if one fits."""
    planes = patch.spectra[z : z + 6] * np.sqrt(weights)[patch.ring]
    first = patch.corner[0] + z + 2
    pair = f"planes {first} and {first + 1} (counted from 0)"
    misfit, swapped = (np.diff(planes[[0, 1, a, 5 - a, 4, 5]], 5, axis=0)[0] / 6 for a in (2, 3))
    if harm and np.linalg.norm(swapped) < np.linalg.norm(misfit) / 2:
        return Fault(f"The {pair} are in the wrong order.", "Sort the planes.", harm)

    # The lateral frequencies that tell most depend on the size of the jump and on the optics.
    rings = [r for r in (3, 6, 12, 24) if patch.counts[: r + 1].sum() > _LEAST_BINS]
    fits = (_fit(patch, planes, weights * own, finest) for finest in rings)
    clarity, jump, sideways = max(fits, key=lambda fit: fit[0])
    if not clarity > 1:
        return None
    # A jump harms only as far as the sample shows in the planes around it.
    detail = patch.by_ring(product(patch.spectra, patch.spectra)) @ (patch.counts * patch.gain)
    near = np.sqrt(detail[z + 1 : z + 5].mean() / detail.max())
    # The fit is linear, so a long jump is found by matching the two planes.
    match = fft.irfft2(planes[3] * planes[2].conj(), patch.taper.shape)
    peak = np.unravel_index(match.argmax(), match.shape)
    far = [(at + n // 2) % n - n // 2 for at, n in zip(peak, match.shape, strict=True)]
    if (long := np.hypot(*far) > 2) or sideways:
        shift = far if long else jump[:2]
        # A jump well under half of the finest period that is restored passes for a tilt.
        finest = patch.gain.argmax() / RINGS
        return Fault(
            f"The sample jumps sideways by {figure(np.hypot(*shift))} pixels between {pair}.",
            "Keep the stage from being bumped, or align the planes with --set before=drift "
            "--set before.drift.planes=true --set before.drift.no_data=nan.",
            near * patch.shifted_share(*shift) * min(2 * finest * np.hypot(*shift), 1),
        )
    steps = np.diff(patch.spectra, axis=0)
    moved = np.maximum(product(steps[1:], steps[:-1]).mean(axis=0), 0)
    return Fault(
        f"The Z steps look uneven, or the sample moved: the step between {pair} seems "
        f"{max(1 + jump[2], 0):.1f} times as long as the others.",
        "Check the focus drive, and record the stack again.",
        near * patch.restored_share(moved) * min(abs(jump[2]), 1) / 2,
    )


def _fit(patch: Patch, planes: Array, own: Array, finest: int) -> tuple[float, Array, bool]:
    """The jump along Y, X and Z that fits six weighted planes, up to a ring.

    With it come how many times it exceeds what sample and noise could feign, and whether it is
    mostly sideways.
    """
    inside = patch.ring <= finest
    fy, fx = (f[inside] for f in np.broadcast_arrays(patch.fy, patch.fx))
    planes = np.ascontiguousarray(planes[:, inside])
    middle = (planes[2] + planes[3]) / 2
    # The last term takes up a change of brightness.
    terms = [2j * np.pi * fy * middle, 2j * np.pi * fx * middle, _SLOPE @ planes, middle]
    slopes, misfit = np.array(terms).view(float), np.diff(planes, 5, axis=0)[0].view(float) / 6
    jump = np.linalg.lstsq(slopes.T, misfit, rcond=None)[0][:3]
    across, along, both = (np.linalg.norm(jump[s] @ slopes[s]) for s in np.s_[:2, 2:3, :3])
    feigned = np.sqrt(np.nansum((own * patch.counts)[: finest + 1]))
    feigned += SIGNIFICANT * np.sqrt(SHARED_BINS / 2)
    return float(both / feigned), jump, bool(across > along)
