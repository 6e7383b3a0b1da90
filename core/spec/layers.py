"""Raw spec tables, and how one, or a `--set`, is laid over another."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import FluodeconError, brief
from ..plugin.options import Options, Plugin
from ..plugin.parsing import option_key, plugin_name, typed_path
from .picking import one_or_list

MAX_SPEC_DEPTH = 32
MAX_SPEC_KEYS = 100_000
#: A list under one of these keys has a value for each channel, and moves to `per_channel`.
_BY_CHANNEL = ("background", "psf", "smooth", "iterations")
LONG_DOTTED_KEY = rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{MAX_SPEC_DEPTH}}}"""


def parse_assignment(text: str) -> tuple[list[str], Any]:
    """The key path and the value of `KEY=VALUE`. Options convert plain words and numbers."""
    key, equals, value = (part.strip() for part in text.partition("="))
    keys = [option_key(part) for part in key.split(".")]
    if not equals or not all(keys) or len(keys) > MAX_SPEC_DEPTH:
        raise FluodeconError(f"--set takes KEY=VALUE, such as solver.step=bb1, not {brief(text)}.")
    if value[:1] in ("[", "{", '"', "'") and not re.search(LONG_DOTTED_KEY, value):
        try:
            return keys, tomllib.loads(f"value = {value}")["value"]
        except (ValueError, RecursionError):
            if value[0] == "{":
                raise FluodeconError(
                    f"--set {key}: {brief(value)} is not a TOML table. Write it as "
                    '{name = "sgp", step = "bb1"}, or set one key at a time.'
                ) from None
    # What is left in brackets is a list of bare words, or a tuple as Python writes it.
    wrapped = re.fullmatch(r"""\[(.*)\]|\(([^()]*)\)|["'“‘](.*)["'”’]""", value)
    return keys, wrapped[wrapped.lastindex or 0] if wrapped else value


