"""The noise in a result, as an image: half the difference between two halves of the input."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from fluodecon import Array, ChannelFindings, Iterate, Problem, Solver, option, working
from fluodecon.running import Scene

from ._recall import Recorded, RecordedVolume

#: The squared difference is averaged over about one spot: a Gaussian of this many voxels.
_AROUND = 1.5


class _Deviation(Solver):
    """Gives the standard deviation of another solver's estimate, in place of that estimate."""

    direct = True

    solver: Solver = option(..., "The solver of the result.")
    iterations: int = option(..., "Its iterations.")

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        from scipy.ndimage import gaussian_filter

        noise = _split_noise(problem)
        one, other = (
            self._solved(replace(problem, data=problem.data + s * noise)) for s in (1, -1)
        )
        deviation = np.sqrt(gaussian_filter(np.square(one - other), _AROUND)) / 2
        yield Iterate(deviation, problem.data, 0.0)

    def _solved(self, problem: Problem) -> Array:
        for iterate in islice(self.solver.iterate(problem), self.iterations):
            working("mapping the noise")
            estimate = iterate.estimate
        return estimate.copy()

    def allows_graded_margin(self) -> bool:
        return self.solver.allows_graded_margin()


def _split_noise(problem: Problem) -> Array:
    """n, for which data + n and data − n have independent noise, as two scans do."""
    rng, shift = np.random.default_rng(0), problem.likelihood.poisson_shift()
    noise = np.empty_like(problem.data)
    for out, plane in zip(noise, problem.data, strict=True):
        if shift is None:
            out[...] = problem.likelihood.deviation(plane) * rng.standard_normal(plane.shape)
        else:  # Each photon goes to one half or the other.
            photons = np.rint(np.maximum(plane + shift, 0)).astype(np.int64)
            out[...] = 2 * rng.binomial(photons, 0.5) - photons
    return noise


def for_noise(
    scene: Scene,
    found: Mapping[int, ChannelFindings],
    chosen: Mapping[tuple[int, int], dict[str, Any]],
) -> tuple[Scene, dict[int, ChannelFindings], Recorded]:
    """The scene, the findings and the record under which a restoration gives its noise instead."""

    def mapping(findings: ChannelFindings) -> ChannelFindings:
        solver = _Deviation(solver=findings.solver, iterations=findings.iterations)
        return replace(findings, solver=solver, iterations=1, pilot=None)

    plans = {
        c: replace(plan, spec=plan.spec.model_copy(update={"judge": None}))
        for c, plan in scene.plans.items()
    }
    like, volumes = {c: mapping(findings) for c, findings in found.items()}, {}
    for (t, c), entry in chosen.items():
        if "likelihood" in entry:
            plan = plans[c]
            own = found[c]
            if scene.spec.share == "volume":
                own = ChannelFindings.from_record(entry, plan.spec, plan.optics, plan.registry)
            volumes[t, c] = RecordedVolume(mapping(own), entry["background"], False)
    return replace(scene, plans=plans), like, Recorded(volumes)
