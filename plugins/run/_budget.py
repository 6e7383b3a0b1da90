"""Chooses the tiling that fits a memory budget with the least work.

The estimate is a formula, not a measurement, so one command tiles alike on every machine.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from fluodecon import Array, FluodeconError, Grid, Shape, Spec
from fluodecon.running import ChannelPlan, Cuts, Machine, Scene, Tiling, grid_for, grid_with

from ._memory import size_text

#: Python with its numeric and format libraries, after a first run has compiled the kernels.
PROCESS_BYTES = 265_000_000
#: Float32 copies of a tile: the input, its photons, masks, the model and the residual.
_TILE_COPIES = 4.5
#: More of them when a stop keeps the best iterate and its model.
_BEST_COPIES = 2
#: The ZX sections of the domain that a regularizer holds for each thread.
_SECTIONS = 32
#: Float32 copies of the PSF that making it and setting up the blur take.
_PSF_COPIES = 8
#: The part of a solver's footprint that is the default blur's: its spectra and those of the PSF.
_BLUR_COPIES = 1.75
#: No tile's share is thinner than this, or than its overlap.
_LEAST_SHARE = 16
#: Along each axis, a tile reads as far beyond its share as this much of a point's light spreads.
_LIGHT = 0.9
_LEAST_OVERLAP = 8
#: Threads gain little within a domain of fewer voxels than this.
_SMALL = 1_000_000


@dataclass(frozen=True)
class Budget(Machine):
    """A machine on which the whole process may take `memory` bytes more than Python itself."""

    @classmethod
    def of(cls, size: int, threads: int) -> "Budget":
        return cls(threads, size - PROCESS_BYTES)

    def tiling(self, spec: Spec, psf: Array, shape: Shape) -> Tiling:
        return fit_tiling(spec, psf, shape, self.memory + PROCESS_BYTES, self.threads)


def fit_tiling(spec: Spec, psf: Array, shape: Shape, budget: int, threads: int = 1) -> Tiling:
    """The whole volume if it fits in `budget` bytes, and otherwise the cheapest tiles that do."""
    whole = Tiling(tuple(Cuts(n) for n in shape))
    if peak_bytes(spec, psf, whole, threads) <= budget:
        return whole
    margins = spec.boundary.margins(psf, shape)
    choices = [
        _ways_to_cut(spec, margins, axis, shape[axis], overlap, wraps=not margins[axis] and n > 1)
        for axis, (overlap, n) in enumerate(zip(overlaps(psf), psf.shape, strict=True))
    ]
    best, least_work = None, math.inf
    smallest, copies = peak_bytes(spec, psf, whole, threads), _copies(spec)
    for choice in itertools.product(*choices):
        tiling = Tiling(tuple(cuts for cuts, _ in choice))
        grid = _joined([grid for _, grid in choice])
        need = _bytes(spec, copies, grid, psf, threads)
        smallest, work = min(smallest, need), len(tiling) * _transformed(grid)
        if need <= budget and work < least_work:
            best, least_work = tiling, work
    if best is None:
        raise FluodeconError(
            f"A memory budget of {size_text(budget)} is too small for one tile with a PSF of "
            f"{'×'.join(map(str, psf.shape))} voxels. The smallest that works is "
            f"--memory {size_text(smallest)}."
        )
    return best


def overlaps(psf: Array) -> Shape:
    """The voxels that a tile needs beyond each side of its share."""

    def reach(axis: int) -> int:
        profile = psf.sum(axis=tuple({0, 1, 2} - {axis}), dtype=np.float64)
        distance = np.abs(np.arange(len(profile)) - len(profile) // 2)
        within = np.bincount(distance, profile).cumsum()
        return int(np.searchsorted(within, _LIGHT * within[-1]))

    z, y, x = (max(reach(axis), _LEAST_OVERLAP) for axis in range(3))
    return z, y, x


def work_of(plan: ChannelPlan) -> int:
    """The voxels that the solver handles for one tile, its margin included."""
    return math.prod(grid_for(plan.spec, plan.kernel.values, plan.tiling.tile_shape).domain)


def lanes_for(plan: ChannelPlan) -> int:
    """How many small volumes are best restored at once, each on its share of the threads."""
    if len(plan.tiling) > 1 or work_of(plan) > _SMALL:
        return 1
    need = peak_bytes(plan.spec, plan.kernel.values, plan.tiling, plan.threads) - PROCESS_BYTES
    return max(min(plan.threads, plan.machine.memory // max(need, 1)), 1)


def peak_bytes(spec: Spec, psf: Array, tiling: Tiling, threads: int = 1) -> int:
    """The most memory that the process holds while it restores one tile."""
    return _bytes(spec, _copies(spec), grid_for(spec, psf, tiling.tile_shape), psf, threads)


def _bytes(spec: Spec, copies: float, grid: Grid, psf: Array, threads: int) -> int:
    (depth, height, width), plane = grid.domain, math.prod(grid.extent[1:])
    # Up to four threads count alike, so that a laptop and a cluster's workers tile alike.
    threads = max(threads, 4)
    scratch = min(threads, depth) * plane + min(threads * _SECTIONS, height) * depth * width
    best = not spec.iterations and any(s.keeps_best_under(spec.regularizer) for s in spec.stop)
    tile = (
        _TILE_COPIES + _BEST_COPIES * (best or (spec.version == 1 and not spec.iterations))
    ) * math.prod(grid.image)
    floats = copies * math.prod(grid.domain) + tile + scratch + _PSF_COPIES * psf.size
    if grid.span:  # The spectra are as wide as the span.
        floats += (depth + len(psf)) * plane - _BLUR_COPIES * math.prod(grid.domain)
    return PROCESS_BYTES + int(4 * floats)


def _transformed(grid: Grid) -> int:
    return grid.domain[0] * math.prod(grid.extent[1:])


def _copies(spec: Spec) -> float:
    return spec.solver.footprint(spec) + spec.blur.footprint()


def _joined(grids: list[Grid]) -> Grid:
    """The grid that has the first one's Z, the second one's Y and the third one's X."""
    z, y, x = grids
    span = z.span and (z.extent[0], y.extent[1], x.extent[2])
    return Grid((z.image[0], y.image[1], x.image[2]), (z.domain[0], y.domain[1], x.domain[2]), span)


