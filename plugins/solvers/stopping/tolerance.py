"""Stops when progress has become small."""

from collections import deque
from collections.abc import Callable
from typing import Literal

import numpy as np

from fluodecon import Array, Iterate, Problem, Register, Stop, Verdict, dot, hookimpl, option


class Tolerance(Stop):
    """Stop when the objective, or the estimate, changes little from one iteration to the next.

    The default ends `rl` or `sgp` with no regularizer before noise takes over. To reach the minimum
    of a regularised problem, ask for 1e-6 or less.
    """

    tolerance: float = option(1e-2, "The relative change at which to stop.", ge=0)
    watch: Literal["objective", "estimate"] = option("objective", "What has to settle.")
    window: int = option(3, "The change is averaged over this many iterations.", ge=1)

    def start(self, problem: Problem) -> Callable[[Iterate], Verdict]:
        change = (_objective_change if self.watch == "objective" else _estimate_change)(problem)
        changes: deque[float] = deque(maxlen=self.window)

        def judge(iterate: Iterate) -> Verdict:
            changes.append(change(iterate))
            mean = sum(changes) / len(changes)
            if len(changes) < self.window or mean > self.tolerance:
                return Verdict(None, mean)
            return Verdict(f"the {self.watch} changed by less than {self.tolerance:g}", mean)

        return judge


def _objective_change(problem: Problem) -> Callable[[Iterate], float]:
    last: float | None = None

    def change(iterate: Iterate) -> float:
        nonlocal last
        value = iterate.objective
        if value is None:
            value = problem.objective(iterate.estimate, iterate.model)
        previous, last = last, value
        if previous is None:
            return 1.0
        return abs(value - previous) / (max(abs(value), abs(previous)) or 1.0)

    return change


def _estimate_change(problem: Problem) -> Callable[[Iterate], float]:
    last: Array = np.zeros(problem.grid.image, np.float32)

    def change(iterate: Iterate) -> float:
        estimate = iterate.estimate[problem.grid.window]
        np.subtract(last, estimate, out=last)
        moved = dot(last, last)
        last[...] = estimate
        return float(np.sqrt(moved / (dot(last, last) or 1.0)))

    return change


@hookimpl
def register_stops(register: Register) -> None:
    register(Tolerance)
