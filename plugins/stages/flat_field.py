"""Evens out the illumination and the camera's response."""

from pathlib import Path
from typing import Self

import numpy as np
from pydantic import model_validator

import fluodecon
from fluodecon import (
    Array,
    FluodeconError,
    Image,
    Region,
    Register,
    Stage,
    hookimpl,
    option,
    warn,
)

#: A pixel that responds with less than this share of the mean is dead.
_DEAD = 0.02


class FlatField(Stage):
    """Removes a dark frame and divides by a flat field: (f − dark) / g, g ∝ flat − dark.

    The gain g has a mean of 1. Each file is averaged over its planes and time points, and has
    one channel for each of the image's, or one for all.
    """

    flat_file: Path | None = option(None, "An image of an evenly fluorescent sample.")
    dark_file: Path | None = option(None, "An image with no light, at the same exposure.")
    dark: float | None = option(None, "The camera's offset, where there is no dark frame.")

    @model_validator(mode="after")
    def _one_dark(self) -> Self:
        if self.dark_file and self.dark is not None:
            raise ValueError("flat-field takes dark_file or dark, not both. Keep one.")
        if not self.flat_file and not self.dark_file:
            raise ValueError("flat-field needs flat_file, dark_file or both. Give one with --set.")
        return self

    def apply(self, image: Image) -> Image:
        shape = (image.shape[1], *image.shape[3:])
        dark = _frames(self.dark_file, shape) if self.dark_file else np.float32(self.dark or 0)
        if self.flat_file and not self.dark_file and self.dark is None:
            warn("flat-field has no dark_file or dark: the camera's offset is taken to be 0.")
        gain = self._gain(_frames(self.flat_file, shape) - dark) if self.flat_file else 1

        def correct(block: Array, t: int, c: int, region: Region) -> Array:
            darks, gains = (np.broadcast_to(np.float32(a), shape) for a in (dark, gain))
            return np.asarray((block - darks[c, *region[1:]]) / gains[c, *region[1:]])

        return image.map(correct)

    def _gain(self, light: Array) -> Array:
        """Each pixel's share of the mean response; NaN, which the solver leaves out, if dead."""
        light = np.nan_to_num(light, posinf=0, neginf=0)
        mean = light.mean(axis=(1, 2), keepdims=True, dtype=np.float64)
        alive = light > _DEAD * mean
        if (mean <= 0).any() or (alive.mean(axis=(1, 2)) < 0.25).any():
            raise FluodeconError(
                f"The flat field '{self.flat_file}' is mostly no brighter than the dark frame. "
                "Check that flat_file and dark_file are not swapped."
            )
        if dead := np.count_nonzero(~alive):
            warn(f"{dead} pixels of the flat field have no light: they are left out of the fit.")
        return np.where(alive, light / mean, np.nan).astype(np.float32)


def _frames(path: Path, shape: tuple[int, ...]) -> Array:
    """A file's mean frame for each of its channels, which must suit a CYX `shape`."""
    data = fluodecon.read(path).data
    times, channels, planes, height, width = data.shape
    if (height, width) != shape[1:] or channels not in (1, shape[0]):
        raise FluodeconError(
            f"'{path}' has {channels} channel(s) of {height}×{width} pixels, but the image has "
            f"{shape[0]} of {shape[1]}×{shape[2]}. Record it with the same camera settings, and "
            "put flat-field before crop."
        )
    total = np.zeros((channels, height, width))
    for t, c, z in np.ndindex(times, channels, planes):
        total[c] += data[t, c, z]
    return (total / (times * planes)).astype(np.float32)


@hookimpl
def register_stages(register: Register) -> None:
    register(FlatField)
