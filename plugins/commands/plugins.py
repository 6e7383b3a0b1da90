"""`fluodecon plugins`."""

import json
import sys
from contextlib import redirect_stdout
from itertools import groupby
from typing import Annotated, Any

from typer import Argument, Option

from fluodecon import FluodeconError, Register, hookimpl
from fluodecon.commands import suggest


def plugins(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="A plugin to describe, or a kind to list.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print a JSON list.")] = False,
    as_markdown: Annotated[bool, Option("--markdown", help="Print the reference page.")] = False,
) -> None:
    """List the installed plugins, or show one's options, defaults and package."""
    from fluodecon import Registry
    from fluodecon.commands import KINDS, plugin_name

    from ._reference import describe, markdown

    if as_markdown:  # The page is UTF-8 whatever the console is, since it is sent to a file.
        sys.stdout.buffer.write(markdown(Registry()).encode())
        return
    with redirect_stdout(sys.stderr):  # A plugin that prints on import must not spoil the JSON.
        registry = Registry()
        found = [describe(entry) for kind in KINDS for entry in registry.entries(kind)]
    for problem in registry.problems:
        print(f"Warning: {problem}", file=sys.stderr)
    wanted = plugin_name(name or "")
    if wanted:
        known = {*KINDS, *(plugin["name"] for plugin in found)}
        found = [plugin for plugin in found if wanted in (plugin["name"], plugin["kind"])]
        if wanted not in known:
            raise FluodeconError(f"There is no plugin or kind '{name}'. {suggest(wanted, known)}")
    if as_json:
        print(json.dumps(found, indent=2, default=str))
    elif any(plugin["name"] == wanted for plugin in found):
        for plugin in found:
            _show(plugin)
    else:
        _list(found)


def _list(found: list[dict[str, Any]]) -> None:
    from rich.table import Table

    from ._reference import kind_summary

    width = max((len(plugin["name"]) for plugin in found), default=0)
    for kind, group in groupby(found, lambda plugin: plugin["kind"]):
        table = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
        table.add_column(style="cyan", width=width)
        for plugin in group:
            origin = "" if plugin["package"] == "fluodecon" else f" ({plugin['package']})"
            table.add_row(plugin["name"], plugin["summary"] + origin)
        _print(f"{kind}: {kind_summary(kind)}", table)
    print("`fluodecon plugins NAME` shows a plugin's options.")


def _show(plugin: dict[str, Any]) -> None:
    from rich.table import Column, Table

    from ._reference import OPTION_COLUMNS, option_row

    table = Table(*(Column(name, overflow="fold") for name in OPTION_COLUMNS), box=None)
    for option in plugin["options"]:
        table.add_row(*option_row(option))
    _print(
        f"{plugin['kind']} {plugin['name']} (package {plugin['package']})",
        f"{plugin['summary']}\n\n{plugin['details']}".strip() + "\n",
        table if plugin["options"] else "It has no options.",
    )


def _print(heading: str, *parts: Any) -> None:
    from rich.console import Console

    console = Console(markup=False, emoji=False, highlight=False)
    console.print(heading, style="bold")
    for part in (*parts, ""):
        console.print(part)


@hookimpl
def register_commands(register: Register) -> None:
    register(plugins)
