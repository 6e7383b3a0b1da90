"""The value that fills an integer output, which all outputs that are compared must share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fluodecon import Image

#: By channel, as text, since a record holds it.
FullScale = Mapping[str, float]
#: A group's brightest voxel fills half of the range, so that later files may be twice as bright.
_HEADROOM = 2


def peaks_of(image: Image, channels: Sequence[int]) -> FullScale:
    """Each channel's brightest value. `channels` are the input's, which a stage may have mixed."""
    peaks = [0.0] * image.shape[1]
    for t, c, z in np.ndindex(image.shape[:3]):
        plane = image.data[t, c, z]
        peaks[c] = max(peaks[c], float(np.max(plane, where=np.isfinite(plane), initial=0)))
    return dict(zip(keys_of(image, channels), peaks, strict=True))


def keys_of(image: Image, channels: Sequence[int]) -> list[str]:
    return list(map(str, channels if len(channels) == image.shape[1] else range(image.shape[1])))


def shared_scale(peaks: Iterable[FullScale]) -> FullScale:
    scale: dict[str, float] = {}
    for each in peaks:
        scale |= {key: max(_HEADROOM * peak, scale.get(key, 0)) for key, peak in each.items()}
    return scale


def scale_in(chosen: Sequence[dict[str, Any]]) -> FullScale:
    """That which an output's record holds, if it is of integers."""
    return dict(chosen[0].get("full_scale", {})) if chosen else {}
