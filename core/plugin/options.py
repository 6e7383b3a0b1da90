"""Typed options, declared once: validation, `--set`, listings and docs all derive from them."""

import re
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from .parsing import explained, marked, plugin_name, resolve
from .registry import Registry
from .released import alias_renamed_members


def option(default: Any, description: str, **limits: Any) -> Any:
    """Declare an option. `...` makes it required; `limits` are pydantic's, such as `gt=0`.

    An option typed as a plugin kind takes a plugin's name as its default. So that stored specs
    repeat their runs, `added=VALUE` marks an option that is newer than version 1 of the spec, and
    `formerly=VALUE` one whose default has changed since. Such a spec gets that value.
    `added_3` and `formerly_3` say the same of versions 1 and 2.
    `was=NAME` keeps an option's earlier name working, as a key and as an attribute.
    """
    marks = ("added", "formerly", "added_3", "formerly_3", "was")
    if history := {key: limits.pop(key) for key in marks if key in limits}:
        limits["json_schema_extra"] = history
    return Field(default, description=description, **limits)


class Options(BaseModel):
    """A frozen table of options, some of which may be plugins."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        defer_build=True,
        validate_default=True,
        allow_inf_nan=False,
        str_strip_whitespace=True,
        coerce_numbers_to_str=True,
    )

    def __init__(self, /, **options: Any) -> None:
        options = resolve(type(self), options, cache(Registry))
        try:
            super().__init__(**options)
        except ValidationError as error:
            raise explained(error) from None

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        for key, old in marked(cls, "was").items():
            setattr(cls, old, property(attrgetter(key)))

    def replace(self, **changes: Any) -> Self:
        """A copy with some options changed."""
        return type(self)(**{**dict(self), **changes})

    def to_dict(self) -> dict[str, Any]:
        """Every option that has a value, as plain data for a spec."""
        fields = type(self).model_fields
        return {
            key: "none" if value is None else plain(value)
            for key, value in self
            if value is not None or fields[key].default is not None
        }


class Plugin(Options):
    """A named part of the pipeline. The docstring's first line is its summary."""

    kind: ClassVar[str]
    #: What specs call it. By default, the class's name in lower case, with hyphens.
    name: ClassVar[str]

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        # An inherited name would make a saved spec run the parent in this plugin's place.
        if "name" not in vars(cls):
            cls.name = plugin_name(re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__.strip("_")))
        alias_renamed_members(cls)

    def check(self, spec: Any) -> None:
        """Raise `FluodeconError`, naming both parts, if this cannot work with the whole `Spec`."""

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, **super().to_dict()}


def plain(value: Any) -> Any:
    """An option's value as data that TOML can hold."""
    if isinstance(value, Options):
        return value.to_dict()
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def as_released(options: Any, table: Any) -> Any:
    """`options.to_dict()`, or a part of it, with each renamed option under its earlier name."""
    if isinstance(options, tuple) and isinstance(table, list):
        return list(map(as_released, options, table))
    if not (isinstance(options, Options) and isinstance(table, dict)):
        return table
    old, parts = marked(type(options), "was"), dict(options)
    return {old.get(key, key): as_released(parts.get(key), item) for key, item in table.items()}
