"""A folder of TIFF planes."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from fluodecon import Array, FluodeconError, Image, Register, hookimpl

from ._files import SharedFile, SharingReader
from ._layout import COLOUR, UNNAMED, by_plane, scenes_from
from ._plane_facts import Facts, plane_facts, z_step_um
from ._plane_names import Grid, plane_grid
from ._tiff import check_page, lone_plane, open_tiff, read_page, stated_voxel_um, tiffs_in

Files = dict[tuple[int | str, ...], SharedFile]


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


def _grid(folder: Path) -> Grid | None:
    return plane_grid([path.name for path in tiffs_in(folder)])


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
