"""Gives each group of a batch the findings and the integer scale that its members share."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from fluodecon import ChannelFindings, Registry, read
from fluodecon.running import Plan, Scene

from ._groups import Group, survey_together
from ._job import Job, Target
from ._provenance import chosen_in
from ._recall import findings_for
from ._request import Request
from ._scale import peaks_of, scale_in, shared_scale


@dataclass(frozen=True)
class Sharing:
    """`rescales` is the writer's. `crowded` says that there are more files than cores to fill."""

    request: Request
    registry: Registry
    job_for: Callable[[Target], Job]
    rescales: bool
    crowded: bool

    def plan(self, group: Group) -> Plan:
        """Files that join finished ones take their findings. Otherwise all are surveyed."""
        like, pending = self.request.like, [t for t in group.members if not t.finished]
        for target in group.members if pending else ():
            if target.finished and target.output and not group.found:
                chosen = chosen_in(target.output, self.registry)
                group.found = findings_for(self.job_for(pending[0]).scene, chosen)
                group.full_scale = scale_in(chosen)
        if len(pending) > 1 and not (group.found or like):
            yield [survey_together(group, pending, self.job_for)]
        if like and not group.full_scale:
            group.full_scale = scale_in(like.chosen)
        if not (pending and self.rescales) or group.full_scale:
            return
        if like and like.path:
            with read(like.path, registry=self.registry) as earlier:
                channels = sorted({entry["channel"] for entry in like.chosen if "channel" in entry})
                group.full_scale = shared_scale([peaks_of(earlier, channels)])
        elif len(pending) > 1:
            yield (self._measure(target, group) for target in pending)
            group.full_scale = shared_scale(group.peaks)

    def _measure(self, target: Target, group: Group) -> Plan:
        """A file that fails here is left to fail in its own turn."""
        with suppress(Exception):
            job = self.job_for(target)
            yield [job.measure(given_findings(self.request, job.scene, group), self.crowded)]
            group.peaks.append(job.peaks)


def given_findings(
    request: Request, scene: Scene, group: Group | None = None
) -> dict[int, ChannelFindings]:
    """What a scene is restored under: the findings of `--like`, or else its group's."""
    if request.like:
        return request.like.findings_for(scene, request.flags)
    return group.found if group else {}
