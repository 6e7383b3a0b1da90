"""Patterns that the detector adds: a periodic ripple, and bands along the rows or columns.

Each is sought where the sample hides it least. One that changes from plane to plane stands out in
the second differences along Z, and a fixed one in the darkest values along Z.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage, special

from fluodecon import Array
from fluodecon_plugins.numerics import second_difference

from ._patch import RINGS, SHARED_BINS, SIGNIFICANT, Fault, Patch, figure, product

#: Cycles per pixel along Y and X.
Cycles = tuple[float, float]
#: The chance that noise makes a peak anywhere in a spectrum.
_FALSE_PEAK = 1e-3
#: A peak is compared with the frequencies this many bins from it. The window widens it by 2.
_APART = 3
_MOST_PEAKS = 4
#: A ripple is as high in one part as in another. This ratio leaves room for the noise.
_EVEN = 1.4
#: Fixed stripes are the sample itself, unless something in it is this many times as bright.
_BRIGHTER = 4
_REMEDIES = {
    True: "Record a dark frame, and subtract it with the flat-field stage.",
    False: "They change with each plane, so use the camera's slowest readout or more light.",
}


def ripple(patch: Patch) -> Fault | None:
    """Peaks whose wave is as high in every plane, and in the dark as in the light."""
    spectra = [(patch.transform(patch.darkest), 1)]
    if (depth := len(patch.values)) >= 3:
        spectra.insert(0, (np.diff(patch.spectra, 2, axis=0), depth // 3))
    waves, power, fixed = dict[Cycles, float](), np.zeros(patch.power.shape), True
    for view, planes in spectra:
        for peak, cycles in _peaks(patch, product(view, view).mean(axis=0), planes):
            known = any(math.dist(cycles, seen) * len(power) < 1 for seen in waves)
            if not known and (heights := _heights(patch, cycles)) is not None:
                waves[cycles] = float(np.median(abs(heights)))
                power[peak] = waves[cycles] ** 2 / 4 * patch.taper.size
                fixed &= abs(heights.mean()) > waves[cycles] / 2
    brightest = patch.values.max() - patch.levels.mean()
    if not waves or (fixed and brightest < _BRIGHTER * sum(waves.values())):
        return None
    strongest = max(waves, key=waves.__getitem__)
    listed = ",".join(f"{fy:.4f},{fx:.4f}" for fy, fx in waves)
    return Fault(
        f"Stripes of ±{figure(waves[strongest])} grey levels repeat every "
        f"{figure(1 / math.hypot(*strongest))} pixels, as electrical ripple does.",
        "Have the detector's cables checked, or take the stripes out with "
        f"--set before=ripple --set before.ripple.frequencies={listed}.",
        patch.restored_share(power),
    )


def _peaks(patch: Patch, power: Array, planes: int) -> Iterator[tuple[tuple[int, int], Cycles]]:
    """The bin and the frequency of the highest peaks, in the mean power of some planes."""
    mirrored = np.roll(power[::-1, _APART:0:-1], 1, axis=0)
    wide = np.pad(np.hstack([mirrored, power]), [(_APART, _APART), (0, 0)], "wrap")
    wide = np.pad(wide, [(0, 0), (0, _APART)], "reflect")

    def beside(dy: int, dx: int) -> Array:
        return wide[_APART + dy :, _APART + dx :][: len(power), : power.shape[1]]

    # Straight fibres and bands make ridges, so a peak must stand out in every direction.
    directions = ((0, _APART), (_APART, 0), (_APART, _APART), (_APART, -_APART))
    around = np.max([beside(dy, dx) * beside(-dy, -dx) for dy, dx in directions], axis=0) ** 0.5
    for axis in 0, 1:
        around = np.maximum(
            around,
            np.median(power, axis, keepdims=True) / special.gammaincinv(planes, 0.5) * planes,
        )
    limit = special.gammainccinv(planes, _FALSE_PEAK / power.size) / planes
    tops = power == ndimage.maximum_filter(wide, 3)[_APART:-_APART, _APART:-_APART]
    tops[len(power) // 2 + 1 :, 0] = False  # These mirror the others.
    tops[: _APART + 1, : _APART + 1] = tops[-_APART:, : _APART + 1] = False
    heights = np.where(tops & (power > limit * around), power - around, 0)
    for index in np.argsort(-heights, axis=None)[: min(np.count_nonzero(heights), _MOST_PEAKS)]:
        y, x = divmod(int(index), power.shape[1])
        # Under a Hann window, the two neighbours of a peak give its place between the bins.
        near = np.sqrt(wide[y + _APART - 1 : y + _APART + 2, x + _APART - 1 : x + _APART + 2])
        dy, dx = (2 * (c - a) / (a + 2 * b + c) for a, b, c in (near[:, 1], near[1]))
        height, width = patch.taper.shape
        yield (y, x), (float(patch.fy[y, 0] + dy / height), float(patch.fx[x] + dx / width))


def _heights(patch: Patch, cycles: Cycles) -> Array | None:
    """A wave's complex height in the dark half of some planes, unless it follows the sample."""
    planes = patch.values[:: -(-len(patch.values) // 12)]
    period = 1 / np.hypot(*cycles)
    smooth = ndimage.uniform_filter(planes, (1, *[2 * round(max(period, 4)) + 1] * 2))
    dark = smooth <= np.median(smooth[:, ::4, ::4], axis=(1, 2), keepdims=True)
    y, x = np.indices(patch.taper.shape, sparse=True)
    wave = np.exp(-2j * np.pi * (cycles[0] * y + cycles[1] * x)).astype(np.complex64)
    dim, bright = (
        2 * np.tensordot(weights * (planes - smooth), wave) / weights.sum(axis=(1, 2))
        for weights in (dark * patch.taper, ~dark * patch.taper)
    )
    least, most = np.quantile(abs(dim), [0.15, 0.85])
    follows = np.mean(product(bright, dim)) / np.mean(product(dim, dim))
    # The sample adds about as much to a height as it has at other waves of that length.
    ring = patch.power[patch.ring == min(round(RINGS / period), patch.ring.max())]
    doubt = 2 * np.sqrt(SHARED_BINS * np.median(ring) / wave.size) if len(ring) else 0
    even = most < _EVEN * least + 2 * doubt and least > doubt
    return dim if even and 1 / _EVEN < follows < _EVEN else None


def banding(patch: Patch) -> Fault | None:
    """Jumps from line to line that are the same at the lines' two ends."""
    faults = []
    for axis, name in (1, "rows"), (2, "columns"):
        for fixed in (True, False) if len(patch.values) >= 3 else (True,):
            lines = np.moveaxis(patch.darkest if fixed else patch.values, axis, 1)
            quarter = lines.shape[2] // 4
            ends = np.stack([lines[..., :quarter].mean(axis=2), lines[..., -quarter:].mean(axis=2)])
            ends = ends if fixed else second_difference(ends, axis=1)
            left, right = np.diff(ends, 4) / 70**0.5
            alike, unlike = (1.48 * np.median(abs(left + sign * right)) for sign in (1, -1))
            # The error of the logarithm of their ratio. Differences leave few independent values.
            if alike > unlike * np.exp(SIGNIFICANT * np.sqrt((5 if fixed else 9) / left.size)):
                rms, ridge = np.sqrt(alike**2 - unlike**2) / 2, np.zeros(patch.power.shape)
                np.moveaxis(ridge, axis - 1, 0)[:, 0] = rms**2 * lines.shape[2] * axis / 2
                finding = f"The {name} differ by ±{figure(rms)} grey levels, which makes stripes."
                faults.append(Fault(finding, _REMEDIES[fixed], patch.restored_share(ridge)))
    return max(faults, key=lambda fault: fault.harm, default=None)
