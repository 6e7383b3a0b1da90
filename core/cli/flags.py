"""The flags that several commands share. They arrive as text, and the spec validates them."""

import inspect
import os
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

from typer import Option

_OPTICS, _METHOD = "Microscope, where the file is silent or wrong", "Method"
_DETECTOR, _PART = "Detector, by default measured from the image", "Part of the input"


def flag(help: str, metavar: str, panel: str | None = None) -> Any:
    """A flag that takes one value, listed under a heading of the help."""
    return Option(help=help, metavar=metavar, rich_help_panel=panel, show_default=False)


#: By the name that `deconvolve` takes too: the help, the value's form, and the heading.
#: A form that ends with "..." is a list, and such a flag may also be repeated.
_SPEC_FLAGS = {
    "medium": (
        "What the sample lies in: water, glycerol, vectashield, prolong-gold, another mountant, "
        "or a refractive index.",
        "NAME",
        None,
    ),
    "smooth": ("Multiplies the smoothing: 2 is less noisy, 0.5 is sharper.", "FACTOR,...", None),
    "quick": ("Take a first look, in a fraction of the time.", "", None),
    "voxel_um": ("The Z step and the pixel size in µm, as in 0.3,0.1,0.1.", "Z,Y,X", _OPTICS),
    "modality": ("widefield, confocal, spinning-disk, two-photon, …", "KIND,...", _OPTICS),
    "na": ("The objective's numerical aperture.", "NA", _OPTICS),
    "immersion_index": ("oil, glycerol, silicone, water, air, or an index.", "NAME", _OPTICS),
    "emission_nm": ("Each channel's emission wavelength.", "NM,...", _OPTICS),
    "excitation_nm": ("Each channel's excitation wavelength.", "NM,...", _OPTICS),
    "pinhole_au": ("The pinhole's diameter in Airy units.", "AU,...", _OPTICS),
    "channel": ("Only these channels: numbers from 0, or names.", "N,...", _PART),
    "time": ("Only these time points, as in 0 or 0-3.", "N,...", _PART),
    "scene": ("Only these scenes (positions or series), from 0.", "N,...", _PART),
    "axes": ("The file's axes, if it has them wrong.", "ZYX", _PART),
    "psf": (
        "A measured PSF, a stack of beads, or a model's name. By default it comes from the optics.",
        "FILE,...",
        _METHOD,
    ),
    "share": (
        "What is restored alike, with one PSF, gain and smoothing: all files with the same optics "
        "(batch, the default), each channel of a file (channel), or nothing (volume).",
        "WHAT",
        _METHOD,
    ),
    "iterations": ("Run exactly this many. By default the image decides.", "N,...", _METHOD),
    "solver": ("The algorithm, such as richardson-lucy.", "NAME", _METHOD),
    "boundary": ("open (the default), or periodic if the image wraps round.", "NAME", _METHOD),
    "background": ("The grey level where there is no sample.", "VALUE,...", _DETECTOR),
    "gain": ("Grey levels per photon.", "VALUE,...", _DETECTOR),
    "offset": ("The grey level in the dark.", "VALUE,...", _DETECTOR),
    "read_noise": ("The camera's read noise, in photons.", "VALUE,...", _DETECTOR),
}
#: Every flag that sets a key of the spec, and those that describe the microscope and the sample.
SPEC_FLAGS = tuple(_SPEC_FLAGS)
OPTICS_FLAGS = ("medium", *(name for name, row in _SPEC_FLAGS.items() if row[2] == _OPTICS))

Assignments = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Set any key of the spec. Repeatable.",
        rich_help_panel=_METHOD,
    ),
]
Threads = Annotated[
    int | None,
    Option(min=1, metavar="N", help="By default, every core.", rich_help_panel="Computer"),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an output that exists.")]


def spec_flags(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags of `run`. Its parameter `flags` gets those that were typed."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def gathering(**values: Any) -> None:
            typed = {
                name: _joined(value)
                for name in names
                if (value := values.pop(name)) not in (None, [], False)
            }
            command(**values, flags=typed)

        parameters: list[inspect.Parameter] = []
        for own in inspect.signature(command, eval_str=True).parameters.values():
            own = own.replace(kind=own.KEYWORD_ONLY)
            parameters += map(_parameter, names) if own.name == "flags" else [own]
        gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathering.__annotations__ = {p.name: p.annotation for p in parameters}
        return gathering

    return decorate


def _joined(value: Any) -> Any:
    """A repeated flag as one list."""
    if not isinstance(value, list):
        return value
    if len(set(value)) == 1:
        return value[0]
    return [
        part for text in value for part in ([text] if os.path.lexists(text) else text.split(","))
    ]


def _parameter(name: str) -> inspect.Parameter:
    help, metavar, panel = _SPEC_FLAGS[name]
    form: Any = Annotated[str | None, flag(help, metavar, panel)]
    if metavar.endswith("..."):
        form = Annotated[list[str] | None, flag(help, metavar, panel)]
    elif not metavar:
        form = Annotated[bool | None, Option(f"--{name}", help=help, show_default=False)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=form)
