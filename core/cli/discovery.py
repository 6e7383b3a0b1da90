"""Finds the commands that plugins register, and loads no more of them than a call needs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache
from importlib.metadata import Distribution, EntryPoint, entry_points

import typer

from .. import hookspecs
from ..errors import FluodeconError
from .terminal import as_text, command_name

Command = Callable[..., object]


def plugin_commands(wanted: str | None) -> dict[str, Command]:
    """The commands of the entry points named `command.NAME`, by name.

    The search ends at the `wanted` one. Only while that is missing does it go on to the other
    entry points of other packages, which may be slow to import.
    """
    found: dict[str, Command] = {}
    for point in _candidates(wanted):
        with _noting_failure(point), redirect_stdout(sys.stderr):
            for command in _offers(point):
                with _noting_failure(point):
                    name = command_name(command.__name__)
                    if name in found:
                        raise FluodeconError(f"there is a command '{name}' already")
                    _check_signature(command)
                    found[name] = command
        if wanted in found:
            break
    return found


def _candidates(wanted: str | None) -> Iterator[EntryPoint]:
    """The built-ins come first, so that they keep their names."""
    points = sorted(entry_points(group=hookspecs.PROJECT), key=lambda point: point.name)
    named = [point for point in points if point.name.startswith("command.")]
    first = f"command.{wanted or 'run'}"
    yield from sorted(named, key=lambda p: (not _is_built_in(p), command_name(p.name) != first))
    if wanted:
        yield from (point for point in points if point not in named and not _is_built_in(point))


def _is_built_in(point: EntryPoint) -> bool:
    return _name_of(point.dist) == hookspecs.PROJECT


@cache
def _name_of(package: Distribution | None) -> str:
    return package.name if package else "?"


def _offers(point: EntryPoint) -> list[Command]:
    manager, offers = hookspecs.manager(), list[Command]()
    manager.register(point.load())
    manager.hook.register_commands(register=offers.append)
    return offers


def _check_signature(command: Command) -> None:
    """Typer builds all commands at once, so one that it cannot build would end them all."""
    alone = typer.Typer(add_completion=False)
    alone.command()(command)
    typer.main.get_command(alone)


@contextmanager
def _noting_failure(point: EntryPoint) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        problem = hookspecs.left_out(point.name, _name_of(point.dist), error)
        print(as_text(f"Warning: {problem}"), file=sys.stderr)
