"""A folder of TIFF planes, whose axes are found in the names of its files."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from fluodecon import Array, FluodeconError, Image, Register, hookimpl

from ._files import SharedFile, SharingReader
from ._layout import COLOUR, UNNAMED, by_plane, scenes_from
from ._plane_facts import Facts, plane_facts, z_step_um
from ._tiff import check_page, lone_plane, open_tiff, read_page, stated_voxel_um, tiffs_in

# The axis that a number stands for, by the word before it.
_WORDS = {
    "Z": "z zs zpos slice plane section sec focus",
    "C": "c ch chan channel w wave",
    "T": "t tp time timepoint",
    "position": "s p pos position xy m tile f field fov site series scene",
}
_SPECIMENS = "cell sample well embryo specimen mouse fish worm slide rep replicate exp roi region"
_NAME = "name"
#: Micro-Manager 1.4 gives the time point, the channel's name and the plane, without words.
_MICRO_MANAGER = re.compile(r"img_(\d{9})_(.*)_(\d{3})\.tif")
Files = dict[tuple[int | str, ...], SharedFile]


class Grid(NamedTuple):
    """The axes along which the names differ, the values along each, and each name by its values."""

    axes: list[str]
    values: list[list[int | str]]
    names: dict[tuple[int | str, ...], str]

    def gap(self) -> str | None:
        """What is missing, if the names are not every combination of evenly spaced numbers."""
        for axis, values in zip(self.axes, self.values, strict=True):
            numbers = [value for value in values if isinstance(value, int)]
            steps = {b - a: a for a, b in pairwise(numbers)}
            if axis in ("Z", UNNAMED) and len(steps) > 1:
                return f"the plane after number {steps[max(steps)]} is missing"
        wanted = math.prod(map(len, self.values))
        return f"it has {len(self.names)} of {wanted} planes" if len(self.names) < wanted else None


def _grid(folder: Path) -> Grid | None:
    """The grid that its TIFFs' names form, or None if they look like those of separate images."""
    names = [path.name for path in tiffs_in(folder)]
    if len(names) > 1 and all(found := [_MICRO_MANAGER.fullmatch(name) for name in names]):
        keys = [(int(name[1]), name[2], int(name[3])) for name in found if name]
        values = [sorted(set(column)) for column in zip(*keys, strict=True)]
        return Grid(["T", "C", "Z"], values, dict(zip(keys, names, strict=True)))
    fields = [re.split(r"[\s_.-]+", name) for name in names]
    if len(names) < 2 or len(set(map(len, fields))) > 1:
        return None
    axes, columns, word, by_software = [], list[Sequence[int | str]](), "", False
    for field in zip(*fields, strict=True):
        pieces = [re.split(r"([0-9]+)", text) for text in field]
        if len({tuple(piece[::2]) for piece in pieces}) > 1:
            axes.append(_NAME)
            columns.append(field)
            word = ""
            continue
        for i, column in enumerate(zip(*pieces, strict=True)):
            if i % 2 == 0:
                word = column[0].lower() or word
                continue
            if len(set(column)) > 1:
                columns.append(numbers := [int(digits) for digits in column])
                by_software = min(map(len, column)) >= 3 or min(numbers) == 0
                axes.append(_axis(word, by_software))
            word = ""
    grid = dict(zip(zip(*columns, strict=True), names, strict=False))
    once = all(axes.count(axis) < 2 for axis in "TCZ")
    stacked = "Z" in axes or (UNNAMED in axes and (by_software or _NAME not in axes))
    if len(grid) < len(names) or not once or not (stacked or set(axes) <= {"T", "C"}):
        return None
    if "Z" in axes:
        axes = ["number" if axis == UNNAMED else axis for axis in axes]
    return Grid(axes, [sorted(set(column)) for column in columns], grid)


def _axis(word: str, by_software: bool) -> str:
    """People number their specimens 1, 2, 3; software numbers planes from 0, or as 001."""
    if word.endswith(tuple(_SPECIMENS.split())) and not by_software:
        return "specimen"
    return next((axis for axis, words in _WORDS.items() if word in words.split()), UNNAMED)


