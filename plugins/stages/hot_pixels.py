"""Replaces single pixels that are too sharp to have come through a lens."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fluodecon import Array, Image, LazyArray, Region, Register, Stage, hookimpl, option
from fluodecon_plugins.numerics import without_hot_pixels

from ._sample import middle_of_plane

#: `without_hot_pixels` looks this many pixels each way.
_HALO = 4


class HotPixels(Stage):
    """Replaces hot pixels and cosmic rays by the median of their eight neighbours in the plane.

    Each line through a pixel predicts it by the mean of its two neighbours. The pixel is hot if
    it exceeds the highest of the four predictions by far more than the noise, and by far more
    than they differ, as they do on any real spot or filament.
    """

    threshold: float = option(6.0, "The least excess, in standard deviations of the noise.", gt=0)
    sharpness: float = option(4.0, "The least excess, over the predictions' range.", ge=0)

    def apply(self, image: Image) -> Image:
        source, floors = image.data, dict[tuple[int, int], float]()
        copied = [channel.modality == "transmitted" for channel in image.channels]

        def read(t: int, c: int, region: Region) -> Array:
            if copied[c]:
                return source[t, c, *region].astype(np.float32)
            if (t, c) not in floors:
                floors[t, c] = _least_noise(source, t, c)
            wide = [slice(max(r.start - _HALO, 0), r.stop + _HALO) for r in region[1:]]
            block, spans = source[t, c, region[0], *wide], zip(region[1:], wide, strict=True)
            with np.errstate(over="ignore", invalid="ignore"):
                mended = without_hot_pixels(block, floors[t, c], self.threshold, self.sharpness)
            return mended[:, *(slice(r.start - w.start, r.stop - w.start) for r, w in spans)]

        return replace(image, data=LazyArray(source.shape, np.float32, read))


def _least_noise(data: LazyArray, t: int, c: int) -> float:
    """The noise of a whole plane. Among sparse photons, a small window sees none."""
    plane = np.pad(middle_of_plane(data, t, c, data.shape[2] // 2), 1, "reflect")
    near, pairs = sliding_window_view(plane, (3, 3)), ((1, 0), (0, 1), (0, 0), (0, 2))
    predictions = [(near[..., j, i] + near[..., 2 - j, 2 - i]) / 2 for j, i in pairs]
    errors = np.abs(near[..., 1, 1] - np.median(predictions, axis=0))
    whole_numbers = bool((plane == plane.round()).all())
    return max(float(np.quantile(errors, 0.97)) / 2.4, float(whole_numbers))


@hookimpl
def register_stages(register: Register) -> None:
    register(HotPixels)
