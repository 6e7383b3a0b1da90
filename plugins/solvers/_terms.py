"""The two terms of the objective as the solvers need them, each with a fused and a plain path."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from fluodecon import Array, Problem, Shape, compiled, in_parallel

f4 = np.float32
#: The 8-bit number that stands for 1.
FULL = 255
#: The least expected count, in photons.
_LEAST_MODEL = 1e-6
#: Voxels that send less than this share of their light into the mask are frozen.
_UNSEEN = 1e-4
#: Element-wise work is done in runs of this many voxels, which stay in the cache.
_RUN = 32_768
#: A thread is worth starting for this many voxels.
_VOXELS_FOR_THREAD = 100_000


class Misfit:
    """Σ M ℓ, its gradient, and a bound: diag(`scale` · `bound`² / w) exceeds its curvature.

    The bound is Kᵀ M ℓ″ K w, which for counted photons is at most Kᵀ M 1. It only scales the
    step, so its root is rounded up to 8 bits to save memory.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._shift = problem, problem.likelihood.poisson_shift()
        grid, operator = problem.grid, problem.operator
        self.model = np.empty(grid.image, np.float32)
        #: The gradient, with each plane at the start of a row.
        self.rows: Array
        if operator.calls is not None and (spare := operator.spare_rows()) is not None:
            self.rows, self._residual = spare, _planes(spare[grid.window[0]], grid.image)
        else:
            self.rows = np.empty((grid.domain[0], math.prod(grid.domain[1:])), f4)
            self._residual = np.empty(grid.image, f4)
        self.gradient = _planes(self.rows, grid.domain)
        self.bound = np.empty(grid.domain, np.uint8)
        self._bound_by(problem.mask)

    def evaluate(self, w: Array) -> float:
        """The misfit at `w`. Fills `model` and `gradient`."""
        problem = self._problem
        problem.operator.forward(w, self.model)
        if self._shift is None:
            value = self._plain()
        else:
            value = poisson_misfit(problem, self.model, problem.background, self._residual)
        if problem.clipped.size:
            value += self._below_bounds()
        problem.operator.adjoint(self._residual, self.gradient)
        return value

    def _plain(self) -> float:
        problem, model, likelihood = self._problem, self.model, self._problem.likelihood
        signal = np.maximum(model, np.float32(1e-6))
        model += np.float32(problem.background)
        self._bound_by(np.where(problem.mask, likelihood.curvature(model, model) * signal, 0))
        self._residual[...] = np.where(problem.mask, likelihood.derivative(model, problem.data), 0)
        return problem.misfit(model)

    def _below_bounds(self) -> float:
        """A clipped voxel counts only while the model lies below it."""
        at, likelihood = self._problem.clipped, self._problem.likelihood
        data = self._problem.data.take(at)
        model = np.minimum(self.model.take(at), data)
        self._residual.flat[at] = likelihood.derivative(model, data)
        return float(np.sum(likelihood.value(model, data), dtype=np.float64))

    def _bound_by(self, weights: Array) -> None:
        problem, sums = self._problem, self.gradient
        self._residual[...] = weights
        if problem.clipped.size:
            self._residual.flat[problem.clipped] = weights.max()
        problem.operator.adjoint(self._residual, sums)
        top = max(float(sums.max()), 1e-30)
        self.scale = top / (FULL - 0.5) ** 2
        # Wide voxels gather more light than any of the image's own.
        unseen = _UNSEEN * (float(sums[problem.grid.window].max()) if problem.grid.span else top)

        def round_up(thread: int, planes: range) -> None:
            for z in planes:
                root = np.sqrt(np.abs(sums[z]) / np.float32(self.scale))
                seen = sums[z] > np.float32(max(unseen, 1e-34))
                np.multiply(root + 1, seen, out=self.bound[z], casting="unsafe")

        in_parallel(round_up, len(sums), threads_for(problem))