class Folder(SharingReader):
    """A folder of single-plane TIFFs whose names differ in their numbers, such as a_z01_c2.tif."""

    priority = -10

    def accepts(self, path: Path, head: bytes) -> bool:
        grid = _grid(path) if path.is_dir() else None
        if grid is None:
            return False
        files = [path / name for name in grid.names.values()]
        if "Z" in grid.axes:  # The names leave no doubt, so a fault is reported.
            with closing(open_tiff(files[0])) as tiff:
                return len(tiff.pages) == 1
        first = lone_plane(files[0])
        return bool(first and not grid.gap() and all(lone_plane(f) == first for f in files))

    def scenes(self, path: Path) -> Sequence[Image]:
        grid = _grid(path)
        if grid is None:
            raise FluodeconError("its files are not the numbered planes of one stack. Name a file.")
        if gap := grid.gap():
            raise FluodeconError(f"{gap}. Put all the planes of the stack in the folder.")
        files = {key: SharedFile(path / name, open_tiff) for key, name in grid.names.items()}
        first, *others = files.values()
        form = _form(first)
        for file in others:
            if _form(file) != form:
                raise FluodeconError(
                    f"'{file.path.name}' differs from '{first.path.name}' in size or type. "
                    "Move what is not a plane of the stack out of the folder."
                )
        _, samples, height, width, dtype = form
        axes = [*grid.axes, COLOUR, "Y", "X"]
        notes = [f"The folder's {len(files)} files are read as the planes of one image."]
        stated = _stated(grid, files, notes)
        if UNNAMED in axes:
            notes.append("If the files are separate images, name them instead of their folder.")
        return scenes_from(
            axes,
            [*map(len, grid.values), samples, height, width],
            dtype,
            by_plane(axes, partial(_plane, files, grid.values)),
            notes=notes,
            **stated,
        )


def _stated(grid: Grid, files: Files, notes: list[str]) -> dict[str, Any]:
    """What the planes at the edges of the grid record, as arguments of `scenes_from`."""
    start = tuple(values[0] for values in grid.values)

    def along(axis: str, part: slice = slice(None)) -> Iterator[Facts]:
        i = grid.axes.index(axis) if axis in grid.axes else None
        keys = [start] if i is None else [(*start[:i], v, *start[i + 1 :]) for v in grid.values[i]]
        for key in keys[part]:
            with files[key].opened() as tiff:
                yield plane_facts(tiff, 0, notes)

    with files[start].opened() as tiff:
        voxel_um = stated_voxel_um(tiff)
    channels, (last,) = list(along("C")), along("Z", slice(-1, None))
    first, depth = channels[0], len(dict(zip(grid.axes, grid.values, strict=True)).get("Z", ()))
    recorded = (z_step_um(first, last, depth), *first.voxel_um[1:])
    # Along a name, an unnamed axis or positions, the first plane does not speak for the others.
    alike = set(grid.axes) <= {"T", "C", "Z", "position"}
    stamps = [] if first.time_s is None else [facts.time_s for facts in along("T")]
    return {
        "voxel_um": [own or other for own, other in zip(voxel_um, recorded, strict=True)],
        "channels": [facts.channel for facts in channels] if alike else [],
        "times_s": [round(stamp - (first.time_s or 0), 4) for stamp in stamps if stamp is not None],
        "positions_um": [facts.position_um for facts in along("position")] if alike else [],
    }


def _form(file: SharedFile) -> tuple[Any, ...]:
    """A file's number of pages, and its samples, height, width and type."""
    try:
        with file.opened() as tiff:
            page = tiff.pages[0]
            check_page(page, file.path)
            return len(tiff.pages), page.samplesperpixel, *page.shaped[2:4], page.dtype
    except (EOFError, ValueError) as error:
        raise ValueError(f"'{file.path.name}': {error}") from error


def _plane(
    files: Files,
    values: list[list[int | str]],
    index: tuple[int, ...],
    rows: slice,
    columns: slice,
) -> Array:
    with files[tuple(axis[i] for axis, i in zip(values, index, strict=False))].opened() as tiff:
        return read_page(tiff.pages[0], index[-1], rows, columns)


@hookimpl
def register_readers(register: Register) -> None:
    register(Folder)
