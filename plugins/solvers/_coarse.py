"""A first estimate from pixels twice as wide, where an iteration is a quarter of the work."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from fluodecon import Array, Grid, Iterate, Kernel, Problem, dot, in_parallel, working
from fluodecon_plugins.numerics import binned

#: Under a PSF that spreads over more voxels than this, 1 / Σ h², the first iterations are slow.
_BROAD = 500
#: The greatest lateral contrast of pixels that are fine: about those that just sample the PSF.
_FINE = 0.4
#: No voxel starts below this share of the mean root, so each can still grow.
_LEAST_ROOT = 1e-3

#: Iterates on a problem from a first estimate, or from the solver's own.
Descend = Callable[[Problem, Array | None], Iterator[Iterate]]


def is_broad(problem: Problem, times: int = 1) -> bool:
    """Whether wider pixels can hold most of what the first iterations find."""
    psf = problem.kernel.values
    return 1 / dot(psf, psf) > times * _BROAD and min(problem.grid.image[1:]) >= 16


def is_finely_sampled(problem: Problem) -> bool:
    """Whether the pixels are so small beside the PSF that wider ones lose little."""
    return max(contrasts(problem)[1:]) < _FINE and min(problem.grid.image[1:]) >= 16


def contrasts(problem: Problem) -> list[float]:
    """How well the image tells apart points two voxels from each other along each axis: 0 to 1.

    That is the misfit's curvature for moving light between them, over that for adding to both.
    """

    def contrast(axis: int) -> float:
        psf = np.moveaxis(problem.kernel.values, axis, 0)
        one, other = (np.pad(psf, [ends, (0, 0), (0, 0)]) for ends in ((2, 0), (0, 2)))
        return float(np.sum((one - other) ** 2 / (one + other + 1e-30))) / 2

    return [contrast(axis) if n > 1 else 0.0 for axis, n in enumerate(problem.grid.image)]


def coarse_start(fine: Problem, descend: Descend, steps: int, levels: int, size: int = 2) -> Array:
    """The estimate after `steps` on pixels `size` times as wide as the image's.

    They have a coarse start of their own if the PSF is still broad enough to bear one.
    """
    coarse, first = coarsened(fine), None
    if levels > 1 and is_broad(coarse, size):
        first = coarse_start(coarse, descend, 2 * steps, levels - 1, 2 * size)
    for iterate in islice(descend(coarse, first), steps):
        working("removing the haze")
        w = iterate.estimate
    return refined(w, coarse.grid, fine.grid, fine.threads)


def coarsened(fine: Problem) -> Problem:
    """The same objective, up to a factor of 4, for the means of 2×2 pixels."""
    known, planes = fine.mask, len(fine.data)
    if fine.clipped.size:  # A lower bound is a better start than nothing.
        known = known.copy()
        known.flat[fine.clipped] = True
    grid, kernel = _coarse_grid(fine), _coarse_kernel(fine.kernel)
    data, mask = np.empty(grid.image, np.float32), np.empty(grid.image, bool)

    def work(thread: int, share: range) -> None:
        for z in share:
            count = binned(known[z], (2, 2), partial=True)
            sums = binned(fine.data[z] * known[z], (2, 2), partial=True)
            data[z], mask[z] = sums / np.maximum(count, 1), count > 0

    in_parallel(work, planes, fine.threads)
    spacing = fine.spacing[0], 2 * fine.spacing[1], 2 * fine.spacing[2]
    clipped = fine.clipped[:0]
    return replace(
        fine, data=data, mask=mask, clipped=clipped, kernel=kernel, grid=grid, spacing=spacing
    )


def refined(w: Array, coarse: Grid, fine: Grid, threads: int) -> Array:
    """`w` on the fine domain. A cubic through √w keeps peaks sharp."""
    roots, out = np.sqrt(w), np.empty(fine.domain, np.float32)
    least = np.float32(_LEAST_ROOT * roots.mean())
    along_y, along_x = (_cubic(coarse, fine, axis) for axis in (1, 2))

    def work(thread: int, planes: range) -> None:
        for z in planes:
            wide = sum(roots[z].take(columns, 1) * weights for columns, weights in along_x)
            tall = sum(np.take(wide, rows, 0) * weights[:, None] for rows, weights in along_y)
            np.square(np.maximum(tall, least), out=out[z])

    in_parallel(work, len(out), threads)
    return out


def _coarse_grid(problem: Problem) -> Grid:
    """The same planes, and half the span along Y and X. A graded margin keeps its voxels."""
    grid, blur = problem.grid, problem.blur
    axes = [(grid.image[0], grid.domain[0], grid.extent[0])]
    for n, length, extent in zip(grid.image[1:], grid.domain[1:], grid.extent[1:], strict=True):
        half, span = -(-n // 2), -(-extent // 2)
        if extent > n:
            span = (grid.span and blur.fast_span(span)) or blur.fast_length(span)
        axes.append(
            (half, min(span, half + half % 2 + (length - n) // 2 * 2) if grid.span else span, span)
        )
    image, domain, spans = ((z, y, x) for z, y, x in zip(*axes, strict=True))
    return Grid(image, domain, grid.span and spans)


def _coarse_kernel(kernel: Kernel) -> Kernel:
    """The light that a whole coarse pixel sends to each other one: [1, 2, 1], at every second."""
    psf = kernel.values
    for axis in (1, 2):
        psf = np.moveaxis(psf, axis, 0)
        centre = len(psf) // 2
        reach = (centre + 1) // 2 * 2 + 1
        psf = np.pad(psf, [(reach - centre, reach + centre + 1 - len(psf)), (0, 0), (0, 0)])
        psf = np.moveaxis(psf[:-2:2] + 2 * psf[1:-1:2] + psf[2::2], 0, axis)
    optics = kernel.optics
    if optics is not None:
        z, y, x = optics.voxel_um
        optics = replace(optics, voxel_um=(z, y and 2 * y, x and 2 * x))
    return replace(kernel, values=np.ascontiguousarray(psf / psf.sum()), optics=optics)


def _cubic(coarse: Grid, fine: Grid, axis: int) -> list[tuple[Array, Array]]:
    """Lagrange's four nodes for each fine index along an axis, with their weights."""
    wide, narrow = ((e[:-1] + e[1:]) / 2 for e in (coarse.edges(axis), fine.edges(axis)))
    around = np.concatenate([wide + turn * coarse.extent[axis] for turn in (-1, 0, 1)])
    cell, t = np.divmod(np.interp(narrow / 2, around, np.arange(len(around))), 1)
    nodes = (-1, 0, 1, 2)
    return [
        (
            (cell.astype(int) + i) % coarse.domain[axis],
            np.prod([(t - j) / (i - j) for j in nodes if j != i], axis=0).astype(np.float32),
        )
        for i in nodes
    ]
