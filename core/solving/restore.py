"""Restores one block: stored values to photons, the problem, the solver, and back."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import collect_warnings
from ..imaging.arrays import Array, Shape, shape_of
from ..imaging.optics import VoxelSize
from ..journal import Note, working
from ..plugin.kinds.blur import Grid
from ..plugin.kinds.problem import Problem, Row, Solution, Spacing
from ..plugin.kinds.psf import Kernel
from ..plugin.kinds.solving import Evidence, Iterate
from ..plugin.registry import Registry
from ..spec.schema import Spec
from .loop import solve, warn_of_ignored
from .photons import Detector
from .result import Callback, Progress, Result
from .voxels import Block

#: Poses the problem for photons and their mask, under a PSF and a spec.
Pose = Callable[[Array, Array, Kernel, Spec], Problem]
#: Gives the spec to solve under, and the whole block's problem if it has posed that on the way.
Tune = Callable[[Pose, Array, Array, Kernel, Spec], tuple[Spec, Problem | None]]


def restore(
    block: Block,
    kernel: Kernel,
    spec: Spec,
    *,
    tune: Tune | None = None,
    holds_out: bool = False,
    voxel_um: VoxelSize = (None, None, None),
    threads: int = 1,
    registry: Registry | None = None,
    callback: Callback | None = None,
    doubts: tuple[str, ...] | None = None,
    notes: Sequence[Note] = (),
) -> Result:
    """Restore a block under a calibrated spec.

    Only a survey's pilot run has a `tune`. `holds_out` hides what the stops hide, though they do
    not run. The result is judged if `doubts`, the survey's warnings, are given.
    """
    with collect_warnings() as warnings:
        detector = Detector.of(spec)
        data = detector.photons(block)
        detector.warn_if_drowned(data, block.usable)
        kernel = replace(kernel, first_plane=block.origin[0])
        pose = partial(
            _problem,
            background=detector.background,
            spacing=_spacing(voxel_um, data.shape),
            threads=threads,
            registry=registry,
        )
        problem = None
        if tune:
            spec, problem = tune(pose, data, block.usable, kernel, spec)
        problem = replace(problem or pose(data, block.usable, kernel, spec), clipped=block.clipped)
        unit = kernel.unit if spec.scale == "optics" else 1.0
        for stop in spec.stop if holds_out else ():
            problem = stop.prepare(problem)
        window = problem.grid.window

        def observe(iterate: Iterate, row: Row) -> bool | None:
            estimate = partial(detector.stored_object, iterate.estimate[window], unit)
            return callback and callback(Progress(row, estimate))

        working("restoring")
        solution = solve(
            spec.solver,
            problem,
            stops=() if spec.iterations else spec.stop,
            limit=spec.iterations or spec.max_iterations,
            observer=observe,
        )
        warn_of_ignored(spec.solver, problem, solution)
        chosen = _choices(spec, problem.grid, solution)
        if spec.judge and doubts is not None:
            working("judging the result")
            rerun = partial(solve, spec.solver, limit=solution.iterations)
            evidence = Evidence((*doubts, *warnings), notes, rerun)
            chosen |= spec.judge.assess(problem, solution, evidence)
    del problem, data
    return Result(
        data=detector.stored_object(block.clear_gaps(solution.estimate), unit),
        model=detector.stored_image(solution.model),
        history=solution.history,
        spec=spec.model_copy(update={"iterations": solution.iterations, "chosen": (chosen,)}),
        iterations=solution.iterations,
        reason=solution.reason,
        warnings=tuple(warnings),
    )


def grid_for(spec: Spec, psf: Array, image_shape: Shape) -> Grid:
    """The domain on which `spec` restores an image of this shape."""
    return grid_with(spec, spec.boundary.margins(psf, image_shape), image_shape)


def grid_with(spec: Spec, margins: Shape, image_shape: Shape) -> Grid:
    """The domain that gives an image these margins: graded, if all the plugins allow it."""
    blur, voxels = spec.blur, spec.boundary.graded()
    pairs = list(zip(image_shape, margins, strict=True))
    if not (voxels and spec.solver.allows_graded_margin() and blur.fast_span(1)):
        z, y, x = (blur.fast_length(n + margin) if margin else n for n, margin in pairs)
        return Grid(image_shape, (z, y, x))
    # Little light comes from the far ends of the lateral margins, so they may overlap.
    y, x = (
        blur.fast_span(n + max(margin - margin // 5, min(margin, 2 * voxels))) or n if margin else n
        for n, margin in pairs[1:]
    )
    span = sum(pairs[0]), y, x
    z, y, x = (min(s, n + n % 2 + 2 * voxels) for s, n in zip(span, image_shape, strict=True))
    return Grid(image_shape, (z, y, x), span)


def _problem(
    data: Array, mask: Array, kernel: Kernel, spec: Spec, *, threads: int, **rest: Any
) -> Problem:
    grid = grid_for(spec, kernel.values, shape_of(data))
    return Problem(
        data=np.ascontiguousarray(data),
        mask=np.ascontiguousarray(mask),
        kernel=kernel,
        grid=grid,
        blur=spec.blur,
        operator=spec.blur.build(kernel, grid, threads),
        likelihood=spec.likelihood,
        regularizer=spec.regularizer,
        threads=threads,
        **rest,
    )


def _spacing(voxel_um: VoxelSize, shape: tuple[int, ...]) -> Spacing:
    """Relative voxel sides. If one that matters is unknown, differences are taken per voxel."""
    sides = [side for side, n in zip(voxel_um, shape, strict=True) if n > 1]
    known = [side for side in sides if side]
    if not known or len(known) < len(sides):
        return 1.0, 1.0, 1.0
    z, y, x = ((side or min(known)) / min(known) for side in voxel_um)
    return z, y, x


def _choices(spec: Spec, grid: Grid, solution: Solution) -> dict[str, Any]:
    notable = {
        "reached_limit": solution.reached_limit and not spec.iterations,
        "direct": spec.solver.direct,
        "ignored": [*solution.ignored],
    }
    return {
        "background": spec.background,
        "margin": [d - n for n, d in zip(grid.image, grid.extent, strict=True)],
        "iterations": solution.iterations,
        "reason": solution.reason,
        **{key: value for key, value in notable.items() if value},
        **{key: getattr(spec, key).to_dict() for key in ("likelihood", "regularizer", "solver")},
    }
