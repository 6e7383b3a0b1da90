"""Imaris IMS."""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fluodecon import Array, Channel, FluodeconError, Image, Register, hookimpl

from ._display import colour_of, display_range
from ._files import SharedFile, SharingReader
from ._layout import scenes_from
from ._limits import within_limit
from ._values import (
    coordinate_um,
    decoded,
    finite,
    immersion_index,
    label,
    micrometres,
    modality,
    moment_s,
    nanometres,
    not_fluorescence,
    positive,
)

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SHUFFLE, _LZ4 = 2, 32004  # HDF5's numbers for these filters.


class Ims(SharingReader):
    """Imaris 5.5 and later, uncompressed or with gzip or LZ4, at full resolution."""

    def accepts(self, path: Path, head: bytes) -> bool:
        if not head.startswith(_HDF5):
            return False
        try:
            with SharedFile(path, _open).opened() as hdf:
                return "DataSet/ResolutionLevel 0" in hdf
        except OSError:  # It is cut short, which `scenes` reports.
            return b"Imaris" in head or b"DataSet" in head

    def scenes(self, path: Path) -> Sequence[Image]:
        file = SharedFile(path, _open)
        with file.opened() as hdf:
            endings = ["", *map(str, range(1, _count(hdf, "DataSet", 1)))]
            return [scene for ending in endings for scene in _scenes(file, hdf, ending)]


def _open(path: Path) -> Any:
    import h5py

    return h5py.File(path, "r", locking=False)


def _count(group: Any, prefix: str, start: int = 0) -> int:
    """The first number that no member of `group` has after `prefix`."""
    return next(n for n in itertools.count(start) if f"{prefix}{n}" not in group)


def _attributes(hdf: Any, name: str) -> dict[str, str]:
    """A group's attributes, which Imaris stores as arrays of characters."""
    if name not in hdf:
        return {}
    attributes, texts = hdf[name].attrs, {}
    for key in attributes:
        within_limit(attributes.get_id(key).get_storage_size(), "bytes of metadata")
        value = np.asarray(attributes[key]).ravel()
        text = decoded(value.tobytes()) if value.dtype.kind == "S" else "".join(map(str, value))
        texts[key] = text.strip("\0 ")
    return texts


def _scenes(file: SharedFile, hdf: Any, ending: str) -> list[Image]:
    level, info = f"DataSet{ending}/ResolutionLevel 0", f"DataSetInfo{ending}"
    first = f"{level}/TimePoint 0/Channel 0"
    image, sizes = _attributes(hdf, f"{info}/Image"), _attributes(hdf, first)
    data = hdf[f"{first}/Data"]
    # The data is padded to whole chunks.
    zyx = [
        int(sizes.get(f"ImageSize{axis}") or image.get(axis) or padded)
        for axis, padded in zip("ZYX", data.shape, strict=True)
    ]
    if any(n > padded for n, padded in zip(zyx, data.shape, strict=True)):
        raise EOFError(f"it holds {data.shape} of the {tuple(zyx)} pixels that it declares")
    within_limit(math.prod(data.chunks or ()) * data.dtype.itemsize, "bytes in a compressed block")
    count = _count(hdf[f"{level}/TimePoint 0"], "Channel ")
    dtype = np.result_type(
        *{hdf[f"{level}/TimePoint 0/Channel {c}/Data"].dtype for c in range(count)}
    )
    notes: list[str] = []
    clock = _attributes(hdf, f"{info}/TimeInfo")
    stamps = [moment_s(clock.get(f"TimePoint{t + 1}")) for t in range(len(clock))]
    return scenes_from(
        "TCZYX",
        [_count(hdf[level], "TimePoint "), count, *zyx],
        dtype,
        partial(_read, file, level),
        voxel_um=ims_voxel_um(image, zyx),
        channels=[
            ims_channel(_attributes(hdf, f"{info}/Channel {c}"), image, notes) for c in range(count)
        ],
        notes=notes,
        times_s=[round(stamp - (stamps[0] or 0), 4) for stamp in stamps if stamp is not None],
        positions_um=[
            [
                coordinate_um(image.get(f"ExtMin{n}"), image.get("Unit") or "um") or None
                for n in "210"
            ]
        ],
    )


