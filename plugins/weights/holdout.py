"""The weight that best predicts hidden voxels."""

import math

from fluodecon import Iterate, Register, Stop, hookimpl, option

from ._ladder import LadderRule, Trials


class HoldoutWeight(LadderRule):
    """The β whose minimiser best predicts voxels that were hidden from it. It needs no gain."""

    name = "holdout"

    stop: Stop = option(
        {"name": "holdout", "fraction": 0.1}, "Hides the voxels and scores each trial's result."
    )

    def rung(self, trials: Trials) -> float:
        whole = trials.problem
        trials.problem = self.stop.prepare(whole)

        def score(rung: int) -> float:
            solution = trials.solution(rung)
            result = Iterate(whole.grid.extend(solution.estimate), solution.model)
            return math.log(max(self.stop.start(whole)(result).value or 0.0, 1e-30))

        return self.lowest(score, slack=1e-4)


@hookimpl
def register_weight_rules(register: Register) -> None:
    register(HoldoutWeight)
