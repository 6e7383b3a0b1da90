"""Evens out a lamp's flicker between the planes of a widefield stack."""

import numpy as np

from fluodecon import Array, Image, LazyArray, Region, Register, Stage, hookimpl, warn

from ._sample import middle_of_plane

#: The planes' light follows a parabola over this many planes, even where it leaves a small field.
_SMOOTH_PLANES = 15


class Flicker(Stage):
    """Scales each plane of a widefield stack so that its total light lies on a smooth curve.

    Defocus moves light within a widefield plane, but does not change its total.
    """

    def apply(self, image: Image) -> Image:
        source, fits = image.data, dict[tuple[int, int], Array]()
        sectioned = [c.modality not in (None, "widefield", "transmitted") for c in image.channels]
        if any(sectioned):
            warn(
                "flicker leaves alone what is not widefield, as its planes really differ in light."
            )

        def correct(block: Array, t: int, c: int, region: Region) -> Array:
            if sectioned[c] or source.shape[2] < 5:
                return block
            if (t, c) not in fits:
                fits[t, c] = _corrections(source, t, c)
            scale, shift = fits[t, c][:, region[0], None, None]
            corrected: Array = block * scale + shift
            return corrected

        return image.map(correct)


def _corrections(data: LazyArray, t: int, c: int) -> Array:
    """Each plane's factor and addend. The camera's offset does not flicker, and so is kept."""
    from scipy.ndimage import uniform_filter
    from scipy.signal import savgol_filter

    depth = data.shape[2]
    guide = uniform_filter(middle_of_plane(data, t, c, depth // 2), 9)
    dark = guide <= np.median(guide)
    planes = (middle_of_plane(data, t, c, z) for z in range(depth))
    levels = np.array([(plane.mean(), plane[dark].mean(), np.ptp(plane)) for plane in planes]).T
    # A plane of one value was not recorded, and says nothing of the lamp.
    recorded, corrections = levels[2] > 0, np.array([np.ones(depth), np.zeros(depth)], np.float32)
    if (count := np.count_nonzero(recorded)) >= 5:
        levels = levels[:2, recorded]
        jump, in_dark = levels - savgol_filter(levels, min(_SMOOTH_PLANES, count), 2)
        # How much less the dark half jumps gives the inverse of the light above the offset.
        inverse = (1 - in_dark @ jump / (jump @ jump or 1)) / (
            np.subtract(*levels).mean() or np.inf
        )
        scale = 1 / np.maximum(1 + max(inverse, 0) * jump, 0.1)
        corrections[:, recorded] = scale, levels[0] * (1 - scale) - jump
    return corrections


@hookimpl
def register_stages(register: Register) -> None:
    register(Flicker)
