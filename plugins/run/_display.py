"""Shows a run as it goes: an account of one output, or a row for each of several."""

import sys
from collections.abc import Iterable, Iterator, Sequence

from fluodecon.commands import as_text
from fluodecon.running import Scene

from . import _summary as summary
from ._batch import Batch
from ._budget import disk_bytes
from ._job import Job, Listener, Target
from ._progress import Pace, StatusLine, show

_MOST_WARNINGS, _MOST_NAMED, _WIDEST = 20, 3, 60


class Display(Listener):
    """Prints accounts to standard output, and keeps the status line on standard error."""

    batch: Batch

    def __init__(self, status: StatusLine, verbose: bool) -> None:
        self.output_bytes = 0
        self._status, self._verbose = status, verbose
        self._width, self._in_rows = 0, False
        #: Each warning of a batch, with the inputs that it is about.
        self._warnings: dict[str, list[str]] = {}

    def show(self, lines: Iterable[str]) -> None:
        with self._status.aside():
            show(lines)

    def say(self, message: str) -> None:
        with self._status.aside():
            print(as_text(message), file=sys.stderr, flush=True)

    def grouped(self, lines: Sequence[str], comparable: bool) -> None:
        self.show(lines)

    def planned(self, target: Target, scene: Scene) -> None:
        self.output_bytes += disk_bytes(scene)[0]
        self.show([_heading(target, scene, scene.shape), *summary.planned(scene)])

    def started(self, work: int) -> None:
        self._status.pace = Pace(work)
        self._in_rows = len(self.batch.targets) > 1 and not self._verbose

    def working(self, text: str) -> None:
        self._status.update(text)

    def advanced(self, work: int, skipped: bool = False) -> None:
        self._status.pace.advance(work, skipped)

    def finished(self, job: Job) -> None:
        done = job.restoration
        resumed = f"Resumed: {job.reused} of {job.scene.pieces} pieces were already finished."
        if not self._in_rows:
            account = summary.finished(done, self._verbose)
            self.show(
                [
                    _heading(job.target, job.scene, done.shape),
                    *account,
                    *[f"  {resumed}"] * bool(job.reused),
                ]
            )
            return
        for message in (*done.warnings, *done.suspect_lines(len(job.scene.plans) > 1)):
            self._warnings.setdefault(message, []).append(job.target.label)
        remarks = filter(
            None, [str(job.output), summary.in_short(done), resumed * bool(job.reused)]
        )
        self.show(self._row("done", job.target.label, "  ".join(remarks)))

    def closing(self) -> Iterator[str]:
        """The rows that are yet to be printed, the failures last, and the batch's warnings."""
        targets, done = self.batch.targets, "planned" if self.batch.request.dry_run else "done"
        for path in self.batch.skipped:
            yield from self._row("skipped", str(path), "not an image")
        for target in sorted(targets, key=lambda target: bool(target.error)):
            if target.error:
                yield from self._row("FAILED", target.label, target.error.partition("\n")[0])
            elif target.earlier or not self._in_rows:
                remark = " (by an earlier run)" * target.earlier
                yield from self._row(done, target.label, f"{target.output}{remark}")
        commonest = sorted(self._warnings.items(), key=lambda pair: -len(pair[1]))
        for message, labels in commonest[:_MOST_WARNINGS]:
            named = ", ".join(labels) if len(labels) <= _MOST_NAMED else f"{len(labels)} inputs"
            yield f"Warning ({named}): {message}"
        if len(commonest) > _MOST_WARNINGS:
            yield f"There were {len(commonest) - _MOST_WARNINGS} more: add --verbose."
        failures = sum(bool(target.error) for target in targets)
        yield f"{len(targets) - failures} {done}, {failures} failed."

    def _row(self, status: str, label: str, text: str) -> Iterator[str]:
        if not self._width:
            self._width = min(max(len(target.label) for target in self.batch.targets), _WIDEST)
            yield from self._row("Status", "Input", "Output, or cause")
        yield f"{status:<8} {label:<{self._width}}  {text}"


def _heading(target: Target, scene: Scene, shape: tuple[int, ...]) -> str:
    name = f" '{scene.source.name}'" if target.scene is not None and scene.source.name else ""
    return f"{target.label}{name} -> {target.output} ({summary.size(shape)})"
