"""What a command meant to each earlier release, so that a run which that began can go on."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fluodecon import Registry, Spec
from fluodecon.commands import Options
from fluodecon.running import marked, since

#: Each release that stored fingerprints, with the version of its spec.
_RELEASES = {"0.2.0": 2, "0.1.0": 1}


@dataclass(frozen=True)
class Release:
    """A spec, with the name of the earlier release that meant it and the table that it saved."""

    spec: Spec
    name: str | None = None
    table: dict[str, Any] | None = None


def earlier_releases(spec: Spec, registry: Registry) -> Iterator[Release]:
    for name, version in _RELEASES.items():
        bare = _table(spec, version)
        if Spec.load(bare, registry=registry).to_dict() != spec.to_dict():
            continue  # It uses an option that there was not.
        # A key that has today's default was either left out then, or typed.
        older = _table(spec, version, without_changed_defaults=True)
        one_typed = (older | {key: bare[key]} for key in bare if key not in older)
        for table in (older, *one_typed, bare):
            earlier = Spec.load({**table, "version": min(version, spec.version)}, registry=registry)
            yield Release(earlier, name, _table(earlier, version))


def _table(
    value: Any, version: int, without_changed_defaults: bool = False, table: Any = None
) -> Any:
    """Options as plain data, less those that were added after this version of the spec."""
    table = value.to_dict() if table is None else table
    if isinstance(value, tuple):
        pairs = zip(value, table, strict=True)
        return [_table(item, version, without_changed_defaults, own) for item, own in pairs]
    if not isinstance(value, Options):
        return table
    fields, parts = type(value).model_fields, dict(value)
    dropped = [*since(version, type(value), "added")]
    for key in since(version, type(value), "formerly") if without_changed_defaults else ():
        if _named(parts[key]) == fields[key].default:
            dropped.append(key)
    dropped += [old for key, old in marked(type(value), "was").items() if key in dropped]
    return {
        key: _table(parts.get(key), version, without_changed_defaults, own)
        for key, own in table.items()
        if key not in dropped
    }


def _named(value: Any) -> Any:
    """An option's value as a default gives it, with plugins by their names."""
    return tuple(map(_named, value)) if isinstance(value, tuple) else getattr(value, "name", value)
