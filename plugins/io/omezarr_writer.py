"""OME-Zarr output."""

import itertools
import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fluodecon import Image, LazyArray, Region, Register, Writer, hookimpl, option
from fluodecon_plugins.numerics import binned

from ._stored import KEY, record

#: The pyramid ends at the first level whose planes fit in a square of this side.
_THUMBNAIL = 256
_COLOURS = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")


@dataclass(frozen=True)
class _Level:
    """One resolution: its ZYX shape, and how many of the image's voxels each of its own spans."""

    shape: tuple[int, ...]
    spans: tuple[int, ...]


class OmeZarrWriter(Writer):
    """OME-Zarr 0.4 with a pyramid, the optics and the spec. Workers write their own chunks."""

    name = "ome-zarr"
    suffixes = (".ome.zarr", ".zarr")
    in_parts = True

    chunk_planes: int = option(16, "A chunk's depth.", ge=1, le=256)
    chunk_side: int = option(256, "A chunk's height and width.", ge=8, le=2048)

    def write(self, path: Path, image: Image, spec: str) -> None:
        self.write_in_parts(path, image, spec, _one_by_one)

    def write_in_parts(
        self,
        path: Path,
        image: Image,
        spec: str,
        run: Callable[[Iterable[Callable[[], object]]], None],
    ) -> None:
        levels = _pyramid(image)
        chunk = (self.chunk_planes, self.chunk_side, self.chunk_side)
        path.mkdir()
        for n, level in enumerate(levels):
            _create(path / str(n), (*image.shape[:2], *level.shape), chunk, image.data.dtype)
        # Each task fills whole chunks, so no two write to one file.
        wide = (chunk[0], *(side * max(512 // side, 1) for side in chunk[1:]))
        run(partial(_copy, image.data, path / "0", *at) for at in _blocks(image, levels[0], wide))
        for n, (finer, level) in enumerate(itertools.pairwise(levels), start=1):
            factors = tuple(a // b for a, b in zip(level.spans, finer.spans, strict=True))
            shrink = partial(_shrink, path / str(n - 1), path / str(n), factors)
            run(partial(shrink, *at) for at in _blocks(image, level, chunk))
        attributes = {
            "multiscales": [_multiscale(image, levels)],
            "omero": _display(image, _opened(path / str(len(levels) - 1))),
            KEY: record(image, spec),
        }
        (path / ".zattrs").write_text(json.dumps(attributes, indent=1), "utf-8")
        (path / ".zgroup").write_text(json.dumps({"zarr_format": 2}), "utf-8")


def _one_by_one(tasks: Iterable[Callable[[], object]]) -> None:
    for task in tasks:
        task()


def _pyramid(image: Image) -> list[_Level]:
    """Each level halves Y and X, and Z once its voxels are no longer than they are wide."""
    depth_um, _, width_um = image.voxel_um
    levels = [_Level(image.shape[2:], (1, 1, 1))]
    while len(levels) < 2 or max(levels[-1].shape[1:]) > _THUMBNAIL:
        shape, spans = levels[-1].shape, levels[-1].spans
        flat = depth_um and width_um and depth_um * spans[0] <= width_um * spans[2]
        factors = [
            2 if halved and n > 1 else 1 for halved, n in zip((flat, 1, 1), shape, strict=True)
        ]
        shape = tuple(math.ceil(n / f) for n, f in zip(shape, factors, strict=True))
        levels.append(_Level(shape, tuple(s * f for s, f in zip(spans, factors, strict=True))))
    return levels


def _blocks(image: Image, level: _Level, sides: Sequence[int]) -> Iterator[tuple[int, int, Region]]:
    spans = (
        [slice(start, min(start + side, n)) for start in range(0, n, side)]
        for n, side in zip(level.shape, sides, strict=True)
    )
    regions = [(z, y, x) for z, y, x in itertools.product(*spans)]
    return itertools.product(range(image.shape[0]), range(image.shape[1]), regions)


def _create(folder: Path, shape: tuple[int, ...], chunk: Sequence[int], dtype: Any) -> None:
    import zarr
    from numcodecs import Blosc

    version: dict[str, Any] = {} if zarr.__version__.startswith("2.") else {"zarr_format": 2}
    zarr.open_array(
        store=str(folder),
        mode="w-",
        shape=shape,
        chunks=(1, 1, *map(min, chunk, shape[2:])),
        dtype=dtype,
        fill_value=0,
        compressor=Blosc("lz4", 5, Blosc.SHUFFLE),
        dimension_separator="/",
        **version,
    )


def _opened(folder: Path) -> Any:
    import zarr

    return zarr.open_array(store=str(folder), mode="r+")


def _copy(data: LazyArray, folder: Path, t: int, c: int, region: Region) -> None:
    _opened(folder)[t, c, *region] = data[t, c, *region]


def _shrink(
    finer: Path, folder: Path, factors: tuple[int, ...], t: int, c: int, region: Region
) -> None:
    """Average neighbours. At the end of an odd axis, the last voxel stands alone."""
    source = (slice(s.start * f, s.stop * f) for s, f in zip(region, factors, strict=True))
    block = _opened(finer)[t, c, *source]
    even = np.pad(block, [(0, -n % f) for n, f in zip(block.shape, factors, strict=True)], "edge")
    mean = binned(even, factors) / math.prod(factors)
    mean = mean if block.dtype.kind == "f" else np.rint(mean)
    _opened(folder)[t, c, *region] = mean.astype(block.dtype)


def _multiscale(image: Image, levels: list[_Level]) -> dict[str, Any]:
    """An unknown voxel side is a scale of 1 with no unit."""
    clock = {"name": "t", "type": "time", **({"unit": "second"} if image.interval_s else {})}
    axes = [clock, {"name": "c", "type": "channel"}] + [
        {"name": name, "type": "space", **({"unit": "micrometer"} if side else {})}
        for name, side in zip("zyx", image.voxel_um, strict=True)
    ]
    sides = np.array([image.interval_s or 1.0, 1.0, *(side or 1.0 for side in image.voxel_um)])
    start = image.times_s[0] if image.times_s and image.interval_s else 0.0
    places = zip(image.position_um, image.voxel_um, strict=True)
    origin = np.array([start, 0.0, *(at if at and side else 0.0 for at, side in places)])
    datasets = []
    for n, level in enumerate(levels):
        scale = sides * (1, 1, *level.spans)
        steps = [
            {"type": "scale", "scale": scale.tolist()},
            {"type": "translation", "translation": (origin + (scale - sides) / 2).tolist()},
        ]
        datasets.append({"path": str(n), "coordinateTransformations": steps})
    return {
        "version": "0.4",
        "name": image.name,
        "axes": axes,
        "datasets": datasets,
        "type": "local mean",
        "metadata": {"description": "Each voxel is the mean of those it covers one level finer."},
    }


def _display(image: Image, coarsest: Any) -> dict[str, Any]:
    """Names, colours and contrast for viewers: the input's, or else ones that suit the pixels."""
    channels = []
    for c, channel in enumerate(image.channels):
        slabs = (coarsest[0, c, z : z + 64] for z in range(0, coarsest.shape[2], 64))
        top = max(float(np.max(s, where=np.isfinite(s), initial=0)) for s in slabs) or 1.0
        grey = channel.modality == "transmitted" or len(image.channels) == 1
        start, end = channel.display_range or (0.0, top)
        channels.append(
            {
                **({"label": channel.name} if channel.name else {}),
                "color": channel.colour or ("FFFFFF" if grey else _COLOURS[c % len(_COLOURS)]),
                "active": True,
                "window": {
                    "min": min(start, 0.0),
                    "start": start,
                    "end": end,
                    "max": max(4 * top, end),
                },
            }
        )
    return {"channels": channels}


@hookimpl
def register_writers(register: Register) -> None:
    register(OmeZarrWriter)
