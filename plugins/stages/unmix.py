"""Removes bleed-through between channels."""

import re
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from fluodecon import (
    Array,
    FluodeconError,
    Image,
    LazyArray,
    Region,
    Register,
    Spec,
    Stage,
    hookimpl,
    note,
    option,
    warn,
)

from ._moving import fluorescent, number_of, rounded
from ._sample import middle_of_plane, spread_over, version_of

#: Dyes cannot be told apart if the matrix magnifies errors more than this.
_WORST_CONDITION = 50
#: Too much is subtracted if a channel as a whole would end below this share of what it holds.
_OVERDRAWN = -0.25
_EXAMPLE = "such as 1,0.2;0.05,1 for two dyes"


class Unmix(Stage):
    """Removes bleed-through between channels, from a matrix or from single-stain controls."""

    matrix: tuple[tuple[float, ...], ...] | None = option(
        None,
        "A row for each dye, with its brightness in each channel. In 1,0.2;0.05,1 the first dye "
        "is 20% as bright in the second channel as in its own.",
    )
    control_files: tuple[Path, ...] = option(
        (), "Raw images of samples with one dye each, in any order, separated by commas."
    )
    bled_light: Literal["return", "discard"] = option(
        "return", "Whether the light that bled goes back to its dye's channel, which keeps the sum."
    )

    @field_validator("control_files", mode="before")
    @classmethod
    def _as_paths(cls, typed: Any) -> Any:
        if isinstance(typed, Path):
            typed = [typed] if typed.exists() else re.split("[,;]", str(typed))
        if not isinstance(typed, list | tuple):
            return typed
        return [Path(name).expanduser().absolute() for item in typed if (name := str(item).strip())]

    @field_validator("matrix", mode="before")
    @classmethod
    def _as_rows(cls, typed: Any) -> Any:
        """Accept text too, with rows that end in a semicolon or a new line, and percentages."""
        if not isinstance(typed, list | tuple | np.ndarray) or not len(typed):
            return typed
        if all(isinstance(row, list | tuple | np.ndarray) for row in typed):
            return [list(row) for row in typed]
        text = re.sub(r"\s+%", "%", ",".join(map(str, typed)))
        rows = [re.findall(r"[^\s,()\[]+", row) for row in re.split(r"[;\n\r\])]", text)]
        try:
            numbers = [[_number(word) for word in row] for row in rows if row]
        except ValueError:
            raise ValueError(f"takes rows of numbers, {_EXAMPLE}, not '{text[:80]}'.") from None
        side = round(len(numbers[0]) ** 0.5) if len(numbers) == 1 else 0
        return (
            np.reshape(numbers, (side, side)).tolist()
            if side**2 == sum(map(len, numbers))
            else numbers
        )

    @field_validator("matrix")
    @classmethod
    def _square(cls, rows: tuple[tuple[float, ...], ...] | None) -> Any:
        if rows is None:
            return rows
        if len(rows) < 2 or any(len(row) != len(rows) for row in rows):
            raise ValueError(
                f"needs as many rows as numbers in each row, {_EXAMPLE}. "
                "Write decimals with a point."
            )
        if np.min(rows) < 0 or np.diagonal(rows).min() == 0:
            raise ValueError(
                "says how bright each dye is in each channel, so no number is negative, and none "
                "on the diagonal is 0. If this is the inverse, give the matrix itself."
            )
        return rows

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.matrix) == bool(self.control_files):
            raise ValueError(
                "unmix needs either matrix or control_files. Give one of them with --set, such as "
                "--set after.unmix.control_files=green.czi,red.czi."
            )
        return self

    def check(self, spec: Spec) -> None:
        if any(stage is self for stage in spec.before):
            raise FluodeconError(
                "unmix belongs after the solver, as it changes the noise. Give --set after=unmix."
            )

    def check_input(self, image: Image) -> None:
        self._spectra(image)

    def apply(self, image: Image) -> Image:
        from ._dyes import separated

        source, channels, spectra = image.data, fluorescent(image), self._spectra(image)
        own = spectra.sum(axis=1, keepdims=True) if self.bled_light == "return" else 1
        inverse = np.linalg.inv((spectra / own).T)
        self._describe(spectra, [number_of(image, c) for c in channels])
        _warn_if_overdrawn(image, channels, np.linalg.inv(spectra.T))

        def read(t: int, c: int, region: Region) -> Array:
            if c not in channels:
                return source[t, c, *region]
            return separated(source, t, channels, inverse, channels.index(c), region)

        return image.with_pixels(LazyArray(source.shape, np.float32, read))

    def _spectra(self, image: Image) -> Array:
        """Row i is dye i's brightness in each fluorescent channel, with its own as 1."""
        channels = fluorescent(image)
        count = len(self.matrix or self.control_files)
        if len(channels) < max(count, 2) or (self.matrix and len(channels) != count):
            raise FluodeconError(
                f"unmix was given {count} dye(s), but {len(channels)} fluorescent channel(s) are "
                "restored. It needs all the channels at once, and one dye for each."
            )
        spectra = (
            np.array(self.matrix)
            if self.matrix
            else self._measured([number_of(image, c) for c in channels])
        )
        spectra = spectra / spectra.diagonal()[:, None]
        # A channel's gain is no obstacle, so the matrix is judged in a form that has none.
        if not np.linalg.cond(np.sqrt(spectra * spectra.T)) < _WORST_CONDITION or (
            np.linalg.matrix_rank(spectra) < len(spectra)
        ):
            raise FluodeconError(
                f"unmix cannot tell the dyes apart: their brightness in the channels is nearly "
                f"alike, {rounded(spectra, 2)}. Check that each row or control is a different dye."
            )
        return spectra

    def _measured(self, channels: list[int]) -> Array:
        from scipy.optimize import linear_sum_assignment

        from ._controls import spectrum

        rows = []
        for path in self.control_files:
            row, doubts = spectrum(path, tuple(channels), version_of(path))
            rows.append(row)
            for doubt in doubts:
                warn(doubt)
        shares, spectra = np.maximum(rows, 1e-9), np.eye(len(channels))
        _, owners = linear_sum_assignment(np.log(shares), maximize=True)
        spectra[owners] = shares
        for dye in sorted(set(range(len(channels))) - set(owners)):
            warn(f"Channel {channels[dye]} has no control, so its dye is taken not to bleed.")
        return spectra

    def _describe(self, spectra: Array, channels: list[int]) -> None:
        bleeds = [
            f"{share:.1%} of channel {channels[i]} in channel {channels[j]}"
            for (i, j), share in np.ndenumerate(spectra)
            if i != j and share >= 0.0005
        ]
        fate = "given back to its own channel" if self.bled_light == "return" else "discarded"
        note(
            self.name,
            f"Bleed-through was removed and {fate}: {', '.join(bleeds) or 'there was none'}.",
            matrix=rounded(spectra, 5),
            methods="Bleed-through was removed after deconvolution by linear unmixing, with "
            f"{'a given matrix' if self.matrix else 'a matrix from single-stain controls'}.",
        )


def _number(word: str) -> float:
    return float(word.removesuffix("%")) / (100 if word.endswith("%") else 1)


def _warn_if_overdrawn(image: Image, channels: list[int], inverse: Array) -> None:
    data, planes = image.data, spread_over(image.shape[2], 8)
    light = np.array([sum(middle_of_plane(data, 0, c, z).sum() for z in planes) for c in channels])
    for c, left, held in zip(channels, inverse @ light, light, strict=True):
        if left < _OVERDRAWN * held:
            warn(
                f"unmix takes more light from channel {number_of(image, c)} than it holds. Check "
                "that each row of the matrix is a dye, or that controls have the image's settings."
            )


@hookimpl
def register_stages(register: Register) -> None:
    register(Unmix)
