"""Keeps a box of the image."""

import re
from typing import Any

from pydantic import field_validator

from fluodecon import FluodeconError, Image, Register, Stage, hookimpl, option


class Crop(Stage):
    """Keeps a box. Each range is START,STOP in voxels from 0, without STOP itself.

    A negative number counts from the end.
    """

    crops = True

    z: tuple[int, int] | None = option(None, "The planes to keep; by default all.")
    y: tuple[int, int] | None = option(None, "The rows to keep; by default all.")
    x: tuple[int, int] | None = option(None, "The columns to keep; by default all.")

    @field_validator("z", "y", "x", mode="before")
    @classmethod
    def _two_ends(cls, typed: Any) -> Any:
        """Accept START:STOP and START-STOP too."""
        if isinstance(typed, list | tuple) and len(typed) == 1:
            ends = re.fullmatch(r"(-?\d+)\s*[-:;\s]\s*(-?\d+)", str(typed[0]))
            if not ends:
                raise ValueError(f"takes START,STOP, such as 10,50, not '{typed[0]}'.")
            return ends.groups()
        return typed

    def apply(self, image: Image) -> Image:
        z, y, x = (self._kept(axis, n) for axis, n in zip("zyx", image.shape[2:], strict=True))
        return image.select(region=(z, y, x))

    def _kept(self, axis: str, length: int) -> slice:
        start, stop = getattr(self, axis) or (0, length)
        kept = range(length)[start:stop]
        if not kept or max(abs(start), abs(stop)) > length:
            raise FluodeconError(
                f"crop.{axis} = {start},{stop} is not a range within the image's {length} voxels "
                f"along {axis.upper()}. Give START,STOP with 0 ≤ START < STOP ≤ {length}."
            )
        return slice(kept.start, kept.stop)


@hookimpl
def register_stages(register: Register) -> None:
    register(Crop)
