"""Finds the inputs of a run, and names its outputs."""

import os
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from fluodecon import FluodeconError, Registry
from fluodecon.running import is_image, parts_of

#: What lies among images without being one. Any other unreadable file counts as a failure.
_BYSTANDERS = re.compile(
    r"\.(txt|md|log|csv|tsv|json|toml|ya?ml|xml|ini|db|html?|pdf|docx?|xlsx?|pptx?|png|jpe?g|py|sh)"
)
_NAME_BYTES = 100


def find_inputs(
    typed: Iterable[Path], registry: Registry, avoid: Collection[Path] = ()
) -> tuple[list[Path], list[Path]]:
    """Each file or image folder once, and what was passed over in the other folders."""
    inputs: dict[str, Path] = {}
    skipped = []
    avoided = {os.path.realpath(path) for path in avoid}
    for path in typed:
        if not path.is_dir() or is_image(path, registry):
            inputs.setdefault(os.path.realpath(path), path)
            continue
        found = False
        entries = list(_listed(path))
        parts = _parts_among(entries, registry)
        for entry in entries:
            if os.path.realpath(entry) in avoided:
                continue
            doubtful = entry.is_dir() or not entry.suffix
            doubtful = doubtful or _BYSTANDERS.fullmatch(entry.suffix.lower()) is not None
            is_part = entry.absolute() in parts or _belongs_to_neighbour(entry)
            if is_part or (doubtful and not is_image(entry, registry)):
                skipped.append(entry)
            else:
                found = True
                inputs.setdefault(os.path.realpath(entry), entry)
        if not found:
            raise FluodeconError(
                f"The folder '{path}' holds no image, and folders within it are not searched. "
                "Name the files, or the folder that holds them."
            )
    return list(inputs.values()), skipped


class Namer:
    """Gives every scene of every input a name of its own, even where letter case is ignored."""

    def __init__(self, inputs: Iterable[Path], suffix: str) -> None:
        self._suffix = suffix
        self._taken: set[str] = set()
        self._namesakes: dict[str, list[Path]] = {}
        for path in inputs:
            self._namesakes.setdefault(_folded(_stem(path)), []).append(path)

    def name(self, path: Path, scene: int | None, scene_name: str = "") -> str:
        """`scene` is None for a file's only scene."""
        stem, namesakes = _stem(path), self._namesakes[_folded(_stem(path))]
        if len({_folded(other.name) for other in namesakes}) > 1:
            stem = f"{stem}_{path.suffix.lstrip('.')}"
        if len({other.absolute().parent for other in namesakes}) > 1:
            stem = f"{_short(Path(os.path.abspath(path)).parent.name, 40)}_{stem}"  # noqa: PTH100
        if scene is not None:
            stem = "_".join(filter(None, (stem, f"s{scene}", _as_text(scene_name))))
        name, number = stem, 1
        while _folded(name) in self._taken:
            number += 1
            name = f"{stem}_{number}"
        self._taken.add(_folded(name))
        return name + self._suffix


def _listed(folder: Path) -> Iterator[Path]:
    try:
        return (entry for entry in sorted(folder.iterdir()) if not entry.name.startswith("."))
    except OSError as error:
        raise FluodeconError(f"Cannot list '{folder}': {error.strerror}. Ask for access.") from None


def _parts_among(entries: list[Path], registry: Registry) -> set[Path]:
    """The files that a neighbour is an index of, as an .nd file is of its stacks."""
    indexes = (e for e in entries if e.suffix.lower() not in (".tif", ".tiff") and e.is_file())
    return {part for index in indexes for part in parts_of(index, registry)}


def _belongs_to_neighbour(path: Path) -> bool:
    """Whether this is a folder such as `cell.oif.files` beside the file `cell.oif`."""
    return path.is_dir() and path.suffix.lower() == ".files" and path.with_suffix("").is_file()


def _stem(path: Path) -> str:
    name = path.resolve().name if path.name in ("", "..") else path.name
    return _short(re.sub(r"(?i)(?<=.)(\.ome)?\.[a-z]\w{0,4}$", "", name), _NAME_BYTES)


def _as_text(name: str) -> str:
    """A name from within a file, with nothing that a shell or a file system would act on."""
    return _short(re.sub(r"[^\w-]+", "-", name).strip("-_"), 40)


def _short(name: str, size: int) -> str:
    while len(os.fsencode(name)) > size:
        name = name[: min(len(name) - 1, size)]
    return name


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
