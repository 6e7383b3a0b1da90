"""Voxels at the full scale of a detector."""

import numpy as np

from fluodecon import Array, Register, Screen, Shape, hookimpl

_FULL_SCALES = (255, 1023, 2047, 4095, 16383, 32767)


class Saturation(Screen):
    """Leaves out voxels at 65535, or at a lower full scale such as 4095 if they pile up there."""

    saturation = True

    def find(self, block: Array, origin: Shape) -> dict[str, Array]:
        return {"saturated": _saturated(block)}


def _saturated(volume: Array) -> Array:
    """The voxels at the detector's ceiling, judged by value so that the dtype cannot matter.

    A level that fills most of the volume is a flat field, not a ceiling.
    """
    peak = float(volume.max())
    if not np.isfinite(peak):
        peak = float(np.max(volume, where=np.isfinite(volume), initial=0))
    if peak in (*_FULL_SCALES, 65535):
        at_peak: Array = volume == peak
        count = np.count_nonzero(at_peak)
        piled_up = peak == 65535 or count > 2 + 2 * np.count_nonzero(volume == peak - 1)
        if piled_up and 2 * count < volume.size:
            return at_peak
    return np.zeros(volume.shape, bool)


@hookimpl
def register_screens(register: Register) -> None:
    register(Saturation)
