"""A verdict from the residual alone."""

from collections.abc import Sequence

from fluodecon import Judge, Problem, Register, Solution, hookimpl, option

from ._misfit import TOO_CLOSE, misfit_of, warn_if_overfitted


class Residual(Judge):
    """Blurs the result again and compares it with the input, where the object is brightest."""

    tolerated: float = option(2.0, "A good fit misses by at most this many times the noise.", gt=0)

    def verdict(self, problem: Problem, solution: Solution, warnings: Sequence[str]) -> str:
        if not (misfit := misfit_of(problem, solution.model)):
            return "No verdict: too few voxels were measured."
        overfitted = warn_if_overfitted(problem, solution.model)
        read = ("", " Read the warning.", " Read the warnings.")[min(len(warnings) + overfitted, 2)]
        if not misfit.has_light:
            return f"Nothing stands out from the background and its noise.{read}"
        if misfit.ratio > self.tolerated:
            more = ", or run more iterations" * solution.reached_limit
            return (
                f"Treat fine detail with care. Blurred again, the result misses the input by "
                f"{misfit.ratio:.1f} times the noise, or {misfit.share:.0%} of the signal. "
                f"Check the optics and the PSF{more}.{read}"
            )
        if overfitted:
            return f"Overfitted: much of the result's fine detail is noise.{read}"
        if misfit.ratio < TOO_CLOSE:
            return (
                "The fit cannot be judged: the input has far less noise than was assumed, so the "
                f"result may be too smooth.{read or ' Check the gain.'}"
            )
        fit = f"Blurred again, the result matches the input to {misfit.ratio:.1f} times the noise."
        return f"Good fit, with reservations. {fit}{read}" if warnings else f"Good fit. {fit}"


@hookimpl
def register_judges(register: Register) -> None:
    register(Residual)
