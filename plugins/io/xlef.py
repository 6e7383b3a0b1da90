"""Leica XLEF projects, and the XLIF and LOF files in them."""

import bisect
import math
import os
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import unquote

from fluodecon import FluodeconError, Image, Register, hookimpl

from ._files import SharingReader, beside, needed, raw_array, read_exactly, read_metadata
from ._leica import DESCRIPTION, has_lifetime, leica_scenes
from ._limits import within_limit
from ._tiff import check_page, open_tiff, quiet

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_OBJECT = "LMS_Object_File".encode("utf-16-le")
#: Where a LOF file has the size of its pixels, which follow. Its XML comes last.
_SIZE_AT = 13 + len(_OBJECT) + 11


class Xlef(SharingReader):
    """Leica LAS X projects saved as XLEF, with LOF or TIFF pixels. Each image is a scene."""

    def accepts(self, path: Path, head: bytes) -> bool:
        text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
        is_project = text.startswith(b"<") and b"<LMSDataContainerHeader" in text[:1024]
        return is_project or head[13:].startswith(_OBJECT)

    def parts(self, path: Path) -> Iterable[Path]:
        for _, holder, element in _images(path):
            yield holder
            yield from (frame.path for frame in _frames(holder, element, path))

    def scenes(self, path: Path) -> Sequence[Image]:
        images = list(_images(path))
        notes = [
            f"The image '{name}' has a lifetime axis, and is not read."
            for name, _, element in images
            if has_lifetime(element)
        ]
        scenes: list[Image] = []
        for name, holder, element in images:
            if not has_lifetime(element):
                scenes += _scenes(
                    name, holder, element, _frames(holder, element, path), notes.copy()
                )
                within_limit(len(scenes), "scenes")
        if notes and not scenes:
            raise FluodeconError(f"{notes[0]} Export the intensity as an image of its own.")
        return scenes


class _Frame(NamedTuple):
    """A file that holds `size` bytes of an image's pixels, from `offset` on."""

    offset: int
    size: int
    path: Path


def _images(path: Path) -> Iterator[tuple[str, Path, "Element"]]:
    """Each image's name, the file that describes it, and its element there."""
    waiting: list[tuple[str | None, Path]] = [(None, path)]
    seen = {os.path.realpath(path)}
    while waiting:
        folder, holder = waiting.pop()
        element = _element(holder)
        name = (folder or "") + element.get("Name", "")
        if element.find(DESCRIPTION) is not None:
            yield name, holder, element
        for reference in reversed(element.findall("Children/Reference[@File]")):
            child = _referred(holder, reference.attrib["File"], path, "an image is")
            if (real := os.path.realpath(child)) not in seen:
                seen.add(real)
                within_limit(len(seen), "scenes")
                waiting.append(("" if folder is None else f"{name}/", child))


def _element(path: Path) -> "Element":
    from ._xml import parse_xml

    if (size := _object_size(path)) is None:
        root = parse_xml(read_metadata(path))
    else:
        with path.open("rb") as file:
            at = _SIZE_AT + 8 + size
            (letters,) = struct.unpack("<9xI", read_exactly(file, at, 13))
            xml = read_exactly(file, at + 13, within_limit(2 * letters, "bytes of metadata"))
        root = parse_xml(xml.decode("utf-16-le", "replace"))
    if (element := root.find("Element")) is None:  # An early LOF file starts at its Data.
        element = root.makeelement("Element", {"Name": path.stem})
        element.append(root)
    return element


def _object_size(path: Path) -> int | None:
    """The bytes of pixels in a LOF file; None for any other file."""
    with path.open("rb") as file:
        head = file.read(_SIZE_AT + 8)
    return struct.unpack_from("<Q", head, _SIZE_AT)[0] if head[13:].startswith(_OBJECT) else None


def _referred(holder: Path, reference: str, opened: Path, what: str) -> Path:
    """A file that `holder` names, which must lie within the project's folder."""
    top = opened.parent.parent if opened.parent.name.lower() == "metadata" else opened.parent
    path = holder.parent
    for part in unquote(reference).replace("\\", "/").split("/"):
        path = path.parent if part == ".." else beside(path, part)
    if not path.is_relative_to(top):
        raise FluodeconError(
            f"it refers to '{reference}', outside its folder. Open the .xlef file."
        )
    return needed(path, what)


def _frames(holder: Path, element: "Element", opened: Path) -> list[_Frame]:
    if (size := _object_size(holder)) is not None:
        return [_Frame(0, size, holder)]
    return sorted(
        _Frame(
            int(frame.get("Offset", 0)),
            int(frame.attrib["Size"]),
            _referred(holder, frame.attrib["File"], opened, "some of its pixels are"),
        )
        for frame in element.iterfind("Memory/*[@File]")
    )


def _scenes(
    name: str, holder: Path, element: "Element", frames: list[_Frame], notes: list[str]
) -> list[Image]:
    if not frames:
        return []
    if len(frames) == 1 and (size := _object_size(frames[0].path)) is not None:
        return leica_scenes(
            name, element, size, partial(raw_array, frames[0].path), _SIZE_AT + 8, notes
        )
    if any(frame.path.suffix.lower() not in (".tif", ".tiff") for frame in frames):
        raise FluodeconError(
            f"the pixels of '{name}' were saved as pictures, not as measured. "
            "Save the project from LAS X as LIF, or as XLEF with TIFF or LOF."
        )
    size = 0
    for frame in frames:
        size += frame.size if frame.offset == size else 0
    array = partial(raw_array, holder, opener=partial(_Memory, frames))
    return leica_scenes(name, element, size, array, 0, notes)


class _Memory:
    """An image's TIFF frames as the one block of bytes that its description is about."""

    def __init__(self, frames: list[_Frame], _: Path) -> None:
        self._frames, self._at = frames, 0
        self._start, self._page = 0, memoryview(b"")

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (sum(self._frames[-1][:2]) if whence == os.SEEK_END else 0)
        return self._at

    def read(self, count: int) -> bytes:
        data = bytearray()
        while len(data) < count:
            if not 0 <= self._at - self._start < len(self._page):
                self._load()
            part = self._page[self._at - self._start :][: count - len(data)]
            data += part
            self._at += len(part)
        return bytes(data)

    def _load(self) -> None:
        """Decode the page that holds the present byte."""
        frame = self._frames[bisect.bisect(self._frames, (self._at, math.inf)) - 1]
        with closing(open_tiff(frame.path)) as tiff, quiet("tifffile"):
            each = tiff.pages[0].nbytes
            if each * len(tiff.pages) != frame.size:
                raise ValueError(f"'{frame.path.name}' does not have the declared size")
            number = (self._at - frame.offset) // each
            check_page(page := tiff.pages[number], frame.path)
            pixels = page.asarray()
        blue_first = pixels[..., ::-1] if pixels.ndim == 3 else pixels
        self._start = frame.offset + number * each
        self._page = memoryview(blue_first.tobytes())


@hookimpl
def register_readers(register: Register) -> None:
    register(Xlef)
