"""Nikon ND2."""

import math
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fluodecon import Array, Channel, FluodeconError, Image, Register, hookimpl

from ._display import colour_of
from ._files import SharedFile, SharingReader
from ._layout import COLOUR, by_plane, scenes_from, stopped_early
from ._modality import already_processed, with_disk
from ._values import (
    airy_units,
    finite,
    immersion_index,
    label,
    laser_for,
    micrometres,
    nanometres,
    not_fluorescence,
    positive,
    seconds,
)
from ._z_steps import uneven_steps

_MODERN, _JPEG_2000 = b"\xda\xce\xbe\x0a", b"\0\0\0\x0cjP  "
_LOOPS = {"TimeLoop": "T", "NETimeLoop": "T", "ZStackLoop": "Z", "XYPosLoop": "position"}
_SETTING = re.compile(r"(?m)^ *([^:\r\n]{1,99}): +(\S[^\r\n]*)")
#: The library lists the drives' positions for all frames at once, which is slow beyond this many.
_MOST_EVENTS = 20_000
# The first flag that a channel has decides.
_MODALITIES = {
    "transmitted": {"brightfield", "phaseContrast", "diContrast", "transmitDetector"},
    "two-photon": {"multiphoton"},
    "spinning-disk": {"spinningDiskConfocal", "sweptFieldConfocalPinhole", "sora"},
    "confocal": {"laserScanConfocal", "RCM"},
    None: {"TIRF", "SIM", "iSIM", "dsdConfocal", "sweptFieldConfocalSlit", "VCS"},
    "widefield": {"camera"},
}


