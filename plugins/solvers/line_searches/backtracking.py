"""Armijo's line search."""

from collections import deque
from collections.abc import Callable

from fluodecon import LineSearch, Register, hookimpl, option

#: A shorter share of a step is lost in rounding, so the search gives up.
_SHORTEST = 1e-12


class Backtracking(LineSearch):
    """Shorten λ = 1, θ, θ², … until J(w + λ d) ≤ J(w) + γ λ ⟨∇J, d⟩."""

    shrink: float = option(0.4, "θ, the factor by which λ is shortened.", gt=0, lt=1)
    decrease: float = option(1e-4, "γ, the share of the promised decrease to demand.", gt=0, lt=1)
    memory: int = option(
        1, "Compare with the highest of this many last values of J. Above 1, J may rise.", ge=1
    )

    def start(self) -> Callable[[Callable[[float], float], float, float], float]:
        values: deque[float] = deque(maxlen=self.memory)

        def search(along: Callable[[float], float], value: float, slope: float) -> float:
            values.append(value)
            fraction = 1.0
            while fraction >= _SHORTEST:
                if along(fraction) <= max(values) + self.decrease * fraction * slope:
                    return fraction
                fraction *= self.shrink
            return 0.0

        return search


@hookimpl
def register_line_searches(register: Register) -> None:
    register(Backtracking)
