"""The files of an Olympus image, which lie in a folder (OIF) or in one container (OIB)."""

import io
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import Any

import oiffile

from fluodecon import FluodeconError

from ._files import require_size, unpack_at
from ._limits import within_limit


class Storage:
    """The main settings, and the other files by name."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            self._container = _Container(path) if file.read(1) == b"\xd0" else None
        self._places: dict[str, Any] = {}
        if self._container:
            self._places = {PureWindowsPath(name).name: name for name in self._container.files()}
            info = self.settings("OibInfo.txt")["OibSaveInfo"]
            self._places = {
                PureWindowsPath(name).name: self._places[stream]
                for stream, name in info.items()
                if stream.startswith("Stream")
            }
            self.main = self.settings(PureWindowsPath(info[info["MainFileName"]]).name)
        else:
            folder = path.with_name(f"{path.name}.files")
            if not folder.is_dir():
                raise FluodeconError(f"its folder '{folder.name}' is missing. Put that beside it.")
            self._places = {file.name: file for file in (path, *folder.iterdir())}
            self.main = self.settings(path.name)
        self.names = sorted(self._places)

    def read(self, name: str) -> io.BytesIO:
        place = self._places[name]
        return (
            self._container.open_file(place) if self._container else io.BytesIO(place.read_bytes())
        )

    def settings(self, name: str) -> dict[str, Any]:
        place = self._places[name]
        size = (
            self._container.direntry(place).stream_size if self._container else place.stat().st_size
        )
        within_limit(size, "bytes of metadata")
        return dict(oiffile.SettingsFile(self.read(name), name))

    def close(self) -> None:
        if self._container:
            self._container.close()


class _Container(oiffile.CompoundFile):
    """A compound file that is whole, and whose chains of sectors are known to end."""

    def __init__(self, path: Path) -> None:
        self._size = path.stat().st_size
        with path.open("rb") as file:
            shift, tables, indexes = unpack_at(file, 0, "<30xH12xI24xI")
        require_size(path, max(tables, indexes) << min(shift, 12))
        super().__init__(path)
        used = (n for n in reversed(range(len(self._fat))) if self._fat[n] != self.FREESECT)
        if (next(used) + 1) * self.sec_size >= self._size:
            self.close()
            raise EOFError("it ends before its data does")

    def _sec_chain(self, *arguments: Any) -> Any:
        return self._ending(super()._sec_chain(*arguments))

    def _mini_sec_chain(self, *arguments: Any) -> Any:
        return self._ending(super()._mini_sec_chain(*arguments))

    def _ending(self, sectors: Iterator[bytes]) -> Iterator[bytes]:
        total = 0
        for sector in sectors:
            total += len(sector)
            if not sector or total > self._size:
                raise EOFError("a chain of its sectors does not end")
            yield sector
