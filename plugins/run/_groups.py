"""Sorts a batch into groups of files that were taken alike, and surveys each group together."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace

from fluodecon import ChannelFindings, FluodeconError, Image, Optics, Spec, working
from fluodecon.commands import picked, with_optics
from fluodecon.running import Plan, Task, Volume, differences

from ._choosing import candidates, sample_of
from ._job import Job, Target
from ._scale import FullScale

_MOST_NAMED = 6


@dataclass(frozen=True)
class Settings:
    """What a file states of how it was taken."""

    is_8_bit: bool
    is_stack: bool
    optics: dict[int, Optics]

    @classmethod
    def of(cls, image: Image, spec: Spec) -> "Settings":
        image = with_optics(image, spec)
        channels: Sequence[int] = range(len(image.channels))
        with suppress(FluodeconError):  # A stage may yet make the chosen channel.
            channels = picked(
                "channel", spec.channel, len(channels), [c.name for c in image.channels]
            )
        # One plane has no Z step, whatever its file says.
        sides = image.voxel_um if image.shape[2] > 1 else (None, *image.voxel_um[1:])
        optics = {c: replace(image.optics(c), name=None, voxel_um=sides) for c in channels}
        return cls(image.data.dtype.itemsize == 1, image.shape[2] > 1, optics)

    def against(self, other: "Settings") -> list[str]:
        """Each way in which these settings differ from the other's."""
        if self.optics.keys() != other.optics.keys():
            return [f"its channels are {[*self.optics]}, not {[*other.optics]}"]
        found = ["only one of them has 8 bits"] * (self.is_8_bit != other.is_8_bit)
        found += ["only one of them is a stack"] * (self.is_stack != other.is_stack)
        each = (differences(self.optics[c], other.optics[c]).values() for c in self.optics)
        return [*found, *dict.fromkeys(text for texts in each for text in texts)]


@dataclass
class Group:
    """Outputs that share their findings."""

    settings: Settings
    members: list[Target] = field(default_factory=list)
    found: dict[int, ChannelFindings] = field(default_factory=dict)
    #: For integer output: what the members have reached, and the scale that they share.
    peaks: list[FullScale] = field(default_factory=list)
    full_scale: FullScale = field(default_factory=dict)


def grouped(targets: Sequence[tuple[Target, Settings]]) -> list[Group]:
    """The groups, largest first. They are formed in an order that the settings alone decide."""
    groups: list[Group] = []
    homes = {}
    for target, settings in sorted(targets, key=lambda pair: repr(pair[1])):
        alike = next((group for group in groups if not settings.against(group.settings)), None)
        if alike is None:
            groups.append(alike := Group(settings))
        homes[id(target)] = alike
    for target, _ in targets:
        homes[id(target)].members.append(target)
    return sorted(groups, key=lambda group: -len(group.members))


def account(groups: Sequence[Group]) -> list[str]:
    """Which outputs can be compared, and why any cannot."""
    lines = []
    for n, group in enumerate(groups, start=1):
        labels = [target.label for target in group.members]
        more = f" and {len(labels) - _MOST_NAMED} more" * (len(labels) > _MOST_NAMED)
        names = ", ".join(labels[:_MOST_NAMED]) + more
        if n > 1:
            why = "; ".join(group.settings.against(groups[0].settings))
            lines.append(f"Group {n} is not comparable in intensity with group 1 ({why}): {names}.")
        elif len(labels) > 1:
            lines.append(
                f"Group 1 shares its settings, so its intensities can be compared: {names}."
            )
        else:
            lines.append(f"Group 1: {names}.")
    return lines


def survey_together(
    group: Group, members: Sequence[Target], job_for: Callable[[Target], Job]
) -> Plan:
    """Give a group its findings. A file that fails here is left to fail in its own turn."""
    #: By channel, each file's candidates: a rating, with the file's number and the time point.
    rated: dict[int, list[list[tuple[float, tuple[int, int]]]]] = {}

    def rate(n: int) -> Plan:
        with suppress(Exception):
            working(f"looking at {members[n].input.name}")
            scene = job_for(members[n]).scene
            with scene.source:
                tasks = {c: Task(_ratings, (Volume.of(scene, c), scene.times)) for c in scene.plans}
                yield tasks.values()
            for c, task in tasks.items():
                rated.setdefault(c, []).append([(rating, (n, t)) for rating, t in task.value])

    def survey(n: int, samples: dict[int, list[tuple[int, int]]]) -> Plan:
        with suppress(Exception), ExitStack() as opened:
            restoration = opened.enter_context(job_for(members[n]).opened({}, writes=False))
            scenes = {k: job_for(members[k]).scene for part in samples.values() for k, _ in part}
            for scene in scenes.values():
                opened.enter_context(scene.source)
            yield [
                restoration.survey(c, [t], others=[Volume.of(scenes[k], c, s) for k, s in others])
                for c, ((_, t), *others) in samples.items()
            ]
            group.found |= restoration.found

    yield map(rate, range(len(members)))
    led: dict[int, dict[int, list[tuple[int, int]]]] = {}
    for c, files in sorted(rated.items()):
        if sample := sample_of(sorted(files)):
            led.setdefault(sample[0][0], {})[c] = sample
    yield map(survey, led, led.values())


def _ratings(volume: Volume, times: Sequence[int]) -> list[tuple[float, int]]:
    return [(rating, each.t) for rating, each in candidates(volume, times)]
