"""Open files that threads share and that cross to other processes as paths."""

import atexit
import math
import os
import struct
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fluodecon import Array, FluodeconError, Reader

from ._limits import within_limit

_MOST_OPEN = 16
# One read spans at most this many bytes, and unless it is small, this many times what is wanted.
_SPAN_BYTES, _SPAN_WASTE, _PAGE_BYTES = 2**24, 16, 2**12


@dataclass
class _Slot:
    path: Path
    lock: threading.RLock = field(default_factory=threading.RLock)
    handle: Any = None
    users: int = 0


class SharedFile:
    """`opener(path)`, opened once for each process and kept while it is among the recently used.

    `opener` is a module-level function or class, and what it returns is closed if it can be.
    """

    def __init__(self, path: Path, opener: Callable[[Path], Any]) -> None:
        self.path, self._opener, self._stamp = path, opener, _stamp(path)
        self._key = os.urandom(16)  # Its copies in one process share a handle.

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """The open file, for this thread alone until the block ends."""
        if _stamp(self.path) != self._stamp:
            raise FluodeconError(f"'{self.path.name}' changed after it was opened. Open it again.")
        with _lock:
            slot = _slots.setdefault(self._key, _Slot(self.path))
            slot.users += 1
            _slots.move_to_end(self._key)
        try:
            with slot.lock:
                if slot.handle is None:
                    slot.handle = self._opener(self.path)
                yield slot.handle
        finally:
            with _lock:
                slot.users -= 1
            close_idle(keep=_MOST_OPEN)


class SharingReader(Reader):
    """A reader that holds its files as `SharedFile`s."""

    def release(self, path: Path) -> None:
        # The other files of a set lie beside it or below. A neighbour's image reopens its own.
        close_idle(within=path if path.is_dir() else path.parent)


def close_idle(keep: int = 0, within: Path | None = None) -> None:
    """Close the files that are not in use, except the `keep` most recent."""
    with _lock:
        stale = [
            key
            for key, slot in list(_slots.items())[: -keep or None]
            if not slot.users and (within is None or slot.path.is_relative_to(within))
        ]
        handles = [_slots.pop(key).handle for key in stale]
    for handle in handles:
        if hasattr(handle, "close"):
            handle.close()


def read_exactly(file: BinaryIO, offset: int, count: int) -> bytes:
    """`count` bytes from `offset`. Nothing is allocated unless the file holds them all."""
    if min(offset, count) < 0 or offset + count > file.seek(0, os.SEEK_END):
        raise EOFError("it ends before its data does")
    file.seek(offset)
    return file.read(count)


def unpack_at(file: BinaryIO, offset: int, fields: str) -> tuple[Any, ...]:
    """The values at `offset`, for a format of `struct`."""
    return struct.unpack(fields, read_exactly(file, offset, struct.calcsize(fields)))


def read_metadata(path: Path) -> bytes:
    """A whole file of metadata."""
    within_limit(path.stat().st_size, "bytes of metadata")
    return path.read_bytes()


def beside(folder: Path, name: str) -> Path:
    """The file of this name, in any letter case: the name was most likely written on Windows."""
    if (folder / name).exists() or not folder.is_dir():
        return folder / name
    found = (path for path in sorted(folder.iterdir()) if path.name.casefold() == name.casefold())
    return next(found, folder / name)


def needed(path: Path, what: str) -> Path:
    """`path`, which holds `what` of the file that is being read."""
    if not path.is_file():
        raise FluodeconError(
            f"{what} in '{path.name}', which is missing. Copy all the files of the image together."
        )
    return path


def read_rows(
    file: BinaryIO, offset: int, dtype: np.dtype[Any], row: tuple[int, ...], rows: slice
) -> Array:
    """Some rows, each of shape `row`, of an uncompressed array that starts at `offset`."""
    size = int(np.prod(row)) * dtype.itemsize
    data = read_exactly(file, offset + rows.start * size, (rows.stop - rows.start) * size)
    return np.frombuffer(data, dtype).reshape(-1, *row)


def raw_array(
    path: Path,
    offset: int,
    dtype: np.dtype[Any],
    shape: Sequence[int],
    strides: Sequence[int] | None = None,
    opener: Callable[[Path], Any] | None = None,
) -> Callable[[tuple[slice, ...]], Array]:
    """A reader of windows of an uncompressed array. `strides` are bytes; by default, C order.

    `opener` stands in for a file whose bytes are stored in another form.
    """
    within_limit(math.prod(shape), "pixels in a scene")
    strides = strides or [math.prod(shape[i + 1 :]) * dtype.itemsize for i in range(len(shape))]
    last = sum((n - 1) * step for n, step in zip(shape, strides, strict=True))
    if opener is None:
        require_size(path, offset + last + dtype.itemsize)
    return partial(_read_raw, SharedFile(path, opener or open_binary), offset, dtype, strides)


def open_binary(path: Path) -> BinaryIO:
    return path.open("rb")


def require_size(path: Path, needed: int) -> None:
    """Refuse a file that is shorter than its header says."""
    size = path.stat().st_size
    if size < needed:
        raise EOFError(f"'{path.name}' has {size} bytes of the {needed} that it declares")


def _read_raw(
    shared: SharedFile,
    offset: int,
    dtype: np.dtype[Any],
    strides: Sequence[int],
    window: tuple[slice, ...],
) -> Array:
    """One read for each index along the slow axes spans the window along the fast ones."""
    order = sorted(range(len(window)), key=lambda axis: -strides[axis])
    shape = [window[axis].stop - window[axis].start for axis in order]
    steps = [strides[axis] for axis in order]
    offset += sum(span.start * step for span, step in zip(window, strides, strict=True))
    for slow in range(len(order) + 1):
        fast = zip(shape[slow:], steps[slow:], strict=True)
        count = sum((n - 1) * step for n, step in fast) + dtype.itemsize
        wanted = math.prod(shape[slow:]) * dtype.itemsize
        if count <= min(_SPAN_BYTES, max(_SPAN_WASTE * wanted, _PAGE_BYTES)):
            break
    block = np.empty(shape, dtype)
    with shared.opened() as file:
        for index in np.ndindex(*shape[:slow]):
            start = offset + sum(i * step for i, step in zip(index, steps, strict=False))
            data = read_exactly(file, start, count)
            block[index] = np.ndarray(shape[slow:], dtype, data, strides=steps[slow:])
    return block.transpose(np.argsort(order))


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _start_afresh() -> None:
    """A forked child shares file positions with its parent, so it must open its own files."""
    global _lock, _slots
    _lock, _slots = threading.Lock(), OrderedDict()


_lock = threading.Lock()
_slots: OrderedDict[Any, _Slot] = OrderedDict()
atexit.register(close_idle)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
