"""Takes one scene from its plan to its output file."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fluodecon import (
    ChannelFindings,
    FluodeconError,
    Image,
    Registry,
    RunRecord,
    VolumeRecord,
    Workers,
    Writer,
    working,
    write,
)
from fluodecon.commands import check_output
from fluodecon.running import Plan, Scene, Task, atomic, collect_warnings, execute, locked
from fluodecon_plugins.numerics import stacked_centred

from ._recall import Recorded
from ._record import record_volume
from ._restoration import Restoration
from ._scale import FullScale, keys_of, peaks_of, scale_in
from ._state import State
from ._store import Pieces
from ._table import Row, rows_of


@dataclass
class Target:
    """One output of a run, and what became of it. A batch holds one for each scene."""

    input: Path
    #: None for a file's only scene.
    scene: int | None = None
    output: Path | None = None
    #: By flag, where the PSF and the noise map are to be saved.
    extras: Mapping[str, Path] = field(default_factory=dict)
    fingerprint: str = ""
    #: Whether what is at `output` may be replaced.
    replaces: bool = False
    #: The work that is left, and the pieces that this run solved before the output's turn.
    work: int = 0
    solved: int = 0
    error: str | None = None
    #: Whether an earlier run had already finished it.
    earlier: bool = False
    finished: bool = False
    #: Whether pieces of it wait on disk for the same command.
    resumable: bool = False
    #: The scene's name, and the output's rows of the table, if there is one to write.
    scene_name: str = ""
    rows: list[Row] = field(default_factory=list)

    @property
    def label(self) -> str:
        return f"{self.input}" + ("" if self.scene is None else f", scene {self.scene}")


class Listener:
    """Is told how a run goes. `working` may come from any thread."""

    def say(self, message: str) -> None:
        """Something that cannot wait for the summary."""

    def grouped(self, lines: Sequence[str], comparable: bool) -> None:
        """Which of several outputs can be compared, and whether all of them can."""

    def planned(self, target: Target, scene: Scene) -> None:
        """A dry run has planned an output."""

    def started(self, work: int) -> None:
        """The work of the whole run is known."""

    def working(self, text: str) -> None:
        """A phase, such as "finding the PSF", has begun or goes on."""

    def advanced(self, work: int, skipped: bool = False) -> None:
        """This much work is done, or needs no doing."""

    def finished(self, job: "Job") -> None:
        """An output is in place."""


@dataclass(frozen=True)
class RunContext:
    """What the jobs of a run share."""

    registry: Registry
    writer: Writer
    workers: Workers | None
    listener: Listener
    record: RunRecord | None
    #: Whether an unforeseen error fails one output only, instead of ending the run.
    tolerant: bool
    #: Whether each output's rows of the table are wanted.
    tabulates: bool


class Job:
    """A restoration that keeps its pieces on disk, and writes its output when the last is done."""

    restoration: Restoration
    peaks: FullScale

    def __init__(self, target: Target, scene: Scene, budget: int, context: RunContext) -> None:
        assert target.output
        self.target, self.output, self.scene = target, target.output, scene
        self._budget, self._context = budget, context

    @property
    def reused(self) -> int:
        """How many pieces an interrupted run had finished."""
        return self.restoration.reused - self.target.solved

    @contextmanager
    def opened(
        self,
        like: Mapping[int, ChannelFindings],
        recorded: Recorded | None = None,
        writes: bool = True,
    ) -> Iterator[Restoration]:
        """The restoration, under the output's lock. Unless it `writes`, its pieces stay on disk."""
        target, context, state = self.target, self._context, State(self.output)
        failed = False
        with locked(self.output), self.scene.source:
            check_output(self.output, (), target.replaces)  # Another run may have made it since.
            try:
                with collect_warnings() as warnings:
                    tilings = [plan.tiling for plan in self.scene.plans.values()]
                    folder = state.open(target.fingerprint, self._budget, tilings)
                on_disk = self.scene.pieces > 1 or context.workers or target.solved or not writes
                self._store = Pieces(folder, bool(on_disk))
                self.restoration = Restoration(
                    self.scene,
                    like,
                    recorded,
                    store=self._store,
                    describers=self._describers(),
                    advance=self._advance,
                    label=f"{target.input.name}",
                    here=not context.workers,
                    complete=context.tabulates,
                )
                self.restoration.warn(warnings)
                yield self.restoration
                target.solved += 0 if writes else self.restoration.solved
            except Exception:
                failed = True
                raise
            finally:
                target.resumable = state.close(target.finished, failed)

    def measure(self, like: Mapping[int, ChannelFindings], crowded: bool) -> Plan:
        """Restore the scene into its pieces, and find `peaks`, but write nothing yet."""
        with self.opened(like, writes=False) as restoration:
            yield restoration.plan(crowded)
            self.peaks = peaks_of(restoration.finished(), [*self.scene.setups])

    def plan(
        self,
        like: Mapping[int, ChannelFindings],
        recorded: Recorded,
        full_scale: FullScale,
        crowded: bool,
    ) -> Plan:
        with self.opened(like, recorded) as restoration:
            yield restoration.plan(crowded)
            if "--noise-map" in self.target.extras:
                store = replace(self._store, folder=self._store.folder / "noise")
                store.folder.mkdir(exist_ok=True)
                self._noise = restoration.of_noise(store)
                yield self._noise.plan(crowded)
            with collect_warnings() as warnings:
                self._write(restoration, scale_in(recorded.chosen) or full_scale)
            restoration.warn(warnings)
        if record := self._context.record:
            prefix = f"{self.target.label}: " if self._context.tolerant else ""
            record.warn(
                prefix + t for t in (*restoration.warnings, *restoration.suspect_lines(True))
            )
            if record.has_room(str(self.target.input), self._scene_name()):
                record.notes += [{**note, "input": self.target.label} for note in restoration.notes]
            record.more_volumes += len(self.scene.plans) - len(restoration.reports)
            for report in restoration.reports:
                record.add(VolumeRecord.model_validate_json(report))

    def _write(self, restoration: Restoration, full_scale: FullScale) -> None:
        target, context = self.target, self._context
        image, writer = restoration.finished(), context.writer
        working(f"writing {self.output.name}")
        entries = restoration.entries() or [{}]
        entries[0]["fingerprint"] = target.fingerprint
        if writer.rescales():
            keys = keys_of(image, [*self.scene.setups])
            if not full_scale.keys() >= set(keys):  # A file on its own has one scale.
                full_scale = dict.fromkeys(keys, max(peaks_of(image, ()).values()))
            entries[0]["full_scale"] = dict(full_scale)
            writer = writer.scaled_to([full_scale[key] for key in keys])
        spec = restoration.resolved(entries)
        spec = spec.replace(scene=spec.scene if target.scene is None else target.scene)
        target.rows = list(rows_of(entries)) if context.tabulates else []
        for flag, path in target.extras.items() if restoration.plans else ():
            extra = self._psfs() if flag == "--save-psf" else self._noise.image()
            path.parent.mkdir(exist_ok=True)
            write(path, extra, spec.replace(writer=None), overwrite=True, registry=context.registry)

        def run(works: Iterable[Callable[[], object]]) -> None:
            execute(map(Task, works), context.workers)

        with atomic(self.output) as temporary:
            writer.write_in_parts(temporary.absolute(), image, spec.to_toml(), run)
        target.finished = True

    def _psfs(self) -> Image:
        """One channel for each of the output's. One that was copied through gets a point."""
        plans, part = self.restoration.plans, self.scene.chosen_part()
        psfs = [
            plans[c].kernel.values if c in plans else np.ones((1, 1, 1), np.float32)
            for c in self.scene.setups
        ]
        channels = tuple(replace(channel, display_range=None) for channel in part.channels)
        return Image.from_array(stacked_centred(psfs), voxel_um=part.voxel_um, channels=channels)

    def _describers(self) -> dict[int, Callable[..., Any]]:
        record, setups = self._context.record, self.scene.setups
        names = {"input": str(self.target.input), "scene": self._scene_name()}
        if not (record and record.has_room(**names)):
            return {}
        describe = partial(record_volume, input=names["input"], scene=names["scene"])
        return {
            c: partial(
                describe,
                channel=c,
                optics=setups[c].optics,
                sources=setups[c].sources,
                nominal=plan.kernel,
            )
            for c, plan in self.scene.plans.items()
        }

    def _scene_name(self) -> str:
        number, name = self.target.scene, self.scene.source.name
        return name if number is None else f"{number} {name}".strip()

    def _advance(self, work: int, skipped: bool) -> None:
        work = 0 if skipped and self.target.solved else min(work, self.target.work)
        self.target.work -= work
        self._context.listener.advanced(work, skipped)


def explained(error: Exception, tolerant: bool) -> str:
    """What to tell the user. An unforeseen error is raised again unless the run is `tolerant`."""
    if isinstance(error, FluodeconError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The memory ran out. Give a smaller --memory, so that volumes are tiled."
    if not tolerant:
        raise error
    return f"{type(error).__name__}: {error}. Run this input alone for the traceback."
