"""What the report measures: the width of bright spots, and the residual against the noise."""

from dataclasses import dataclass

import numpy as np

from fluodecon import Array, FluodeconError, Registry, VolumeRecord


@dataclass(frozen=True)
class Sharpness:
    """Mean profiles along one axis, from 0 to 1, and their widths in voxels where they have one."""

    before: Array
    after: Array
    before_width: float | None
    after_width: float | None
    psf_width: float | None


def sharpness(volume: VolumeRecord, axis: int) -> Sharpness:
    """The brightest spots along an axis. Averaging them keeps noise from narrowing the width."""
    background = float(volume.chosen.get("background", 0.0))
    before, after, model, psf = (
        views.profiles[:, axis].astype(np.float64)
        for views in (volume.before, volume.after, volume.model, volume.psf)
    )
    middle = before.shape[1] // 2
    before = _mean_profile(before - background, model[:, middle] - background)
    after = _mean_profile(after, after[:, middle])
    # A PSF is dark beyond its array, however soon that ends.
    psf_width = width(np.nan_to_num(psf[0])) if np.isfinite(psf).sum() > 1 else None
    return Sharpness(before, after, width(before), width(after), psf_width)


def width(profile: Array) -> float | None:
    """The full width of the middle peak, halfway between its top and its surroundings.

    None if there is no peak, or if the profile ends too soon to show the surroundings.
    """
    middle = len(profile) // 2
    if not np.isfinite(profile[middle]):
        return None
    top = middle - 1 + int(np.nanargmax(profile[middle - 1 : middle + 2]))
    sides = [side[np.logical_and.accumulate(np.isfinite(side))] for side in _sides(profile, top)]
    half = (profile[top] + max(side.min() for side in sides)) / 2
    if min(map(len, sides)) < 4 or not half < profile[top] - 1e-3 * abs(profile[top]):
        return None
    total = 0.0
    for side in sides:
        below = int(np.argmax(side < half))
        reach = below - (half - side[below]) / (side[below - 1] - side[below])
        if reach > 0.55 * (len(side) - 1):
            return None
        total += reach
    return float(total)


def residual(volume: VolumeRecord, plane: str) -> Array:
    """The input less the model in the slice "xy" or "xz", in standard deviations of the noise."""
    detector = volume.chosen["likelihood"]
    data, model = (
        (getattr(views, plane).astype(np.float64) - detector["offset"])
        * detector["photons_per_unit"]
        for views in (volume.before, volume.model)
    )
    try:
        noise = Registry().create("likelihood", detector).deviation(model)
    except FluodeconError:  # It is not installed, so the detector's noise stands in.
        noise = np.sqrt(np.maximum(model, 0.1) + detector["read_noise"] ** 2)
    return (data - model) / noise


def _sides(profile: Array, top: int) -> tuple[Array, Array]:
    return profile[top::-1], profile[top:]


def _mean_profile(profiles: Array, heights: Array) -> Array:
    """The mean of the profiles scaled to one height, wherever most of them are in the image."""
    scaled = profiles[heights > 0] / heights[heights > 0, np.newaxis]
    counts = np.isfinite(scaled).sum(axis=0)
    mean = np.nansum(scaled, axis=0) / np.maximum(counts, 1)
    return np.where(2 * counts > len(scaled), mean / max(mean.max(), 1e-30), np.nan)
