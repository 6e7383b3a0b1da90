"""The one iteration loop, which every solver runs in."""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import FluodeconError, warn
from ..plugin.kinds.problem import Problem, Row, Solution
from ..plugin.kinds.solving import Iterate, Solver, Stop

#: Sees each iterate, may add figures to its row, and returns true to end the run.
Observer = Callable[[Iterate, Row], bool | None]
#: The parts of a problem that a record claims, and that a solver may ignore.
_PARTS = ("regularizer", "likelihood", "mask", "background")
#: A solver can start, scale its steps and report J through these, and still ignore a part.
_NO_USE = {"weight", "start", "sensitivity", "free", "misfit", "objective"}


def solve(
    solver: Solver,
    problem: Problem,
    *,
    stops: Sequence[Stop] = (),
    limit: int,
    observer: Observer | None = None,
) -> Solution:
    """Iterate until a stop gives a reason, the observer objects, or `limit` is reached."""
    judges = []
    for stop in stops:
        judges.append((stop, stop.start(problem)))
        problem = stop.prepare(problem)
    best = _Best(problem)
    history: list[Row] = []
    iterate, reason, seconds, reached_limit = None, None, 0.0, False
    watched = _Watched(**vars(problem), reads=Counter()) if type(problem) is Problem else None
    resumed = time.perf_counter()
    iterates = solver.iterate(watched or problem)
    for number, iterate in enumerate(iterates, start=1):
        seconds += time.perf_counter() - resumed
        objective = iterate.objective
        if objective is None:
            objective = problem.objective(iterate.estimate, iterate.model)
        if not math.isfinite(objective):
            raise _not_finite(solver, number)
        iterate = Iterate(iterate.estimate, iterate.model, objective)
        row = {"iteration": number, "seconds": seconds, "objective": objective}
        history.append(row)
        for stop, judge in judges:
            verdict = judge(iterate)
            reason = reason or verdict.reason
            if verdict.value is not None:
                row[stop.name] = verdict.value
                if stop.keeps_best_under(problem.regularizer):
                    best.offer(iterate, number, verdict.value)
        if observer is not None and observer(iterate, row):
            reason = reason or "the callback ended the run"
        if reached_limit := not reason and number >= limit:
            reason = f"the {'limit' if stops else 'count'} of {limit} was reached"
        if reason:
            break
        resumed = time.perf_counter()
    del iterates  # Frees the solver's arrays before the result is copied.
    if iterate is None:
        raise FluodeconError(f"solver '{solver.name}' gave no estimate.")
    if best.number:
        estimate, model, number = best.estimate, best.model, best.number
    else:
        estimate, model = iterate.estimate[problem.grid.window].copy(), iterate.model
    if not np.isfinite(estimate).all():
        raise _not_finite(solver, number)
    reason, ignored = reason or "the solver finished", watched.ignored() if watched else ()
    return Solution(estimate, model, number, reason, history, reached_limit, ignored)


def warn_of_ignored(solver: Solver, problem: Problem, solution: Solution) -> None:
    """Warn if the solver left out a part that would have changed the result."""
    for part, called in (
        ("regularizer", f"regularizer '{problem.regularizer.name}'"),
        ("mask", "the mask that leaves out faulty and held-out voxels"),
    ):
        if part in solution.ignored:
            warn(f"solver '{solver.name}' ignores {called}. Use another solver if you need it.")


@dataclass(frozen=True, kw_only=True, eq=False)
class _Watched(Problem):
    """A problem that counts how often each part is read, from it or from its copies."""

    reads: Counter[str]
    #: The parts of the problem that this one is a copy of.
    original: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        parts = {part: vars(self)[part] for part in _PARTS}
        # `replace` has read each part that it carried over, which is no use of it.
        self.reads.subtract(part for part, kept in self.original.items() if kept is parts[part])
        vars(self)["original"] = parts

    def __getattribute__(self, name: str) -> Any:
        if name in _PARTS:
            self.reads[name] += 1
        return getattr(self._plain, name) if name in _NO_USE else super().__getattribute__(name)

    def ignored(self) -> tuple[str, ...]:
        """The parts that were never read. A prior with no weight and a full mask need no use."""
        unread = [part for part in _PARTS if self.reads[part] <= 0]
        idle = {"regularizer": not self.weight, "mask": "mask" in unread and self.mask.all()}
        return tuple(part for part in unread if not idle.get(part))

    @cached_property
    def _plain(self) -> Problem:
        return Problem(**{each.name: vars(self)[each.name] for each in fields(Problem)})


class _Best:
    """A copy of the iterate with the lowest score so far. Its pages stay untouched until used."""

    def __init__(self, problem: Problem) -> None:
        self.window = problem.grid.window
        self.estimate = np.empty(problem.grid.image, np.float32)
        self.model = np.empty(problem.grid.image, np.float32)
        self.number, self.score = 0, math.inf

    def offer(self, iterate: Iterate, number: int, score: float) -> None:
        if score < self.score:
            self.estimate[...] = iterate.estimate[self.window]
            self.model[...] = iterate.model
            self.number, self.score = number, score


def _not_finite(solver: Solver, iteration: int) -> FluodeconError:
    return FluodeconError(
        f"The result of solver '{solver.name}' turned non-finite at iteration {iteration}. "
        "Use fewer iterations, a smaller step or weight, or another solver."
    )
