"""Aligns the channels with each other."""

from functools import lru_cache
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import NonNegativeInt, model_validator

import fluodecon
from fluodecon import (
    Array,
    FluodeconError,
    Image,
    Register,
    hookimpl,
    note,
    option,
    warn,
    working,
)

from ._colours import Colour, Colours
from ._moving import Aligning, channel_numbered, described, fluorescent, number_of, rounded, snapped
from ._resampling import translation
from ._sample import spread_over, version_of

#: A shift is sought at up to this many time points.
_TIMES = 3
#: Where the voxel size is unknown, a shift is sought up to this many voxels.
_MOST_VOXELS = 20


class ChromaticShift(Aligning):
    """Aligns the channels in 3-D, from beads or from the structure that they share.

    Beads give each channel's shift, magnification and rotation. The image gives only its shift.
    """

    beads_file: Path | None = option(None, "A raw stack of multi-colour beads.")
    calibration_file: Path | None = option(None, "What `fluodecon calibrate-shift` has saved.")
    reference: NonNegativeInt | None = option(
        None, "The channel that stays in place, from 0. By default, the first fluorescent one."
    )
    max_shift_um: float = option(2.0, "The largest shift to look for in the image itself.", gt=0)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.beads_file and self.calibration_file:
            raise ValueError(
                "chromatic-shift takes beads_file or calibration_file, not both. To save a "
                "calibration, run fluodecon calibrate-shift BEADS -o FILE.toml."
            )
        return self

    def check_input(self, image: Image) -> None:
        self._reference(image)
        if origin := self.beads_file or self.calibration_file:
            self._calibration(image, origin).of(image, fluorescent(image), origin)

    def apply(self, image: Image) -> Image:
        self.check_input(image)
        channels, origin = fluorescent(image), self.beads_file or self.calibration_file
        if len(channels) < (1 if origin else 2):
            warn("chromatic-shift had nothing to align: it needs two fluorescent channels.")
            return image
        reference = self._reference(image)
        if origin:
            found = self._from_beads(image, reference, origin)
        else:
            found = self._from_structure(image, reference)
        matrices = {c: found.get(c, np.eye(4)) for c in range(image.shape[1])}
        return self._aligned(image, matrices, by="channel")

    def _reference(self, image: Image) -> int:
        channels = fluorescent(image)
        if self.reference is None:
            return min(channels, default=0)
        return channel_numbered(image, self.reference, channels, "chromatic-shift.reference")

    def _calibration(self, image: Image, origin: Path) -> Colours:
        sizes = zip(image.voxel_um, image.shape[2:], strict=True)
        if not all(side or n == 1 for side, n in sizes):
            raise FluodeconError("A calibration needs the voxel size. Give --voxel-um Z,Y,X.")
        if self.calibration_file:
            return Colours.load(origin)
        colours, doubts = _remembered(origin, image.voxel_um, version_of(origin))
        for doubt in doubts:
            warn(doubt)
        return colours

    def _from_beads(self, image: Image, reference: int, origin: Path) -> dict[int, Array]:
        calibration = self._calibration(image, origin)
        colours = calibration.of(image, fluorescent(image), origin)
        # A channel that is restored alone goes where the others will go in their own runs.
        alone = len(colours) == 1
        fixed = calibration.channel[0] if alone else colours[reference]
        sides, size = np.array([side or 1 for side in image.voxel_um]), np.array(image.shape[2:])
        to_um = np.diag([*sides, 1]) @ translation((1 - size) / 2)
        if calibration.field_um and not np.allclose(calibration.field_um, (size * sides)[1:], 0.02):
            warn(
                "The beads' field is {:g}×{:g} µm and the image's {:g}×{:g}: they are taken to "
                "have the same middle.".format(*calibration.field_um, *(size * sides)[1:])
            )
        matrices = {}
        for c, colour in colours.items():
            if c == reference and not alone:
                continue
            between = colour.matrix @ np.linalg.inv(fixed.matrix)
            between[0, 3] *= size[0] > 1
            matrices[c], seen = np.linalg.inv(to_um) @ between @ to_um, Colour.from_matrix(between)
            shift, number = between[:3, 3] / sides, number_of(image, c)
            target = "the first of" if alone else f"channel {number_of(image, reference)} by"
            note(
                self.name,
                f"Channel {number} was aligned with {target} '{origin.name}'. It was off by "
                f"{described(shift, image.voxel_um)}, magnified {seen.magnification:.4f} times and "
                f"rotated by {seen.rotation_deg:.3f}°.",
                moved_channel=number,
                shift_voxels=rounded(shift),
                methods="Chromatic shift, magnification and rotation were corrected with a "
                "calibration from multi-colour beads.",
                **seen.model_dump(exclude_none=True),
                **colour.model_dump(include={"beads", "residual_um"}, exclude_none=True),
            )
        return matrices

    def _from_structure(self, image: Image, reference: int) -> dict[int, Array]:
        """A channel that shares nothing with the reference is tried against the others."""
        from ._matching import View, find
        from ._overview import Volume

        reach = np.array([self.max_shift_um / s if s else _MOST_VOXELS for s in image.voxel_um])
        shifts, partners = {reference: np.zeros(3)}, [reference]
        left = [c for c in fluorescent(image) if c != reference]
        for partner in partners:
            for t in spread_over(image.shape[0], _TIMES):
                if not left:
                    break
                fixed = View(Volume.of(image.data, t, partner))
                for c in list(left):
                    working("measuring the chromatic shift")
                    if match := find(fixed, View(Volume.of(image.data, t, c)), reach):
                        shifts[c] = snapped(shifts[partner] + match.shift)
                        left.remove(c)
                        partners.append(c)
                        self._note_match(image, c, partner, shifts[c], match.error)
        for c in left:
            warn(
                f"Channel {number_of(image, c)} shares no structure with channel "
                f"{number_of(image, reference)} within {self.max_shift_um:g} µm, so it was not "
                "moved. To align it, give a stack of multi-colour beads with "
                "--set after.chromatic-shift.beads_file=FILE."
            )
        return {c: translation(shift) for c, shift in shifts.items()}

    def _note_match(self, image: Image, c: int, partner: int, shift: Array, error: Array) -> None:
        sure = np.isfinite(error)
        blind = [
            axis
            for axis, ok, n in zip("ZYX", sure, image.shape[2:], strict=True)
            if not ok and n > 1
        ]
        if blind:
            warn(
                f"The shift of channel {number_of(image, c)} along {' and '.join(blind)} could not "
                "be measured: the stack is too thin, or has too little detail. Beads can give it."
            )
        note(
            self.name,
            f"Channel {number_of(image, c)} was aligned by the structure that it shares with "
            f"channel {number_of(image, partner)}. It was off by "
            f"{described(shift, image.voxel_um)}, to within {error[sure].max():.2f}.",
            moved_channel=number_of(image, c),
            shift_voxels=rounded(shift),
            methods="Chromatic shift was corrected by cross-correlating the channels in 3-D.",
            error_voxels={"zyx"[axis]: round(error[axis], 3) for axis in np.flatnonzero(sure)},
        )


@lru_cache(maxsize=4)
def _remembered(
    path: Path, voxel_um: tuple[float | None, ...], version: object
) -> tuple[Colours, list[str]]:
    """The calibration from a bead stack and its warnings, made once for each `version` of it."""
    from ._bead_fit import measured

    with fluodecon.read(path) as beads:
        pairs = list(zip(beads.voxel_um, voxel_um, strict=True))
        colours, doubts = measured(beads, [own or other or 1 for own, other in pairs], path.name)
    if not all(side or n == 1 for side, n in zip(beads.voxel_um, beads.shape[2:], strict=True)):
        doubts.append(f"'{path.name}' does not state its voxel size, so the image's is assumed.")
    return colours, doubts


@hookimpl
def register_stages(register: Register) -> None:
    register(ChromaticShift)
