"""OME-Zarr."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fluodecon import Array, Channel, FluodeconError, Image, Register, hookimpl

from ._display import colour_of, display_range
from ._files import SharedFile, SharingReader, read_metadata
from ._json import parse_json
from ._layout import scenes_from
from ._limits import within_limit
from ._stored import KEY, checked, stored_channels, with_stored
from ._values import (
    coordinate_um,
    filled,
    finite,
    label,
    micrometres,
    nanometres,
    positive,
    seconds,
)

_KINDS = {"multiscales", "plate", "well", "bioformats2raw.layout"}

Table = dict[str, Any]
#: Axes have been named since the first of these versions. The second is the newest that is known.
_NAMED_SINCE, _NEWEST = (0, 3), (0, 6)


class OmeZarr(SharingReader):
    """OME-Zarr 0.1 to 0.6 at full resolution. Each series or field of a plate is a scene."""

    def accepts(self, path: Path, head: bytes) -> bool:
        return any((path / name).is_file() for name in (".zgroup", ".zattrs", "zarr.json"))

    def scenes(self, path: Path) -> Sequence[Image]:
        scenes: list[Image] = []
        described = dict(enumerate(_from_ome_xml(path)))
        for group, attributes, number in _images(path):
            scenes += _scenes(path, group, attributes, described.get(number, {}))
            within_limit(len(scenes), "scenes")
        return scenes

    def stored_spec(self, path: Path) -> str | None:
        return checked(_attributes(path).get(KEY)).get("spec") or None


def _document(path: Path) -> Table:
    return parse_json(read_metadata(path)) if path.is_file() else {}


def _attributes(group: Path) -> Table:
    """A group's attributes, with those that version 0.5 puts under "ome" among them."""
    found = _document(group / "zarr.json").get("attributes") or _document(group / ".zattrs")
    return {**found, **found.get("ome", {})}


def _inside(group: Path, name: Any) -> Path:
    parts = str(name).replace("\\", "/").split("/")
    if not all(part.strip(".") for part in parts) or ":" in parts[0]:
        raise ValueError(f"its path {name!r} does not lie inside it")
    return group.joinpath(*parts)


def _images(group: Path) -> Iterator[tuple[Path, Table, int]]:
    """Each image group with its attributes, and its number in the store's OME-XML."""
    attributes = _attributes(group)
    if not _KINDS & attributes.keys():
        raise FluodeconError(
            f"'{group.name}' has no OME-Zarr image ('multiscales'). Export it as OME-Zarr."
        )
    if "multiscales" in attributes:
        yield group, attributes, 0
        return
    names = _attributes(group / "OME").get("series") or _listed(group, attributes)
    for number, name in enumerate(names):
        for image, found, _ in _images(_inside(group, name)):
            yield image, found, number


def _listed(group: Path, attributes: Table) -> list[str]:
    if "plate" in attributes:
        return [well["path"] for well in attributes["plate"]["wells"]]
    if "well" in attributes:
        return [image["path"] for image in attributes["well"]["images"]]
    return sorted((child.name for child in group.iterdir() if child.name.isdecimal()), key=int)


def _scenes(root: Path, group: Path, attributes: Table, described: Table) -> list[Image]:
    scenes: list[Image] = []
    stored = checked(attributes.get(KEY))
    for pyramid in attributes["multiscales"]:
        version = pyramid.get("version") or attributes.get("version")
        folder = _inside(group, pyramid["datasets"][0]["path"])
        header = folder / ("zarr.json" if (folder / "zarr.json").is_file() else ".zarray")
        file = SharedFile(header, _open)
        with file.opened() as array:
            shape, dtype = array.shape, array.dtype
        axes, stated = _zarr_axes(pyramid, len(shape), version)
        count = within_limit(dict(zip(axes, shape, strict=True)).get("C", 1), "channels")
        channels = stored_channels(stored, count) or described.get("channels", [])
        place = "" if group == root else group.relative_to(root).as_posix()
        found = scenes_from(
            axes,
            shape,
            dtype,
            partial(_read, file),
            name=place if "/" in place else label(pyramid.get("name")) or place,
            converted=True,
            **{**described, **stated, "channels": _shown(channels, attributes, count)},
        )
        scenes += [with_stored(image, stored) for image in found]
    return scenes


def _from_ome_xml(root: Path) -> list[Table]:
    """What the OME-XML that bioformats2raw adds says of each image, for `scenes_from`."""
    from ._ome import Ome
    from ._xml import parse_xml

    xml = root / "OME" / "METADATA.ome.xml"
    if not xml.is_file():
        return []
    ome, found = Ome(parse_xml(read_metadata(xml))), []
    for image in ome.root.iterfind("Image"):
        notes: list[str] = []
        channels = ome.channels(image, notes)
        found.append({"channels": channels, "notes": notes, **ome.acquisition(image)})
    return found


