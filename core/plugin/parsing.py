"""Reads options as people type them, and says what is wrong with them."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from types import NoneType
from typing import Any, Literal, Protocol, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from ..errors import FluodeconError, brief, suggest

_version: ContextVar[int | None] = ContextVar("version", default=None)


class Plugins(Protocol):
    """What parsing asks of a registry."""

    def entries(self, kind: str) -> list[Any]: ...

    def create(self, kind: str, choice: Any) -> Any: ...


def option_key(typed: object) -> str:
    """An option's key, whatever its case, spacing and hyphens."""
    return plugin_name(str(typed)).replace("-", "_")


@lru_cache(4096)  # A long record repeats a few keys many times.
def plugin_name(typed: str) -> str:
    """A plugin's or a choice's name, whatever its case, spacing, dashes and underscores."""
    return re.sub(r"[\s_\u2010-\u2015]+", "-", unicodedata.normalize("NFKC", typed).strip().lower())


def typed_path(text: str) -> Path:
    """A path as people type it, with stray spaces or a leading tilde."""
    if "\0" in text:
        raise OptionError("", f"{brief(text)} cannot be a path: it holds a null character.")
    # Unlike Path's method, this leaves a name such as ~lock.tif alone.
    return Path(os.path.expanduser(text.strip()))  # noqa: PTH111


class OptionError(FluodeconError):
    """A bad option, named by its dotted key."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(key, cause)
        self.key, self.cause = key, cause

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}" if self.key else self.cause

    def under(self, parent: str) -> "OptionError":
        return OptionError(f"{parent}.{self.key}" if self.key else parent, self.cause)


def resolve(
    table: type[BaseModel], options: Mapping[str, Any], registry: Callable[[], Plugins]
) -> dict[str, Any]:
    """Options as people type them, made ready for `table`: keys tidied and plugins created."""
    fields, keys, seen = table.model_fields, accepted_keys(table), set()
    given: dict[str, Any] = {}
    for typed, value in options.items():
        key = keys.get(option_key(typed))
        if key is None:
            raise OptionError(str(typed)[:100], _unknown(table, option_key(typed), registry))
        if option_key(typed) in seen:
            raise OptionError(key, "is given twice, in different spellings. Keep one.")
        seen.add(option_key(typed))
        given[key] = value  # Two layers may each use one name of a renamed option. The later wins.
    if version := _version.get():
        given = {**since(version, table, "added", "formerly"), **given}
    for key, field in fields.items():
        if key in given or (_nested(field.annotation) and not field.is_required()):
            try:
                given[key] = _resolved(field, given.get(key, field.default), registry)
            except OptionError as error:
                raise error.under(key) from None
    return given


def _unknown(table: type[BaseModel], key: str, registry: Callable[[], Plugins]) -> str:
    """That `table` has no `key`, and where the key belongs or what was probably meant."""
    fields, nearest = table.model_fields, suggest(key, table.model_fields)
    if not (kind := getattr(table, "kind", None)):
        for parent, field in fields.items():
            inner = _nested(field.annotation)
            if inner and key in inner.model_fields:
                return f"the spec has no such key. Did you mean '{parent}.{key}'?"
        return f"the spec has no such key. {nearest}"
    kin = [e.plugin.name for e in registry().entries(kind) if key in accepted_keys(e.plugin)]
    if kin:
        nearest += f" Or choose a {kind} that has it: {', '.join(kin)}."
    return f"{kind} '{vars(table)['name']}' has no such key. {nearest}"


def _resolved(field: FieldInfo, value: Any, registry: Callable[[], Plugins]) -> Any:
    annotation, nested = field.annotation, _nested(field.annotation)
    if nested and get_origin(annotation) is tuple:
        words = [leaf for leaf in _leaves(annotation) if isinstance(leaf, str)]
        return tuple(
            item if item in words else _part(nested, item, field.default, registry)
            for item in _listed(value)
        )
    leaves = _leaves(annotation)
    if isinstance(value, bool) and bool not in leaves and {int, float} & set(leaves):
        raise OptionError("", f"takes a number, not {str(value).lower()}.")
    if isinstance(value, str):
        value, word = value.strip(), plugin_name(value)
        for leaf in leaves:
            if isinstance(leaf, str) and plugin_name(leaf) == word:
                return leaf
        if NoneType in leaves and word in _unsetting(field):
            return None
        if Path in leaves:
            return typed_path(value).absolute()
    if isinstance(value, Path) and Path in leaves:
        return value.absolute()
    if isinstance(value, str | int | float) and _takes_lists(annotation):
        return [item.strip() for item in value.split(",")] if isinstance(value, str) else [value]
    if nested is None or value is None or (float in leaves and _is_numeric(value)):
        return value
    return _part(nested, value, field.default, registry)


def _unsetting(field: FieldInfo) -> tuple[str, ...]:
    """The words that stand for None, which TOML and `--set` lack."""
    if field.default is None and field.annotation == str | None:
        return ()
    return ("auto",) if field.default is None and _nested(field.annotation) else ("auto", "none")


def _part(table: type[BaseModel], value: Any, default: Any, registry: Callable[[], Plugins]) -> Any:
    if isinstance(value, table):
        return value
    if not (kind := getattr(table, "kind", None)):
        if not isinstance(value, Mapping):
            raise OptionError("", f"must be a table of keys and values, not {brief(value)}.")
        return table(**resolve(table, value, registry))
    if isinstance(value, Mapping) and not any(option_key(key) == "name" for key in value):
        value = {**({"name": default} if isinstance(default, str) else {}), **value}
    return registry().create(kind, value)


def _listed(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [] if plugin_name(value) in ("", "none") else list(value.split(","))
    if value and isinstance(value, Mapping) and all(isinstance(v, Mapping) for v in value.values()):
        # Options under each plugin's name or index, as `--set stop.holdout.patience=10` gives.
        return [table if key == "0" else {"name": key, **table} for key, table in value.items()]
    return list(value) if isinstance(value, list | tuple) else [value]


def _takes_lists(annotation: Any) -> bool:
    return any(get_origin(choice) is tuple for choice in (annotation, *get_args(annotation)))


def _is_numeric(value: Any) -> bool:
    return not isinstance(value, str | Mapping | BaseModel | type) or bool(
        isinstance(value, str) and re.match(r"\s*[-+.]?\d", value)
    )


def _leaves(annotation: Any) -> list[Any]:
    """The plain types and literal values inside an annotation."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [leaf for arg in get_args(annotation) for leaf in _leaves(arg)] or [annotation]


