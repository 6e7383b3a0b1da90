"""Undoes the fading of the dye along z and over time."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from fluodecon import Array, Image, LazyArray, Region, Register, Stage, hookimpl, option, warn

from ._decay import Planes, fading_over_time, measure, rate_along_z
from ._sample import middle_of_plane, spread_over

Loss = Annotated[float, Field(ge=0, lt=1)] | Literal["auto"]

#: Estimates read at most this many planes of the first stack, and time points, and planes of each.
_PLANES, _TIMES, _PLANES_EACH_TIME = 64, 12, 6
#: A rate that is less sure than this is reported as undecided.
_UNDECIDED = 0.15


@dataclass(frozen=True)
class _Fading:
    """One channel's sensitivity, which is 1 when its recording begins."""

    along_z: Array
    over_time: Array
    #: The level that does not fade.
    steady: float
    notes: list[str]


class Bleaching(Stage):
    """Undoes bleaching along z and over time: b + (f − b) / s, for a smooth, falling s.

    Along z it acts only on evidence, so a sample that is merely dimmer at depth is left alone.
    """

    z_loss: Loss = option("auto", "The share of the signal lost during one stack, such as 0.4.")
    time_loss: Loss = option("auto", "The share lost from the first time point to the last.")
    first_plane: Literal["first", "last"] = option("first", "The plane that was recorded first.")
    background: float | Literal["auto"] = option("auto", "b: the grey level that does not fade.")

    def apply(self, image: Image) -> Image:
        source, fadings = image.data, dict[int, _Fading]()

        def correct(block: Array, t: int, c: int, region: Region) -> Array:
            if c not in fadings:
                fadings[c] = self._fading(source, c)
            fading = fadings[c]
            for note in fading.notes:
                warn(f"Bleaching{f' of channel {c}' * (source.shape[1] > 1)}: {note}")
            sensitivity = fading.over_time[t] * fading.along_z[region[0], None, None]
            gain = (1 / sensitivity - 1).astype(np.float32)
            return np.asarray(block + gain * (block - np.float32(fading.steady)))

        return image.map(correct)

    def _fading(self, data: LazyArray, c: int) -> _Fading:
        notes: list[str] = []
        times, _, depth = data.shape[:3]
        order = slice(None, None, 1 if self.first_plane == "first" else -1)
        sampled = spread_over(depth, _PLANES)[order]
        stack = measure(middle_of_plane(data, 0, c, z) for z in sampled)
        along_z = np.exp(-self._rate(stack, notes) * np.linspace(0, 1, depth))[order]
        # Haze has a trend of its own along z. Under it, only the offset is known not to fade.
        steady = _steady(stack.floor, along_z[sampled]) if stack.empty_floor else stack.no_light

        over_time = np.ones(times)
        if times > 1 and self.time_loss != 0:
            moments, planes = spread_over(times, _TIMES), spread_over(depth, _PLANES_EACH_TIME)
            series = [measure(middle_of_plane(data, t, c, z) for z in planes) for t in moments]
            floors = np.array([volume.floor.mean() for volume in series])
            if self.time_loss == "auto":
                signals = np.array([volume.mean.mean() for volume in series]) - floors
                over_time = fading_over_time(np.array(moments), signals, times)
                notes.append(f"a loss of {1 - over_time[-1]:.0%} over time was corrected.")
            else:
                over_time = (1 - self.time_loss) ** np.linspace(0, 1, times)
            if over_time[-1] < 0.95:
                steady = _steady(floors, over_time[moments])
        steady = steady if self.background == "auto" else self.background
        return _Fading(along_z, over_time, steady, notes)

    def _rate(self, stack: Planes, notes: list[str]) -> float:
        if self.z_loss != "auto":
            return -math.log1p(-self.z_loss)
        rate = rate_along_z(stack)
        if rate.significant:
            loss = -math.expm1(-rate.value)
            notes.append(
                f"a loss of {loss:.0%} ± {(1 - loss) * rate.error:.0%} along z was corrected."
            )
            return rate.value
        if len(stack.floor) > 1:
            doubt = (
                "it cannot be told from the sample's form"
                if rate.error > _UNDECIDED
                else "none shows"
            )
            notes.append(f"along z {doubt}, so none was corrected. Give z_loss if it is known.")
        return 0.0


def _steady(floors: Array, sensitivity: Array) -> float:
    """The part of the darkest places' level that does not fade."""
    if np.ptp(sensitivity) < 0.02:
        return float(floors.min())
    return float(np.clip(np.polyfit(sensitivity, floors, 1)[1], min(floors.min(), 0), floors.min()))


@hookimpl
def register_stages(register: Register) -> None:
    register(Bleaching)
