"""The operator behind the `fftw` blur."""

import math
from collections.abc import Callable

import numpy as np

from fluodecon import Array, Grid, Operator, compiled, in_parallel
from fluodecon_plugins.numerics import wrapped

from ._axial import SLAB, AxialSum
from ._transforms import Transforms, aligned, spectra_in, spectrum_shape

#: Small planes go in batches, or threads would wait for the interpreter. These are the limits.
_BATCH_PIXELS, _BATCH_PLANES = 80_000, 8


class PlanewiseConvolution(Operator):
    """2-D transforms of each plane, with the convolution along Z summed between them.

    Only measured planes are transformed on the image's side. All buffers are made once, so one
    operator serves one caller at a time.
    """

    calls: int = 0

    def __init__(self, psf: Array, grid: Grid, threads: int, measure: bool) -> None:
        self._grid, self._y, self._x = grid, Grading(grid, 1), Grading(grid, 2)
        (depth, rows, _), shape = grid.domain, (self._y.length, self._x.length)
        self._threads = min(threads, 1 + depth * math.prod(shape) // 100_000)
        floats = 2 * math.prod(spectrum_shape(shape))
        self._slabs = -(-floats // (2 * SLAB))
        # The spare cache line keeps the planes of a slab out of each other's cache sets.
        self._flat = aligned((depth, 2 * SLAB * self._slabs + 16), np.float32)
        self._spectra = spectra_in(self._flat, shape)
        self._batch = min(max(_BATCH_PIXELS // math.prod(shape), 1), _BATCH_PLANES, depth)
        sizes = {self._batch, depth % self._batch, grid.image[0] % self._batch} - {0}
        #: For each thread, by the number of planes.
        self._transforms = [
            {n: Transforms(self._flat[:n], shape, rows, measure) for n in sizes}
            for _ in range(min(self._threads, depth))
        ]

        edges, planes = grid.edges(0), np.arange(depth)
        measured, after = planes[grid.window[0]], len(psf) - 1 - len(psf) // 2
        heights = np.arange(-after, len(measured) + len(psf) // 2)
        reached = planes.repeat(np.diff(edges)).take(heights - edges[0], mode="wrap")
        self._reached = np.isin(planes, reached)
        taps = self._transformed(psf, shape)
        self._blur_z = AxialSum(taps, reached, measured, len(psf) - 1, sign=1)
        self._adjoint_z = AxialSum(taps, measured[::-1], reached[::-1], 0, sign=-1)

    def spare_rows(self) -> Array:
        return self._flat

    def forward(self, w: Array, out: Array | None = None) -> Array:
        image = np.empty(self._grid.image, np.float32) if out is None else out
        y, x, window = self._y, self._x, self._grid.window

        def from_domain(fft: Transforms, z: slice) -> None:
            fft.rows[..., x.domain] = w[z]
            self._move_columns(fft, x.spread)
            fft.forward_x(self._spectra[z, y.domain])
            self._move_rows(z, y.spread)
            fft.forward_y(self._spectra[z])

        def to_image(fft: Transforms, z: slice) -> None:
            spectra = self._spectra[window[0]][z]
            fft.inverse_y(spectra)
            fft.inverse_x(spectra[:, y.domain])
            image[z] = fft.rows[:, window[1], x.image]

        self._each_batch(from_domain, len(w))
        self._along_z(self._blur_z)
        self._each_batch(to_image, len(image))
        return image

    def adjoint(self, r: Array, out: Array | None = None) -> Array:
        domain = np.empty(self._grid.domain, np.float32) if out is None else out
        y, x, window = self._y, self._x, self._grid.window

        def from_image(fft: Transforms, z: slice) -> None:
            spectra = self._spectra[window[0]][z]
            fft.rows[:, window[1], x.image] = r[z]
            fft.forward_x(spectra[:, y.domain])
            spectra[:, : y.domain.start] = spectra[:, y.domain.stop :] = 0
            fft.forward_y(spectra)

        def to_domain(fft: Transforms, z: slice) -> None:
            fft.inverse_y(self._spectra[z])
            self._move_rows(z, y.summed)
            fft.inverse_x(self._spectra[z, y.domain])
            self._move_columns(fft, x.summed)
            domain[z] = fft.rows[..., x.domain]

        self._each_batch(from_image, len(r), clear=True)
        self._along_z(self._adjoint_z)
        self._each_batch(to_domain, len(domain))
        domain[~self._reached] = 0
        return domain

    def _each_batch(
        self, transform: Callable[[Transforms, slice], None], count: int, clear: bool = False
    ) -> None:
        starts = range(0, count, self._batch)

        def work(thread: int, share: range) -> None:
            transforms = self._transforms[thread]
            for fft in transforms.values() if clear else ():
                fft.rows.fill(0)
            for start in starts[share.start : share.stop]:
                stop = min(start + self._batch, count)
                transform(transforms[stop - start], slice(start, stop))

        in_parallel(work, len(starts), len(self._transforms))

    def _move_rows(self, z: slice, moves: Array) -> None:
        _, height, width = self._spectra.shape
        move(self._flat[z], height, 2 * width, moves, STILL)

    def _move_columns(self, fft: Transforms, moves: Array) -> None:
        count, height, width = fft.rows.shape
        move(fft.rows.reshape(count, -1), height, width, STILL, moves)

    def _along_z(self, axial: AxialSum) -> None:
        self.calls += 1
        in_parallel(lambda _, slabs: axial(self._flat, slabs), self._slabs, self._threads)

    def _transformed(self, psf: Array, shape: tuple[int, int]) -> Array:
        """The 2-D spectra of the PSF's planes, laid out as `AxialSum` wants.

        They are real if each plane is symmetric about its centre, which halves the work.
        """
        odd = np.pad(psf, [(0, 0), *((0, 1 - n % 2) for n in psf.shape[1:])])
        parts = 1 if np.abs(odd - odd[:, ::-1, ::-1]).sum() <= 2e-7 * psf.sum() else 2
        taps = aligned((self._slabs, parts, len(psf), SLAB), np.float32)

        def work(thread: int, planes: range) -> None:
            fft = Transforms(self._flat[:1], shape, shape[0], measure=False)
            spectrum = self._spectra[thread : thread + 1]
            slabs = self._flat[thread, :-16].reshape(self._slabs, SLAB, 2).swapaxes(1, 2)
            for k in planes:
                fft.rows[...] = wrapped(psf[k] / math.prod(shape), shape)
                fft.forward_x(spectrum)
                fft.forward_y(spectrum)
                taps[:, :, k] = slabs[:, :parts]
                spectrum.fill(0)

        in_parallel(work, len(psf), len(self._transforms))
        return taps


class Grading:
    """Where a domain's axis lies in its span, and the moves that spread it out and sum it back.

    A move (target, source, kept) sets a[target] = a[source], plus a[target] if it is kept.
    """

    def __init__(self, grid: Grid, axis: int) -> None:
        edges, window = grid.edges(axis), grid.window[axis]
        self.length = int(edges[-1] - edges[0])
        corner = -int(edges[0])
        #: The places of the image and of the unspread domain in the span.
        self.image = slice(corner, corner + grid.image[axis])
        self.domain = slice(corner - window.start, corner - window.start + grid.domain[axis])
        owners = self.domain.start + np.repeat(np.arange(grid.domain[axis]), np.diff(edges))
        # In this order, no move overwrites what a later one reads.
        inwards = [*range(corner), *range(self.length - 1, self.image.stop - 1, -1)]
        self.spread = _moves([(i, owners[i], False) for i in inwards])
        summed, begun = [], set()
        for i in reversed(inwards):
            summed.append((owners[i], i, owners[i] in begun))
            begun.add(owners[i])
        self.summed = _moves(summed)


def _moves(moves: list[tuple[int, int, bool]]) -> Array:
    return np.array([move for move in moves if move[0] != move[1]], np.uint64).reshape(-1, 3)


#: No move at all.
STILL = _moves([])


@compiled
def move(planes: Array, height: int, width: int, rows: Array, columns: Array) -> None:
    """Make the moves of a `Grading` between the rows and between the columns of flat planes."""
    pitch = np.uint64(width)
    for z in range(len(planes)):
        plane = planes[z]
        for m in range(len(rows)):
            to, at, kept = rows[m, 0] * pitch, rows[m, 1] * pitch, rows[m, 2]
            target, source = plane[to:], plane[at:]
            for x in range(width):
                target[x] = source[x] + (target[x] if kept else np.float32(0))
        # Eight rows at a time, so that one sum need not wait for the last.
        for first in range(0, height, 8):
            for m in range(len(columns)):
                to, at, kept = columns[m, 0], columns[m, 1], columns[m, 2]
                for y in range(np.uint64(first), np.uint64(min(first + 8, height))):
                    i = y * pitch
                    plane[i + to] = plane[i + at] + (plane[i + to] if kept else np.float32(0))
