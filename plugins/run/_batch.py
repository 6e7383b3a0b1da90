"""A whole run: every input is planned and every output checked, and then the work starts."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from fluodecon import (
    FluodeconError,
    Image,
    Registry,
    Report,
    RunRecord,
    Spec,
    Workers,
    scenes,
    working,
)
from fluodecon.commands import new_file, picked
from fluodecon.running import (
    Plan,
    Planner,
    Scene,
    available_threads,
    defaults_of_version,
    execute,
    parts_of,
    watching,
    writing,
)

from ._budget import Budget
from ._destination import Destination
from ._groups import Group, Settings, account, grouped
from ._job import Job, Listener, RunContext, Target, explained
from ._memory import DEFAULT_SHARE, free_memory
from ._migration import Release, earlier_releases
from ._naming import find_inputs
from ._provenance import chosen_in, files_of, fingerprint, made_by, plugins_of
from ._recall import recorded_in
from ._request import Request
from ._restoration import scene_work
from ._sharing import Sharing, given_findings
from ._state import Ledger, State, stamp
from ._table import Row, is_table, rows_of, write_table

#: Plans that wait for their turn. Later scenes are planned again then, so memory does not grow.
_PLANS_KEPT = 64


@dataclass
class Batch:
    """Runs a request. `targets` says what became of each output, even after an interruption."""

    request: Request
    registry: Registry
    listener: Listener
    targets: list[Target] = field(default_factory=list)
    #: What lay in an input folder and is no image.
    skipped: list[Path] = field(default_factory=list)
    #: The outputs that share their findings, if the spec lets files share.
    groups: list[Group] = field(default_factory=list)

    def __post_init__(self) -> None:
        request, spec = self.request, self.request.spec
        if request.like:
            request.like.check(spec)
        written = request.output, request.report, request.table, request.save_psf, request.noise_map
        avoid = [*files_of(spec), *request.spec_files, *filter(None, written)]
        self._inputs, self.skipped = find_inputs(request.inputs, self.registry, avoid)
        self._opened, self._stamp = lru_cache(2)(self._open), lru_cache(1)(self._stamped)
        self._destination = Destination(
            request, self._inputs, lambda path: len(self._chosen_scenes(path)), self.registry
        )
        self.several = self._destination.several
        in_folder = self._destination.is_folder
        self._ledger = Ledger(request.output, request.inputs) if in_folder else None
        #: What the command means. An earlier release's meaning holds for a run that it began.
        self._release = Release(spec)
        psf = request.like.given_psf if request.like else None
        self._planner = Planner(self.registry, request.flags, psf)
        #: By output: its scene, if that is kept, and the budget for it.
        self._plans: dict[Path, tuple[Scene | None, int]] = {}
        self._settings: list[tuple[Target, Settings]] = []

    def run(self) -> None:
        request = self.request
        self._destination.check()
        workers = self._workers()
        try:
            self._free = request.memory or (
                workers.memory(free_memory) if workers else free_memory()
            )
            self.budget = request.memory or int(DEFAULT_SHARE * self._free)
            self._threads = request.threads or (1 if workers else available_threads())
            with watching(self.listener.working):
                for path in self._inputs:
                    self._list(path)
                self._recognise()
                for target in self._pending:
                    working(f"planning {target.input.name}")
                    try:
                        self._plan(target)
                    except Exception as error:
                        target.error = explained(error, self.several)
                self.groups = grouped([pair for pair in self._settings if not pair[0].error])
                report = self._report()
                self._check_table()
                if len(self.targets) > 1:
                    self.listener.grouped(*self._comparability())
                if not request.dry_run:
                    self._work(workers, report)
        finally:
            if workers:
                workers.close()

    @property
    def _pending(self) -> list[Target]:
        return [target for target in self.targets if not (target.error or target.finished)]

    def _scenes(self, path: Path) -> Sequence[Image]:
        return self._opened(path, self.request.spec.version)

    def _open(self, path: Path, version: int) -> Sequence[Image]:
        spec = self.request.spec
        with defaults_of_version(version):
            return scenes(path, axes=spec.axes, reader=spec.reader, registry=self.registry)

    def _stamped(self, path: Path) -> str:
        return " ".join(map(stamp, [path, *parts_of(path, self.registry)]))

    def _chosen_scenes(self, path: Path) -> Any:
        return picked("scene", self.request.spec.scene, len(self._scenes(path)))

    def _workers(self) -> Workers | None:
        request = self.request
        if request.scheduler is None or request.dry_run:
            return None
        plugins = plugins_of(request.spec.replace(report=None, writer=None))
        seen = [*filter(Path.exists, request.inputs), self._destination.existing_folder]
        address = request.scheduler.strip()
        names = {entry.plugin.name for entry in self.registry.entries("cluster")}
        cluster = self.registry.create("cluster", address if address in names else "dask")
        with watching(self.listener.say):
            workers: Workers = cluster.connect(address, plugins, seen)
        return workers

    def _report(self) -> Report | None:
        """The report's plugin, if there is one to write."""
        request = self.request
        if not request.report or (request.report.is_file() and not self._pending):
            return None
        # The report of a batch that had failures gives way when the batch goes on.
        ours = self._ledger is not None and self._ledger.has(request.report, "")
        self._replaces_report = request.overwrite or ours
        self._destination.check_report(request.report, self._replaces_report)
        return request.spec.report or self.registry.create("report", "html")

    def _check_table(self) -> None:
        """A table gives way to the same command, whose outputs hold all that it says."""
        if table := self.request.table:
            goes_on = any(target.earlier for target in self.targets) and is_table(table)
            self._replaces_table = self.request.overwrite or goes_on
            self._destination.check_table(table, self._replaces_table)

    def _comparability(self) -> tuple[list[str], bool]:
        if like := self.request.like:
            return [f"Each is restored like {like.name}, so intensities can be compared."], True
        if (share := self._release.spec.share) != "batch":
            why = f"Each file gets settings of its own (--share {share})"
            return [f"{why}, so intensities are not comparable between them."], False
        return account(self.groups), len(self.groups) < 2

    def _list(self, path: Path) -> None:
        """Give each chosen scene of a file its output."""
        working(f"opening {path.name}")
        try:
            images, numbers = self._scenes(path), self._chosen_scenes(path)
        except Exception as error:
            self.targets.append(Target(path, error=explained(error, self.several)))
            return
        for n in numbers:
            number = n if len(images) > 1 else None
            output = self._destination.output_for(path, number, images[n].name)
            extras = self._destination.extras_for(output)
            self.targets.append(Target(path, number, output, extras, scene_name=images[n].name))
        images[0].close()

    def _recognise(self) -> None:
        """Find out whether an earlier release began this run."""
        outputs = [(target, target.output) for target in self._pending if target.output]
        begun = [(t, output) for t, output in outputs if State(output).folder.exists()]
        kept = self._destination.is_folder and (self._ledger or not self.request.overwrite)
        begun += [(t, output) for t, output in outputs if kept and output.exists()][:1]
        for release in earlier_releases(self.request.spec, self.registry) if begun else ():
            for target, output in begun:
                with suppress(FluodeconError):
                    then = self._fingerprint(target, release)
                    if State(output).budget(then) or (
                        kept and made_by(output, self.registry) == then
                    ):
                        self.listener.say(
                            f"Release {release.name} began this run, so its defaults hold."
                        )
                        self._release = release
                        return

    def _fingerprint(self, target: Target, release: Release) -> str:
        with self._image(target, release.spec) as image:
            whole = release.name != "0.1.0"  # That one did not look at a file's parts.
            inputs = self._stamp(target.input) if whole else stamp(target.input)
            inputs += self.request.like.fingerprint() if self.request.like else ""
            return fingerprint(
                inputs, target.scene, image, release.spec, release.name, release.table
            )

    def _plan(self, target: Target) -> None:
        request, destination, spec, output = (
            self.request,
            self._destination,
            self._release.spec,
            target.output,
        )
        assert output
        target.fingerprint = self._fingerprint(target, self._release)
        if spec.share == "batch" or request.like:
            self._settings.append((target, Settings.of(self._image(target, spec), spec)))
        done = not request.overwrite and made_by(output, self.registry) == target.fingerprint
        extras = [*target.extras.values(), None if destination.is_folder else request.report]
        lacking = any(path and not path.exists() for path in extras)
        listed = self._ledger is not None and self._ledger.has(output, target.fingerprint)
        if listed or (done and destination.is_folder and not lacking):
            target.earlier = target.finished = True
            return
        # An output gives way to the same command if that failed before its report or its PSF.
        target.replaces = request.overwrite or (done and lacking)
        destination.check_file(output, target.replaces)
        for flag, path in target.extras.items():
            ours = made_by(path, self.registry) == target.fingerprint
            destination.check_extra(flag, path, request.overwrite or ours)

        # What is free changes from one run to the next, and the tiles must not.
        earlier = State(output).budget(target.fingerprint)
        stays = earlier and not request.memory and earlier <= self._free
        budget = earlier if earlier and stays else self.budget
        self._plans[output] = None, budget
        scene = self._scene(target)
        scene.source.close()
        given_findings(request, scene)  # It refuses optics that disagree.
        self._plans[output] = scene if len(self._plans) <= _PLANS_KEPT else None, budget
        target.work = scene_work(scene)
        if not destination.planes_fit(scene, budget):
            self.listener.say(
                f"Warning: {target.label}: writer '{destination.writer.name}' may hold whole "
                "planes, which are too large for the memory budget. OME-Zarr stays within it."
            )
        if request.dry_run:
            self.listener.planned(target, scene)
        elif not State(output).folder.exists():
            destination.check_space(output, scene)

    def _image(self, target: Target, spec: Spec) -> Image:
        return self._opened(target.input, spec.version)[target.scene or 0]

    def _scene(self, target: Target) -> Scene:
        assert target.output
        (scene, budget), spec = self._plans[target.output], self._release.spec
        return scene or self._planner.plan(
            self._image(target, spec), spec, Budget.of(budget, self._threads)
        )

    def _work(self, workers: Workers | None, report: Report | None) -> None:
        request, pending = self.request, self._pending
        record = RunRecord(request.spec.to_toml()) if report else None
        writer, listener = self._destination.writer, self.listener
        tabulates = bool(report or request.table)
        self._context = RunContext(
            self.registry, writer, workers, listener, record, self.several, tabulates
        )
        created = self._destination.is_folder and not request.output.exists()
        try:
            if pending and created:
                with writing(request.output):
                    request.output.mkdir(parents=True, exist_ok=True)
            if pending and (failed := sum(bool(target.error) for target in self.targets)):
                listener.say(f"{failed} cannot be restored; the closing table says why.")
            listener.started(sum(target.work for target in pending))
            crowded = len(pending) > 2 * self._threads
            sharing = Sharing(request, self.registry, self._job, writer.rescales(), crowded)
            execute(map(sharing.plan, self.groups), workers)
            homes = {id(target): group for group in self.groups for target in group.members}
            execute((self._restore(t, homes.get(id(t)), crowded) for t in pending), workers)
        finally:
            if created:
                with suppress(OSError):
                    request.output.rmdir()
        if tabulates and any(target.finished for target in self.targets):
            rows = self._rows()
            if request.table:
                with new_file(request.table, overwrite=self._replaces_table) as temporary:
                    write_table(temporary, rows)
            if report and record and request.report:
                groups = self._comparability()[0] if len(self.targets) > 1 else []
                self._write_report(
                    report, replace(record, table=rows, groups=groups), request.report
                )
        if self._ledger is not None and all(target.finished for target in self.targets):
            self._ledger.discard()

    def _job(self, target: Target) -> Job:
        assert target.output
        return Job(target, self._scene(target), self._plans[target.output][1], self._context)

    def _restore(self, target: Target, group: Group | None, crowded: bool) -> Plan:
        try:
            job = self._job(target)
            like = given_findings(self.request, job.scene, group)
            recorded = recorded_in(self.request.spec_files, job.scene, self.registry)
            yield [job.plan(like, recorded, group.full_scale if group else {}, crowded)]
        except Exception as error:
            target.error = explained(error, self.several)
            return
        finally:
            self.listener.advanced(target.work, skipped=True)
        self._plans[job.output] = None, 0
        if self._ledger is not None:
            self._ledger.add(job.output, target.fingerprint)
        if group:
            group.found = job.restoration.found | group.found
        self.listener.finished(job)

    def _rows(self) -> list[Row]:
        """The table, in the order of the inputs. An output that failed has one row."""
        numbers = {id(t): n for n, group in enumerate(self.groups, 1) for t in group.members}
        rows = []
        for target in self.targets:
            about: Row = {"file": str(target.input), "scene": target.scene or 0}
            if target.error or not target.output:
                rows.append(about | {"error": target.error})
                continue
            about |= {"scene_name": target.scene_name, "output": str(target.output)}
            about["group"] = 1 if self.request.like else numbers.get(id(target))
            own = target.rows or rows_of(chosen_in(target.output, self.registry))
            rows += [about | row for row in own]
        return rows

    def _write_report(self, report: Report, record: RunRecord, path: Path) -> None:
        working(f"writing {path.name}")
        notes = [f"{t.label} failed: {t.error}" for t in self.targets if t.error]
        if earlier := sum(target.earlier for target in self.targets):
            notes.append(f"Outputs that an earlier run finished are not shown: {earlier}.")
        with new_file(path, overwrite=self._replaces_report) as temporary:
            report.write(temporary, replace(record, warnings=[*notes, *record.warnings]))
        if self._ledger is not None:
            self._ledger.add(path, "")
