"""The noise in a result, from two simulated scans of a small part of it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fluodecon import Array, Grid, Problem, Region, Solution

#: The part is a quarter as wide as the image, within these bounds, so that it costs under a tenth
#: of the run. It repeats itself sideways, so it needs no margin there.
_SIDES, _FLAT_SIDES, _PLANES = (28, 64), (48, 192), 32
#: The noise is measured in this many bands of brightness.
_BANDS = 12


def noise_share(
    problem: Problem, solution: Solution, rerun: Callable[[Problem], Solution]
) -> float:
    """‖noise‖ / ‖result − its mean‖. The part shows how the noise grows with the brightness."""
    result = solution.estimate
    sample = result.ravel()[:: 1 + result.size // 1_000_000 | 1].astype(np.float64)
    if not (variance := sample.var()) > 0:
        return 1.0
    # The part with most light has most of the noise too.
    side = np.clip(min(result.shape[1:]) // 16 * 4, *(_SIDES if len(result) > 1 else _FLAT_SIDES))
    box = brightest_box(result, (_PLANES, side, side))
    twin, model = _posed(problem, solution, box)
    rng = np.random.default_rng(0)
    one, other = (rerun(replace(twin, data=_scanned(twin, model, rng))).estimate for _ in range(2))

    levels, noise = (one + other).ravel() / 2, np.square(one - other, dtype=np.float64).ravel() / 2
    roots = np.sqrt(np.maximum(levels, 0))
    bands = (roots * (_BANDS / (roots.max() * 1.001 or 1))).astype(int)
    counts = np.bincount(bands)
    level, noise = (np.bincount(bands, v)[counts > 0] / counts[counts > 0] for v in (levels, noise))
    # Above the brightest band it grows as photon noise does.
    beyond = np.maximum(sample / max(level[-1], 1e-30), 1)
    return min(float(np.sqrt(np.mean(np.interp(sample, level, noise) * beyond) / variance)), 1.0)


def brightest_box(result: Array, sides: tuple[int, ...]) -> Region:
    """A box of at most these sides that has much light, the more so in its middle."""
    box = [slice(None)] * 3
    for axis in (1, 2, 0):
        side, others = min(sides[axis], result.shape[axis]), tuple({0, 1, 2} - {axis})
        light = result[*box].sum(axis=others, dtype=np.float64)
        start = int(np.convolve(light, np.hanning(side + 2)[1:-1] ** 0.25, "valid").argmax())
        box[axis] = slice(start, start + side)
    return box[0], box[1], box[2]


def _posed(problem: Problem, solution: Solution, box: Region) -> tuple[Problem, Array]:
    """The problem for the box alone, and its image with as much haze as it has in the whole."""
    grid, (z, y, x) = problem.grid, solution.estimate[box].shape
    cut = grid.image[0] - z
    domain, span = (grid.domain[0] - cut, y, x), (grid.extent[0] - cut, y, x)
    twin = replace(
        problem,
        data=np.ascontiguousarray(problem.data[box]),
        mask=np.ones((z, y, x), bool),
        clipped=problem.clipped[:0],
        kernel=replace(problem.kernel, first_plane=problem.kernel.first_plane + box[0].start),
        grid=Grid((z, y, x), domain, grid.span and span),
        threads=1,
    )
    w = np.zeros(domain, np.float32)
    w[twin.grid.window] = np.maximum(solution.estimate[box], 0)
    model = twin.predict(w)
    lacking = (solution.model[box] - model).mean(axis=(1, 2), keepdims=True)
    return twin, model + np.maximum(lacking, 0)


def _scanned(problem: Problem, model: Array, rng: np.random.Generator) -> Array:
    if (shift := problem.likelihood.poisson_shift()) is not None:
        return np.asarray(rng.poisson(np.maximum(model + shift, 0)) - shift, np.float32)
    noise = problem.likelihood.deviation(model) * rng.standard_normal(model.shape)
    return np.asarray(model + noise, np.float32)
