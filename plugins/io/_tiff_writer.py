"""What the TIFF writers share: planes that stream, and integer output."""

import math
import tempfile
from abc import abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from annotated_types import Gt

from fluodecon import Array, FluodeconError, Image, LazyArray, Writer, option, warn

_SLAB_BYTES = 2**23
_CLASSIC_BYTES, _BYTES_OF_TAGS = 2**32 - 2**25, 512


class Planes(NamedTuple):
    """An image's values times `factor`, as they are to be stored."""

    values: Iterator[Array]
    dtype: np.dtype[Any]
    factor: float | None = None


class TiffWriter(Writer):
    """Writes an image plane by plane, as it is or as integers."""

    #: The types that the format holds. Any other is written as float32.
    types: ClassVar[tuple[str, ...]]
    #: Whether the planes of a time point go channel by channel within each z.
    interleaved: ClassVar[bool] = False

    dtype: Literal["same", "float32", "uint16", "uint8"] = option(
        "same", "The type of the pixels. `same` keeps the image's, which is float32 for a result."
    )
    factor: Annotated[float, Gt(0)] | Literal["auto"] = option(
        "auto",
        "What every value is multiplied by for an integer type; it is stored in the file. "
        "`auto` takes the brightest voxel of the file to just below the type's maximum.",
    )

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
        dtype = np.dtype(self.dtype)
        if self.factor != "auto":
            rounded = _rounded(self._planes(data), dtype, self.factor)
            self.write_planes(path, image, spec, Planes(rounded, dtype, self.factor))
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
            factor = (np.iinfo(dtype).max - 1) / peak if peak else 1.0
            rounded = _rounded(spooled, dtype, factor)
            self.write_planes(path, image, spec, Planes(rounded, dtype, factor))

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


def _rounded(planes: Iterator[Array], dtype: np.dtype[Any], factor: float) -> Iterator[Array]:
    top = np.iinfo(dtype).max
    saturated = lost = 0
    for plane in planes:
        values = np.rint(plane * np.float64(factor))
        saturated += int(np.count_nonzero(values > top))
        lost += int(np.count_nonzero(~(values >= 0)))
        yield np.clip(np.nan_to_num(values), 0, top).astype(dtype)
    if saturated:
        warn(
            f"{saturated:,} voxels are saturated at {top} in the {dtype} output. "
            f"Lower writer.factor from {factor:g}, or set it to auto."
        )
    if lost:
        warn(f"{lost:,} negative or NaN voxels are 0 in the {dtype} output.")
