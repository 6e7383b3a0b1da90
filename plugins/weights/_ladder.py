"""What `discrepancy`, `gcv` and `l-curve` share: trial runs on a ladder of weights."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from fluodecon import (
    Grid,
    Iterate,
    Problem,
    Registry,
    Solution,
    Solve,
    Stop,
    WeightRule,
    dot,
    option,
)

#: A probe's size in deviations of the noise: enough to stand out from an unfinished run's error.
_NUDGE = 0.3
#: Trial runs keep at least this many voxels along Y and X.
_NARROWEST = 48


class LadderRule(WeightRule):
    """Judges the minimisers of J at the weights β₀ · ratioᵏ, where β₀ is the first guess."""

    ratio: float = option(4.0, "The ratio between the weights tried.", gt=1)
    rungs: int = option(6, "The most weights to try on each side of the first guess.", ge=1)
    iterations: int = option(60, "The most iterations of a trial run.", ge=1)
    tolerance: float = option(5e-5, "A trial run ends when J changes by less than this.", ge=0)
    voxels: int = option(300_000, "Trial runs use a bright part of about this size.", ge=1)
    seed: int = option(0, "Picks the probe that counts a fit's degrees of freedom.", ge=0)

    @abstractmethod
    def rung(self, trials: "Trials") -> float:
        """The k of the chosen weight. It may lie between two rungs."""

    def choose(self, problem: Problem, solve: Solve) -> float:
        trials = Trials(self, _bright_part(problem, self.voxels), solve)
        return float(problem.weight * self.ratio ** self.rung(trials))

    def lowest(self, score: Callable[[int], float], slack: float = 0.0) -> float:
        """Walk downhill from rung 0 to a minimum of `score`, which is asked once for each rung.

        A parabola places the minimum between the rungs. A fall of less than `slack` is a plateau.
        """
        score = cache(score)
        rung, direction = 0, -1 if score(-1) < score(0) else 1
        while abs(rung) < self.rungs and score(rung + direction) < score(rung) - slack:
            rung += direction
        if abs(rung) == self.rungs:
            return rung
        below, above = score(rung - 1) - score(rung), score(rung + 1) - score(rung)
        if min(below, above) <= 0 or math.isinf(below + above):
            return rung
        return rung + (below - above) / (2 * (below + above))


class Trials:
    """Runs the solver at a rule's weights."""

    def __init__(self, rule: LadderRule, problem: Problem, solve: Solve) -> None:
        self.problem = problem
        #: Whether the solver has shown itself to be a direct one, which finishes in one step.
        self.direct = False
        self._rule, self._solve, self._registry = rule, solve, problem.registry or Registry()
        self._recent: dict[int, Solution] = {}
        self._settled = self._stop("tolerance", watch="objective", tolerance=rule.tolerance)

    def solution(self, rung: int) -> Solution:
        """Where the solver ends for the weight on a rung. The last two are kept."""
        if rung not in self._recent:
            self._recent = dict(list(self._recent.items())[-1:])
            self._recent[rung] = self._solve(
                self._weighed(rung), stops=[self._settled], limit=self._rule.iterations
            )
            self.direct = self._recent[rung].iterations == 1 < self._rule.iterations
        return self._recent[rung]

    def discrepancy(self, rung: int, noise: float | str = "auto") -> float:
        """The residual's variance over the noise's, as the stop `discrepancy` measures it."""
        solution = self.solution(rung)
        judge = self._stop("discrepancy", noise=noise).start(self.problem)
        estimate = self.problem.grid.extend(solution.estimate)
        return judge(Iterate(estimate, solution.model)).value or 0.0

    def leverage(self, rung: int) -> float:
        """tr A / n, where A = ∂model/∂f: how far a second run follows a random change of f."""
        problem, solution = self._weighed(rung), self.solution(rung)
        rng = np.random.default_rng(self._rule.seed)
        signs = 2 * rng.integers(2, size=problem.grid.image, dtype=np.int8) - 1
        nudge = _NUDGE * problem.likelihood.deviation(problem.data) * signs
        nudged = replace(problem, data=(problem.data + nudge).astype(np.float32))
        response = self._solve(nudged, limit=solution.iterations).model - solution.model
        share = dot(response / nudge, problem.mask) / max(int(np.count_nonzero(problem.mask)), 1)
        return min(max(share, 0.0), 1 - 1e-6)

    def _stop(self, name: str, **options: object) -> Stop:
        return self._registry.create("stop", {"name": name, **options})

    def _weighed(self, rung: int) -> Problem:
        return self.problem.with_weight(self.problem.weight * self._rule.ratio**rung)


def _bright_part(problem: Problem, voxels: int) -> Problem:
    """The problem halved along Y and X, always keeping the brighter half, until it is small."""
    whole, blur = problem.grid, problem.blur
    margins = np.subtract(whole.extent, whole.image)
    data, mask = problem.data, problem.mask
    while data.size > 1.5 * voxels:
        axis = 1 if data.shape[1] >= data.shape[2] else 2
        # A periodic image has no margin to take up the light that a cut leaves outside.
        if not margins[axis] or data.shape[axis] // 2 < max(_NARROWEST, margins[axis]):
            break
        halves = zip(np.array_split(data, 2, axis), np.array_split(mask, 2, axis), strict=True)
        data, mask = max(halves, key=lambda half: float(np.sum(half[0], where=half[1])))
    if data is problem.data:
        return problem
    z, y, x = data.shape
    depth, height, width = (
        blur.fast_length(int(n + margin)) if margin else n
        for n, margin in zip(data.shape, margins, strict=True)
    )
    grid = Grid((z, y, x), (depth, height, width))
    if whole.span:
        planes, rows, columns = np.add(grid.image, whole.domain) - whole.image
        domain = int(planes), int(rows), min(int(columns + columns % 2), width)
        grid = Grid(grid.image, domain, (whole.span[0], height, width))
    clipped = problem.clipped[:0]
    return replace(problem, data=data.copy(), mask=mask.copy(), clipped=clipped, grid=grid)
