"""What the readers that work through aicsimageio and bioio share: those have one interface."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from fluodecon import Array, Channel, Image

from ._files import SharedFile, SharingReader
from ._layout import COLOUR, UNNAMED, scenes_from
from ._values import label, micrometres

_AXES = {**{axis: axis for axis in "TCZYX"}, "S": COLOUR, "M": "tile", "Q": UNNAMED}


class Wrapping(SharingReader):
    """Reads through another library, and only when named."""

    #: A static method that takes a path, and gives the library's reader of it.
    opener: ClassVar[Any]

    def accepts(self, path: Path, head: bytes) -> bool:
        return False

    def scenes(self, path: Path) -> Sequence[Image]:
        file = SharedFile(path, self.opener)
        with file.opened() as reader:
            return [image for n in range(len(reader.scenes)) for image in _scenes(file, reader, n)]


def _scenes(file: SharedFile, reader: Any, number: int) -> list[Image]:
    reader.set_scene(number)
    notes: list[str] = []
    interval = getattr(reader, "time_interval", None)
    return scenes_from(
        [_AXES.get(axis, f"axis {axis}") for axis in reader.dims.order],
        reader.shape,
        reader.dtype,
        partial(_read, file, number),
        name=str(reader.current_scene),
        # They say 1.0 for many a size that they do not know.
        voxel_um=[None if size == 1 else micrometres(size) for size in reader.physical_pixel_sizes],
        channels=_channels(reader, number, notes),
        notes=notes,
        interval_s=interval.total_seconds() if isinstance(interval, timedelta) else None,
    )


def _channels(reader: Any, number: int, notes: list[str]) -> list[Channel]:
    from ._ome import Ome
    from ._xml import parse_xml

    with suppress(Exception):  # Few of their readers translate their metadata.
        ome = Ome(parse_xml(reader.ome_metadata.to_xml()))
        return ome.channels(ome.root.findall("Image")[number], notes)
    return [Channel(name=label(name)) for name in reader.channel_names or ()]


def _read(file: SharedFile, scene: int, window: tuple[slice, ...]) -> Array:
    with file.opened() as reader:
        reader.set_scene(scene)
        return np.asarray(reader.dask_data[window].compute(scheduler="synchronous"))
