"""What all TIFF formats share: checked opening, and windows of pages."""

import itertools
import math
import re
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fluodecon import Array, FluodeconError

from ._files import SharedFile, read_exactly, read_rows, require_size, unpack_at
from ._layout import COLOUR, UNNAMED, WAVELENGTH, ReadWindow, by_plane, check_shape, paste
from ._limits import within_limit
from ._stored import from_lines
from ._values import micrometres, positive, step_um

DESCRIPTION = 270
_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OTHER_IMAGES = r"\.(czi|lif|nd2|dv|r3d|lsm|oib|oif|pty|ims|zarr|npy)"
# The bytes in one value of each type of tag that is wider than a byte.
_WIDTHS = {3: 2, 4: 4, 5: 8, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
_AXES = {
    **{axis: axis for axis in "TCZYX"},
    "S": COLOUR,
    "E": WAVELENGTH,
    "R": "position",
    "M": "tile",
    "A": "angle",
    "P": "phase",
    "H": "lifetime",
    "L": "exposure",
    "V": "event",
}


def is_tiff(head: bytes) -> bool:
    return head.startswith(_MAGIC)


def first_tags(path: Path) -> dict[int, tuple[int, int]]:
    """The bytes and offset of each tag of the first page, found without tifffile."""
    with path.open("rb") as file:
        order, tally, word, start = _structure(file)
        (count,) = unpack_at(file, start, order + tally)
        entry = struct.Struct(f"{order}HH{word}{word}")
        table = read_exactly(file, file.tell(), min(count, 4096) * entry.size)
    tags = reversed(list(entry.iter_unpack(table)))
    return {code: (n * _WIDTHS.get(kind, 1), at) for code, kind, n, at in tags}


def tag_text(path: Path, code: int = DESCRIPTION, most: int | None = None) -> bytes:
    """A text of the first page, or its first `most` bytes."""
    count, offset = first_tags(path).get(code, (0, 0))
    if count <= 8:
        return b""
    with path.open("rb") as file:
        count = within_limit(min(count, most or count), "bytes of metadata")
        return read_exactly(file, offset, count).rstrip(b"\0")


def open_tiff(path: Path) -> Any:
    """A `TiffFile` that is known to be whole: tifffile alone would read the pages that are left."""
    import tifffile

    tags = [(size, at) for size, at in first_tags(path).values() if size > 8]
    within_limit(sum(size for size, _ in tags), "bytes of metadata")
    require_size(path, max(map(sum, tags), default=0))
    _count_pages(path)
    with quiet("tifffile"):
        return tifffile.TiffFile(path, is_ome=False)


@contextmanager
def quiet(library: str) -> Iterator[None]:
    """Keep a library's log off the terminal: what matters in it is checked here."""
    import logging

    logger, handler = logging.getLogger(library), logging.NullHandler()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def check_page(page: Any, path: Path) -> None:
    """Refuse a page whose pixels lie past the end of the file."""
    ends = (at + count for at, count in zip(page.dataoffsets, page.databytecounts, strict=True))
    require_size(path, max(ends))
    key = page.keyframe
    if key.dtype is None:
        raise FluodeconError("its type of pixel is not known. Export it as OME-TIFF.")
    if len(page.dataoffsets) < math.prod(key.chunked):
        raise EOFError("a page lists fewer strips or tiles than its size needs")
    if key.compression != 1:
        within_limit(math.prod(key.chunks) * key.dtype.itemsize, "bytes in a compressed block")
    if key.compression == 1 and not key.is_tiled and not key.is_subsampled:
        require_size(path, math.prod(key.shaped) * key.bitspersample // 8)


def tiffs_in(folder: Path) -> list[Path]:
    """The TIFFs of a folder; none if it holds other images too, and so is more than one."""
    files = sorted((p for p in folder.iterdir() if not p.name.startswith(".")), key=str)
    if any(re.fullmatch(_OTHER_IMAGES, p.suffix.lower()) for p in files):
        return []
    return [p for p in files if p.suffix.lower() in (".tif", ".tiff", ".btf") and p.is_file()]


def lone_plane(path: Path) -> tuple[Any, ...] | None:
    """The size and bit depth of a file's one plane; None if it has more, or is an image itself.

    An OME-TIFF or a result says what it holds, so its neighbours are no part of it.
    """
    if _count_pages(path) > 1:
        return None
    with closing(open_tiff(path)) as tiff:
        page, info = tiff.pages[0], tiff.imagej_metadata or {}
        whole = page.is_ome or info.get("images", 1) > 1 or from_lines(str(info.get("Info", "")))
        return None if whole else (page.shaped, page.dtype)


def stated_voxel_um(tiff: Any) -> list[float | None]:
    """The ZYX voxel size from ImageJ's description, or else from the first page's resolution."""
    metadata, page = tiff.imagej_metadata or {}, tiff.pages[0]
    unit = metadata.get("unit")
    z = step_um(metadata.get("spacing"), metadata.get("zunit", unit))
    y = micrometres(_pixel_size(page, "Y"), metadata.get("yunit", unit))
    x = micrometres(_pixel_size(page, "X"), unit)
    return [z, y, x] if y or x else [z, *resolution_um(page)]


def resolution_um(page: Any) -> tuple[float | None, float | None]:
    """The Y and X pixel size. One above 20 µm is a screen's or a printer's, not a microscope's."""
    scale = {2: 25400.0, 3: 1e4, 4: 1e3, 5: 1.0}.get(page.tags.valueof("ResolutionUnit"), 0)
    stated = (_pixel_size(page, "Y"), _pixel_size(page, "X"))
    y, x = (positive(size, scale) for size in stated)
    return (y, x) if y and x and max(y, x) <= 20 and stated != (1, 1) else (None, None)


def _pixel_size(page: Any, axis: str) -> float | None:
    ratio = page.tags.valueof(f"{axis}Resolution")
    return positive(ratio[1] / ratio[0]) if isinstance(ratio, tuple) and ratio[0] else None


def series_layout(file: SharedFile, number: int) -> tuple[list[str], list[int], Any, ReadWindow]:
    """The axes, shape, type and reader of one of tifffile's series."""
    with file.opened() as tiff, quiet("tifffile"):
        series = tiff.series[number]
        key, shape = series.keyframe, list(series.shape)
        axes = [_AXES.get(axis, UNNAMED) for axis in series.axes]
        check_shape(axes, shape, series.dtype)
        if series.dataoffset is not None:
            require_size(file.path, series.dataoffset + math.prod(shape) * series.dtype.itemsize)
        elif any(page is None for page in series):
            raise FluodeconError("some of its planes are missing. Copy or export it again.")
        else:
            check_page(max(series, key=lambda page: page.dataoffsets[-1]), file.path)
    sizes = dict(zip(axes, shape, strict=True))
    if (sizes.get("Y"), sizes.get("X")) != key.shaped[2:4]:
        return axes, shape, series.dtype, partial(_series_window, file, number)
    others = [n for axis, n in zip(axes, shape, strict=True) if axis not in ("Y", "X")]
    return axes, shape, series.dtype, by_plane(axes, partial(series_plane, file, number, others))


def read_page(
    page: Any, part: int, rows: slice, columns: slice, offset: int | None = None
) -> Array:
    """A window of one of a page's planes, which are its samples and its depth."""
    key, file = page.keyframe, page.parent.filehandle
    planar, depth, height, width, samples = key.shaped
    layer, sample = divmod(part, samples)
    if offset is None and key.is_final and _adjoining(page):
        offset = page.dataoffsets[0]
    if offset is not None:
        dtype = key.dtype.newbyteorder(page.parent.byteorder)
        offset += layer * height * width * samples * dtype.itemsize
        return read_rows(file, offset, dtype, (width, samples), rows)[:, columns, sample]
    tile = (key.tiledepth, key.tilelength, key.tilewidth)
    deep, tall, wide = tile if key.is_tiled else (1, min(key.rowsperstrip, height), width)
    grid = (planar, -(-depth // deep), -(-height // tall), -(-width // wide))
    colour, z = divmod(layer, depth)
    window = np.zeros((rows.stop - rows.start, columns.stop - columns.start), key.dtype)
    for j, i in itertools.product(_touched(rows, tall), _touched(columns, wide)):
        n = int(np.ravel_multi_index((colour, z // deep, j, i), grid))
        if page.databytecounts[n]:
            data = read_exactly(file, page.dataoffsets[n], page.databytecounts[n])
            segment = key.decode(data, n, jpegtables=page.jpegtables)[0][z % deep, :, :, sample]
            paste(window, segment, j * tall - rows.start, i * wide - columns.start)
    return window


def _series_window(file: SharedFile, number: int, window: tuple[slice, ...]) -> Array:
    """A window of a series whose declared Y and X are not its pages'."""
    with file.opened() as tiff, quiet("tifffile"):
        series = tiff.series[number]
        if series.dataoffset is None:
            return series.asarray()[window]
        dtype = series.dtype.newbyteorder(tiff.byteorder)
        return np.array(np.memmap(file.path, dtype, "r", series.dataoffset, series.shape)[window])


def series_plane(
    file: SharedFile,
    number: int,
    sizes: list[int],
    index: tuple[int, ...],
    rows: slice,
    columns: slice,
) -> Array:
    """A window of one plane of a series, whose axes other than Y and X have these `sizes`."""
    with file.opened() as tiff, quiet("tifffile"):
        series = tiff.series[number]
        key = series.keyframe
        flat = int(np.ravel_multi_index((0, *index), (1, *sizes)))
        n, part = divmod(flat, key.shaped[0] * key.shaped[1] * key.shaped[4])
        if series.dataoffset is not None:
            return read_page(key, part, rows, columns, series.dataoffset + n * key.nbytes)
        return read_page(series[n], part, rows, columns)


def _touched(span: slice, step: int) -> range:
    return range(span.start // step, -(-span.stop // step))


def _adjoining(page: Any) -> bool:
    starts, counts = page.dataoffsets, page.databytecounts
    return all(counts) and all(
        a + n == b for a, n, b in zip(starts, counts, starts[1:], strict=False)
    )


def _structure(file: BinaryIO) -> tuple[str, str, str, int]:
    """The byte order, the formats of a tag count and of an offset, and the first page's offset."""
    head = read_exactly(file, 0, 16)
    if not is_tiff(head):
        raise FluodeconError("it is not a TIFF file. Choose another reader.")
    order, big = "<" if head[:2] == b"II" else ">", b"+" in head[2:4]
    tally, word = "QQ" if big else "HI"
    return order, tally, word, struct.unpack_from(order + word, head, 8 if big else 4)[0]


def _count_pages(path: Path) -> int:
    """Follow the chain of pages, which must end inside the file."""
    with path.open("rb") as file:
        order, tally, word, offset = _structure(file)
        seen: set[int] = set()
        while offset:
            if offset in seen:
                raise ValueError("its pages form a loop")
            seen.add(offset)
            within_limit(len(seen), "planes")
            (count,) = unpack_at(file, offset, order + tally)
            end = file.tell() + count * struct.calcsize(f"{order}HH{word}{word}")
            (offset,) = unpack_at(file, end, order + word)
    return len(seen)
