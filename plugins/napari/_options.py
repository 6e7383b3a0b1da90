"""The rows of a form, made from declared options, and what has been typed into them.

What is typed is kept as the `KEY=VALUE` pairs of `--set`, so the window and the command that it
shows cannot disagree.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from fluodecon import Registry, Spec

Typed = dict[str, str]
_NONE = "none"


@dataclass
class Row:
    """One option. A `list` holds plugins, each of which is an `item`."""

    key: str
    kind: Literal["text", "file", "files", "choice", "list", "item"]
    help: str
    #: What was typed, and what holds if that is nothing.
    text: str = ""
    default: str = ""
    #: Each value that can be picked, with what it means.
    choices: dict[str, str] = field(default_factory=dict)
    #: Whether a value that is not among the choices can be typed.
    open: bool = False
    children: list["Row"] = field(default_factory=list)
    #: The names of the default plugins above it, which `--set` needs in order to find it.
    under: Typed = field(default_factory=dict)

    @property
    def label(self) -> str:
        return self.key.rpartition(".")[2].replace("_", " ")


@dataclass
class Options:
    """The spec's keys, as far as the user has changed them."""

    registry: Registry
    typed: Typed = field(default_factory=dict)

    def rows(self, keys: Sequence[str]) -> list[Row]:
        defaults = self._defaults(self.typed.get("solver"), self.typed.get("version"))
        return [self._row(key, Spec.model_fields[key], defaults.get(key), {}) for key in keys]

    def set(self, row: Row, text: str) -> None:
        """Type into a row. The options of a plugin that gives way go with it."""
        text = text.strip()
        kept = _labels(_names(text)) if row.kind == "list" else []
        for key in [key for key in self.typed if key.startswith(f"{row.key}.")]:
            if key.removeprefix(f"{row.key}.").partition(".")[0] not in kept:
                del self.typed[key]
        self.typed.pop(row.key, None)
        if text and text != row.default:
            self.typed |= {**row.under, row.key: text}

    def add(self, row: Row, name: str) -> None:
        self._list(row, [*_names(row.text or row.default), name])

    def remove(self, row: Row, index: int) -> None:
        names = _names(row.text or row.default)
        self._list(row, names[:index] + names[index + 1 :])

    def adopt(self, spec: Spec) -> None:
        """Type in whatever sets a spec apart from the default."""
        table, usual = spec.to_dict(), self._defaults(None, None)
        defaults = self._defaults(spec.solver.name, str(spec.version))
        defaults["version"] = usual["version"]
        self.typed = dict(_differences("", table, defaults))
        if spec.solver.name != usual["solver"]["name"]:
            self.typed["solver"] = spec.solver.name
        if "version" not in self.typed:  # A spec spells out the defaults of its plugins.
            self._prune(self.rows([key for key in self.typed if key in Spec.model_fields]))

    def _prune(self, rows: Sequence[Row]) -> None:
        for row in rows:
            self._prune(row.children)
            if row.text == row.default and not any(k.startswith(f"{row.key}.") for k in self.typed):
                self.typed.pop(row.key, None)

    def _list(self, row: Row, names: list[str]) -> None:
        self.set(row, ",".join(names) or _NONE)
        if any(key.startswith(f"{row.key}.") for key in self.typed):
            self.typed[row.key] = ",".join(names)

    def _defaults(self, solver: str | None, version: str | None) -> dict[str, Any]:
        """A solver brings its own defaults for the other parts."""
        given = {key: value for key, value in (("solver", solver), ("version", version)) if value}
        try:
            return Spec.load(given, registry=self.registry).to_dict()
        except ValueError:  # The solver needs an option that is yet to be typed.
            return Spec(registry=self.registry).to_dict()

    def _row(self, key: str, option: Any, default: Any, under: Typed) -> Row:
        leaves, text = _leaves(option.annotation), self.typed.get(key, "")
        if key == "solver":
            default = self._defaults(None, None)[key]
        row = Row(key, "text", option.description or "", text, _text(default), under=under)
        kind = next((leaf.kind for leaf in leaves if hasattr(leaf, "kind")), None)
        if kind is None:
            words = [_text(leaf) for leaf in leaves if not isinstance(leaf, type)]
            if leaves == [bool] or len(words) == len(leaves):
                row.kind, row.choices = "choice", dict.fromkeys(words or ("true", "false"), "")
            elif Path in leaves:
                row.kind = "files" if get_origin(option.annotation) is tuple else "file"
            row.default = "required" if option.is_required() else row.default
            return row

        row.choices = {entry.plugin.name: entry.summary for entry in self.registry.entries(kind)}
        under = {**under, key: text or row.default}
        if get_origin(option.annotation) is tuple:
            row.kind, row.default = "list", row.default or _NONE
            names, usual = _names(text or row.default), {t["name"]: t for t in default or ()}
            for name, label in zip(names, _labels(names), strict=True):
                item = Row(f"{key}.{label}", "item", row.choices.get(name, ""), name)
                item.children = self._children(item.key, kind, name, usual.get(name), under)
                row.children.append(item)
        else:
            row.kind, row.open = "choice", float in leaves
            if type(None) in leaves and default is not None:
                row.choices[_NONE] = "Do without."
            row.children = self._children(key, kind, text or row.default, default, under)
        return row

    def _children(self, key: str, kind: str, name: str, default: Any, under: Typed) -> list[Row]:
        plugins = {entry.plugin.name: entry.plugin for entry in self.registry.entries(kind)}
        usual = default if isinstance(default, Mapping) and default["name"] == name else {}
        return [
            self._row(f"{key}.{word}", option, usual.get(word, _declared(option)), under)
            for word, option in (plugins[name].model_fields if name in plugins else {}).items()
        ]


