"""Lines up the odd and the even lines of a bidirectional scan."""

import math
from dataclasses import replace

import numpy as np

from fluodecon import Array, Image, LazyArray, Region, Register, Stage, hookimpl, option

from ._sample import BRIGHTEST

#: Lanczos's kernel reaches this many pixels each way, which keeps the noise nearly white.
_LOBES = 4


class LineOffset(Stage):
    """Moves the odd and the even lines of a bidirectional scan along X, so that they meet.

    A whole number of pixels changes no value. A fraction is interpolated in the odd lines.
    """

    pixels: float = option(
        0.0,
        "How much further along X the odd lines lie, counted from 0. A run's warning gives it.",
        ge=-1000,
        le=1000,
    )

    def apply(self, image: Image) -> Image:
        marked = image.map(lambda block, *_: block).data  # Saturated voxels must stay known.
        half = round(self.pixels / 2)

        def read(t: int, c: int, region: Region) -> Array:
            z, y, x = region
            start = max(x.start - (reach := abs(half) + 2 + _LOBES), 0)
            lines = marked[t, c, z, y, start : x.stop + reach]
            moved = np.empty((*lines.shape[:2], x.stop - x.start), np.float32)
            for parity, shift in enumerate((-half, self.pixels - half)):
                rows = np.s_[:, (parity - y.start) % 2 :: 2]
                moved[rows] = _taken(lines[rows], np.arange(x.start, x.stop) - start, shift)
            return moved

        return replace(image, data=LazyArray(image.shape, np.float32, read))


def _taken(lines: Array, columns: Array, shift: float) -> Array:
    """The values at `columns` + `shift`, or the nearest ones where a gap or a mark is near."""
    nearest = lines.take(columns + round(shift), axis=2, mode="clip")
    if shift == round(shift):
        return nearest
    taps = math.floor(shift) + np.arange(1 - _LOBES, 1 + _LOBES)
    weights = np.sinc(taps - shift) * np.sinc((taps - shift) / _LOBES)
    lines = np.where(np.abs(lines) < BRIGHTEST, lines, np.nan)
    parts = zip(taps, (weights / weights.sum()).astype(np.float32), strict=True)
    between = sum(w * lines.take(columns + tap, axis=2, mode="clip") for tap, w in parts)
    return np.where(np.isnan(between), nearest, between)


@hookimpl
def register_stages(register: Register) -> None:
    register(LineOffset)
