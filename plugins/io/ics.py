"""The Image Cytometry Standard: ICS and IDS."""

import re
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from fluodecon import Array, Channel, FluodeconError, Image, Register, hookimpl

from ._files import SharingReader, beside, needed, raw_array, read_exactly
from ._layout import UNNAMED, ReadWindow, check_shape, scenes_from
from ._limits import LIMITS, within_limit
from ._modality import already_processed
from ._values import (
    airy_units,
    coordinate_um,
    decoded,
    immersion_index,
    label,
    micrometres,
    modality,
    nanometres,
    positive,
    seconds,
)

_AXES = {
    **{axis.lower(): axis for axis in "TCZYX"},
    **dict.fromkeys(("ch", "channel", "p", "probe", "tensor"), "C"),
    "time": "T",
}
_DATA_ENDINGS = (".ids", ".ids.gz", ".ids.Z")
#: A pinhole's radius in the sample is in µm, unless it is so large that it must be in nm.
_WIDEST_UM = 20


class Ics(SharingReader):
    """ICS 1 (an .ics with its .ids) and ICS 2, as Huygens writes them; uncompressed or gzip."""

    priority = 5

    def accepts(self, path: Path, head: bytes) -> bool:
        if path.suffix.lower() == ".ids" and (header := _header_path(path)).is_file():
            with header.open("rb") as file:
                head = file.read(16)
        return b"ics_version" in head[:16]

    def parts(self, path: Path) -> Iterable[Path]:
        return [] if _header_path(path) != path else _data_paths(path)

    def scenes(self, path: Path) -> Sequence[Image]:
        header = _Header(_header_path(path))
        order, sizes = header["layout", "order"][1:], list(map(int, header["layout", "sizes"]))
        axes = [_AXES.get(name.lower(), UNNAMED) for name in reversed(order)]
        if re.search(r"lifetime|time resolved", " ".join(header["history", "type"]), re.IGNORECASE):
            axes = ["lifetime" if axis == "T" else axis for axis in axes]
        shape, dtype = sizes[:0:-1], _dtype(header, sizes[0])
        check_shape(axes, shape, dtype)
        read = _pixels(header, dtype, shape)
        if "SVI" in " ".join(header["history", "software"]):
            read = partial(_upside_down, read, axes.index("Y"), shape[axes.index("Y")])
        scales, units, origins = (
            dict(zip(reversed(axes), header["parameter", key][1:], strict=False))
            for key in ("scale", "units", "origin")
        )
        notes: list[str] = []
        history = " ".join(word for line in header.lines if line[0] == "history" for word in line)
        if re.search(r"\b([cgq]mle|ictm)\b", history, re.IGNORECASE):
            notes.append(already_processed("Huygens"))
        count = within_limit(dict(zip(axes, shape, strict=True)).get("C", 1), "channels")
        position = [coordinate_um(origins.get(axis), units.get(axis)) or None for axis in "ZYX"]
        return scenes_from(
            axes,
            shape,
            dtype,
            read,
            voxel_um=[micrometres(scales.get(axis), units.get(axis)) for axis in "ZYX"],
            channels=[_channel(header, c, notes) for c in range(count)],
            notes=notes,
            interval_s=seconds(scales.get("T"), units.get("T")),
            positions_um=[position],
            converted=True,
        )


class _Header:
    """Lines of words. The file's first two bytes are those that end a word and a line."""

    def __init__(self, path: Path) -> None:
        self.path, self.lines = path, list[list[str]]()
        with path.open("rb") as file:
            gap = read_exactly(file, 0, 1)
            while line := file.readline(LIMITS["bytes of metadata"]):
                within_limit(file.tell(), "bytes of metadata")
                within_limit(len(self.lines), "metadata elements")
                words = [decoded(word) for word in line.rstrip(b"\r\n").split(gap) if word]
                if words[:1] == ["end"]:
                    break
                self.lines += [words] if words else []
            self.end = file.tell()
        if not self["layout", "order"] or not self["representation", "format"]:
            raise FluodeconError("it is not a whole ICS header. Copy or export it again.")

    def __getitem__(self, key: tuple[str, ...]) -> list[str]:
        """The words after these, on the first line that starts with them."""
        found = (line for line in self.lines if tuple(line[: len(key)]) == key)
        return next(found, [])[len(key) :]