class Nd2(SharingReader):
    """Nikon NIS-Elements ND2. Each stage position is a scene."""

    def accepts(self, path: Path, head: bytes) -> bool:
        if head.startswith(_JPEG_2000):
            with path.open("rb") as file:
                file.seek(-40, 2)
                return file.read().startswith(b"LABORATORY IMAGING ND BOX MAP")
        return head.startswith(_MODERN)

    def scenes(self, path: Path) -> Sequence[Image]:
        from ._nd2_container import checked_frames

        with path.open("rb") as raw:
            frames = checked_frames(path) if raw.read(4) == _MODERN else None
        file = SharedFile(path, _open)
        notes: list[str] = []
        with file.opened() as nd2:
            frame, loops, dtype = nd2.attributes, nd2.experiment, nd2.dtype
            described = nd2.metadata.channels
            text = nd2.text_info.get("description") or ""
        if frames is not None and frame.compressionType == "lossy":
            raise FluodeconError("its lossy compression cannot be decoded. Save it uncompressed.")
        count = frame.channelCount or 1
        layout = (count, frame.componentCount // count, frame.heightPx, frame.widthPx)
        axes = [_LOOPS.get(loop.type, "custom loop") for loop in loops]
        axes = ["repeat" if axis in axes[i + 1 :] else axis for i, axis in enumerate(axes)]
        sizes = [loop.count for loop in loops]
        if not sizes and frame.sequenceCount > 1:
            axes, sizes = ["T"], [frame.sequenceCount]
        if frames is not None:
            sizes = _acquired(axes, sizes, frames, notes)
        voxel_um = _voxel_um(described[0].volume, loops) if described else [None, None, None]
        with file.opened() as nd2:
            acquisition = _acquisition(nd2, axes, sizes)
            if "Z" in axes and frame.sequenceCount <= _MOST_EVENTS:
                notes += uneven_steps(_depths_um(nd2), voxel_um[0])
        notes += [already_processed(tool) for tool in re.findall(r"(\w+\.ai) ON\b", text)]
        texts = re.split(r"\bPlane #\d+:", text)[1:]
        channels = [
            _channel(channel, texts[c] if c < len(texts) else text, text, notes)
            for c, channel in enumerate(described)
        ]
        axes += ["C", COLOUR, "Y", "X"]
        return scenes_from(
            axes,
            [*sizes, *layout],
            dtype,
            by_plane(axes, partial(_plane, file, sizes, layout)),
            voxel_um=voxel_um,
            channels=channels,
            notes=notes,
            **acquisition,
        )


def _open(path: Path) -> Any:
    from nd2 import ND2File

    return ND2File(path)


def _acquired(axes: list[str], sizes: list[int], frames: set[int], notes: list[str]) -> list[int]:
    """The loops' sizes, with the outermost cut to its whole passes if it was stopped early."""
    held = next(n for n in range(len(frames) + 1) if n not in frames)
    if held >= math.prod(sizes):
        return sizes
    whole = held // math.prod(sizes[1:])
    if not whole:
        raise EOFError(f"it holds {held} of the {math.prod(sizes)} frames that it declares")
    notes.append(stopped_early(axes[0], whole, sizes[0]))
    return [whole, *sizes[1:]]


def _voxel_um(volume: Any, loops: Sequence[Any]) -> list[float | None]:
    steps = [abs(loop.parameters.stepUm) for loop in loops if loop.type == "ZStackLoop"]
    x, y = (
        micrometres(volume.axesCalibration[i])
        if volume.axesCalibrated[i] and volume.axesInterpretation[i] == "distance"
        else None
        for i in (0, 1)
    )
    return [micrometres(steps[0]) if steps else None, y, x]


def _depths_um(nd2: Any) -> list[float | None]:
    """Where the focus drive that moved furthest was, at each plane of the first stack."""
    with suppress(Exception), warnings.catch_warnings(action="ignore"):  # As in `_acquisition`.
        events = nd2.events(orient="list")
        planes, rows = np.unique(events["Z Index"], return_index=True)
        drives = [
            np.array(values, float)[rows[np.isfinite(planes)]]
            for name, values in events.items()
            if re.search(r"\bZ.*\[µm]$", name)
        ]
        return [*map(finite, max(drives, key=np.ptp))]
    return []


def _acquisition(nd2: Any, axes: list[str], sizes: list[int]) -> dict[str, Any]:
    """The times and positions that the first frame of each records, for `scenes_from`."""

    def firsts(axis: str) -> list[Any]:
        i = axes.index(axis) if axis in axes else len(axes)
        frames = range(0, math.prod(sizes[i:]), math.prod(sizes[i + 1 :]))
        return [nd2.frame_metadata(n).channels[0] for n in frames]

    stated: dict[str, Any] = {}
    periods = [loop.parameters.periodMs for loop in nd2.experiment if loop.type == "TimeLoop"]
    with suppress(Exception):  # Older and converted files lack these records, in many ways.
        stages = (frame.position.stagePositionUm for frame in firsts("position"))
        stated["positions_um"] = [list(map(finite, (at.z, at.y, at.x))) for at in stages]
        stamps = [frame.time.relativeTimeMs for frame in firsts("T")]
        stated["times_s"] = [seconds(stamp - stamps[0], "ms") for stamp in stamps]
        # The period is only what was asked for, which a slow stack overruns.
        if (
            periods
            and len(stamps) > 1
            and not math.isclose(np.median(np.diff(stamps)), periods[0], rel_tol=0.02)
        ):
            periods = []
    return {**stated, "interval_s": seconds(periods[0], "ms") if periods else None}


def _channel(described: Any, own: str, whole: str, notes: list[str]) -> Channel:
    """A channel, given its own part of the file's description and the whole of it.

    NIS-Elements marks what a camera records as widefield, even behind a spinning disk.
    """
    # The stated excitation is often just the first of the lines, whichever were on.
    lasers = [nanometres(nm) for nm in re.findall(r"ExW:(\d+); Power: *[\d.]+; On", own)]
    channel, scope = _as_marked(described, lasers, notes), described.microscope
    settings = _SETTING.findall(own)
    if not any(key.endswith("Observation Mode") for key, _ in settings):
        settings += [
            pair for pair in _SETTING.findall(whole) if pair[0].endswith("Observation Mode")
        ]
    sora = re.search(r"SoRa Magnification:\s+Port \d: On +\(([\d.]+)x", own)
    zoom = (positive(scope.zoomMagnification) or 1) * ((sora and positive(sora[1])) or 1)
    channel = with_disk(channel, settings, positive(scope.objectiveMagnification, zoom), notes)
    return replace(channel, colour=colour_of(described.channel.color))


def _as_marked(described: Any, lasers: list[float | None], notes: list[str]) -> Channel:
    channel, scope = described.channel, described.microscope
    flags = set(scope.modalityFlags or ())
    mode = next((mode for mode, marks in _MODALITIES.items() if marks & flags), None)
    emission, na = nanometres(channel.emissionLambdaNm), positive(scope.objectiveNumericalAperture)
    if described.volume.componentCount > 1:  # The library makes up a colour camera's wavelengths.
        return Channel(name=label(channel.name), modality=mode, na=na)
    if not emission and not_fluorescence(channel.name):
        mode = "transmitted"
    excitation = (emission and laser_for(emission, lasers)[1]) or nanometres(
        channel.excitationLambdaNm
    )
    # A scanner's zoom moves the beam; before a disk, the zoom is a lens.
    zoom = positive(scope.zoomMagnification) if mode == "spinning-disk" else None
    power = positive(scope.objectiveMagnification, zoom or 1)
    pinhole = positive(scope.pinholeDiameterUm, 1 / power) if power else None
    return Channel(
        name=label(channel.name),
        modality=mode,
        na=na,
        immersion_index=immersion_index(scope.immersionRefractiveIndex, scope.objectiveName, notes),
        emission_nm=emission,
        excitation_nm=excitation if mode != "transmitted" else None,
        pinhole_au=airy_units(pinhole, emission, na) if mode != "widefield" else None,
    )


def _plane(
    file: SharedFile,
    sizes: list[int],
    layout: tuple[int, ...],
    index: tuple[int, ...],
    rows: slice,
    columns: slice,
) -> Array:
    *loops, c, sample = index
    count, samples, height, width = layout
    with file.opened() as nd2:
        frame = nd2.read_frame(np.ravel_multi_index((0, *loops), (1, *sizes)))
        # The frame is a view of the mapped file, which may close once this block ends.
        return frame.reshape(count, height, width, samples)[c, rows, columns, sample].copy()


@hookimpl
def register_readers(register: Register) -> None:
    register(Nd2)
