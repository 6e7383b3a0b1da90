"""OME-TIFF."""

import math
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING

import numpy as np

from fluodecon import Array, Channel, FluodeconError, Image, Register, hookimpl

from ._files import SharedFile, SharingReader, beside, read_metadata
from ._layout import COLOUR, WAVELENGTH, by_plane, scenes_from, stopped_early
from ._limits import within_limit
from ._plane_facts import MICRO_MANAGER, plane_facts
from ._stored import with_stored
from ._tiff import check_page, is_tiff, open_tiff, quiet, read_page, tag_text, tiffs_in
from ._values import filled, label, positive
from ._z_steps import uneven_steps

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

    from ._ome import Ome

_ROOT = rb"<(\w+:)?OME[\s>]"
Planes = dict[int, tuple[SharedFile, int]]


class OmeTiff(SharingReader):
    """OME-TIFF, in one file or several, as Bio-Formats and Micro-Manager write it."""

    priority = 10

    def accepts(self, path: Path, head: bytes) -> bool:
        if path.is_dir():
            return _is_one_set(tiffs_in(path))
        if not is_tiff(head):
            is_ome = bool(re.search(_ROOT, head.replace(b"\0", b"")))
            return is_ome and path.name.lower().endswith(".companion.ome")
        text = tag_text(path, most=4096).lstrip(b"\xef\xbb\xbf \r\n")
        return text.startswith(b"<") and bool(re.search(_ROOT, text))

    def scenes(self, path: Path) -> Sequence[Image]:
        ome, files = _document(path)
        images = [i for i in ome.root.iterfind("Image") if i.find("Pixels/TiffData") is not None]
        within_limit(len(images), "scenes")
        # A set with a file for each position is opened one position at a time.
        own = [image for image in images if any(map(files.is_own, image.iter("TiffData")))]
        own = images if path.is_dir() else own
        scenes: list[Image] = []
        for image in own or images or ome.root.findall("Image")[:1]:
            notes = [] if len(own) in (0, len(images)) else [_PART_OF_A_SET]
            scenes += _scenes(ome, image, files, notes)
        return scenes

    def stored_spec(self, path: Path) -> str | None:
        return _document(path)[0].spec()


_PART_OF_A_SET = (
    "The file is one of a set. The scenes that lie wholly in the others are left to them."
)


class _Files:
    """The files of one set, which lie in one folder."""

    def __init__(self, path: Path, uuid: str | None) -> None:
        self.path, self._uuid = path, uuid
        self._known: dict[Path, tuple[SharedFile, int]] = {}

    def is_own(self, data: "Element") -> bool:
        return self.path_of(data) == self.path

    def holding(self, data: "Element") -> tuple[SharedFile, int]:
        """The file that a TiffData element refers to, and its number of pages."""
        path = self.path_of(data)
        if path not in self._known:
            if not path.is_file():
                raise FluodeconError(
                    f"some of its planes are in '{path.name}', which is missing. "
                    "Put all the files of the set in one folder, under their first names."
                )
            file = SharedFile(path, open_tiff)
            with file.opened() as tiff, quiet("tifffile"):
                self._known[path] = file, len(tiff.pages)
                check_page(tiff.pages[len(tiff.pages) - 1], path)
        return self._known[path]

    def path_of(self, data: "Element") -> Path:
        uuid = data.find("UUID")
        if uuid is None or (self._uuid and label(uuid.text) == self._uuid):
            return self.path
        return _beside(self.path, uuid.get("FileName") or self.path.name)


def _is_one_set(paths: list[Path]) -> bool:
    """Whether these are several files, and the first one's metadata has planes in them all."""
    if len(paths) < 2 or not re.search(_ROOT, tag_text(paths[0], most=4096)):
        return False
    ome, files = _document(paths[0])
    return set(paths) <= set(map(files.path_of, ome.root.iter("TiffData")))


def _document(path: Path) -> tuple["Ome", _Files]:
    from ._ome import Ome

    path = tiffs_in(path)[0] if path.is_dir() else path
    root = _root(path)
    uuid = root.get("UUID")
    if (pointer := root.find("BinaryOnly")) is not None:
        master = _beside(path, pointer.get("MetadataFile", ""))
        if not master.is_file():
            raise FluodeconError(
                f"its metadata is in '{master.name}', which is missing. Put that file beside it."
            )
        root = _root(master)
    named = {
        label(e.text): e.get("FileName", "") for e in root.iterfind("Image/Pixels/TiffData/UUID")
    }
    if uuid is None and len(named) == 1 and pointer is None:
        uuid = next(iter(named))  # A lone file holds its own planes, even if it was renamed.
    return Ome(root), _Files(path, uuid)


def _root(path: Path) -> "Element":
    from ._xml import parse_xml

    with path.open("rb") as file:
        if is_tiff(file.read(4)):
            return parse_xml(tag_text(path))
    return parse_xml(read_metadata(path))


def _beside(path: Path, name: str) -> Path:
    return beside(path.parent, PureWindowsPath(name).name)


