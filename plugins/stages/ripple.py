"""Takes periodic stripes out of each plane."""

import math
from typing import Self

import numpy as np
from pydantic import model_validator

from fluodecon import Array, Image, Region, Register, Stage, hookimpl, option

from ._sample import BRIGHTEST

#: A wave is fitted in a square this many pixels wide. A smaller one takes more of the sample with
#: it, and a larger one does not follow a phase that drifts.
_SIDE = 129
#: The fewest cycles per pixel. A longer wave is uneven lighting.
_LOWEST = 0.005


class Ripple(Stage):
    """Subtracts stripes of known frequencies, whose height and phase it fits in each plane.

    The fit counts the places most where the sample shows least.
    """

    frequencies: tuple[float, ...] = option(
        (),
        "Two numbers for each set of stripes: its cycles per pixel along Y and along X. A run's "
        "warning gives them.",
    )

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        if len(self.frequencies) % 2 or not all(
            _LOWEST <= max(map(abs, wave)) <= 1 for wave in self._waves()
        ):
            raise ValueError(
                f"frequencies takes pairs of cycles per pixel, such as 0.06,-0.08, in each of "
                f"which the larger is from {_LOWEST} to 1."
            )
        return self

    def _waves(self) -> list[tuple[float, float]]:
        return list(zip(self.frequencies[::2], self.frequencies[1::2], strict=False))

    def apply(self, image: Image) -> Image:
        source, waves = image.data, self._waves()
        halo = _SIDE // 2 + 2 * max(map(_span, waves), default=0)

        def correct(block: Array, t: int, c: int, region: Region) -> Array:
            wide = [slice(max(r.start - halo, 0), r.stop + halo) for r in region[1:]]
            spans = zip(region[1:], wide, strict=True)
            inner = tuple(slice(r.start - w.start, r.stop - w.start) for r, w in spans)
            planes = source[t, c, region[0], *wide]
            with np.errstate(divide="ignore"):
                stripes = [sum(_fitted(plane, wave)[inner] for wave in waves) for plane in planes]
            corrected: Array = block - np.array(stripes, np.float32)
            return corrected

        return image.map(correct) if waves else image


def _span(wave: tuple[float, float]) -> int:
    """An odd number of pixels that holds a period or more."""
    return 2 * max(math.ceil(0.5 / max(map(abs, wave))), 3) + 1


def _fitted(plane: Array, wave: tuple[float, float]) -> Array:
    """One wave, by weighted least squares around each pixel."""
    from scipy.ndimage import uniform_filter

    span, valid = _span(wave), np.abs(plane) < BRIGHTEST
    whole = uniform_filter(valid.astype(np.float64), span, mode="constant") > 0.999
    values = np.where(valid, plane, 0).astype(np.float64)
    detail = (values - uniform_filter(values, span)) * whole
    kept = 1 - np.prod(np.sinc(np.multiply(wave, span)) / np.sinc(wave))
    busy = uniform_filter(detail**2, span) / uniform_filter(whole.astype(np.float64), span)
    weights = np.where(whole & (detail != 0), 1 / (busy + 1e-6 * values**2), 0)
    y, x = np.arange(len(plane))[:, None], np.arange(plane.shape[1])
    turn = np.exp(2j * np.pi * wave[0] * y) * np.exp(2j * np.pi * wave[1] * x)
    total, mixed, shown = (
        uniform_filter(weights * part, max(_SIDE, 2 * span - 1), mode="constant")
        for part in (1.001, turn.conj() ** 2, detail * turn.conj())
    )
    # The ridge of 1.001 keeps the two equations solvable for stripes one pixel wide.
    height = (shown * total - shown.conj() * mixed) / (total**2 - abs(mixed) ** 2)
    stripes: Array = np.nan_to_num(2 * (height * turn).real / kept, posinf=0, neginf=0)
    return stripes


@hookimpl
def register_stages(register: Register) -> None:
    register(Ripple)
