"""The default runner."""

from typing import Any

from fluodecon import Register, Runner, hookimpl


class Standard(Runner):
    """Tiles to fit the memory, surveys files together, and resumes interrupted runs."""

    def machine(self, memory: str | int | None, threads: int | None) -> Any:
        from ._calls import budget_for

        return budget_for(memory, threads)

    def deconvolve(self, image: Any, psf: Any, **keywords: Any) -> Any:
        from ._calls import deconvolve

        return deconvolve(image, psf, **keywords)

    def run(self, inputs: Any, output: Any, psf: Any, **keywords: Any) -> Any:
        from ._calls import run

        return run(inputs, output, psf, **keywords)


@hookimpl
def register_runners(register: Register) -> None:
    register(Standard)
