"""The default judge."""

from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from fluodecon import Array, Evidence, Judge, Problem, Register, Solution, hookimpl, option

from ._misfit import TOO_CLOSE, Misfit, misfit_of, warn_if_overfitted
from ._resolution import resolution
from ._twins import noise_share

# These limits lie where the error of simulated stacks passed about 0.25, or else 0.4.
#: The noise share at which a result is only usable, and doubtful.
_NOISY, _VERY_NOISY = 0.15, 0.25
#: An aberration costs detail once it dims the PSF's peak to this share.
_DIMMED = 0.35
#: An image is mostly haze if its light varies by less than this share of its mean.
_HAZY = 0.25
#: Sampling is coarse if a point gives the next voxel less than this share of its peak.
_COARSE = 0.25
#: A right PSF gave a misfit below 1.15, and a gain that is a tenth off adds 0.05 to that.
_CLOSE = 1.25
#: A bright image shows the least flaw of a PSF. It matters from this share of the signal.
_MISSED = 0.07
#: Saturation counts from this share of the voxels, which is more than a few specks.
_CLIPPED = 1e-4
_MORE_LIGHT = "collect more light, or else smooth more"
_BEAD = "measure a bead in this medium, and give it to --psf"


class Level(IntEnum):
    RELIABLE = 0
    USABLE = 1
    DOUBTFUL = 2


class Concern(NamedTuple):
    level: Level
    reason: str
    remedy: str


class Trust(Judge):
    """Measures the resolution and the noise, and weighs them with the PSF and any faults."""

    tolerated: float = option(2.0, "A good fit misses by at most this many times the noise.", gt=0)

    def verdict(self, problem: Problem, solution: Solution, warnings: Sequence[str]) -> str:
        return str(self.assess(problem, solution, Evidence(warnings))["verdict"])

    def assess(self, problem: Problem, solution: Solution, evidence: Evidence) -> Mapping[str, Any]:
        if not (misfit := misfit_of(problem, solution.model)):
            return {"verdict": "No verdict: too few voxels were measured."}
        if not misfit.has_light:
            return {"verdict": "Nothing stands out from the background and its noise."}
        found = {key: value for note in evidence.notes for key, value in note.items()}
        checks = {note.get("psf_check") for note in evidence.notes}
        checks |= {"contradicted"} if misfit.ratio > self.tolerated else set()
        found["psf_check"] = next(
            (c for c in ("contradicted", "confirmed") if c in checks), "assumed"
        )
        figures = {"misfit": round(misfit.ratio, 2), "psf_check": found["psf_check"]}
        figures |= resolution(problem, solution.model)
        if evidence.rerun:
            figures["noise_share"] = round(noise_share(problem, solution, evidence.rerun), 3)
        concerns = self._concerns(problem, solution, misfit, found | figures, evidence.warnings)
        level, reason, remedy = max(concerns, key=lambda concern: concern.level)
        verdict = f"{level.name.capitalize()}. {reason} To improve it most, {remedy}."
        return {"verdict": verdict, **figures}

    def _concerns(
        self,
        problem: Problem,
        solution: Solution,
        misfit: Misfit,
        found: Mapping[str, Any],
        warnings: Sequence[str],
    ) -> Iterator[Concern]:
        """All that limits the result. Of two at one level, the first matters more."""
        share, optics = found.get("noise_share", 0), problem.kernel.optics
        noise = f"{share:.0%} of the result's variation is noise"
        if warn_if_overfitted(problem, solution.model):
            reason = "The result has fitted the noise, so much of its fine detail is false."
            yield Concern(Level.DOUBTFUL, reason, "smooth more, or stop sooner")
        if found.get("fault"):
            reason = "The image has a fault, or does not suit its stated optics."
            yield Concern(Level.DOUBTFUL, reason, "do as the warning says")
        if share > _VERY_NOISY:
            reason = f"{noise}, so spots and texture may be false."
            yield Concern(Level.DOUBTFUL, reason, _MORE_LIGHT)
        if misfit.ratio > min(self.tolerated, _CLOSE):
            reason = (
                f"Blurred again, the result misses the input by {misfit.ratio:.1f} times the "
                f"noise, or {misfit.share:.0%} of the signal."
            )
            more = ", or run more iterations" * solution.reached_limit
            poor = misfit.ratio > self.tolerated and misfit.share > _MISSED
            level = Level.DOUBTFUL if poor else Level.USABLE
            yield Concern(level, reason, f"check the optics and the PSF{more}")
        if found["psf_check"] == "contradicted" and misfit.ratio <= self.tolerated:
            reason = "The image is more blurred than the PSF explains, so much blur remains."
            yield Concern(Level.DOUBTFUL, reason, f"check the optics, or {_BEAD}")

        if share > _NOISY:
            reason = f"{noise}, so faint spots and fine texture may be false."
            yield Concern(Level.USABLE, reason, _MORE_LIGHT)
        for axis, words in enumerate(("take finer Z steps", "use smaller pixels")):
            if _spill(problem.kernel.values, axis) < _COARSE:
                reason = "The voxels are too large for the finest detail that the lens shows."
                yield Concern(Level.USABLE, reason, words)
        if problem.clipped.size > _CLIPPED * problem.mask.size:
            reason = "The brightest parts are saturated, so their light is not known."
            yield Concern(Level.USABLE, reason, "lower the exposure")
        if found.get("relative_peak", 1) < _DIMMED:
            reason = "A strong aberration was corrected, but it has cost detail."
            yield Concern(Level.USABLE, reason, "use an immersion that matches the medium")
        if misfit.ratio < TOO_CLOSE:
            reason = "The input has far less noise than was assumed, so it may be too smooth."
            yield Concern(Level.USABLE, reason, "check the gain")
        if found["psf_check"] == "assumed" and len(problem.data) == 1:
            reason = "One plane cannot test the PSF, nor show what lies out of focus."
            yield Concern(Level.USABLE, reason, "record a Z stack")
        elif found["psf_check"] == "assumed" and "fitted" in found:
            reason = "The image could not confirm the PSF, so haze or ghosts may remain along Z."
            remedy = _BEAD if optics and optics.sample_index else "state the medium with --medium"
            yield Concern(Level.USABLE, reason, found.get("remedy", remedy))
        if misfit.contrast < _HAZY:
            reason = "Most of the light is haze, so even regions and flat layers are uncertain."
            yield Concern(Level.USABLE, reason, "use a confocal microscope, or a thinner specimen")
        if warnings:
            yield Concern(Level.USABLE, "The run gave a warning.", "do as the warning says")
        if found["psf_check"] == "assumed":
            reason = "The result rests on a PSF that was not tested against the image."
            yield Concern(Level.USABLE, reason, "make sure that it matches a bead in this medium")
        reason = "The image confirms the PSF, and the noise is low."
        yield Concern(Level.RELIABLE, reason, "collect more light")


def _spill(psf: Array, axis: int) -> float:
    """The light in the voxels beside the PSF's peak, as a share of that. 1 if there are none."""
    profile = psf.max(axis=tuple({0, 1, 2} - {axis}))
    peak = int(profile.argmax())
    return (
        float(np.mean(profile[[peak - 1, peak + 1]]) / profile[peak])
        if 0 < peak < len(profile) - 1
        else 1.0
    )


@hookimpl
def register_judges(register: Register) -> None:
    register(Trust)
