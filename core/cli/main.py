"""The `fluodecon` command: it offers the commands that plugins register."""

import atexit
import codecs
import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from ..errors import FluodeconError, FluodeconWarning
from .discovery import plugin_commands
from .terminal import as_text, command_name, in_ascii, with_command


class _PlainHelp:
    """Shows a flag's value by its `metavar` alone, where typer would print a Python type."""

    def get_params(self, ctx: Any) -> Any:
        params = super().get_params(ctx)  # type: ignore[misc]
        for param in params:
            if param.param_type_name == "argument" or param.is_flag:
                param.display_type_rich = lambda ctx: None
            else:
                param.metavar = param.metavar or param.name.upper()
        return params


class _Group(_PlainHelp, TyperGroup):
    pass


class _Command(_PlainHelp, TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """A flag that takes one value keeps its last, but not silently."""
        *_, order = self.make_parser(ctx).parse_args(list(args))
        for param, count in Counter[Any](order).items():
            if count > 1 and not (param.multiple or param.is_flag):
                said = f"Warning: {param.opts[0]} is given {count} times. Only the last one counts."
                print(said, file=sys.stderr)
        return super().parse_args(ctx, args)


def application(wanted: str | None = None) -> typer.Typer:
    """The program with every command, or with at least the `wanted` one."""
    app = typer.Typer(
        cls=_Group,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={
            "help_option_names": ["--help", "-h"],
            "token_normalize_func": command_name,
        },
    )
    app.callback()(_options)
    for name, command in plugin_commands(wanted).items():
        app.command(name, cls=_Command)(command)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"fluodecon {version('fluodecon')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Restore 3-D fluorescence microscopy stacks. Start with `fluodecon run --help`."""


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print each warning for the user once, with no place in the source."""
    said, show_others = set[str](), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if not issubclass(category, FluodeconWarning):
            show_others(message, category, *place)
        elif str(message) not in said:
            said.add(str(message))
            print(as_text(f"Warning: {message}"), flush=True)

    with warnings.catch_warnings(action="always", category=FluodeconWarning):
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def main() -> None:
    """Run a command. A user's mistake ends it with a message and no traceback."""
    codecs.register_error("fluodecon", in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="fluodecon")
    # A batch system ends a job with SIGTERM, which deserves the same tidy end as Ctrl-C.
    in_charge = threading.current_thread() is threading.main_thread()
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler) if in_charge else None
    # Spares the collection at exit.
    atexit.register(gc.freeze)
    # Nothing here uses pydantic's plugins, and looking for them scans every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    # Imports make many lasting objects, which the collector would go through again and again.
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    try:
        with _plain_warnings():
            words = (command_name(word) for word in sys.argv[1:2] if not word.startswith("-"))
            application(next(words, None))()
    except FluodeconError as error:
        print(
            f"Error: {as_text(with_command(str(error), sys.argv[1:]), lines=True)}", file=sys.stderr
        )
        sys.exit(1)
    finally:
        gc.set_threshold(*thresholds)
        if earlier is not None:
            signal.signal(signal.SIGTERM, earlier)
