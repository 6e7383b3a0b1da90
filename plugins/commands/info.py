"""`fluodecon info`."""

import json
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from fluodecon import Register, hookimpl
from fluodecon.commands import as_text

if TYPE_CHECKING:
    from fluodecon import Image

_COLUMNS = {
    "name": "name",
    "modality": "modality",
    "na": "NA",
    "immersion_index": "immersion",
    "emission_nm": "em. nm",
    "excitation_nm": "ex. nm",
    "pinhole_au": "pinhole AU",
}


def info(
    file: Annotated[Path, Argument(help="An image file or folder.", readable=False)],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    axes: Annotated[str | None, Option(help="Rename the file's axes, such as ZYX.")] = None,
    reader: Annotated[str | None, Option(help="The reader; by default the content's.")] = None,
) -> None:
    """Show each scene's shape, voxel size and optics, as the file states them."""
    from fluodecon import scenes as open_scenes

    with redirect_stdout(sys.stderr):  # A library that prints must not spoil the JSON.
        scenes = open_scenes(file, axes=axes, reader=reader)
    if as_json:
        print(json.dumps({"scenes": [_facts(image) for image in scenes]}, indent=2))
        return
    for number, image in enumerate(scenes):
        for line in _lines(number, image):
            print(line.encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding))


def _facts(image: "Image") -> dict[str, Any]:
    return {
        "name": image.name or None,
        "shape": image.shape,
        "dtype": image.data.dtype.name,
        "voxel_um": image.voxel_um,
        "channels": [{key: getattr(c, key) for key in _COLUMNS} for c in image.channels],
        "display": [{"colour": c.colour, "range": c.display_range} for c in image.channels],
        "interval_s": image.interval_s,
        "times_s": image.times_s,
        "position_um": image.position_um,
        "skew_deg": image.skew_deg,
        "notes": image.notes,
    }


def _lines(number: int, image: "Image") -> Iterator[str]:
    yield f"Scene {number} {_shown(image.name)}".rstrip()
    yield f"  shape (TCZYX)    {' x '.join(map(str, image.shape))}, {image.data.dtype.name}"
    yield f"  voxel (ZYX, µm)  {', '.join(map(_shown, image.voxel_um))}"
    if image.interval_s:
        yield f"  interval (s)     {_shown(image.interval_s)}"
    if image.position_um != (None, None, None):
        places = ("?" if um is None else f"{um:.1f}" for um in image.position_um)
        yield f"  stage (ZYX, µm)  {', '.join(places)}"
    if image.skew_deg:
        yield f"  skew (degrees)   {_shown(image.skew_deg)}"
    values = ((n, *(getattr(c, key) for key in _COLUMNS)) for n, c in enumerate(image.channels))
    rows = [("channel", *_COLUMNS.values()), *(tuple(map(_shown, row)) for row in values)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()
    for note in image.notes:
        yield f"  Note: {_shown(note)}"


def _shown(value: Any) -> str:
    if isinstance(value, str):
        return as_text(value)
    return "?" if value is None else f"{value:.4g}"


@hookimpl
def register_commands(register: Register) -> None:
    register(info)