def _shown(described: list[Channel], attributes: Table, count: int) -> list[Channel]:
    """The described channels, with what they lack taken from the display settings."""
    channels = described.copy() if len(described) == count else [Channel()] * count
    for c, shown in enumerate((attributes.get("omero") or {}).get("channels", ())[:count]):
        window = shown.get("window") or {}
        settings = Channel(
            name=label(shown.get("label")),
            emission_nm=nanometres(shown.get("emissionWave")),
            colour=colour_of(str(shown.get("color"))),
            display_range=display_range(window.get("start"), window.get("end")),
        )
        channels[c] = filled(channels[c], settings)
    return channels


def _open(header: Path) -> Any:
    """The array that a header describes, if that is within the limits."""
    import zarr

    if _document(header).get("zarr_format") == 3 and zarr.__version__.startswith("2."):
        raise FluodeconError("it is in Zarr format 3, which needs zarr 3. Upgrade zarr.")
    _document(header.with_name(".zattrs"))  # zarr parses these too, without limits.
    array: Any = zarr.open_array(str(header.parent), mode="r")
    within_limit(math.prod(array.chunks) * array.dtype.itemsize, "bytes in a compressed block")
    return array


def _read(file: SharedFile, window: tuple[slice, ...]) -> Array:
    with file.opened() as array:
        return np.asarray(array[window])


def _zarr_axes(pyramid: Table, rank: int, version: Any = None) -> tuple[list[str], Table]:
    """The axes, and what is stated along them as arguments of `scenes_from`.

    A scale without a unit is no size.
    """
    described, steps = _described(pyramid, rank, version)
    axes = []
    for axis in described:
        name = str(axis["name"])
        typed = {"time": "T", "channel": "C"}.get(str(axis.get("type")))
        axes.append(name.upper() if name.upper() in tuple("TCZYX") else typed or name)
    sizes, places = {}, {}
    for i, (name, axis) in enumerate(zip(axes, described, strict=True)):
        scale, origin = _composed(steps, i)
        sizes[name] = (seconds if name == "T" else micrometres)(scale, axis.get("unit"))
        places[name] = coordinate_um(origin, axis.get("unit")) or None
    stated: Table = {"voxel_um": [sizes.get(axis) for axis in "ZYX"]}
    if sizes.get("T"):
        stated["interval_s"] = sizes["T"]
    if any(position := [places.get(axis) for axis in "ZYX"]):
        stated["positions_um"] = [position]
    return axes, stated


def _described(pyramid: Table, rank: int, version: Any) -> tuple[list[Table], list[Table]]:
    """The finest level's axes, and the steps that lead from its indices to physical units."""
    number = tuple(map(int, re.findall(r"\d+", str(version or "")[:20])[:2]))
    if number > _NEWEST:
        raise FluodeconError(
            f"it is OME-Zarr {str(version)[:20]}, which is newer than this release knows. "
            "Upgrade fluodecon, or export it as OME-Zarr 0.4 or 0.5."
        )
    steps = pyramid["datasets"][0].get("coordinateTransformations") or []
    if systems := pyramid.get("coordinateSystems"):
        # The pyramid's own steps then lead on to other systems, which the pixels are not in.
        output = steps[0].get("output") if steps else None
        wanted = output.get("name") if isinstance(output, dict) else output
        listed = next((s for s in systems if s.get("name") == wanted), systems[0])["axes"]
    else:
        steps = [*steps, *(pyramid.get("coordinateTransformations") or ())]
        listed = pyramid.get("axes")
    if not listed and number >= _NAMED_SINCE:
        raise FluodeconError("it does not name its axes, as OME-Zarr requires. Export it again.")
    described = [a if isinstance(a, dict) else {"name": a} for a in listed or "tczyx"[-rank:]]
    return described, list(_flattened(steps))


def _flattened(steps: Iterable[Table]) -> Iterator[Table]:
    for step in steps:
        yield from _flattened(step["transformations"]) if "transformations" in step else [step]


def _composed(steps: list[Table], axis: int) -> tuple[float, float]:
    """The scale and the origin along one axis. The scale is NaN if none is given."""
    scale, origin = 1.0 if any("scale" in step for step in steps) else math.nan, 0.0
    for step in steps:
        if "scale" in step:
            factor = positive(step["scale"][axis]) or 0
            scale, origin = scale * factor, origin * factor
        elif "translation" in step:
            origin += finite(step["translation"][axis]) or 0
    return scale, origin


@hookimpl
def register_readers(register: Register) -> None:
    register(OmeZarr)
