"""The kinds that read and write files."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import ClassVar

from ...imaging.image import Image
from ...imaging.record import RunRecord
from ..options import Plugin


class Reader(Plugin):
    """Opens a file or folder as lazy images."""

    kind = "reader"
    #: Of the readers that accept a file, the one with the highest priority reads it.
    priority: ClassVar[int] = 0

    @abstractmethod
    def accepts(self, path: Path, head: bytes) -> bool:
        """Whether the content is this format. `head` is a file's first 4096 bytes."""

    @abstractmethod
    def scenes(self, path: Path) -> Sequence[Image]:
        """Every scene, with no pixel read."""

    def stored_spec(self, path: Path) -> str | None:
        """The spec that a writer stored in the file, if there is one."""
        return None

    def parts(self, path: Path) -> Iterable[Path]:
        """The other files that are read through this one, and so are no inputs of their own."""
        return ()

    def release(self, path: Path) -> None:
        """Close what is held open for this file. `Image.close` calls it; reads may follow."""


class Writer(Plugin):
    """Saves an image."""

    kind = "writer"
    #: The endings of the output names that select this writer. The longest match wins.
    suffixes: ClassVar[tuple[str, ...]] = ()
    #: Whether `write_in_parts` reads less than whole planes, and so keeps to any memory budget.
    in_parts: ClassVar[bool] = False

    @abstractmethod
    def write(self, path: Path, image: Image, spec: str) -> None:
        """Write `image` piece by piece, with the TOML text `spec`, to a path that is free.

        The caller moves the result into place, so `path` need not end like the final name.
        """

    def rescales(self) -> bool:
        """Whether it scales each image by its brightest value, so that two cannot be compared."""
        return False

    def scaled_to(self, peaks: Sequence[float]) -> "Writer":
        """If it `rescales`: this writer with its scale fixed by a peak for each channel."""
        return self

    def write_in_parts(
        self,
        path: Path,
        image: Image,
        spec: str,
        run: Callable[[Iterable[Callable[[], object]]], None],
    ) -> None:
        """Like `write`. Override it if several processes can write the format at once.

        `run(tasks)` calls functions in any order, on a cluster's workers if there are any, and
        returns when all are done. They must survive cloudpickle, and may run twice.
        """
        self.write(path, image, spec)


class Report(Plugin):
    """Writes an account of a finished run."""

    kind = "report"

    @abstractmethod
    def write(self, path: Path, run: RunRecord) -> None:
        """Write the report to a path that is free. The caller moves it into place."""
