"""The kinds that minimise the objective."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from ...imaging.arrays import Array
from ..options import Plugin
from .problem import Problem, Regularizer, Solution, Solve


@dataclass(frozen=True)
class Iterate:
    """The state after one iteration, in photons. The solver may reuse these arrays afterwards."""

    #: The object w over the whole domain.
    estimate: Array
    #: K w + b over the image.
    model: Array
    #: J(w), if the solver has it at hand. Otherwise the loop computes it.
    objective: float | None = None


class Solver(Plugin):
    """Generates ever better estimates of the object."""

    kind = "solver"
    #: Spec values that suit this solver, used where the spec gives none.
    companions: ClassVar[Mapping[str, Any]] = {}
    #: Spec values for a first look, which `quick` sets.
    quick: ClassVar[Mapping[str, Any]] = {"iterations": 10}
    #: Whether it is a direct method, which has no iterations to report.
    direct: ClassVar[bool] = False

    @abstractmethod
    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        """Yield after each iteration, without end. A direct method yields once."""

    def tuned(self, problem: Problem, solve: Solve) -> "Solver":
        """This solver with any option that depends on the data settled."""
        return self

    def allows_graded_margin(self) -> bool:
        """Whether it blurs only through the operator, and divides its steps by Kᵀ M 1."""
        return False

    def footprint(self, spec: Any) -> float:
        """An upper bound on the memory to solve a `Spec`, in float32 copies of the domain."""
        return 30.0


class Scaling(Plugin):
    """The diagonal matrix D that scales the gradient."""

    kind = "scaling"
    #: Whether D divides by Kᵀ M 1, and so suits the wide voxels of a graded margin.
    allows_graded_margin: ClassVar[bool] = False

    @abstractmethod
    def diagonal(self, problem: Problem, w: Array, model: Array) -> Array:
        """The positive diagonal of D at `w`, where `model` is K w + b."""

    def start(self, problem: Problem) -> Callable[[Array, Array], Array]:
        """`diagonal` for one run, as a function `(w, model)`. Override it to work ahead."""
        return partial(self.diagonal, problem)


@dataclass(frozen=True)
class Secant:
    """The last move s = wₖ − wₖ₋₁, its change of gradient z, and the diagonal of Dₖ."""

    s: Array
    z: Array
    scaling: Array


class Step(Plugin):
    """The length α of the scaled gradient step."""

    kind = "step"

    @abstractmethod
    def start(self) -> Callable[[Secant | None], float]:
        """A function that gives each α of one run. Its first call gets None."""


class LineSearch(Plugin):
    """The fraction λ of the step d to take."""

    kind = "line-search"

    @abstractmethod
    def start(self) -> Callable[[Callable[[float], float], float, float], float]:
        """A function `(along, value, slope)` that gives each λ in [0, 1] of one run.

        `along(λ)` is J(w + λ d), `value` is J(w) and `slope` is ⟨∇J, d⟩.
        """


@dataclass(frozen=True)
class Verdict:
    """A stop's view of an iterate."""

    #: Why the run should end here, if it should.
    reason: str | None = None
    #: The figure that the stop watches. It goes into the history under the stop's name.
    value: float | None = None


class Stop(Plugin):
    """Decides when to end a run. Of several, the first to give a reason ends it."""

    kind = "stop"
    #: Whether the result is the iterate with the lowest `Verdict.value`, not the last one.
    keeps_best: ClassVar[bool] = False

    def keeps_best_under(self, prior: Regularizer) -> bool:
        """`keeps_best`, for a stop whose answer depends on the prior."""
        return self.keeps_best

    def prepare(self, problem: Problem) -> Problem:
        """The problem that the solver is to see."""
        return problem

    @abstractmethod
    def start(self, problem: Problem) -> Callable[[Iterate], Verdict]:
        """A function that judges each iterate of one run. `problem` is as before `prepare`."""


@dataclass(frozen=True)
class Evidence:
    """What a judge knows besides the problem and its solution."""

    #: What the survey and the volume's own checks doubted, and what they remarked.
    warnings: Sequence[str]
    notes: Sequence[Mapping[str, Any]] = ()
    #: Solves another problem as this one was solved.
    rerun: Callable[[Problem], Solution] | None = None


class Judge(Plugin):
    """Says how far a volume's result can be trusted."""

    kind = "judge"

    @abstractmethod
    def verdict(self, problem: Problem, solution: Solution, warnings: Sequence[str]) -> str:
        """A plain sentence or two on the volume's leading piece, given its warnings."""

    def assess(self, problem: Problem, solution: Solution, evidence: Evidence) -> Mapping[str, Any]:
        """The `verdict` with any figures, as plain data for the volume's record."""
        return {"verdict": self.verdict(problem, solution, evidence.warnings)}
