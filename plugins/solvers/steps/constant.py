"""One length for every step."""

from collections.abc import Callable

from fluodecon import Register, Secant, Step, hookimpl, option


class Constant(Step):
    """The same α at every iteration. The line search still shortens a step that is too long."""

    alpha: float = option(1.0, "α. With scaling `rl`, 1 gives Richardson-Lucy's step.", gt=0)

    def start(self) -> Callable[[Secant | None], float]:
        return lambda secant: self.alpha


@hookimpl
def register_steps(register: Register) -> None:
    register(Constant)
