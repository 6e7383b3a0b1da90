"""Richardson-Lucy's scaling, damped where the regularizer is stiff."""

from fluodecon import Array, Problem, Register, hookimpl

from ._bounded import Bounded, Scale


class SplitGradient(Bounded):
    """D = w / (Kᵀ M 1 + β V), where ∇R = V − U. With no regularizer it is `rl`."""

    allows_graded_margin = True

    def unbounded(self, problem: Problem, w: Array, model: Array, scale: Scale) -> Array:
        if not problem.weight:
            return w / (scale.rate * problem.sensitivity)
        v = problem.regularizer.split(w, problem.spacing)[0]
        return w / (scale.rate * problem.sensitivity + problem.weight * v)


@hookimpl
def register_scalings(register: Register) -> None:
    register(SplitGradient)
