"""Sorts a batch into groups of files that were taken alike, and surveys each group together."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from fluodecon import ChannelFindings, FluodeconError, Image, Optics, Spec, working
from fluodecon.commands import picked, with_optics
from fluodecon.running import Plan, Task, Volume, differences, file_rating, ranked

from ._job import Job, Target


@dataclass(frozen=True)
class Settings:
    """What a file states of how it was taken."""

    dtype: str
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
        optics = {c: replace(image.optics(c), name=None) for c in channels}
        return cls(image.data.dtype.name, image.shape[2] > 1, optics)

    def against(self, other: "Settings") -> list[str]:
        """Each way in which these settings differ from the other's."""
        if self.optics.keys() != other.optics.keys():
            return [f"its channels are {[*self.optics]}, not {[*other.optics]}"]
        found = [f"its pixels are {self.dtype}, not {other.dtype}"] * (self.dtype != other.dtype)
        found += ["only one of them is a stack"] * (self.is_stack != other.is_stack)
        each = (differences(self.optics[c], other.optics[c]).values() for c in self.optics)
        return [*found, *dict.fromkeys(text for texts in each for text in texts)]


@dataclass
class Group:
    """Outputs that share their findings."""

    settings: Settings
    members: list[Target] = field(default_factory=list)
    found: dict[int, ChannelFindings] = field(default_factory=dict)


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


def survey_together(
    group: Group, members: Sequence[Target], job_for: Callable[[Target], Job]
) -> Plan:
    """Give a group its findings. A file that fails here is left to fail in its own turn."""
    ratings: dict[int, dict[int, tuple[float, int]]] = {}

    def rate(n: int) -> Plan:
        with suppress(Exception):
            working(f"looking at {members[n].input.name}")
            scene = job_for(members[n]).scene
            with scene.source:
                tasks = {
                    c: Task(file_rating, (Volume.of(scene, c), scene.times)) for c in scene.plans
                }
                yield tasks.values()
            for c, task in tasks.items():
                ratings.setdefault(c, {})[n] = task.value

    def survey(n: int, channels: Sequence[int]) -> Plan:
        with suppress(Exception), job_for(members[n]).opened({}, {}, writes=False) as restoration:
            yield [restoration.survey(c, [ratings[c][n][1]]) for c in channels]
            group.found |= restoration.found

    def leaders() -> Iterator[Plan]:
        led: dict[int, list[int]] = {}
        for c, rated in sorted(ratings.items()):
            files = sorted(rated)
            for place in ranked([rated[n][0] for n in files])[:1]:
                led.setdefault(files[place], []).append(c)
        return (survey(n, channels) for n, channels in led.items())

    yield map(rate, range(len(members)))
    yield leaders()