def _nested(annotation: Any) -> type[BaseModel] | None:
    tables = (t for t in _leaves(annotation) if isinstance(t, type) and issubclass(t, BaseModel))
    return next(tables, None)


def explained(error: ValidationError) -> OptionError:
    """Pydantic's complaints about the first bad option, as one sentence."""
    first = error.errors()[0]
    key, value = str(first["loc"][0]) if first["loc"] else "", first["input"]
    if first["type"] == "missing" and len(first["loc"]) == 1:
        return OptionError(key, "is required. Give it in the spec or with --set.")
    if first["type"] == "value_error":
        return OptionError(key, str(first["ctx"]["error"]))
    if isinstance(value, str) and re.fullmatch(r"[-+]?[\d.]*,\d[\d,.]*([eE][-+]?\d+)?", value):
        return OptionError(
            key,
            f"{brief(value)} is ambiguous: one number is wanted, and the comma may mark "
            "decimals or thousands. Write a decimal point and no thousands separator.",
        )
    wishes = dict.fromkeys(
        "have more values" if e["type"] == "missing" else _wish(e["msg"])
        for e in error.errors()
        if e["loc"][:1] == first["loc"][:1]
    )
    return OptionError(key, f"got {brief(value)}, but it should {' or '.join(wishes)}.")


def _wish(message: str) -> str:
    """What a value should be, without pydantic's terms."""
    return (
        re.sub(r"^\w+ should |valid |, unable to parse.*", "", message)
        .replace("tuple", "list")
        .replace("a integer", "a whole number")
    )


@contextmanager
def defaults_of_version(version: int) -> Iterator[None]:
    """Inside the block, an option that is left out means what it did in this spec format."""
    token = _version.set(version)
    try:
        yield
    finally:
        _version.reset(token)


def accepted_keys(table: type[BaseModel]) -> dict[str, str]:
    """The option that each key stands for. A renamed option also has its earlier key."""
    earlier = {old: key for key, old in marked(table, "was").items()}
    return earlier | {option_key(key): key for key in table.model_fields}


def since(version: int, table: type[BaseModel], *marks: str) -> dict[str, Any]:
    """`marked`, for the marks that are newer than this version of the spec. The earliest wins."""
    endings = {3: "_3", 2: ""}
    return marked(table, *(m + end for n, end in endings.items() if n > version for m in marks))


def marked(table: type[BaseModel], *marks: str) -> dict[str, Any]:
    """The options that were declared with one of these marks, each with the mark's value."""
    return {
        key: field.json_schema_extra[mark]
        for key, field in table.model_fields.items()
        for mark in marks
        if isinstance(field.json_schema_extra, dict) and mark in field.json_schema_extra
    }
