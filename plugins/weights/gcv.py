"""Generalised cross-validation."""

import math

from fluodecon import Register, hookimpl

from ._ladder import LadderRule, Trials


class CrossValidation(LadderRule):
    """The β that minimises misfit / (1 − tr A / n)², where A = ∂model/∂f. It needs no gain.

    The trace is sampled, by a second trial run for each weight.
    """

    name = "gcv"

    def rung(self, trials: Trials) -> float:
        def score(rung: int) -> float:
            misfit = trials.problem.misfit(trials.solution(rung).model)
            return math.log(max(misfit, 1e-30) / (1 - trials.leverage(rung)) ** 2)

        return self.lowest(score, slack=1e-4)


@hookimpl
def register_weight_rules(register: Register) -> None:
    register(CrossValidation)