def ims_voxel_um(image: dict[str, str], zyx: Sequence[int]) -> list[float | None]:
    """The extent over the size. Without a calibration, Imaris makes the two equal."""
    sizes = []
    for axis, count in zip("210", zyx, strict=True):
        try:
            extent = abs(float(image[f"ExtMax{axis}"]) - float(image[f"ExtMin{axis}"]))
            sizes.append(micrometres(extent / count, image.get("Unit") or "um"))
        except (KeyError, ValueError, ZeroDivisionError):
            sizes.append(None)
    return [None] * 3 if set(sizes) == {1} else sizes


def ims_channel(own: dict[str, str], image: dict[str, str], notes: list[str]) -> Channel:
    name = label(own.get("Name"))
    stated = {**image, **{key: value for key, value in own.items() if value}}
    emission = nanometres(stated.get("LSMEmissionWavelength"))
    mode = modality(stated.get("MicroscopyMode"), stated.get("MicroscopeMode"))
    return Channel(
        name=None if name == "(name not specified)" else name,
        modality="transmitted" if not emission and not_fluorescence(name) else mode,
        na=positive(own.get("NumericalAperture")) or positive(image.get("NumericalAperture")),
        immersion_index=immersion_index(stated.get("RefractionIndexImmersion"), None, notes),
        emission_nm=emission,
        excitation_nm=nanometres(stated.get("LSMExcitationWavelength")),
        colour=colour_of([finite(level, 255) for level in own.get("Color", "").split()]),
        display_range=display_range(*own.get("ColorRange", "").partition(" ")[::2]),
    )


def _read(file: SharedFile, level: str, window: tuple[slice, ...]) -> Array:
    import h5py

    with file.opened() as hdf:
        data = hdf[f"{level}/TimePoint {window[0].start}/Channel {window[1].start}/Data"]
        plan = data.id.get_create_plist()
        filters = [plan.get_filter(n)[0] for n in range(plan.get_nfilters())]
        if all(map(h5py.h5z.filter_avail, filters)):
            return data[window[2:]][None, None]
        if set(filters) - {_SHUFFLE, _LZ4}:
            raise FluodeconError("its compression cannot be decoded. Save it with gzip or LZ4.")
        return _read_lz4(data, filters, window[2:])[None, None]


def _read_lz4(data: Any, filters: list[int], region: tuple[slice, ...]) -> Array:
    """A region of a data set whose filter HDF5 does not have built in."""
    import imagecodecs

    block = np.zeros([span.stop - span.start for span in region], data.dtype)
    size = math.prod(data.chunks) * data.dtype.itemsize
    for part in data.iter_chunks(region):
        corner = tuple(span.start // n * n for span, n in zip(part, data.chunks, strict=True))
        if data.id.get_chunk_info_by_coord(corner).byte_offset is None:
            continue
        skipped, raw = data.id.read_direct_chunk(corner)
        for n, code in reversed(list(enumerate(filters))):
            if code == _LZ4 and not skipped >> n & 1:
                raw = imagecodecs.lz4h5_decode(raw, out=size)
            elif code == _SHUFFLE and not skipped >> n & 1:
                raw = np.frombuffer(raw, np.uint8).reshape(data.dtype.itemsize, -1).T.tobytes()
        chunk = np.frombuffer(raw, data.dtype).reshape(data.chunks)
        block[_moved(part, [span.start for span in region])] = chunk[_moved(part, corner)]
    return block


def _moved(region: tuple[slice, ...], origin: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(s.start - n, s.stop - n) for s, n in zip(region, origin, strict=True))


@hookimpl
def register_readers(register: Register) -> None:
    register(Ims)
