"""A PSF from a file: one that is ready, or a raw stack of beads."""

import math
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat

import fluodecon
from fluodecon import (
    Array,
    FluodeconError,
    Image,
    Optics,
    PsfModel,
    Register,
    Shape,
    hookimpl,
    option,
    warn,
)

from ._recognise import (
    centred,
    from_tight_crop,
    is_focus_series,
    is_tight,
    lies_along_x,
    looks_raw,
    wraps_around,
)
from ._sampling import framed, resampled

#: Voxel sides that differ by less than this share are the same.
_SAME_SIDE = 0.01
_MOST_RATIO = 16
#: A bead channel stands for an image channel that emits within this many nm of it.
_SAME_COLOUR_NM = 40


class Measured(PsfModel):
    """A PSF from a file. One that is ready is used as it is; raw beads are made into one."""

    file: Path = option(..., "A PSF, or a raw stack of beads, in any format that can be read.")
    content: Literal["auto", "psf", "beads"] = option(
        "auto",
        "Whether the file is a finished PSF or raw beads. "
        "`auto` assumes beads if it has an offset, noise or several spots.",
    )
    bead_um: NonNegativeFloat | None = option(
        None, "The beads' diameter, whose blur is then taken out of the PSF.", le=5
    )
    voxel_um: tuple[PositiveFloat, PositiveFloat, PositiveFloat] | None = option(
        None, "The file's voxel size, Z,Y,X. By default what it states, or else the image's."
    )
    channel: NonNegativeInt | None = option(
        None, "The file's channel. By default the one of the same colour, or else the same place."
    )
    axes: str | None = option(None, "The file's axes, such as ZYX, where it is silent or wrong.")
    offset: float | None = option(
        None, "The background of a tightly cropped bead. By default it is estimated.", added=None
    )
    centre: bool = option(
        True, "Centre a PSF that peaks in the corner, or between coarse voxels.", added=False
    )

    def needs(self) -> tuple[str, ...]:
        return ()

    def extent(self, optics: Optics, image_shape: Shape) -> Shape:
        z, y, x = self._psf(optics).shape
        return z, y, x

    def compute(self, optics: Optics, shape: Shape) -> Array:
        return framed(self._psf(optics), shape)

    def recorded_with(self, optics: Optics) -> Optics:
        with self._opened([]) as image:
            own = image.optics(self._channel(image, optics, []))
        sides = zip(optics.voxel_um, self.voxel_um or own.voxel_um, strict=True)
        z, y, x = (side or other for side, other in sides)
        known = {key: value for key, value in vars(optics).items() if value is not None}
        return replace(replace(own, **known), voxel_um=(z, y, x))

    def _psf(self, optics: Optics) -> Array:
        status = self.file.stat() if self.file.exists() else None
        psf, notes = _remembered(self, optics, status and (status.st_mtime_ns, status.st_size))
        for note in notes:
            warn(note)
        return psf

    def _load(self, optics: Optics, notes: list[str]) -> Array:
        with self._opened(notes) as image:
            psf = np.asarray(image.data[0, self._channel(image, optics, notes)], np.float32)
        if image.shape[0] > 1:
            notes.append(
                f"'{self.file.name}' has {image.shape[0]} time points: the first is the PSF. "
                "If they are planes, give --set psf.axes=ZYX."
            )
        sides = self.voxel_um or image.voxel_um
        if self.centre and wraps_around(psf):
            psf = np.fft.fftshift(psf)
            notes.append("The PSF's peak was moved from the corner to the middle.")
        raw = self.content == "beads" or self.offset is not None
        if raw := raw or (self.content == "auto" and looks_raw(psf)):
            psf = self._from_beads(psf, notes)
            if self.bead_um is None:
                notes.append("The beads' size is not allowed for. Give --set psf.bead_um=X.")
            if not all(side or n == 1 for side, n in zip(sides, psf.shape, strict=True)):
                notes.append(
                    "The beads' voxel size is unknown: the image's is assumed. "
                    "If it differs, give --set psf.voxel_um=Z,Y,X."
                )
        if not np.isfinite(psf).all() or not psf.max() > 0:
            raise FluodeconError(
                f"The PSF '{self.file}' is empty, or holds NaN or infinite values. Give another."
            )
        if not self.axes and lies_along_x(psf):
            raise FluodeconError(
                f"The PSF '{self.file}' has its optical axis along X, so it seems to be saved as "
                "XYZ. Give --set psf.axes=XYZ, or psf.axes=ZYX to use it as it is."
            )
        if self.centre and not raw:
            psf, change = centred(psf)
            notes.extend(filter(None, [change]))
        if self.bead_um:
            known = [own or other for own, other in zip(sides, optics.voxel_um, strict=True)]
            psf = _without_bead(psf, self.bead_um, known)
        for axis, (own, wanted) in enumerate(zip(sides, optics.voxel_um, strict=True)):
            if own and wanted and psf.shape[axis] > 1 and abs(math.log(wanted / own)) > _SAME_SIDE:
                psf = self._resampled(psf, axis, own, wanted, notes)
        return psf

    def _opened(self, notes: list[str]) -> Image:
        """The file, with planes that are marked as times or channels taken for what they are."""
        image = fluodecon.read(self.file, axes=self.axes)
        times, channels, planes = image.shape[:3]
        coloured = len({channel.emission_nm for channel in image.channels}) > 1
        if self.axes or self.channel is not None or planes > 1 or coloured:
            return image
        if min(times, channels) == 1 and is_focus_series(np.concatenate(image.data[:, :, 0])):
            marked = "time points" if times > 1 else "channels"
            notes.append(f"The {marked} of '{self.file.name}' were taken for the PSF's planes.")
            return fluodecon.read(self.file, axes="ZYX")
        return image

    def _channel(self, image: Image, optics: Optics, notes: list[str]) -> int:
        count, index = len(image.channels), self.channel
        if index is None:
            gaps = [
                abs((channel.emission_nm or math.inf) - (optics.emission_nm or -math.inf))
                for channel in image.channels
            ]
            index = optics.channel_index if count > 1 else 0
            if min(gaps) <= _SAME_COLOUR_NM and (index >= count or gaps[index] > min(gaps)):
                index = gaps.index(min(gaps))
            if index < count and _SAME_COLOUR_NM < gaps[index] < math.inf:
                notes.append(
                    f"The PSF was recorded at {image.channels[index].emission_nm:g} nm, and is "
                    f"used for emission at {optics.emission_nm:g} nm."
                )
        if index >= count:
            raise FluodeconError(
                f"The PSF '{self.file}' has no channel {index}. "
                f"Choose one from 0 to {count - 1} with --set psf.channel=I."
            )
        return index

    def _from_beads(self, raw: Array, notes: list[str]) -> Array:
        from ._scanned_beads import distil_any

        remedy = "If it is a PSF to use as it is, give --set psf.content=psf."
        try:
            if min(raw.shape[1:]) < 5 or not np.isfinite(raw).all() or not np.ptp(raw):
                raise FluodeconError("it is under 5 pixels across, flat or not finite.")
            if self.offset is None and not (is_tight(raw) and looks_raw(raw)):
                psf, account = distil_any(raw)
            else:
                psf, level = from_tight_crop(raw, self.offset)
                account = f"a background of {level:.4g} was removed and the bead was centred"
                account += " (if the box is too tight to show it, give --set psf.offset=X)" * (
                    self.offset is None
                )
        except FluodeconError as error:
            raise FluodeconError(f"Cannot make a PSF of '{self.file}': {error} {remedy}") from None
        guessed = f" {remedy}" if self.content == "auto" else ""
        notes.append(f"'{self.file.name}' holds raw beads: {account}.{guessed}")
        return psf

    def _resampled(
        self, psf: Array, axis: int, own: float, wanted: float, notes: list[str]
    ) -> Array:
        change = f"along {'ZYX'[axis]} from {own:.4g} µm to the image's {wanted:.4g}"
        if not 1 / _MOST_RATIO <= wanted / own <= _MOST_RATIO:
            raise FluodeconError(
                f"The PSF '{self.file}' cannot be resampled {change}: one of these is surely "
                "wrong. Correct it with --set psf.voxel_um=Z,Y,X or --voxel-um."
            )
        notes.append(f"The PSF was resampled {change}.")
        return resampled(psf, axis, wanted / own)


@lru_cache(maxsize=8)
def _remembered(model: Measured, optics: Optics, version: object) -> tuple[Array, list[str]]:
    """The PSF and its warnings, made once for each `version` of the file."""
    notes: list[str] = []
    return model._load(optics, notes), notes


def _without_bead(psf: Array, bead_um: float, sides: list[float | None]) -> Array:
    from ._distil import without_sphere

    if not all(side or n == 1 for side, n in zip(sides, psf.shape, strict=True)):
        raise FluodeconError("psf.bead_um needs the voxel size. Give --voxel-um Z,Y,X.")
    diameters = np.array([bead_um / (side or math.inf) for side in sides])
    if ((diameters > psf.shape) & (np.array(psf.shape) > 1)).any():
        raise FluodeconError(
            f"psf.bead_um: a bead of {bead_um:g} µm is larger than its image. Give it in µm."
        )
    return without_sphere(np.maximum(psf, 0), diameters)


@hookimpl
def register_psfs(register: Register) -> None:
    register(Measured)
