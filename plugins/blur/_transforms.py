"""FFTW plans for a few planes at a time, with wisdom cached per user."""

import os
import sys
import tempfile
import threading
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from fluodecon import Array

_PLANNER = threading.Lock()


def fast_length(length: int) -> int:
    """The least length from `length` up with small factors; long ones are multiples of 8."""
    multiple = 8 if length > 128 else 2 if length > 16 else 1
    length = -(-length // multiple) * multiple
    while True:
        rest = length
        for factor in (2, 3, 5):
            while rest % factor == 0:
                rest //= factor
        if rest in (1, 7):
            return length
        length += multiple


def fastest_length(length: int) -> int:
    """The least of the lengths that FFTW is fastest on: a small odd number times 8, 16, 32…"""
    if length <= 64:
        return fast_length(length)
    return min(
        odd << max((-(-length // odd) - 1).bit_length(), 3) for odd in (1, 3, 5, 9, 15, 25, 45)
    )


def aligned(shape: tuple[int, ...], dtype: type) -> Array:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


class Transforms:
    """Unnormalised transforms between real rows and aligned spectra. One thread may use them.

    `rows` holds some rows of each plane of `shape`, so that the others need no transform along X.
    The spectra must lie as those of `spectra_in(like, shape)` do, with as many planes.
    """

    def __init__(self, like: Array, shape: tuple[int, int], rows: int, measure: bool) -> None:
        self.rows = aligned((len(like), rows, shape[1]), np.float32)
        self._half = shape[1] // 2 + 1
        spectra = spectra_in(aligned(like.shape, np.float32), shape)
        half = spectra[:, :rows, : self._half]
        self._from_rows = _plan(self.rows, half, 2, "FFTW_FORWARD", measure)
        self._to_rows = _plan(half, self.rows, 2, "FFTW_BACKWARD", measure)
        self._forward = _plan(spectra, spectra, 1, "FFTW_FORWARD", measure)
        self._inverse = _plan(spectra, spectra, 1, "FFTW_BACKWARD", measure)

    def forward_x(self, part: Array) -> None:
        """Transform `rows`, which are kept, into as many rows of the spectra."""
        _run(self._from_rows, self.rows, part[..., : self._half])

    def inverse_x(self, part: Array) -> None:
        """Transform some rows of the spectra, which are destroyed, into `rows`."""
        _run(self._to_rows, part[..., : self._half], self.rows)

    def forward_y(self, spectra: Array) -> None:
        """Transform each column in place."""
        _run(self._forward, spectra, spectra)

    def inverse_y(self, spectra: Array) -> None:
        """Transform each column back in place."""
        _run(self._inverse, spectra, spectra)


def spectrum_shape(shape: tuple[int, int]) -> tuple[int, int]:
    """The shape of a plane's spectrum, with its rows padded to whole vectors."""
    return shape[0], (shape[1] // 2 + 4) // 4 * 4


def spectra_in(flat: Array, shape: tuple[int, int]) -> Array:
    """A view of float32 rows as the spectra of planes of `shape`, one at the start of each row."""
    height, width = spectrum_shape(shape)
    strides = flat.strides[0], 8 * width, 8
    return np.ndarray((len(flat), height, width), np.complex64, flat, strides=strides)


def _run(plan: Any, source: Array, target: Array) -> None:
    plan.update_arrays(source, target)
    plan.execute()


def _plan(source: Array, target: Array, axis: int, direction: str, measure: bool) -> Any:
    with _PLANNER:
        plan = partial(_fftw().FFTW, source, target, (axis,), direction)
        if not measure:
            return plan(("FFTW_ESTIMATE",))
        _load_wisdom()
        with suppress(RuntimeError):
            return plan(("FFTW_MEASURE", "FFTW_WISDOM_ONLY"))
        measured = plan(("FFTW_MEASURE",))
        _save_wisdom()
        return measured


@cache
def _fftw() -> ModuleType:
    """pyFFTW, as if SciPy and Dask were absent: it would take half a second to import them."""
    hidden: dict[str, Any] = dict.fromkeys({"scipy.fftpack", "dask.array.fft"} - set(sys.modules))
    sys.modules.update(hidden)
    try:
        import pyfftw
    finally:
        for name in hidden:
            del sys.modules[name]
    return pyfftw


def _wisdom_file() -> Path:
    from platformdirs import user_cache_path

    return user_cache_path("fluodecon") / "fftw-wisdom"


@cache
def _load_wisdom() -> None:
    """Missing or corrupt wisdom only means planning again."""
    with suppress(OSError):
        _fftw().import_wisdom((b"", _wisdom_file().read_bytes(), b""))


def _save_wisdom() -> None:
    path = _wisdom_file()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        handle, name = tempfile.mkstemp(dir=path.parent)
        with os.fdopen(handle, "wb") as file:
            file.write(_fftw().export_wisdom()[1])
        Path(name).replace(path)
