"""The weight that the regularizer itself proposes."""

from fluodecon import Problem, Register, Solve, WeightRule, hookimpl, option


class Nominal(WeightRule):
    """Take the regularizer's own estimate of β from the data, with no trial runs."""

    factor: float = option(1.0, "Multiplies the estimate: above 1 is smoother.", gt=0)

    def choose(self, problem: Problem, solve: Solve) -> float:
        return self.factor * problem.weight


@hookimpl
def register_weight_rules(register: Register) -> None:
    register(Nominal)
