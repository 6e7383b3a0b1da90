"""Describes plugins from their declared options, and writes docs/plugins.md."""

import inspect
import json
from typing import Any

from fluodecon import Registry, Spec
from fluodecon.commands import KINDS, describe_options

OPTION_COLUMNS = ("Option", "Default", "Takes", "Meaning")


def describe(entry: Any) -> dict[str, Any]:
    """A plugin and its options, as plain data."""
    plugin = entry.plugin
    summary, _, details = inspect.cleandoc(plugin.__doc__ or "").partition("\n")
    return {
        "kind": plugin.kind,
        "name": plugin.name,
        "summary": summary,
        "details": details.strip(),
        "package": entry.package,
        "options": describe_options(plugin),
    }


def option_row(option: dict[str, Any]) -> tuple[str, str, str, str]:
    """A described option under `OPTION_COLUMNS`, with its default as a spec would have it."""
    default = "unset" if option["default"] is None else json.dumps(option["default"], default=str)
    default = "required" if option["required"] else default
    was = f" Its earlier name, `{option['was']}`, works too." if "was" in option else ""
    return option["name"], default, option["type"], option["description"] + was


def kind_summary(kind: str) -> str:
    """What plugins of a kind are for."""
    return (KINDS[kind].base.__doc__ or "").partition("\n")[0]


def markdown(registry: Registry) -> str:
    """The reference page of the spec's keys and the built-in plugins."""
    blocks = [
        "# Plugin reference",
        "Generated from the declared options by "
        "`fluodecon plugins --markdown > docs/plugins.md`.\n"
        "`fluodecon plugins NAME` shows the same for any installed plugin.",
        " · ".join(f"[{kind}](#{kind})" for kind in KINDS),
        "## Keys of the spec",
        _table(_keys_of_the_spec(registry)),
        "Keys of `optics`:",
        _table(describe_options(type(Spec(registry=registry).optics))),
    ]
    for kind in KINDS:
        blocks += [f"## {kind}", kind_summary(kind)]
        for plugin in map(describe, registry.entries(kind)):
            if plugin["package"] == "fluodecon":
                blocks += [f"### {kind} `{plugin['name']}`", plugin["summary"], plugin["details"]]
                blocks.append(_table(plugin["options"]))
    return "\n\n".join(filter(None, blocks)) + "\n"


def _keys_of_the_spec(registry: Registry) -> list[dict[str, Any]]:
    """The default solver brings some defaults of its own, which a default run therefore uses."""
    used, keys = Spec(registry=registry), describe_options(Spec)
    for key in keys:
        if key["name"] in used.solver.companions:
            value = getattr(used, key["name"])
            key["default"] = (
                [p.name for p in value]
                if isinstance(value, tuple)
                else getattr(value, "name", value)
            )
            key["description"] += " Another solver may have another default."
    return keys


def _table(options: list[dict[str, Any]]) -> str:
    rows: list[tuple[str, ...]] = [OPTION_COLUMNS, ("---",) * 4] if options else []
    rows += [
        (f"`{name}`", f"`{default}`", *rest) for name, default, *rest in map(option_row, options)
    ]
    return "\n".join(f"| {' | '.join(cell.replace('|', '∣') for cell in row)} |" for row in rows)
