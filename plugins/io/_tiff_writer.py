"""What the TIFF writers share: planes that stream, and integer output."""

import math
import tempfile
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from itertools import cycle
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from annotated_types import Gt
from pydantic import field_validator

from fluodecon import Array, FluodeconError, Image, LazyArray, Writer, option, warn

_SLAB_BYTES = 2**23
_CLASSIC_BYTES, _BYTES_OF_TAGS = 2**32 - 2**25, 512
_Factor = Annotated[float, Gt(0)]


class Planes(NamedTuple):
    """An image's values times each channel's factor, as they are to be stored."""

    values: Iterator[Array]
    dtype: np.dtype[Any]
    factors: Sequence[float] = ()


class TiffWriter(Writer):
    """Writes an image plane by plane, as it is or as integers."""

    #: The types that the format holds. Any other is written as float32.
    types: ClassVar[tuple[str, ...]]
    #: Whether the planes of a time point go channel by channel within each z.
    interleaved: ClassVar[bool] = False

    dtype: Literal["same", "float32", "uint16", "uint8"] = option(
        "same", "The type of the pixels. `same` keeps the image's, which is float32 for a result."
    )
    factor: _Factor | tuple[_Factor, ...] | Literal["auto"] = option(
        "auto",
        "What the values, or each channel's, are multiplied by for an integer type; it is stored "
        "in the file. `auto` fits the brightest voxel of all that are restored alike.",
    )

    @field_validator("factor", mode="before")
    @classmethod
    def _one_for_all(cls, typed: Any) -> Any:
        if not isinstance(typed, list | tuple):
            return typed
        if len(typed) > 1 and isinstance(typed[0], str):
            raise ValueError(
                f"'{','.join(typed)}' is ambiguous. Write decimals with a point, and a value for "
                "each channel in brackets, as in [2, 0.5]."
            )
        return typed[0] if len(set(typed)) == 1 else typed

    def rescales(self) -> bool:
        return self.dtype.startswith("uint") and self.factor == "auto"

    def scaled_to(self, peaks: Sequence[float]) -> "TiffWriter":
        top = np.iinfo(self.dtype).max - 1
        return self.replace(factor=[top / peak if peak else 1.0 for peak in peaks])

    def write(self, path: Path, image: Image, spec: str) -> None:
        data = image.data
        if self.dtype in ("same", "float32"):
            if self.factor != "auto":
                raise FluodeconError("writer.factor is for integers. Set writer.dtype=uint16 too.")
            kept = self.dtype == "same" and data.dtype.name in self.types
            dtype = data.dtype if kept else np.dtype(np.float32)
            planes = (plane.astype(dtype, copy=False) for plane in self._planes(data))
            self.write_planes(path, image, spec, Planes(planes, dtype))
            return
        if self.factor != "auto":
            self._write_integers(path, image, spec, self._planes(data))
            return
        # The image may be computed as it is read, so it waits on disk until its peak is known.
        with tempfile.TemporaryFile(dir=path.parent) as spool:
            peak = 0.0
            for plane in self._planes(data):
                peak = max(peak, float(np.max(plane, where=np.isfinite(plane), initial=0)))
                spool.write(plane.tobytes())
            spool.seek(0)
            size = math.prod(data.shape[3:]) * data.dtype.itemsize
            spooled = (
                np.frombuffer(spool.read(size), data.dtype).reshape(data.shape[3:])
                for _ in range(math.prod(data.shape[:3]))
            )
            self.scaled_to([peak])._write_integers(path, image, spec, spooled)

    def _write_integers(self, path: Path, image: Image, spec: str, planes: Iterator[Array]) -> None:
        channels, depth, dtype = *image.shape[1:3], np.dtype(self.dtype)
        if np.size(self.factor) not in (1, channels):
            raise FluodeconError(
                f"writer.factor has {np.size(self.factor)} values for {channels} channels. "
                "Give one for each channel, or one for all, with a point for decimals."
            )
        factors = np.broadcast_to(self.factor, channels)
        each = cycle(factors if self.interleaved else factors.repeat(depth))
        rounded = _rounded(
            (plane.astype(np.float64) * f for plane, f in zip(planes, each, strict=False)), dtype
        )
        self.write_planes(path, image, spec, Planes(rounded, dtype, factors.tolist()))

    @abstractmethod
    def write_planes(self, path: Path, image: Image, spec: str, planes: Planes) -> None:
        """Write the file."""

    def _planes(self, data: LazyArray) -> Iterator[Array]:
        times, channels, depth, height, width = data.shape
        together = channels if self.interleaved else 1
        step = max(_SLAB_BYTES // (together * height * width * data.dtype.itemsize), 1)
        for t in range(times):
            for c in range(0, channels, together):
                for z in range(0, depth, step):
                    for planes in data[t, c : c + together, z : z + step].swapaxes(0, 1):
                        yield from planes


def exceeds_classic_tiff(image: Image, dtype: np.dtype[Any], metadata_bytes: int) -> bool:
    """Whether the file would pass the 4 GB that offsets of 32 bits reach."""
    pixels, planes = math.prod(image.shape), math.prod(image.shape[:3])
    return metadata_bytes + pixels * dtype.itemsize + planes * _BYTES_OF_TAGS > _CLASSIC_BYTES


def _rounded(planes: Iterator[Array], dtype: np.dtype[Any]) -> Iterator[Array]:
    top = np.iinfo(dtype).max
    saturated = lost = 0
    for plane in planes:
        values = np.rint(plane)
        saturated += int(np.count_nonzero(values > top))
        lost += int(np.count_nonzero(~(values >= 0)))
        yield np.clip(np.nan_to_num(values), 0, top).astype(dtype)
    if saturated:
        warn(
            f"{saturated:,} voxels are saturated at {top} in the {dtype} output. "
            "Give a lower writer.factor, for all the files that you compare, or write float32."
        )
    if lost:
        warn(f"{lost:,} negative or NaN voxels are 0 in the {dtype} output.")