def _header_path(path: Path) -> Path:
    return beside(path.parent, f"{path.stem}.ics") if path.suffix.lower() == ".ids" else path


def _data_paths(header: Path) -> list[Path]:
    return [beside(header.parent, header.stem + ending) for ending in _DATA_ENDINGS]


def _dtype(header: _Header, bits: int) -> np.dtype[Any]:
    form, order = header["representation", "format"][0], header["representation", "byte_order"]
    signed = header["representation", "sign"] == ["signed"]
    kind = {"real": "f", "complex": "c"}.get(form, "i" if signed else "u")
    return np.dtype(f"{'<' if order[:1] in ([], ['1']) else '>'}{kind}{bits // 8}")


def _pixels(header: _Header, dtype: np.dtype[Any], shape: list[int]) -> ReadWindow:
    path, offset = header.path, header.end
    if source := header["source", "file"]:
        path = needed(beside(path.parent, re.split(r"[\\/]", source[0])[-1]), "its pixels are")
        offset = int((header["source", "offset"] or ["0"])[0])
    elif header["ics_version",] != ["2.0"]:
        places = _data_paths(path)
        path, offset = needed(next(filter(Path.exists, places), places[0]), "its pixels are"), 0
    stated = (header["representation", "compression"] or ["uncompressed"])[0]
    compression = {".gz": "gzip", ".Z": "compress"}.get(path.suffix, stated)
    if compression == "uncompressed":
        return raw_array(path, offset, dtype, shape)
    if compression != "gzip":
        raise FluodeconError(
            "its compression cannot be decoded. Save it uncompressed or with gzip."
        )
    size = int(np.prod(shape, dtype=np.int64)) * dtype.itemsize
    return raw_array(path, 0, dtype, shape, opener=partial(_inflated, offset, size))


def _inflated(offset: int, size: int, path: Path) -> IO[bytes]:
    """A temporary file of the pixels, since gzip cannot be read from the middle."""
    import gzip
    import tempfile
    from contextlib import ExitStack

    with ExitStack() as on_failure, path.open("rb") as file:
        copy = on_failure.enter_context(tempfile.TemporaryFile())
        file.seek(offset)
        with gzip.GzipFile(fileobj=file) as stream:
            while data := stream.read(min(size - copy.tell(), 2**22)):
                copy.write(data)
        on_failure.pop_all()
    return copy


def _upside_down(read: ReadWindow, y: int, height: int, window: tuple[slice, ...]) -> Array:
    """Huygens stores the bottom row first."""
    rows = slice(height - window[y].stop, height - window[y].start)
    return np.flip(read((*window[:y], rows, *window[y + 1 :])), y)


def _channel(header: _Header, c: int, notes: list[str]) -> Channel:
    def own(*key: str) -> str | None:
        values = header[key]
        return values[0] if len(values) == 1 else values[c] if c < len(values) else None

    def sensor(key: str) -> str | None:
        return own("sensor", "s_params", key)

    emission, na = nanometres(sensor("LambdaEm")), positive(sensor("NumAperture"))
    mode = modality(own("sensor", "type"))
    if mode != "transmitted" and (positive(sensor("ExPhotonCnt")) or 1) > 1:
        mode = "two-photon"
    radius = positive(sensor("PinholeRadius")) if mode != "widefield" else None
    diameter = radius and 2 * radius / (1000 if radius > _WIDEST_UM else 1)
    return Channel(
        name=label(own("parameter", "ch")),
        modality=mode,
        na=na,
        immersion_index=immersion_index(sensor("RefrInxLensMedium"), None, notes),
        emission_nm=emission,
        excitation_nm=nanometres(sensor("LambdaEx")),
        pinhole_au=airy_units(diameter, emission, na),
    )


@hookimpl
def register_readers(register: Register) -> None:
    register(Ics)
