"""The folders that screening microscopes write."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fluodecon import FluodeconError, Image, Register, hookimpl

from ._files import SharingReader
from ._limits import within_limit
from ._plane_sets import Describe, Place, field_scenes, own_facts, planes_in
from ._plate_indexes import cellvoyager_facts, harmony_facts
from ._tiff import first_tags, tag_text

_SUBFOLDER = re.compile(r"images|r\d+c\d+|time_?point_?(?P<t>\d+)|zstep_(?P<z>\d+)", re.IGNORECASE)
_INDEXES = re.compile(r"index(\.idx|\.ref)?\.xml|measurementdata\.mlf|.*\.htd", re.IGNORECASE)
_WELL = r"(?P<well>[A-Z]{1,2}\d{2,3})"
_GUID = r"[\dA-F]{8}(?:-[\dA-F]{4}){3}-[\dA-F]{12}"
_STK = 33628


class _Maker(NamedTuple):
    """How a maker names its planes, and what describes those in a folder."""

    pattern: str
    facts: Callable[[Path], Describe]


_HARMONY = _Maker(
    r"r(?P<row>\d+)c(?P<column>\d+)f(?P<field>\d+)p(?P<z>\d+)-ch(?P<c>\d+)"
    r"(?:sk|t)(?P<t>\d+)(?P<more>(?:fk\d+fl\d+)?)",
    harmony_facts,
)
_CELLVOYAGER = _Maker(
    rf"(?P<plate>.*)_{_WELL}_T(?P<t>\d+)F(?P<field>\d+)(?P<more>L\d+A\d+)Z(?P<z>\d+)C(?P<c>\d+)",
    cellvoyager_facts,
)
_IMAGEXPRESS = _Maker(
    rf"(?P<plate>.*?)(?:_t(?P<t>\d+))?_{_WELL}(?:_s(?P<field>\d+?))?(?:_w(?P<c>\d))?"
    rf"(?:_z(?P<z>\d+))?_?(?:{_GUID})?",
    lambda folder: own_facts,
)


class Plate(SharingReader):
    """A plate's folder from Harmony, CellVoyager or ImageXpress. Each field is a scene."""

    priority = -5

    def accepts(self, path: Path, head: bytes) -> bool:
        is_index = _INDEXES.fullmatch(path.name) and head.lstrip(b"\xef\xbb\xbf")[:1] in (
            b"<",
            b'"',
        )
        return bool((path.is_dir() or is_index) and _planes(path))

    def parts(self, path: Path) -> list[Path]:
        return [file for file, _ in (_planes(path) or (None, []))[1]]

    def scenes(self, path: Path) -> Sequence[Image]:
        if (found := _planes(path)) is None:
            raise FluodeconError("its files are not named as those of a plate. Name a file.")
        maker, planes = found
        fields: dict[Any, dict[Any, dict[tuple[int, int], Place]]] = defaultdict(dict)
        for file, name in planes:
            field, c, t, z = (int(name.get(key) or 0) for key in ("field", "c", "t", "z"))
            where = name.get("plate", ""), _well(name), field
            fields[where].setdefault((c, name.get("more", "")), {})[t, z] = Place(file)
        within_limit(len(fields), "scenes")
        describe, several = maker.facts(planes[0][0].parent), len({key[0] for key in fields}) > 1
        scenes = []
        for (plate, well, field), channels in sorted(fields.items()):
            if maker is _IMAGEXPRESS:
                channels = {c: _without_projections(found) for c, found in channels.items()}
            words = [plate * several, well, f"field {field}" * bool(field)]
            scenes += field_scenes(" ".join(filter(None, words)), channels, describe)
        return scenes


def _planes(path: Path) -> tuple[_Maker, list[tuple[Path, dict[str, str]]]] | None:
    """The maker, and each plane's file with the parts of its name."""
    files = list(_tiffs(path if path.is_dir() else path.parent, {}))
    for maker in (_HARMONY, _CELLVOYAGER, _IMAGEXPRESS):
        pattern = re.compile(maker.pattern)
        named = ((file, pattern.fullmatch(file.stem), above) for file, above in files)
        planes = [(file, {**above, **_parts(name)}) for file, name, above in named if name]
        if planes and planes_in(planes[0][0]) == 1:
            # Anyone may end a name with a well, so MetaXpress must have left its mark too.
            return (
                (maker, planes)
                if maker is not _IMAGEXPRESS or _is_metaxpress(planes[0][0])
                else None
            )
    return None


def _tiffs(
    folder: Path, above: dict[str, str], depth: int = 0
) -> Iterator[tuple[Path, dict[str, str]]]:
    """The TIFFs in a folder and in a plate's usual subfolders, with what those are numbered for."""
    for entry in sorted(folder.iterdir(), key=str):
        if entry.suffix.lower() in (".tif", ".tiff") and not entry.name.startswith("."):
            yield entry, above
        elif depth < 2 and (name := _SUBFOLDER.fullmatch(entry.name)) and entry.is_dir():
            yield from _tiffs(entry, {**above, **_parts(name)}, depth + 1)


def _parts(name: re.Match[str]) -> dict[str, str]:
    return {key: text for key, text in name.groupdict().items() if text is not None}


def _is_metaxpress(path: Path) -> bool:
    return tag_text(path, most=16).startswith(b"<MetaData>") or _STK in first_tags(path)


def _well(name: dict[str, str]) -> str:
    if "well" in name:
        return name["well"]
    first, second = divmod(int(name["row"]) - 1, 26)
    return f"{chr(64 + first % 27) if first else ''}{chr(65 + second)}{int(name['column']):02}"


def _without_projections(planes: dict[tuple[int, int], Place]) -> dict[tuple[int, int], Place]:
    """MetaXpress saves a stack's projection beside its ZStep folders, or as ZStep_0."""
    stack = {
        key: place for key, place in planes.items() if place.path.parent.name.lower() != "zstep_0"
    }
    in_steps = {
        key: at for key, at in stack.items() if at.path.parent.name.lower().startswith("zstep")
    }
    return in_steps or planes


@hookimpl
def register_readers(register: Register) -> None:
    register(Plate)
