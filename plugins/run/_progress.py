"""The line on a terminal that says what a run is doing."""

import re
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from fluodecon.commands import as_text

#: The time left is shown once the pace has been measured on this many pieces and seconds.
_PIECES, _SECONDS = 3, 3.0


def show(lines: Iterable[str]) -> None:
    """Print lines. On a terminal, a long one goes on under its text, not under its label."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
    for line in map(as_text, lines):
        if width and (label := re.match(r" {4}.{11} | {2}(?=\S)|(?=Warning)", line)):
            indent = " " * max(label.end(), 4)
            line = textwrap.fill(
                line,
                max(width, 40),
                subsequent_indent=indent,
                break_on_hyphens=False,
                break_long_words=False,
            )
        print(line)
    sys.stdout.flush()


class Pace:
    """Measures how fast pieces are finished. The first is left out: it bears the survey."""

    def __init__(self, total: int, clock: Callable[[], float] = time.monotonic) -> None:
        self.total, self.done, self._clock = total, 0, clock
        self._first: float | None = None
        self._latest, self._measured, self._pieces = 0.0, 0, 0

    def advance(self, work: int, skipped: bool = False) -> None:
        self.done += work
        if skipped or not work:
            return
        self._latest = self._clock()
        if self._first is None:
            self._first = self._latest
        else:
            self._measured, self._pieces = self._measured + work, self._pieces + 1

    def text(self) -> str:
        """The share that is done, and the time left if it has been measured."""
        if not 0 < self.done < self.total:
            return ""
        share = f"{100 * self.done // self.total}% done"
        elapsed = self._latest - (self._first or 0.0)
        if self._pieces < _PIECES or elapsed < _SECONDS:
            return share
        return f"{share}, {_roughly(elapsed * (self.total - self.done) / self._measured)} left"


def _roughly(seconds: float) -> str:
    if seconds < 60:
        return f"about {max(5 * round(seconds / 5), 5)} s"
    return f"about {seconds / 60:.0f} min" if seconds < 5400 else f"about {seconds / 3600:.1f} h"


class StatusLine:
    """Shows the time so far, the pace and the phase, if standard error is a terminal."""

    def __init__(self, phase: str) -> None:
        self.pace = Pace(0)
        self._live: Any = None
        if sys.stderr.isatty():
            from rich import progress
            from rich.console import Console
            from rich.table import Column

            one_line = Column(ratio=1, no_wrap=True, overflow="crop")
            self._live = progress.Progress(
                progress.SpinnerColumn("line"),
                progress.TimeElapsedColumn(),
                progress.TextColumn("{task.description}", markup=False, table_column=one_line),
                console=Console(stderr=True),
                transient=True,
                expand=True,
                redirect_stdout=False,
                refresh_per_second=4,
            )
            self._task = self._live.add_task(phase, total=None)
            self._live.start()

    def update(self, phase: str) -> None:
        if self._live:
            text = "; ".join(filter(None, (self.pace.text(), as_text(phase))))
            self._live.update(self._task, description=text)

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Make way for lines that stay."""
        if self._live:
            self._live.stop()
        yield
        if self._live:
            self._live.start()

    def close(self) -> None:
        if self._live:
            self._live.stop()
            self._live = None
