"""A run, as the command line or `run` describes it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from fluodecon import Spec

from ._like import Like


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user asked for."""

    inputs: Sequence[Path]
    output: Path
    #: Whether the output was typed with a closing slash.
    as_folder: bool = False
    spec: Spec
    spec_files: Sequence[Path] = ()
    #: The keys of `spec.optics` that flags gave.
    flags: Collection[str] = ()
    #: Findings that take the place of a survey.
    like: Like | None = None
    report: Path | None = None
    table: Path | None = None
    #: A file for the PSF that was used, or a folder if the output is one.
    save_psf: Path | None = None
    #: The same for the standard deviation of each result.
    noise_map: Path | None = None
    overwrite: bool = False
    dry_run: bool = False
    threads: int | None = None
    memory: int | None = None
    scheduler: str | None = None
