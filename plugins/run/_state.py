"""What an unfinished run leaves on disk, so that the same command can go on from there.

Beside an output, `.NAME.resume/state.json` says which run the folder belongs to. Under a folder
named by that run's fingerprint, each volume has its records, `survey.json` and `volume.json`, and
a `.npy` file for each finished tile. A batch lists its finished outputs in
`.fluodecon-….finished`.
"""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

from fluodecon import warn
from fluodecon.running import beside, remove, writing

from ._store import digest, loaded_table, save_file

FORMAT = 1


def stamp(path: Path) -> str:
    """Changes whenever the file does, or any file in the folder."""
    total = sha256()
    for file in _files(path):
        with suppress(OSError):
            status = file.stat()
            total.update(os.fsencode(file.name) + f"{status.st_size} {status.st_mtime_ns}".encode())
    return total.hexdigest()[:20]


class State:
    """The folder beside one output. Only the run that holds the output's lock opens it."""

    def __init__(self, output: Path) -> None:
        self.folder = beside(output.absolute(), "resume")
        self._output = output

    def budget(self, fingerprint: str) -> int | None:
        """The memory budget that an interrupted run with this fingerprint was tiled for."""
        stored = loaded_table(self.folder / "state.json")
        same = (stored.get("format"), stored.get("fingerprint")) == (FORMAT, fingerprint)
        return stored["budget"] if same and isinstance(stored.get("budget"), int) else None

    def open(self, fingerprint: str, budget: int, tilings: Any) -> Path:
        """The folder of the pieces that this very run has finished. Any others are dropped."""
        name = digest(fingerprint, tilings)
        manifest = {"format": FORMAT, "fingerprint": fingerprint, "budget": budget, "pieces": name}
        with writing(self._output):
            self.folder.mkdir(exist_ok=True)
            stored = loaded_table(self.folder / "state.json")
            if (stored.get("format"), stored.get("pieces")) != (FORMAT, name):
                if self._has_pieces():
                    warn(f"The interrupted run was not resumed: {_why(stored, fingerprint)}.")
                for earlier in filter(Path.is_dir, self.folder.iterdir()):
                    remove(earlier)
            save_file(self.folder / "state.json", lambda f: f.write(json.dumps(manifest).encode()))
            (self.folder / name).mkdir(exist_ok=True)
        return self.folder / name

    def close(self, finished: bool, failed: bool) -> bool:
        """The folder stays, and this returns true, if there is work to go on from."""
        surveyed = not failed and any(self.folder.glob("*/*/survey.json"))
        kept = not finished and (surveyed or self._has_pieces())
        if not kept:
            remove(self.folder)
        return kept

    def _has_pieces(self) -> bool:
        return any(self.folder.glob("*/*/*.npy"))


class Ledger:
    """The outputs that a batch has finished, kept until it has finished them all."""

    def __init__(self, folder: Path, inputs: Iterable[Path]) -> None:
        name = digest(sorted(str(path.absolute()) for path in inputs))
        self._path = folder / f".fluodecon-{name}.finished"
        self._entries: set[str] = set()
        with suppress(OSError, ValueError):
            heading, *entries = self._path.read_text().splitlines()
            self._entries = set(entries) if heading == f"format {FORMAT}" else set()

    def __bool__(self) -> bool:
        return bool(self._entries)

    def has(self, output: Path, fingerprint: str) -> bool:
        return output.exists() and digest(fingerprint, stamp(output)) in self._entries

    def add(self, output: Path, fingerprint: str) -> None:
        entry = digest(fingerprint, stamp(output))
        with suppress(OSError), self._path.open("a" if self._entries else "w") as file:
            file.write(f"\n{entry}" if self._entries else f"format {FORMAT}\n{entry}")
        self._entries.add(entry)

    def discard(self) -> None:
        remove(self._path)


def _why(stored: dict[str, Any], fingerprint: str) -> str:
    if stored.get("format") != FORMAT:
        return f"its state has format version {stored.get('format', 'unknown')}, not {FORMAT}"
    if stored.get("fingerprint") != fingerprint:
        return "the spec, the input or the software has changed"
    return "the memory budget has changed, and the tiles with it"


def _files(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
    for folder, folders, names in os.walk(path):
        folders.sort()
        yield from (Path(folder, name) for name in sorted(names))