def _declared(option: Any) -> Any:
    """An option's default, with a plugin as the table that a spec would hold."""
    default: Any = None if option.is_required() else option.get_default(call_default_factory=True)
    if isinstance(default, str) and any(
        hasattr(leaf, "kind") for leaf in _leaves(option.annotation)
    ):
        tables = [{"name": name} for name in _names(default)]
        return tables if get_origin(option.annotation) is tuple else next(iter(tables), None)
    return default.to_dict() if hasattr(default, "to_dict") else default


def _leaves(annotation: Any) -> list[Any]:
    """The plain types and the literal values inside an annotation."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    inner = get_args(annotation)[: 1 if hasattr(annotation, "__metadata__") else None]
    return [leaf for arg in inner if arg is not ... for leaf in _leaves(arg)] or [annotation]


def _names(text: str) -> list[str]:
    return [name for name in text.split(",") if name not in ("", _NONE)]


def _labels(names: Sequence[str]) -> list[str]:
    """What `--set` calls each plugin of a list: its name, or its place if that is not enough."""
    return [name if names.count(name) == 1 else str(n) for n, name in enumerate(names)]


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return str(value.get("name", ""))
    if isinstance(value, list | tuple):
        rows = any(isinstance(item, list | tuple) for item in value)
        return (";" if rows else ",").join(map(_text, value))
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _differences(key: str, value: Any, default: Any) -> Iterator[tuple[str, str]]:
    """The assignments that turn `default` into `value`."""
    if value == default or (default is None and value in ([], {})):
        return
    if _text(value) or not isinstance(value, Mapping):
        yield key, _text(value) or _NONE
    if isinstance(value, list) and all(isinstance(item, Mapping) for item in value):
        listed = {item["name"]: item for item in default or ()}
        for label, item in zip(_labels([item["name"] for item in value]), value, strict=True):
            inner = _differences(f"{key}.{label}", item, listed.get(item["name"]))
            yield from list(inner)[1:]
    elif isinstance(value, Mapping):
        usual = default if isinstance(default, Mapping) and _text(default) == _text(value) else {}
        for word in value.keys() - {"name"}:
            yield from _differences(f"{key}.{word}".lstrip("."), value[word], usual.get(word))
