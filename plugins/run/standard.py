"""The default runner."""

from typing import Any

from fluodecon import Register, Runner, hookimpl


class Standard(Runner):
    """Tiles to fit the memory, surveys files together, and resumes interrupted runs."""

    def survey(self, images: Any, psf: Any, **keywords: Any) -> Any:
        from ._calls import survey

        return survey(images, psf, **keywords)

    def deconvolve(self, image: Any, psf: Any, **keywords: Any) -> Any:
        from ._calls import deconvolve

        return deconvolve(image, psf, **keywords)

    def run(self, inputs: Any, output: Any, psf: Any, **keywords: Any) -> Any:
        from ._calls import run

        return run(inputs, output, psf, **keywords)


@hookimpl
def register_runners(register: Register) -> None:
    register(Standard)
