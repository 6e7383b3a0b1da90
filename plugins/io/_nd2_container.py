"""Checks an ND2 file before the library, which sets no limits and reads lost frames as 0."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ._files import read_exactly, require_size, unpack_at
from ._limits import LIMITS, within_limit
from ._xml import parse_xml

_END_OF_MAP = b"ND2 CHUNK MAP SIGNATURE 0000001!"
_FRAME = b"ImageDataSeq|"
_PARSED = (b"ImageAttributes", b"ImageTextInfo", b"ImageMetadata", b"ImageCalibration")
# The types of a record of the binary metadata, and the bytes in those of a fixed size.
_STRING, _BYTES, _LEVEL, _COMPRESSED = 8, 9, 11, 76
_WIDTHS = {1: 1, 2: 4, 3: 4, 4: 8, 5: 8, 6: 8, 7: 8}


def checked_frames(path: Path) -> set[int]:
    """The numbers of the frames that the file holds, if its metadata is within the limits."""
    frames, last = set(), 0
    with path.open("rb") as file:
        for name, offset in _chunk_map(file):
            if name.startswith(_FRAME):
                frames.add(int(name[len(_FRAME) :]))
                last = max(last, offset)
            elif name.startswith(_PARSED) and name.partition(b"|")[2] in (b"", b"0"):
                data = _chunk(file, offset)
                if data.startswith(b"<"):
                    parse_xml(data)
                else:
                    _check_records(data)
        require_size(path, sum(_extent(file, last)))
    return frames


def _chunk_map(file: BinaryIO) -> Iterator[tuple[bytes, int]]:
    mark, offset = unpack_at(file, file.seek(0, 2) - 40, "<32sQ")
    if mark != _END_OF_MAP:
        raise EOFError("the index at its end is missing")
    table, at = _chunk(file, offset), 0
    while not table.startswith(_END_OF_MAP, at):
        end = table.index(b"!", at)
        yield table[at:end], struct.unpack_from("<Q", table, end + 1)[0]
        at = end + 17


def _chunk(file: BinaryIO, position: int) -> bytes:
    offset, size = _extent(file, position)
    return read_exactly(file, offset, within_limit(size, "bytes of metadata"))


def _extent(file: BinaryIO, position: int) -> tuple[int, int]:
    """The offset and length of the data of the chunk at `position`."""
    name, size = unpack_at(file, position, "<4xIQ")
    return position + 16 + name, size


def _check_records(data: bytes) -> None:
    """Walk the binary metadata for its depth and its size when inflated, building nothing."""
    at = count = inflated = 0
    levels: list[tuple[int, int]] = []  # Where each open level ends, and the bytes of its index.
    while at + 2 <= len(data):
        within_limit(count := count + 1, "metadata elements")
        start, kind = at, data[at]
        at += 2 + 2 * data[at + 1]
        if kind == _COMPRESSED:
            most = LIMITS["bytes of metadata"] + 1 - inflated
            data = zlib.decompressobj().decompress(data[start + 12 :], most)
            inflated = within_limit(inflated + len(data), "bytes of metadata")
            at, levels = 0, [(most, 0)] * (len(levels) + 1)
        elif kind == _LEVEL:
            items, length = struct.unpack_from("<IQ", data, at)
            levels.append((start + length, 8 * items))
            at += 12
        elif kind == _BYTES:
            at += 8 + struct.unpack_from("<Q", data, at)[0]
        elif kind == _STRING:
            while data[at : (at := at + 2)].strip(b"\0"):
                pass
        elif kind in _WIDTHS:
            at += _WIDTHS[kind]
        else:
            return
        within_limit(len(levels), "levels of nested metadata")
        while levels and at >= levels[-1][0]:
            at += levels.pop()[1]
