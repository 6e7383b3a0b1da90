"""The blur operator on `scipy.fft`: short, and the reference for the others."""

import numpy as np

from fluodecon import Array, Blur, Grid, Kernel, Operator, Register, hookimpl
from fluodecon_plugins.numerics import wrapped


class ScipyFft(Blur):
    """Convolution by whole 3-D transforms from `scipy.fft`. It needs no planning."""

    name = "scipy"

    def fast_length(self, length: int) -> int:
        from scipy.fft import next_fast_len

        return int(next_fast_len(length, real=True))

    def build(self, kernel: Kernel, grid: Grid, threads: int) -> Operator:
        return _Convolution(kernel.values, grid, threads)


class _Convolution(Operator):
    def __init__(self, psf: Array, grid: Grid, threads: int) -> None:
        from scipy import fft

        self._fft, self._grid, self._threads = fft, grid, threads
        self._otf = fft.rfftn(wrapped(psf.astype(np.float32), grid.domain), workers=threads)

    def forward(self, w: Array, out: Array | None = None) -> Array:
        out = np.empty(self._grid.image, np.float32) if out is None else out
        out[...] = self._filtered(w, self._otf)[self._grid.window]
        return out

    def adjoint(self, r: Array, out: Array | None = None) -> Array:
        out = np.empty(self._grid.domain, np.float32) if out is None else out
        out.fill(0)
        out[self._grid.window] = r
        out[...] = self._filtered(out, self._otf.conj())
        return out

    def _filtered(self, values: Array, otf: Array) -> Array:
        spectrum = self._fft.rfftn(values.astype(np.float32, copy=False), workers=self._threads)
        spectrum *= otf
        return self._fft.irfftn(spectrum, values.shape, workers=self._threads, overwrite_x=True)


@hookimpl
def register_blurs(register: Register) -> None:
    register(ScipyFft)
