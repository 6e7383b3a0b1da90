"""Leica LIF.

liffile is not used: it sets no limits on the XML, keeps only one of two images of the same name,
and reads no part of a plane.
"""

import struct
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from fluodecon import FluodeconError, Image, Register, hookimpl

from ._files import SharingReader, raw_array, read_exactly
from ._leica import DESCRIPTION, has_lifetime, leica_scenes
from ._limits import within_limit

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element


class Lif(SharingReader):
    """Leica LAS X and LAS AF projects. Each image, and each tile of a tile scan, is a scene."""

    def accepts(self, path: Path, head: bytes) -> bool:
        return head[:4] == b"p\0\0\0" and head[8:9] == b"*" and head[13:15] == b"<\0"

    def scenes(self, path: Path) -> Sequence[Image]:
        from ._xml import parse_xml

        with path.open("rb") as file:
            size = 2 * int.from_bytes(read_exactly(file, 9, 4), "little")
            xml = read_exactly(file, 13, within_limit(size, "bytes of metadata"))
            root = parse_xml(xml.decode("utf-16-le", "replace"))
            blocks = dict(_blocks(file, 13 + size, wide=root.get("Version") != "1"))
        images, notes = [], []
        for name, element in _elements(root, None):
            memory = element.find("Memory")
            if has_lifetime(element):
                notes.append(f"The image '{name}' has a lifetime axis, and is not read.")
            elif memory is not None and element.find(DESCRIPTION) is not None:
                if not int(memory.get("Size", 0)):
                    notes.append(f"The image '{name}' has no pixels.")
                elif (key := memory.get("MemoryBlockID", "")) in blocks:
                    images.append((name, element, blocks[key]))
                else:
                    raise EOFError(f"the pixels of '{name}' are missing")
        if notes and not images:
            raise FluodeconError(f"{notes[0]} Export the intensity as an image of its own.")
        scenes: list[Image] = []
        for name, element, (offset, size) in images:
            scenes += leica_scenes(
                name, element, size, partial(raw_array, path), offset, notes.copy()
            )
            within_limit(len(scenes), "scenes")
        return scenes


def _blocks(file: BinaryIO, at: int, wide: bool) -> Iterator[tuple[str, tuple[int, int]]]:
    """The name, offset and size of each block of pixels."""
    header, end = struct.Struct("<I4xxQxI" if wide else "<I4xxIxI"), file.seek(0, 2)
    while at < end:
        mark, size, letters = header.unpack(read_exactly(file, at, header.size))
        if mark != 0x70:
            return
        name = read_exactly(file, at + header.size, within_limit(2 * letters, "bytes of metadata"))
        at = file.tell() + size
        if at > end:
            raise EOFError("it ends before its data does")
        yield name.decode("utf-16-le"), (at - size, size)


def _elements(parent: "Element", folder: str | None) -> Iterator[tuple[str, "Element"]]:
    """Each element of the project with its path, which leaves out the project's own name."""
    for element in (*parent.iterfind("Element"), *parent.iterfind("Children/Element")):
        name = (folder or "") + element.get("Name", "")
        yield name, element
        yield from _elements(element, "" if folder is None else f"{name}/")


@hookimpl
def register_readers(register: Register) -> None:
    register(Lif)
