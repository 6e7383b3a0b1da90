"""The two statements of `nesterov` that touch every voxel, each fused into one compiled pass.

Richardson-Lucy's step is as long as it can be for adding or removing light. Moving light between
neighbours changes the image far less, so it bears a step 1 / ε times as long. The preconditioner is

    P = diag((ε s + β k) / w) + (1 − ε) Σ_blocks s sᵀ / Σ s w

for the misfit's bound s and the prior's stiffness k, with its blocks smoothed into each other.
That costs no convolution, and leaves the minimum where it is.
"""

import numpy as np

from fluodecon import Array, Problem, compiled, in_parallel

from ._terms import FULL, Misfit, Penalty, threads_for

f4 = np.float32
#: The least estimate, in photons. It keeps clear of denormal numbers, which are slow.
_LEAST_ESTIMATE = 1e-12
#: A voxel keeps at least this share of itself in one move.
_KEPT = 0.1


class Direction:
    """d = P⁻¹ ∇J at a point `w`, and the model K w + b there. d takes the gradient's memory."""

    def __init__(self, problem: Problem, step: float, epsilon: float) -> None:
        self._operator, self._step, self._threads = problem.operator, step, threads_for(problem)
        self._misfit, self._penalty = Misfit(problem), Penalty(problem, self._threads)
        self.model = self._misfit.model
        #: ε. Blocks need an even width.
        self.epsilon = 1.0 if problem.grid.domain[2] % 2 else epsilon
        self._shares = np.empty(problem.grid.domain if self.epsilon < 1 else (0, 0, 0), np.uint8)
        blocks: Array = (np.array(self._shares.shape) + 1) // 2
        self._sums: Array = np.zeros((3, *(blocks + 2)), f4)

    def compute(self, w: Array, beta: float) -> tuple[float, float]:
        """Find d under the weight β. Returns the misfit and R at `w`."""
        misfit, height = self._misfit, w.shape[1]
        value, sections = misfit.evaluate(w), self._penalty.at(w)
        self._beta, self._calls = beta, self._operator.calls
        factors: Array = np.array([beta, misfit.scale / self._step, self.epsilon], f4)
        self._sums[:2] = 0

        def work(thread: int, pairs: range) -> float:
            rows, total = range(2 * pairs.start, min(2 * pairs.stop, height)), 0.0
            for y, (share, *slopes) in zip(rows, sections(thread, rows), strict=True):
                arrays = misfit.rows, misfit.bound, *slopes, factors, self._shares, self._sums
                _scale_section(y, w, *arrays)
                total += share
            return total

        return value, sum(in_parallel(work, (height + 1) // 2, self._threads))

    def move(self, w: Array, v: Array, length: float, momentum: float) -> None:
        """v′ = w − length · d and w′ = v′ + momentum · (v′ − v), in place and kept positive."""
        if self._operator.calls != self._calls:  # Another caller has overwritten its spare rows.
            self.compute(w, self._beta)
        arrays = w, v, self._misfit.rows, self._shares, self._block_means()
        in_parallel(
            lambda _, rows: _move_rows(*arrays, length, momentum, rows.start, rows.stop),
            w.shape[1],
            self._threads,
        )

    def _block_means(self) -> Array:
        """The part of the step that would change each block's light."""
        above, below, spare = self._sums
        if self._shares.size:
            self._smooth(above, spare)
            self._smooth(below, above)
            above += np.float32(1e-30)
            spare /= above
            self._smooth(spare, below)
        return below

    def _smooth(self, source: Array, target: Array) -> None:
        in_parallel(
            lambda _, planes: _smooth_planes(source, target, planes.start + 1, planes.stop + 1),
            len(source) - 2,
            self._threads,
        )


@compiled
def _scale_section(
    y: int,
    w: Array,
    gradient: Array,
    bound: Array,
    prior_gradient: Array,
    stiffness: Array,
    factors: Array,
    shares: Array,
    sums: Array,
) -> None:
    """Replace section `y` of the gradient's rows by ∇J / (ε s + β k), where s is the bound.

    `factors` holds β, the scale of `bound`², and ε. A bound of 0 freezes a voxel. Unless `shares`
    is empty, it gets ε s / (ε s + β k), and the two `sums` of each 2×2×2 block are added to.
    """
    weight, scale, epsilon = factors[0], factors[1], factors[2]
    depth, _, width = w.shape
    for z in range(depth):
        change, seen = gradient[z, y * width :], bound[z, y]
        for x in range(width):
            s = scale * f4(seen[x]) * f4(seen[x])
            inverse = f4(1) / (epsilon * s + weight * stiffness[z, x] + f4(1e-30))
            slope = change[x] + weight * prior_gradient[z, x]
            change[x] = slope * inverse if s else f4(0)
            if shares.size:
                shares[z, y, x] = np.int32(f4(FULL) * epsilon * s * inverse)
        if shares.size:
            gain, i, j = (f4(1) - epsilon) / (epsilon * f4(FULL)), z // 2 + 1, y // 2 + 1
            for k in range(width // 2):
                above, below = f4(0), f4(0)
                for half in range(2):
                    x = 2 * k + half
                    light = f4(seen[x]) * f4(seen[x]) * w[z, y, x]
                    above += light * change[x]
                    below += light * (f4(1) + gain * f4(shares[z, y, x]))
                sums[0, i, j, k + 1] += gain * above
                sums[1, i, j, k + 1] += below


@compiled
def _smooth_planes(source: Array, target: Array, first: int, last: int) -> None:
    """[1, 2, 1] / 4 along each axis, for these planes. The outermost voxels are left alone."""
    _, height, width = source.shape
    for z in range(first, last):
        for y in range(1, height - 1):
            for tap in range(9):
                i, j = tap // 3 - 1, tap % 3 - 1
                near, row = source[z + i, y + j], target[z, y]
                weight, kept = f4((2 - abs(i)) * (2 - abs(j)) / 64), f4(tap > 0)
                for x in range(width - 2):
                    smooth = near[x] + f4(2) * near[x + 1] + near[x + 2]
                    row[x + 1] = kept * row[x + 1] + weight * smooth


@compiled
def _move_rows(
    w: Array,
    v: Array,
    changes: Array,
    shares: Array,
    means: Array,
    length: float,
    momentum: float,
    first: int,
    stop: int,
) -> None:
    """Step by `changes`, less their blocks' means, into `v`. Then extrapolate, into `w`."""
    depth, _, width = w.shape
    for z in range(depth):
        for y in range(first, stop):
            here, before, change = w[z, y], v[z, y], changes[z, y * width :]
            if shares.size:
                mean, share = means[z // 2 + 1, y // 2 + 1], shares[z, y]
                for k in range(width // 2):
                    change[2 * k] -= f4(share[2 * k]) * mean[k + 1]
                    change[2 * k + 1] -= f4(share[2 * k + 1]) * mean[k + 1]
            for x in range(width):
                stepped = here[x] * max(f4(1) - f4(length) * change[x], f4(_KEPT))
                ahead = stepped + f4(momentum) * (stepped - before[x])
                here[x] = max(max(ahead, f4(_KEPT) * stepped), f4(_LEAST_ESTIMATE))
                before[x] = stepped