def _scenes(ome: "Ome", image: "Element", files: _Files, notes: list[str]) -> list[Image]:
    from ._ome import SKEW

    pixels = image.find("Pixels")
    order = "" if pixels is None else pixels.get("DimensionOrder", "")[:1:-1]
    if pixels is None or sorted(order) != ["C", "T", "Z"]:
        raise ValueError("its OME metadata gives no valid DimensionOrder")
    sizes = {axis: int(pixels.get(f"Size{axis}", 1)) for axis in (*order, "Y", "X")}
    within_limit(max(sizes.values()), "pixels along an axis")
    entries = pixels.findall("TiffData") or [pixels.makeelement("TiffData", {})]
    first, _ = files.holding(entries[0])
    with first.opened() as tiff, quiet("tifffile"):
        page = tiff.pages[int(entries[0].get("IFD", 0))].aspage()
    if (page.imagelength, page.imagewidth) != (sizes["Y"], sizes["X"]):
        raise ValueError(f"its pages are not the declared {sizes['Y']} by {sizes['X']} pixels")
    samples = page.samplesperpixel
    sizes["C"] = max(sizes["C"] // samples, 1)
    planes = _planes(entries, {axis: sizes[axis] for axis in order}, files)
    strides = {axis: math.prod(sizes[a] for a in order[i + 1 :]) for i, axis in enumerate(order)}
    sizes["T"] = _whole_time_points(planes, sizes, strides, notes)
    layout = [
        (name, size, strides[axis] * step)
        for axis in order
        for name, size, step in _split(ome, image, axis, sizes[axis])
    ]
    axes = [*(name for name, _, _ in layout), "Y", "X", COLOUR]
    if ("Z", sizes["Z"], strides["Z"]) in layout:  # No other axis is folded into Z.
        notes += uneven_steps(ome.depths_um(image), ome.voxel_um(image)[0])
    channels = ome.channels(image, notes)
    if len(channels) == sizes["C"]:
        firsts = (planes[c * strides["C"]] for c in range(sizes["C"]))
        channels = [_with_devices(c, *at, notes) for c, at in zip(channels, firsts, strict=True)]
    scenes = scenes_from(
        axes,
        [*(size for _, size, _ in layout), sizes["Y"], sizes["X"], samples],
        page.dtype,
        by_plane(axes, partial(_plane, planes, [stride for _, _, stride in layout])),
        name=label(image.get("Name")) or "",
        voxel_um=ome.voxel_um(image),
        channels=channels,
        notes=notes,
        converted=True,
        **ome.acquisition(image),
    )
    stored = {**(ome.stored(image, SKEW) or {}), "spec": ome.spec()}
    return [with_stored(scene, stored) for scene in scenes]


def _with_devices(channel: Channel, file: SharedFile, page: int, notes: list[str]) -> Channel:
    """Micro-Manager leaves the optics out of the XML, but lists its devices with each plane."""
    with file.opened() as tiff, quiet("tifffile"):
        if MICRO_MANAGER not in tiff.pages[0].aspage().tags:
            return channel
        return filled(channel, plane_facts(tiff, page, notes).channel)


def _planes(entries: list["Element"], sizes: dict[str, int], files: _Files) -> Planes:
    """The file and page of each plane, by its number in the dimension order."""
    total = within_limit(math.prod(sizes.values()), "planes")
    planes: Planes = {}
    for data in entries:
        index = [int(data.get(f"First{axis}", 0)) for axis in sizes]
        if all(0 <= i < n for i, n in zip(index, sizes.values(), strict=True)):
            file, pages = files.holding(data)
            start = int(np.ravel_multi_index(index, tuple(sizes.values())))
            page = int(data.get("IFD", 0))
            count = (
                int(data.get("PlaneCount", data.get("NumPlanes", "IFD" in data.attrib))) or pages
            )
            for n in range(min(count, pages - page, total - start)):
                planes[start + n] = file, page + n
    return planes


def _whole_time_points(
    planes: Planes, sizes: dict[str, int], strides: dict[str, int], notes: list[str]
) -> int:
    """How many time points are whole. A series that was stopped early declares more."""
    each, declared = sizes["C"] * sizes["Z"], sizes["T"]
    counts = np.bincount([n // strides["T"] % declared for n in planes], minlength=1)
    whole = int(np.cumprod(counts == each).sum())
    if whole == 0 or len(counts) > whole + 1:
        raise EOFError(f"it holds {len(planes)} of the {each * declared} planes that it declares")
    if whole < declared:
        notes.append(stopped_early("T", whole, declared))
    return whole


def _split(ome: "Ome", image: "Element", axis: str, size: int) -> list[tuple[str, int, int]]:
    """The name, size and step of an axis, and of a further one that is folded into it."""
    for owner in (image, *image.iterfind("Pixels")):
        for annotation in ome.annotations(owner, "XMLAnnotation"):
            for modulo in annotation.iter(f"ModuloAlong{axis}"):
                span = float(modulo.get("End", 0)) - float(modulo.get("Start", 0))
                step = positive(modulo.get("Step")) or 1
                count = len(modulo.findall("Label")) or round(span / step) + 1
                if count > 1 and size % count == 0:
                    kind = modulo.get("Type", "other").lower()
                    name = WAVELENGTH if kind == "lambda" else kind
                    return [(axis, size // count, count), (name, count, 1)]
    return [(axis, size, 1)]


def _plane(
    planes: Planes, strides: list[int], index: tuple[int, ...], rows: slice, columns: slice
) -> Array:
    file, page = planes[sum(i * stride for i, stride in zip(index[:-1], strides, strict=True))]
    with file.opened() as tiff, quiet("tifffile"):
        tiff.pages.cache = True
        return read_page(tiff.pages[page], index[-1], rows, columns)


@hookimpl
def register_readers(register: Register) -> None:
    register(OmeTiff)