def _ways_to_cut(
    spec: Spec, margins: Shape, axis: int, length: int, overlap: int, wraps: bool
) -> list[tuple[Cuts, Grid]]:
    """Each useful division of an axis, with a grid that is that of its tiles along this axis."""
    # A periodic tile has false edges, whose ringing reaches further than an open edge's doubt.
    overlap *= 3 if wraps else 1
    ways: list[tuple[Cuts, Grid]] = []
    cuts = Cuts(length)
    while cuts.count == 1 or cuts.size >= 2 * overlap + max(overlap, _LEAST_SHARE):
        grid = grid_with(spec, margins, (cuts.size,) * 3)
        if not ways or grid.domain[axis] < ways[-1][1].domain[axis]:
            ways.append((cuts, grid))
        cuts = replace(cuts, count=cuts.count + 1 + cuts.count // 32, overlap=overlap, wraps=wraps)
    return ways


def disk_bytes(scene: Scene) -> tuple[int, int]:
    """The size of the result's pixels, and of the pieces that wait until it is written."""
    tilings = (plan.tiling for plan in scene.plans.values())
    voxels = sum(math.prod(map(_kept_length, tiling.axes)) for tiling in tilings)
    return 4 * math.prod(scene.shape), 4 * len(scene.times) * voxels * (scene.pieces > 1)


def _kept_length(axis: Cuts) -> int:
    return sum(span.stop - span.start for span in map(axis.kept, range(axis.count)))
