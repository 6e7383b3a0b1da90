"""Gain, offset, read noise and background from the way that noise grows with the signal."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from fluodecon import Array, Calibration, Counts, Estimate, Register, hookimpl, note, option, warn

from ._background import following, shared_background
from ._cells import LEAST_VOXELS, Darkest, darkest
from ._line import Line
from ._noise import Transfer, transfer_of

#: However little noise there is, a voxel is taken to hold at most this many photons.
_MOST_PHOTONS = 1e6
#: Noise that is this much stronger than neighbours show was filtered. A scanner's own electronics
#: give up to 1.3.
_FILTERED = 1.5
#: A background's error is remarked on from this share of the specimen's light.
_NOTABLE = 0.1
#: By how much the haze of two fields differs, as a share of it, where no survey has shown that.
_UNKNOWN_SCATTER = 0.2
#: Like images give gains that are well within this factor of each other.
_OTHER_GAIN = 1.3
_UNUSED = "Has no effect. Stored specs hold it."


class PhotonTransfer(Calibration):
    """Fits the photon transfer line, variance = gain · (mean − offset) + read variance.

    One image cannot tell the offset from the read noise. If neither is given, the offset is the
    level at which the variance would vanish, which leads to the same result.
    """

    darkest: float = option(
        0.002, "The least share of the image in which the background is measured.", gt=0, le=1
    )
    reference: tuple[float, ...] = option(
        (),
        "Found by the run: the background's error, and what other volumes are compared with.",
        added_3=(),
    )
    noise: Literal["voxels", "cells"] = option("voxels", _UNUSED, added="cells")
    haze: Literal["psf", "histogram"] = option("psf", _UNUSED, added="histogram")
    profile: tuple[float, ...] = option((), "What release 0.2 found instead.", added=())

    def estimate(self, blocks: Sequence[Array], psf: Array, known: Counts) -> Counts:
        return self.pooled([blocks], (), psf, known)[1]

    def surveyed(self, blocks: Sequence[Array], counts: Counts) -> Calibration:
        found = darkest(blocks, self.darkest)
        return self.replace(
            reference=(0, found.level, found.light, _UNKNOWN_SCATTER) if found else ()
        )

    def pooled(
        self, volumes: Iterable[Sequence[Array]], bright: Sequence[Array], psf: Array, known: Counts
    ) -> tuple[Calibration, Counts]:
        transfers, darks = list[Transfer](), list[Darkest]()
        for blocks in volumes:
            transfers.append(transfer_of([*blocks, *(() if transfers else bright)]))
            darks += filter(None, [darkest(blocks, self.darkest, psf)])
        first = darks[0] if darks else Darkest()  # A featureless image is all object.
        lowest = min((dark.level for dark in darks), default=0.0)

        transfer = _typical(transfers)
        line, errors = transfer.line, {}
        if known.photons_per_unit is None:
            least = abs(transfer.mean) / _MOST_PHOTONS
            gain = max(_gain(transfer, known.offset or 0.0), least) or 1.0
            errors = {"gain": line.gain_error * transfer.correlation} if line else {}
        else:
            gain = 1 / known.photons_per_unit
            line = line and line.with_gain(gain, transfer.mean)
        background, calibration = known.background, self
        offset, read_noise = _dark_end(
            line, gain, lowest if background is None else background, known
        )
        if background is None and darks:
            found = shared_background(darks, min(offset, lowest))
            background, errors["background"] = found.level, found.error
            calibration = self.replace(reference=(found.error, *found.reference))
            _note_doubt(found.error, first.level + first.light - background)
        return calibration, Estimate(
            photons_per_unit=known.photons_per_unit or 1 / gain,
            offset=offset,
            read_noise=read_noise,
            background=background or 0.0,
            assumed=() if line else ("gain", "offset", "read_noise"),
            errors=errors,
        )

    def background_of(self, blocks: Sequence[Array], counts: Counts) -> float:
        shared = counts.background or 0.0
        enough = sum(block.size for block in blocks) >= LEAST_VOXELS
        if not (enough and (found := darkest(blocks, self.darkest))):
            return shared
        _warn_of_other_gain(transfer_of(blocks), 1 / (counts.photons_per_unit or 1))
        # A profile has the means of 8 groups of cells, from the darkest up, and then of regions.
        dark, regions = self.profile[:1], self.profile[8:]
        earlier = (*dark, np.mean(regions) - dark[0]) if regions else (found.level, found.light)
        error, *reference = self.reference or (0, *earlier, _UNKNOWN_SCATTER)
        own = following(found, shared, error, reference)
        return own if own == shared else max(min(own, found.level), min(counts.offset or 0, shared))


def _typical(transfers: Sequence[Transfer]) -> Transfer:
    """That with the median gain, where each counts by its precision. So no odd file decides."""
    lines = sorted((t.line.gain, t.line.gain_error, n) for n, t in enumerate(transfers) if t.line)
    if not lines:
        return transfers[0]
    weights = np.cumsum([gain / error for gain, error, _ in lines])
    return transfers[lines[np.searchsorted(weights, weights[-1] / 2)][2]]


def _gain(transfer: Transfer, offset: float) -> float:
    """The slope of the line, or else the gain that gives the image's mean level its noise."""
    if transfer.line:
        gain = transfer.line.gain
    else:
        note(
            "Gain",
            "The gain and the offset could not be measured, as the noise does not clearly grow "
            "with the signal. The noise at the image's mean level was used instead; give --gain "
            "and --offset if you know them.",
        )
        level = abs(transfer.mean - offset)
        gain = transfer.variance / level if level else 0.0
    if transfer.correlation > _FILTERED:
        note("Gain", "The image seems filtered, resampled or compressed.", fault=True)
        warn(
            "The image seems filtered, resampled or compressed. Its noise is correlated between "
            "voxels, and the gain was raised to allow for that. Restore the raw data if you "
            "have it."
        )
    return gain * transfer.correlation


def _warn_of_other_gain(transfer: Transfer, gain: float) -> None:
    """Files seldom state the detector's setting, so only their noise shows that it was changed."""
    if line := transfer.line:
        own, error = line.gain * transfer.correlation, line.gain_error * transfer.correlation
        if abs(np.log(own / gain)) > np.log(_OTHER_GAIN) + 3 * error / own:
            warn(
                f"The gain seems to be {own / gain:.2g} times the one in use. If the detector "
                "was set differently for this image, its intensities are not comparable with the "
                "others', and it is better restored apart."
            )


def _note_doubt(error: float, light: float) -> None:
    if error > _NOTABLE * light > 0:
        note(
            "Background",
            f"The background is a rough estimate: its error is {error / light:.0%} of the "
            "specimen's mean light. To measure intensities, restore a blank field in the same "
            "batch, or give --background.",
        )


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
