"""The operator behind the `depth-variant` blur."""

import numpy as np
from scipy import fft

from fluodecon import Array, Grid, Operator, compiled, in_parallel
from fluodecon_plugins.numerics import wrapped


class VaryingConvolution(Operator):
    """2-D transforms of each plane, and between them a sum along z whose taps vary with depth.

    Each plane is transformed once, however many PSFs there are. The buffers are made once, so one
    operator serves one caller at a time.
    """

    def __init__(self, psfs: dict[int, Array], grid: Grid, threads: int) -> None:
        self._grid, self._threads = grid, threads
        depth, height, width = grid.domain
        self._object = np.empty((height, depth, width // 2 + 1), np.complex64)
        self._image = np.empty((height, grid.image[0], width // 2 + 1), np.complex64)
        self._taps, self._tap_rows = _transformed(list(psfs.values()), height, width)
        self._places = np.interp(np.arange(depth), list(psfs), np.arange(len(psfs)))
        count, window = self._taps.shape[2], grid.window[0]
        targets = (np.arange(depth)[:, None] + np.arange(count) - count // 2) % depth
        self._targets = np.where(targets < window.stop, targets - window.start, -1)

    def forward(self, w: Array, out: Array | None = None) -> Array:
        out = np.empty(self._grid.image, np.float32) if out is None else out
        self._to_spectra(w, self._object, (slice(None), slice(None)))
        self._along_z(adjoint=False)
        self._from_spectra(out, self._image, self._grid.window[1:])
        return out

    def adjoint(self, r: Array, out: Array | None = None) -> Array:
        out = np.empty(self._grid.domain, np.float32) if out is None else out
        self._to_spectra(r, self._image, self._grid.window[1:])
        self._along_z(adjoint=True)
        self._from_spectra(out, self._object, (slice(None), slice(None)))
        return out

    def _to_spectra(self, values: Array, spectra: Array, place: tuple[slice, ...]) -> None:
        def work(thread: int, planes: range) -> None:
            plane = np.zeros(self._grid.domain[1:], np.float32)
            for z in planes:
                plane[place] = values[z]
                spectra[:, z] = fft.rfft2(plane)

        in_parallel(work, len(values), self._threads)

    def _from_spectra(self, values: Array, spectra: Array, place: tuple[slice, ...]) -> None:
        def work(thread: int, planes: range) -> None:
            for z in planes:
                values[z] = fft.irfft2(spectra[:, z], self._grid.domain[1:])[place]

        in_parallel(work, len(values), self._threads)

    def _along_z(self, adjoint: bool) -> None:
        def work(thread: int, rows: range) -> None:
            for y in rows:
                taps = self._taps[self._tap_rows[y]]
                _sum_row(
                    self._object[y], self._image[y], taps, self._places, self._targets, adjoint
                )

        in_parallel(work, len(self._object), self._threads)


def _transformed(psfs: list[Array], height: int, width: int) -> tuple[Array, Array]:
    """The spectra as taps[row, PSF, plane, column], and the row that serves each y frequency.

    Those of PSFs with mirror symmetry are real and even, and take a quarter of the memory.
    """
    mirrored = all(_is_mirrored(psf) for psf in psfs)
    rows = (
        np.minimum(np.arange(height), height - np.arange(height)) if mirrored else np.arange(height)
    )
    shape = (rows.max() + 1, len(psfs), len(psfs[0]), width // 2 + 1)
    taps = np.empty(shape, np.float32 if mirrored else np.complex64)
    for index, z in np.ndindex(shape[1:3]):
        spectrum = fft.rfft2(wrapped(psfs[index][z], (height, width)))[: len(taps)]
        taps[:, index, z] = spectrum.real if mirrored else spectrum
    return taps, rows


def _is_mirrored(psf: Array) -> bool:
    odd = np.pad(psf, [(0, 0), *((0, 1 - n % 2) for n in psf.shape[1:])])
    return all(np.abs(odd - np.flip(odd, axis)).sum() <= 1e-5 * psf.sum() for axis in (1, 2))


@compiled
def _sum_row(w: Array, f: Array, taps: Array, places: Array, targets: Array, adjoint: bool) -> None:
    """f[targets[j, k]] = Σ H w[j], or its adjoint, where H is tap k at `places[j]` among the PSFs.

    A target below 0 is a plane outside the image.
    """
    (w if adjoint else f)[:] = 0
    for j in range(len(w)):
        below = int(places[j])
        above, share = min(below + 1, len(taps) - 1), np.float32(places[j] - below)
        for k in range(taps.shape[1]):
            if targets[j, k] < 0:
                continue
            low, high, source, seen = taps[below, k], taps[above, k], w[j], f[targets[j, k]]
            if adjoint:
                for x in range(len(source)):
                    source[x] += np.conj(low[x] + share * (high[x] - low[x])) * seen[x]
            else:
                for x in range(len(source)):
                    seen[x] += (low[x] + share * (high[x] - low[x])) * source[x]