def layered(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merged, the later over the earlier, with their keys tidied."""
    merged: dict[str, Any] = {}
    for layer in layers:
        layer = _with_lists_moved(_tidied(layer, 0))
        if isinstance(lists := merged.get("per_channel"), Mapping | Options):
            # One value for all channels replaces an earlier layer's list.
            kept = {
                k: v for k, v in dict(lists).items() if k not in layer or _is_nameless(layer[k])
            }
            merged["per_channel"] = kept
        merged = _merged(merged, layer)
    return merged


def assigned(table: Mapping[str, Any], assignments: Iterable[str]) -> dict[str, Any]:
    """A table under `KEY=VALUE` texts, as `--set` takes them."""
    result = dict(table)
    for assignment in assignments:
        keys, value = parse_assignment(assignment)
        if len(keys) == 1 and keys[0] in _BY_CHANNEL:
            result = layered(result, {keys[0]: value})
        else:
            result = assign(result, keys, value)
    return result


def assign(table: Any, keys: Sequence[str], value: Any) -> Any:
    """`table` with `value` at a key path. In a list, a key is an index or a plugin's name."""
    if not keys:
        return _merged(table, _tidied(value, 0))
    if isinstance(table, str) and "," in table:
        table = table.split(",")
    if isinstance(table, list | tuple):
        items = list(table)
        names = [_name(_as_table(item)) for item in items]
        if re.fullmatch(r"\d{1,9}", keys[0]) and int(keys[0]) < len(items):
            index, keys = int(keys[0]), keys[1:]
        elif plugin_name(keys[0]) in names:
            index, keys = names.index(plugin_name(keys[0])), keys[1:]
        elif len(items) == 1:
            index = 0
        else:
            raise FluodeconError(
                f"--set cannot tell which of [{', '.join(names)}] '{keys[0]}' belongs to. "
                "Put its name or its index before that key."
            )
        items[index] = assign(items[index], keys, value)
        return items
    table = _as_table(table)
    if len(keys) > 1 and plugin_name(keys[0]) == _name(table):
        keys = keys[1:]
    return {**table, keys[0]: assign(table.get(keys[0]), keys[1:], value)}


def _merged(under: Any, over: Any) -> Any:
    """Options merge while the plugin stays the same; another plugin starts afresh."""
    if under is None or not isinstance(over, str | Mapping):
        return over
    if isinstance(over, str) and (not isinstance(under, Mapping | Options) or "," in over):
        return over
    if isinstance(under, list | tuple) and len(under) == 1:
        return [_merged(under[0], over)]
    lower, upper = _as_table(under), _as_table(over)
    if len({_name(t) for t in (lower, upper) if "name" in t}) > 1:
        return over
    merged = {key: _merged(lower.get(key), value) for key, value in upper.items()}
    if isinstance(lower.get("name"), type) and isinstance(upper.get("name"), str):
        del merged["name"]  # The class says more than its name.
    return lower | merged


def _as_table(value: Any) -> dict[str, Any]:
    if isinstance(value, Plugin):
        # The class stands for the name, because no registry need know it.
        return {"name": type(value), **dict(value)}
    if isinstance(value, Mapping | Options):
        return dict(value)
    return {"name": value} if isinstance(value, str | type) else {}


def _name(table: Mapping[str, Any]) -> str:
    name = table.get("name")
    return plugin_name(str(getattr(name, "name", name)))


def too_deep() -> FluodeconError:
    return FluodeconError(
        f"The spec nests deeper than the limit of {MAX_SPEC_DEPTH} levels. "
        "Check that it is the right file."
    )


def too_many() -> FluodeconError:
    return FluodeconError(
        f"The spec is over the limit of {MAX_SPEC_KEYS:,} keys and values. "
        "Check that it is the right file."
    )


def _tidied(value: Any, depth: int) -> Any:
    if depth > MAX_SPEC_DEPTH:
        raise too_deep()
    if isinstance(value, list):
        return [_tidied(item, depth + 1) for item in value]
    if not isinstance(value, Mapping):
        return value
    if len(value) > MAX_SPEC_KEYS:
        raise too_many()
    table: dict[str, Any] = {}
    for key, item in value.items():
        if option_key(key) in table:
            raise FluodeconError(
                f"The key {brief(key)} is given twice, in different spellings. Keep one."
            )
        table[option_key(key)] = _tidied(item, depth + 1)
    return table


def _with_lists_moved(table: dict[str, Any]) -> dict[str, Any]:
    """A layer with its lists of channels' values under `per_channel`."""
    for key in (key for key in _BY_CHANNEL if key in table):
        table[key] = value = listed(key, table[key])
        if isinstance(value, list):
            table["per_channel"] = {**_as_table(table.get("per_channel")), key: table.pop(key)}
    if "psf" in table:
        table["psf"] = _psf_choice(table["psf"])
    if isinstance(own := table.get("per_channel"), dict) and isinstance(own.get("psf"), list):
        own["psf"] = list(map(_psf_choice, own["psf"]))
    return table


def listed(key: str, value: Any) -> Any:
    """A typed value as it is, or as a list if it has one for each channel."""
    if isinstance(value, str) and (key != "psf" or _lists_psfs(value)):
        value = [part.strip() for part in value.split(";" if ";" in value else ",")]
    try:
        return one_or_list(key, value)
    except ValueError as error:
        raise FluodeconError(f"{key}: {error}") from None


def _lists_psfs(text: str) -> bool:
    """Whether a text is several models' names or several files', and not one with a comma."""
    if "," not in text or ";" in text or os.path.lexists(typed_path(text)):
        return False
    parts = [part.strip() for part in text.split(",") if part.strip() != "auto"]
    return not re.search(r"[./\\]", text) or all(re.search(r"\.[a-zA-Z]\w*$", p) for p in parts)


def _psf_choice(choice: Any) -> Any:
    """A `psf` value, with a path as the model that reads it."""
    is_path = isinstance(choice, Path) or (isinstance(choice, str) and re.search(r"[./\\]", choice))
    return {"name": "measured", "file": str(choice)} if is_path else choice


def _is_nameless(value: Any) -> bool:
    return isinstance(value, Mapping) and "name" not in value
