"""Gain, offset, read noise and background from the way that noise grows with the signal."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from fluodecon import Array, Calibration, Counts, Register, hookimpl, option, warn

from ._background import darkest
from ._cell_noise import transfer_of_cells
from ._cells import levels
from ._following import background_change, profile
from ._histogram_haze import dark_level, less_haze
from ._line import Line, Transfer
from ._noise import transfer_of_voxels

#: However little noise there is, the brightest cell is taken to hold at most this many photons.
_MOST_PHOTONS = 1e6


class PhotonTransfer(Calibration):
    """Fits the photon transfer line, variance = gain · (mean − offset) + read variance.

    One image cannot tell the offset from the read noise. If neither is given, the offset is the
    level at which the variance would vanish, which leads to the same result.
    """

    darkest: float = option(
        0.002, "The least share of the image in which the background is measured.", gt=0, le=1
    )
    noise: Literal["voxels", "cells"] = option(
        "voxels", "Where noise is measured. `cells` needs a larger image.", added="cells"
    )
    haze: Literal["psf", "histogram"] = option(
        "psf", "What tells the object's haze from the background.", added="histogram"
    )
    profile: tuple[float, ...] = option(
        (), "Found by the run: the levels with which other time points are compared.", added=()
    )

    def estimate(self, blocks: Sequence[Array], psf: Array, known: Counts) -> Counts:
        cells = levels(blocks)
        transfer = (transfer_of_voxels if self.noise == "voxels" else transfer_of_cells)(blocks)
        line = transfer.line
        if known.photons_per_unit is not None:
            gain = 1 / known.photons_per_unit
            line = line and line.with_gain(gain, float(np.median(transfer.mean)))
        else:
            brightest = float(np.abs(cells.mean).max(initial=0))
            gain = max(_gain(transfer, known.offset or 0.0), brightest / _MOST_PHOTONS) or 1.0

        if (background := known.background) is not None:
            offset, read_noise = _dark_end(line, gain, background, known)
            doubtful = False
        elif self.haze == "psf":
            dark = darkest(blocks, cells, psf, self.darkest, _dark_noise(transfer))
            offset, read_noise = _dark_end(line, gain, dark.level, known)
            background, doubtful = dark.background(offset if line else known.offset)
        else:
            background, haze = dark_level(cells, self.darkest, padded=line is not None)
            offset, read_noise = _dark_end(line, gain, background, known)
            doubtful = False
            if haze:
                mean = float(cells.mean.mean())
                light, doubtful = less_haze(background - offset, haze, mean - offset, psf)
                background = offset + light
        if doubtful:
            warn(
                "No part of the image seems empty, so the background is a rough estimate. If you "
                "can, measure it in an empty field and give --background."
            )
        return Counts(
            photons_per_unit=known.photons_per_unit or 1 / gain,
            offset=offset,
            read_noise=read_noise,
            background=background,
        )

    def surveyed(self, blocks: Sequence[Array], counts: Counts) -> Calibration:
        return self.replace(profile=profile(blocks))

    def background_of(self, blocks: Sequence[Array], counts: Counts) -> float:
        background = counts.background or 0.0
        if not (self.profile and (now := profile(blocks))):
            return background
        gain, offset = 1 / (counts.photons_per_unit or 1), counts.offset or 0.0
        photons = max(now[0] - offset, self.profile[0] - offset, 0) / gain
        variance = gain**2 * (photons + (counts.read_noise or 0) ** 2)
        error = (variance / sum(int(np.isfinite(block).sum()) for block in blocks)) ** 0.5
        before, after = (np.subtract(p, background) for p in (self.profile, now))
        change = background_change(before, after, error)
        return max(min(background + change, *now), offset) if change else background


def _gain(transfer: Transfer, offset: float) -> float:
    """The slope of the line, or else the gain that gives the image's mean level its noise."""
    if transfer.line:
        gain = transfer.line.gain
    else:
        warn(
            "The gain and the offset could not be measured, as the noise does not clearly grow "
            "with the signal. The noise at the image's mean level was used instead; give --gain "
            "and --offset if you know them."
        )
        level = float(np.abs(transfer.mean - offset).sum())
        gain = float(transfer.variance.sum()) / level if level else 0.0
    if transfer.correlation > 1:
        warn(
            "The noise is correlated between voxels, so the image seems filtered, resampled or "
            "compressed. The gain was raised to allow for that. Restore the raw data if you "
            "have it."
        )
    return gain * transfer.correlation


def _dark_noise(transfer: Transfer) -> float:
    """The standard deviation of the voxels in the darker places that have any noise."""
    noisy = np.flatnonzero(transfer.variance)[:: 1 + transfer.variance.size // 100_000]
    if not noisy.size:
        return 0.0
    mean, variance = transfer.mean[noisy], transfer.variance[noisy]
    return float(np.sqrt(transfer.correlation * variance[mean <= np.quantile(mean, 0.2)].mean()))


def _dark_end(
    line: Line | None, gain: float, background: float, known: Counts
) -> tuple[float, float]:
    """The offset and the read noise, where zero = offset − gain · read noise²."""
    zero = line.zero if line and abs(line.zero) > 4 * line.zero_error else 0.0
    offset = known.offset
    if offset is None:
        offset = min(max(zero + gain * (known.read_noise or 0) ** 2, 0.0), background)
        offset = offset if zero else min(0.0, background)
    if known.read_noise is not None:
        return offset, known.read_noise
    return offset, (max(offset - (line.zero if line and offset else zero), 0) / gain) ** 0.5


@hookimpl
def register_calibrations(register: Register) -> None:
    register(PhotonTransfer)
