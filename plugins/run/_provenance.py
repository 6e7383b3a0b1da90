"""Everything that a result depends on."""

from collections.abc import Iterator, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fluodecon import FluodeconError, Image, Registry, Spec
from fluodecon.commands import Options
from fluodecon.running import Plugin, parse_layer, stored_spec

from ._state import stamp
from ._store import digest


def plugins_of(spec: Spec) -> list[Plugin]:
    """Every plugin in a spec, at any depth."""
    return [value for value in _values(spec) if isinstance(value, Plugin)]


def files_of(spec: Spec) -> list[Path]:
    """The files that a spec's plugins read, such as a measured PSF."""
    return [value for value in _values(spec) if isinstance(value, Path)]


def fingerprint(
    input_stamp: str,
    scene: int | None,
    image: Image,
    spec: Spec,
    release: str | None = None,
    table: Mapping[str, Any] | None = None,
) -> str:
    """Changes with the input, its metadata, the spec, the spec's files and the release.

    `table` is the spec as another `release` wrote it.
    """
    keys = {key: value for key, value in (table or spec.to_dict()).items() if key != "report"}
    stamps = [input_stamp, *map(stamp, files_of(spec))]
    about = scene, image.shape, image.voxel_um, image.channels
    return digest(release or _release(), keys, stamps, *about)


def chosen_in(output: Path, registry: Registry) -> list[dict[str, Any]]:
    """The record that a run stored in its output, or nothing."""
    try:
        text = stored_spec(output, registry) if output.exists() else None
        chosen = parse_layer(text or "", str(output)).get("chosen")
    except FluodeconError:
        return []
    return [entry for entry in chosen if isinstance(entry, dict)] if type(chosen) is list else []


def made_by(output: Path, registry: Registry) -> str | None:
    """The fingerprint of the run that wrote an output, if it is known."""
    return next((entry.get("fingerprint") for entry in chosen_in(output, registry)), None)


@cache
def _release() -> str:
    return version("fluodecon")


def _values(value: Any) -> Iterator[Any]:
    yield value
    if isinstance(value, Options | tuple | list):
        for part in dict(value).values() if isinstance(value, Options) else value:
            yield from _values(part)
