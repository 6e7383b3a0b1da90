"""Where finished pieces wait until their output is put together."""

import json
import os
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import IO, Any

import numpy as np

from fluodecon import Array
from fluodecon.running import Store, Tile, remove, writing


@dataclass(frozen=True)
class Pieces(Store):
    """A folder with records and tiles for each volume. Workers write each to a file of its own."""

    folder: Path
    #: Whether tiles go into the folder too. Otherwise they stay in memory.
    holds_tiles: bool = False

    def clear(self, t: int, c: int) -> None:
        remove(self._volume(t, c))

    def record(self, t: int, c: int, name: str) -> dict[str, Any]:
        return loaded_table(self._volume(t, c) / f"{name}.json")

    def put_record(self, t: int, c: int, name: str, record: dict[str, Any]) -> None:
        text = json.dumps(record).encode()
        save_file(self._volume(t, c) / f"{name}.json", lambda file: file.write(text))

    def put(self, t: int, c: int, tile: Tile, values: Array) -> bool:
        if self.holds_tiles:
            save_file(self._tile(t, c, tile), lambda file: np.save(file, values))
        return self.holds_tiles

    def get(self, t: int, c: int, tile: Tile) -> Array:
        values: Array = np.load(self._tile(t, c, tile), mmap_mode="r")
        return values

    def has(self, t: int, c: int, tile: Tile) -> bool:
        try:
            return self.holds_tiles and self.get(t, c, tile) is not None
        except (OSError, ValueError, EOFError):
            return False

    def _volume(self, t: int, c: int) -> Path:
        return self.folder / f"t{t}-c{c}"

    def _tile(self, t: int, c: int, tile: Tile) -> Path:
        return self._volume(t, c) / f"{'-'.join(map(str, tile))}.npy"


def digest(*parts: Any) -> str:
    """A short name for these values."""
    return sha256(json.dumps(parts, default=repr, sort_keys=True).encode()).hexdigest()[:20]


def save_file(path: Path, write: Callable[[IO[bytes]], object]) -> None:
    """A file appears whole or not at all, even if a task runs twice at once."""
    temporary = path.with_name(f"{secrets.token_hex(4)}.partial")
    with writing(path):
        try:
            path.parent.mkdir(exist_ok=True)
            with temporary.open("wb") as file:
                write(file)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            remove(temporary)


def loaded_table(path: Path) -> dict[str, Any]:
    """The table in a JSON file, or an empty one."""
    try:
        table = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return table if isinstance(table, dict) else {}
