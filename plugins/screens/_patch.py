"""The part of a channel in which faults of the microscope are sought, and its spectra."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from fluodecon import Array, Sample

#: Standard errors that make a finding significant. Noise reaches 5 in one trial of 3 million.
SIGNIFICANT = 5.0
#: Under a Hann window, about this many neighbouring frequencies make one independent value.
SHARED_BINS = 3.8
#: Spectra are averaged in rings that are this many to a cycle per pixel.
RINGS = 48
#: A sample may bend along Z this many times as sharply as one point does.
BEND = 2.0
#: Fewer planes do not show what is usual from one to the next.
LEAST_PLANES = 8
_VOXELS, _MOST_PLANES, _WIDEST = 1_500_000, 96, 512
#: The fewest pixels along a side, and those over which a gap is faded out.
_LEAST_SIDE = 24
#: Beyond these, the image is flat, or products of its spectra do not fit into float32.
_POWERS = 1e-15, 1e15
#: A restoration brings back the frequencies at which the lens passes this share of the power.
_RESTORED = 0.003


class Fault(NamedTuple):
    """What was found and what to do about it, each as a sentence."""

    finding: str
    remedy: str
    #: The share of the restored image that it would spoil, from `Patch.restored_share`.
    harm: float = math.inf


class Patch:
    """Some consecutive planes, whose `taper` fades out the edges and the gaps."""

    def __init__(self, sample: Sample, values: Array, taper: Array, corner: tuple[int, ...]):
        self.optics, self.psf, self.corner = sample.optics, sample.psf, corner
        self.taper = taper / np.sqrt(np.mean(taper**2))
        self.levels = np.tensordot(values, taper / taper.sum())
        self.values = np.where(taper > 0, values, self.levels[:, None, None])
        #: Each plane's light. The offset is not known yet, so the darkest level stands in for it.
        self.light = self.levels - np.quantile(self.values[:, ::3, ::3], 0.01)
        #: One plane of low values along Z, in which the sample hides a fixed pattern least.
        self.darkest = np.sort(self.values, axis=0)[None, len(values) // 4].copy()
        #: The frequencies of a plane's spectrum in cycles per pixel, and the ring of each.
        self.fy, self.fx = fft.fftfreq(len(taper))[:, None], fft.rfftfreq(taper.shape[1])
        self.ring = np.minimum(np.rint(np.hypot(self.fy, self.fx) * RINGS), 0.6 * RINGS).astype(int)
        self.counts = np.bincount(self.ring.ravel())
        self.spectra = self.transform(self.values)
        self.power = product(self.spectra, self.spectra).mean(axis=0)
        self.transfer = transfer_of(sample.psf)
        passed = product(self.transfer, self.transfer).sum(axis=(0, 1))
        passed /= passed[0]
        #: The power by which a restoration multiplies each ring, as a Wiener filter would.
        self.gain = np.pad(
            passed / (passed + _RESTORED) ** 2,
            (0, len(self.counts) - len(passed)),
            "edge",
        )

    def transform(self, planes: Array) -> Array:
        """The planes' spectra, in which white noise has its variance as its power."""
        levels = np.tensordot(planes, self.taper / self.taper.sum())[:, None, None]
        spectra: Array = fft.rfft2((planes - levels) * self.taper, norm="ortho")
        return spectra

    def by_ring(self, values: Array) -> Array:
        """The mean in each ring, for each of some planes' spectra."""
        sums = [np.bincount(self.ring.ravel(), plane.ravel()) for plane in values]
        return np.array(sums) / np.maximum(self.counts, 1)

    def restored_share(self, power: Array) -> float:
        """The RMS of a part of the image, over that of the whole, once both are sharpened."""
        gain = self.gain[self.ring]
        return float(np.sqrt(np.sum(gain * power) / np.sum(gain * self.power)))

    def shifted_share(self, dy: float, dx: float) -> float:
        """The `restored_share` of the error if half of the image is shifted by so many pixels."""
        signal = np.maximum(self.power - np.median(self.power), 0)
        return self.restored_share(signal * np.sin(np.pi * (self.fy * dy + self.fx * dx)) ** 2)


def product(first: Array, second: Array) -> Array:
    """The real part of a cross-spectrum."""
    real: Array = first.real * second.real + first.imag * second.imag
    return real


def figure(value: float) -> str:
    """A size to two digits, without an exponent if it is large."""
    return f"{float(f'{value:.2g}'):g}"


def patch_of(sample: Sample) -> Patch | None:
    """The planes around the busiest place, or None if too little of them was recorded."""
    if min(sample.shape[1:]) < _LEAST_SIDE:
        return None
    depth = min(sample.shape[0], _MOST_PLANES)
    side = min(math.isqrt(_VOXELS // depth), _WIDEST)
    sides = [min(n, most) for n, most in zip(sample.shape, (depth, side, side), strict=True)]
    middle = _busiest(sample) if tuple(sides) != tuple(sample.shape) else (0, 0, 0)
    places = zip(middle, sides, sample.shape, strict=True)
    z, y, x = (slice(at := min(max(m - s // 2, 0), n - s), at + s) for m, s, n in places)
    values = np.array(sample.read((z, y, x)), np.float32)

    missing = _mend_lone_gaps(values)
    runs, count = ndimage.label(missing.mean(axis=(1, 2)) < 0.5)
    if not count:
        return None
    kept = np.flatnonzero(runs == 1 + np.bincount(runs)[1:].argmax())
    taper = np.outer(*(np.hanning(n + 2)[1:-1] for n in values.shape[1:]))
    if (gaps := missing[kept].any(axis=0)).any():
        reach = np.minimum(ndimage.distance_transform_edt(~gaps) / _LEAST_SIDE, 1)
        taper *= np.sin(np.pi / 2 * reach) ** 2
    values = np.nan_to_num(values[kept], copy=False)
    if taper.sum() < _LEAST_SIDE**2 / 4:
        return None
    corner = z.start + int(kept[0]), y.start, x.start
    patch = Patch(sample, values, taper.astype(np.float32), corner)
    return patch if _POWERS[0] < patch.power.mean() < _POWERS[1] else None


def _busiest(sample: Sample) -> tuple[int, ...]:
    def variance(box: tuple[slice, slice, slice]) -> float:
        values = sample.read(box)
        return float(np.nanvar(values)) if np.isfinite(values).any() else 0.0

    box = max(sample.spread(_VOXELS // 2), key=variance)
    return tuple((span.start + span.stop) // 2 for span in box)


def _mend_lone_gaps(values: Array) -> Array:
    """Fill in each missing voxel between two neighbours, and give the mask of those that remain."""
    missing = ~np.isfinite(values)
    if missing.any():
        for lines in values, values.swapaxes(1, 2):
            between = (lines[..., :-2] + lines[..., 2:]) / 2
            np.copyto(lines[..., 1:-1], between, where=~np.isfinite(lines[..., 1:-1]))
    return ~np.isfinite(values)


def transfer_of(psf: Array) -> Array:
    """The PSF's planes at each ring's frequency, along X and along Y."""
    return np.stack([_transfer(psf.sum(axis=axis)) for axis in (1, 2)])


def _transfer(projection: Array) -> Array:
    places = np.arange(projection.shape[1]) - projection.shape[1] // 2
    waves = np.exp(-2j * np.pi * np.outer(places, np.arange(RINGS // 2 + 1) / RINGS))
    transfer: Array = projection @ waves
    return transfer
