"""Declared options in words, for listings, forms and the manual."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from .options import Options, Plugin, plain
from .parsing import marked

_TYPES = {float: "number", int: "integer", bool: "true or false", str: "text", Path: "path"}
_LIMITS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def describe_options(table: type[Options]) -> list[dict[str, Any]]:
    """Each option's name, type, default and description, and its earlier name if it has one."""
    earlier = marked(table, "was")
    return [
        {
            "name": name,
            "type": _type(field.annotation, field.metadata),
            "required": field.is_required(),
            "default": _default(field),
            "description": field.description or "",
            **({"was": earlier[name]} if name in earlier else {}),
        }
        for name, field in table.model_fields.items()
    ]


def _default(field: FieldInfo) -> Any:
    return None if field.is_required() else plain(field.get_default(call_default_factory=True))


def _type(annotation: Any, limits: Iterable[Any] = ()) -> str:
    """A type and its limits in words."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type(parts[0], [*parts[1:], *limits])
    if origin is Literal:
        return " or ".join(json.dumps(part, default=str) for part in parts)
    if origin in (tuple, list):
        count = "list of" if parts[-1] is ... or origin is list else f"{len(parts)} ×"
        return f"{count} {_type(parts[0])}"
    if origin is dict or (isinstance(annotation, type) and issubclass(annotation, Options)):
        is_plugin = origin is None and issubclass(annotation, Plugin)
        return f"{annotation.kind} plugin" if is_plugin else "table"
    if parts:
        return " or ".join(_type(part, limits) for part in parts if part is not type(None))
    bounds = ", ".join(
        f"{sign} {getattr(limit, key)}"
        for limit in limits
        for key, sign in _LIMITS.items()
        if getattr(limit, key, None) is not None
    )
    return f"{_TYPES.get(annotation) or getattr(annotation, '__name__', 'any')} {bounds}".strip()
