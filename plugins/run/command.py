"""`fluodecon run`."""

import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from fluodecon import FluodeconError, Register, hookimpl
from fluodecon.commands import (
    OPTICS_FLAGS,
    SPEC_FLAGS,
    Assignments,
    Overwrite,
    Threads,
    flag,
    spec_flags,
)

from ._progress import StatusLine

if TYPE_CHECKING:
    from ._batch import Batch
    from ._display import Display

_METHOD, _COMPUTER = "Method", "Computer"
_RESUME = "Finished pieces are kept: run the same command to go on."


@spec_flags(*SPEC_FLAGS)
def run(
    *,
    inputs: Annotated[
        list[Path], Argument(metavar="INPUT...", help="Image files, or folders of them.")
    ],
    output: Annotated[
        str,
        Option(
            "--output",
            "-o",
            metavar="OUT",
            help="A .ome.tif or .ome.zarr file, or a folder for several inputs or scenes.",
        ),
    ],
    flags: dict[str, Any],
    report: Annotated[
        Path | None, flag("Write a web page with pictures of before and after.", "FILE.html")
    ] = None,
    table: Annotated[
        Path | None, flag("Write each volume's light, settings and verdict.", "FILE.csv")
    ] = None,
    like: Annotated[
        Path | None, flag("Restore as this earlier output was, to compare with it.", "OUTPUT")
    ] = None,
    spec: Annotated[
        list[Path] | None,
        flag("A saved microscope, a spec (.toml), or an earlier output to repeat.", "FILE"),
    ] = None,
    overwrite: Overwrite = False,
    verbose: Annotated[
        bool, Option("--verbose", "-v", help="Print the method's details for each file.")
    ] = False,
    save_psf: Annotated[
        Path | None, flag("Write the PSF that was used, for --psf.", "FILE", _METHOD)
    ] = None,
    noise_map: Annotated[
        Path | None,
        flag("Write each voxel's noise. It takes three times as long.", "FILE", _METHOD),
    ] = None,
    assignments: Assignments = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only print the plan.", rich_help_panel=_COMPUTER)
    ] = False,
    threads: Threads = None,
    memory: Annotated[
        str | None, flag("Such as 2GB. By default, 70% of what is free.", "SIZE", _COMPUTER)
    ] = None,
    scheduler: Annotated[str | None, flag("Run on a Dask cluster.", "ADDRESS", _COMPUTER)] = None,
) -> None:
    """Restore (deconvolve) every channel, time point and scene of each input.

    \b
      fluodecon run cell.czi -o restored.ome.tif
      fluodecon run my_folder -o restored --medium vectashield --table results.csv

    Most files need no other flag: if the optics are missing, you are asked for them. After an interruption, the same command goes on where it stopped.
    """  # noqa: E501 (the help keeps line breaks)
    if not output.strip():
        raise FluodeconError("The output's name is empty. Give a file or a folder to -o.")
    with closing(StatusLine("starting")) as status:
        from fluodecon import Registry
        from fluodecon.commands import load_spec
        from fluodecon.running import collect_warnings

        from ._batch import Batch
        from ._display import Display
        from ._like import Like
        from ._memory import parse_size
        from ._request import Request

        registry, display = Registry(), Display(status, verbose)
        files, sources = [*map(_path, spec or ())], [*map(_path, inputs)]
        destination, texts = _path(output.strip()), assignments or ()
        status.update("opening the files")
        with collect_warnings() as warnings:
            if frozen := like and Like.of(_path(like), registry):
                files = [_path(like), *files]
                flags = {"scene": "all", "time": "all", **flags}
            request = Request(
                inputs=sources,
                output=destination,
                as_folder=output.strip().endswith(("/", os.sep)),
                spec=load_spec(
                    files, flags, texts, inputs=sources, output=destination, registry=registry
                ),
                spec_files=files,
                flags=_typed_optics(flags, texts),
                like=frozen or None,
                report=report and _path(report),
                table=table and _path(table),
                save_psf=save_psf and _path(save_psf),
                noise_map=noise_map and _path(noise_map),
                overwrite=overwrite,
                dry_run=dry_run,
                threads=threads,
                memory=None if memory is None else max(parse_size(memory), 1),
                scheduler=scheduler,
            )
        for message in (*registry.problems, *warnings):
            display.say(f"Warning: {message}")
        batch = display.batch = Batch(request, registry, display)
        try:
            batch.run()
        except KeyboardInterrupt:
            status.close()
            kept = any(target.resumable or target.finished for target in batch.targets)
            display.say(f"Interrupted. {_RESUME if kept else 'Nothing was written.'}")
            raise Exit(130) from None
    _conclude(batch, display)


def _conclude(batch: "Batch", display: "Display") -> None:
    from ._memory import size_text

    request, targets = batch.request, batch.targets
    failed = [target for target in targets if target.error]
    if batch.several or len(targets) > 1 or any(target.earlier for target in targets):
        display.show(display.closing())
    if request.dry_run and len(failed) < len(targets):
        display.show(
            [
                f"Memory budget: {size_text(batch.budget)}. Output size: "
                f"{size_text(display.output_bytes)}. This was a dry run: nothing was written."
            ]
        )
    elif len(failed) < len(targets):
        written = {"Report": request.report, "Table": request.table}
        display.show(f"{what}: {path}" for what, path in written.items() if path)
    if failed:
        first = failed[0]
        cause = str(first.error)
        cause = cause if str(first.input) in cause else f"{first.label}: {cause}"
        if len(targets) > 1:
            cause = f"{len(failed)} of {len(targets)} failed. The first: {cause}"
        raise FluodeconError(cause + f"\n{_RESUME}" * any(target.resumable for target in failed))


def _typed_optics(flags: Mapping[str, Any], assignments: Iterable[str]) -> set[str]:
    """The keys of the spec's optics that the command line gave."""
    from fluodecon.commands import assigned

    tables = (assigned({}, [text]).get("optics", ()) for text in assignments)
    return {*flags.keys() & OPTICS_FLAGS, *(key for table in tables for key in table)}


def _path(typed: str | Path) -> Path:
    """A path as typed, or without its stray spaces if there is no such file."""
    text = str(typed)
    return Path(os.path.expanduser(text if os.path.lexists(text) else text.strip()))  # noqa: PTH111


@hookimpl
def register_commands(register: Register) -> None:
    register(run)