def poisson_misfit(problem: Problem, model: Array, background: float, residual: Array) -> float:
    """Σ M ℓ for counted photons, once `background` is added to `model`. `residual` gets M ℓ′."""
    shift, (depth, size) = problem.likelihood.poisson_shift() or 0.0, (len(model), model[0].size)
    planes = [array.reshape(depth, size) for array in (model, problem.data, problem.mask, residual)]
    runs = [(z, slice(i, i + _RUN)) for z in range(depth) for i in range(0, size, _RUN)]

    def work(thread: int, share: range) -> float:
        total, ratios = 0.0, np.empty(min(size, _RUN), np.float32)
        for run in runs[share.start : share.stop]:
            m, data, mask, out = (array[run] for array in planes)
            ratio = ratios[: m.size]
            _poisson_residual(m, data, mask, background, shift, out, ratio)
            total += _poisson_misfit(m, shift, out, np.log(ratio, out=ratio))
        return total

    return sum(in_parallel(work, len(runs), threads_for(problem)))


@compiled
def _poisson_residual(
    model: Array,
    data: Array,
    mask: Array,
    background: float,
    shift: float,
    out: Array,
    ratio: Array,
) -> None:
    """Add the background to `model`. Write f / m to `ratio` and M (1 − f / m) to `out`."""
    for i in range(model.size):
        model[i] += f4(background)
        expected = max(model[i] + f4(shift), f4(_LEAST_MODEL))
        quotient = max(data[i] + f4(shift), f4(0)) / expected if mask[i] else f4(1)
        out[i] = f4(1) - quotient
        ratio[i] = max(quotient, f4(1e-30))


@compiled
def _poisson_misfit(model: Array, shift: float, residual: Array, log_ratio: Array) -> float:
    """Σ m (t log t + 1 − t), where t = f / m: this form keeps its digits at high counts."""
    total = 0.0
    for start in range(0, model.size, 1024):
        part = f4(0)
        for i in range(np.uint64(start), np.uint64(min(start + 1024, model.size))):
            expected = max(model[i] + f4(shift), f4(_LEAST_MODEL))
            part += expected * ((f4(1) - residual[i]) * log_ratio[i] + residual[i])
        total += float(part)
    return total


def threads_for(problem: Problem) -> int:
    """As many threads as are worth starting."""
    return min(problem.threads, 1 + math.prod(problem.grid.domain) // _VOXELS_FOR_THREAD)


def _planes(rows: Array, shape: Shape) -> Array:
    return rows[:, : shape[1] * shape[2]].reshape(shape)


#: A function `(thread, rows)` that yields R's share, ∇R and the stiffness for each section.
ThreadSections = Callable[[int, range], Iterator[tuple[float, Array, Array]]]


class Penalty:
    """R and its derivatives, a ZX section at a time."""

    def __init__(self, problem: Problem, threads: int) -> None:
        self._problem = problem
        regularizer, shape = problem.regularizer, problem.grid.domain
        self._zeros = np.zeros(shape[::2], np.float32)
        made = (regularizer.sections(shape, problem.spacing) for _ in range(threads))
        self._fused = list(filter(None, made)) if problem.weight else []

    def whole(self, w: Array) -> tuple[float, Array]:
        """R and ∇R."""
        sections, gradient = self.at(w), np.empty_like(w)

        def work(thread: int, rows: range) -> float:
            total = 0.0
            for y, (share, slope, _) in zip(rows, sections(thread, rows), strict=True):
                gradient[:, y] = slope
                total += share
            return total

        return sum(in_parallel(work, w.shape[1], len(self._fused))), gradient

    def at(self, w: Array) -> ThreadSections:
        """Ready the sections of `w`."""
        problem = self._problem
        if not problem.weight:
            return lambda thread, rows: ((0.0, self._zeros, self._zeros) for _ in rows)
        if self._fused:
            return lambda thread, rows: self._fused[thread](w, rows)
        v, u = problem.regularizer.split(w, problem.spacing)
        return partial(_cut, problem.regularizer.value(w, problem.spacing) / w.shape[1], v, u)


def _cut(
    share: float, v: Array, u: Array, thread: int, rows: range
) -> Iterator[tuple[float, Array, Array]]:
    for y in rows:
        yield share, (v[:, y] - u[:, y]).astype(np.float32), (v[:, y] + u[:, y]).astype(np.float32)
