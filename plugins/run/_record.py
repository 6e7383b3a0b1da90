"""Cuts the views, and finds the spots, that a report shows of a volume."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fluodecon import Array, Kernel, Optics, Result, VolumeRecord

#: The largest ZYX box that views show. They are cropped, never resampled, so detail is true.
VIEW_SHAPE = (160, 384, 384)
_SPOTS, _PROFILE_REACH = 32, 32


def record_volume(
    raw: Array,
    result: Result,
    kernel: Kernel,
    optics: Optics,
    *,
    input: str = "",
    scene: str = "",
    channel: int = 0,
    time: int = 0,
    sources: Mapping[str, str] | None = None,
    shape: tuple[int, ...] | None = None,
    origin: tuple[int, ...] = (0, 0, 0),
    nominal: Kernel | None = None,
) -> VolumeRecord:
    """Record a volume, or the tile at `origin` of `shape`. NaN marks what `raw` leaves out."""
    z, y, x = (_brightest_span(result.data, axis) for axis in range(3))
    after, model = result.data[z, y, x], result.model[z, y, x]
    before = raw[z, y, x]
    spots = _spots(model, after)
    point = (_busiest(after, 0), _busiest(after, 1))
    corner = tuple(int(start + s.start) for start, s in zip(origin, (z, y, x), strict=True))
    return VolumeRecord(
        input=input,
        scene=scene,
        channel=channel,
        time=time,
        optics=optics,
        sources=dict(sources or {}),
        shape=shape or raw.shape,
        corner=corner,
        point=(corner[0] + point[0], corner[1] + point[1]),
        before=_views(before, point, spots),
        after=_views(after, point, spots),
        model=_views(model, point, spots),
        psf=_psf_views(kernel.values),
        nominal_psf=_psf_views(nominal.values)
        if nominal and nominal.model != kernel.model
        else None,
        psf_model=kernel.model.to_dict() if kernel.model else {},
        history=_thinned(result.history, result.iterations),
        chosen=result.spec.chosen[0],
    )


def _views(volume: Array, point: tuple[int, ...], spots: list[tuple[int, ...]]) -> Any:
    profiles = np.full((len(spots), 3, 2 * _PROFILE_REACH + 1), np.nan, np.float32)
    for lines, spot in zip(profiles, spots, strict=True):
        for axis, line in enumerate(lines):
            along = np.arange(-_PROFILE_REACH, _PROFILE_REACH + 1) + spot[axis]
            inside = (along >= 0) & (along < volume.shape[axis])
            line[inside] = volume[*spot[:axis], along[inside], *spot[axis + 1 :]]
    return {
        "xy": volume[point[0]],
        "xz": volume[:, point[1]],
        "xy_max": np.fmax.reduce(volume, axis=0),
        "xz_max": np.fmax.reduce(volume, axis=1),
        "profiles": profiles,
    }


def _psf_views(psf: Array) -> Any:
    box = psf[*(slice(max(n // 2 - 64, 0), n // 2 + 65) for n in psf.shape)]
    middle = tuple(n // 2 for n in box.shape)
    return _views(box, middle, [middle])


def _brightest_span(volume: Array, axis: int) -> slice:
    length = min(volume.shape[axis], VIEW_SHAPE[axis])
    sums = volume.sum(axis=tuple({0, 1, 2} - {axis}), dtype=np.float64)
    start = int(np.convolve(sums, np.ones(length), "valid").argmax())
    return slice(start, start + length)


def _busiest(volume: Array, axis: int) -> int:
    """The slice with the most contrast, away from the faces, where the data says least."""
    slices = np.moveaxis(volume, axis, 0)
    skipped = len(slices) // 8
    return skipped + int(np.argmax([s.var() for s in slices[skipped : len(slices) - skipped]]))


def _spots(model: Array, after: Array) -> list[tuple[int, ...]]:
    """The brightest peaks of the model, which has no noise to mistake for one."""
    from scipy.ndimage import maximum_filter

    top = model.max(axis=0)
    floor = np.percentile(top, 10)
    peaks = (top == maximum_filter(top, 5)) & (top - floor > 0.2 * (top.max() - floor))
    spots = []
    for y, x in np.argwhere(peaks)[np.argsort(-top[peaks])[:_SPOTS]]:
        near = [slice(max(i - 1, 0), i + 2) for i in (model[:, y, x].argmax(), y, x)]
        summit = np.unravel_index(after[*near].argmax(), after[*near].shape)
        spots.append(tuple(int(s.start + i) for s, i in zip(near, summit, strict=True)))
    return spots


def _thinned(history: list[dict[str, float]], kept: int) -> list[dict[str, float]]:
    stride = len(history) // 500 + 1
    ends = (1, kept, len(history))
    return [row for n, row in enumerate(history, start=1) if n % stride == 0 or n in ends]
