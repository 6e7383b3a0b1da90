"""`fluodecon psf`."""

import math
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from fluodecon import FluodeconError, Register, hookimpl, warn
from fluodecon.commands import OPTICS_FLAGS, Assignments, Overwrite, as_text, spec_flags

if TYPE_CHECKING:
    from fluodecon import Array, Image, Optics, PsfModel, Registry, Shape, Spec

    from ._check import Check

#: With neither --shape nor --like, the PSF has the extent that a stack of this shape needs.
_USUAL_STACK = (64, 512, 512)
#: The peak memory for each voxel of the PSF.
_BYTES_PER_VOXEL = 32


@spec_flags(*OPTICS_FLAGS)
def psf(
    *,
    model: Annotated[
        str, Argument(metavar="MODEL", help="A PSF model, a modality, or a file of beads.")
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="The PSF to write.")
    ] = None,
    shape: Annotated[
        str | None, Option(metavar="Z,Y,X", help="Voxels; by default, what a run would use.")
    ] = None,
    like: Annotated[
        Path | None, Option(metavar="IMAGE", help="Take the optics from this image.")
    ] = None,
    views: Annotated[
        Path | None, Option(metavar="FILE.png", help="Save the middle XY and XZ slices.")
    ] = None,
    table: Annotated[
        Path | None, Option(metavar="FILE.csv", help="For beads: save each one's place and widths.")
    ] = None,
    figure: Annotated[
        Path | None, Option(metavar="FILE.png", help="For beads: save maps over the field.")
    ] = None,
    flags: dict[str, Any],
    assignments: Assignments = None,
    overwrite: Overwrite = False,
) -> None:
    """Make a PSF, and print its widths and the Nyquist sampling.

    It sums to 1, is centred on index n // 2, and has one channel for each wavelength.
    Set a model's options like --set psf.sample_index=1.33.
    Raw beads also check the microscope: widths against theory, aberrations and channel shift.
    """
    import numpy as np

    from fluodecon import Image, Registry
    from fluodecon.commands import new_file, writer_for

    from ._pictures import save_figure, save_views

    registry = Registry()
    spec = _spec(model, flags, assignments or [], registry)
    inputs = [value for value in (like, *dict(spec.psf or ()).values()) if isinstance(value, Path)]
    named = [("views", views, "png"), ("table", table, "csv"), ("figure", figure, "png")]
    for flag, path, kind in named:
        if path and path.suffix.lower() != f".{kind}":
            raise FluodeconError(
                f"--{flag} writes a {kind.upper()}: end the name '{path.name}' with .{kind}."
            )
    if views and figure and views.resolve() == figure.resolve():
        raise FluodeconError(f"--views and --figure both name '{views}'. Give each its own file.")
    writer = writer_for(output, spec, registry) if output else None
    paths = list(filter(None, (output, views, table, figure)))

    with ExitStack() as outputs:
        free = {path: outputs.enter_context(new_file(path, inputs, overwrite)) for path in paths}
        wanted = _parsed(shape) if shape else None
        blank = _blank(spec, like, wanted, registry)
        made = _made(blank, spec, wanted, set(flags), registry)
        stack = np.stack([values for *_, values in made])
        if output and writer:
            channels = tuple(blank.channels[known.channel_index] for _, known, _ in made)
            image = Image.from_array(stack, voxel_um=blank.voxel_um, channels=channels)
            writer.write(free[output], image, spec.to_toml())
        titles = [m.name + f", channel {o.channel_index}" * (len(made) > 1) for m, o, _ in made]
        if views:
            save_views(free[views], dict(zip(titles, stack, strict=True)), blank.voxel_um)
        checks = _checks(spec, registry, needed=bool(table or figure))
        if table:
            from ._check_text import write_table

            write_table(free[table], checks)
        if figure:
            save_figure(free[figure], checks, Path(model).name)
    for title, parts in zip(titles, made, strict=True):
        print(f"{title}: {'×'.join(map(str, stack.shape[1:]))} voxels")
        with warnings.catch_warnings(action="ignore"):
            print(*_figures(*parts), sep="\n")
    if checks:
        from ._check_text import summary

        print(*(f"\n{summary(check)}" for check in checks), sep="\n")
    for path in paths:
        print(as_text(f"Wrote {path}"))


def _spec(model: str, optics: dict[str, str], texts: list[str], registry: "Registry") -> "Spec":
    """The spec for a model's name, a file, or a modality, which stands for its default model."""
    from fluodecon import Spec
    from fluodecon.commands import assigned, load_spec, plugin_name

    for entry in registry.entries("psf"):
        if getattr(entry.plugin, "default_for", None) == plugin_name(model):
            optics, model = {"modality": plugin_name(model), **optics}, entry.plugin.name
    keys = Spec.model_fields.keys()
    texts = [text if assigned({}, [text]).keys() <= keys else f"psf.{text}" for text in texts]
    return load_spec(None, {"psf": model, **optics}, texts, registry=registry)


def _parsed(typed: str) -> "Shape":
    import psutil

    parts = re.split(r"\s*[,x×;]\s*|\s+", typed.strip().strip("[]()").lower())
    if len(parts) not in (2, 3) or not all(re.fullmatch(r"0*[1-9]\d{0,8}", p) for p in parts):
        raise FluodeconError(f"--shape takes Z,Y,X or Y,X in whole voxels, not '{typed}'.")
    z, y, x = (1, *map(int, parts))[-3:]
    if _BYTES_PER_VOXEL * math.prod((z, y, x)) > psutil.virtual_memory().available:
        raise FluodeconError(
            f"A PSF of shape {typed} does not fit in memory. Use a smaller --shape."
        )
    return z, y, x


def _blank(spec: "Spec", like: Path | None, shape: "Shape | None", registry: "Registry") -> "Image":
    """An image with the optics of each channel, and the shape of the stack to be restored."""
    import numpy as np

    from fluodecon import Image, read
    from fluodecon.commands import picked, with_optics

    source = like or getattr(spec.psf, "file", None)
    known = (
        read(source, picked("scene", spec.scene, sys.maxsize)[0], registry=registry)
        if source
        else None
    )
    if known and like:
        count, stack = len(known.channels), known.shape[2:]
    else:
        lists = (spec.optics.modality, spec.optics.emission_nm, spec.optics.excitation_nm)
        count = len(known.channels) if known else max(len(values or "1") for values in lists)
        flat = len(spec.optics.voxel_um or ()) == 2
        stack = (1, *_USUAL_STACK[1:]) if flat else _USUAL_STACK
    blank = Image.from_array(np.broadcast_to(np.float32(0), (count, *(shape or stack))))
    if known:
        sides = known.voxel_um if like else getattr(spec.psf, "voxel_um", None) or known.voxel_um
        blank = replace(blank, channels=known.channels, voxel_um=sides)
    return with_optics(blank, spec)


def _made(
    blank: "Image", spec: "Spec", shape: "Shape | None", from_flags: set[str], registry: "Registry"
) -> list[tuple["PsfModel", "Optics", "Array"]]:
    """Each fluorescence channel's PSF, all of one shape."""
    from fluodecon.commands import kernel_from_array, settle_channels

    setups = settle_channels(blank, spec, registry, flags=from_flags).values()
    models = [(setup.psf, setup.optics) for setup in setups if setup.psf]
    if not models:
        raise FluodeconError("Only fluorescence has a PSF. Choose another --modality.")
    z, y, x = blank.shape[2:]
    extents = [shape or model.extent(optics, (z, y, x)) for model, optics in models]
    z, y, x = map(max, zip(*extents, strict=True))
    return [(m, o, kernel_from_array(m.compute(o, (z, y, x)), (z, y, x)).values) for m, o in models]


def _checks(spec: "Spec", registry: "Registry", needed: bool) -> list["Check"]:
    """What raw beads say of the microscope. Unless that is `needed`, a PSF is made without it."""
    checks = []
    if spec.psf and spec.psf.name == "measured":
        from ._check import checked

        try:
            checks = checked(spec, registry)
        except FluodeconError as error:
            if needed:
                raise
            warn(str(error))
    if needed and not checks:
        raise FluodeconError(
            "--table and --figure need a raw stack of beads, and this is a model or a finished "
            "PSF. If the file does hold beads, give --set psf.content=beads."
        )
    return checks


def _figures(model: "PsfModel", optics: "Optics", values: "Array") -> Iterator[str]:
    from ._widths import fwhm_in_voxels

    widths = fwhm_in_voxels(model, optics, values)
    in_um = all(side or not width for side, width in zip(optics.voxel_um, widths, strict=True))
    unit = "µm" if in_um else "voxels"
    z, y, x = (
        width and width * (side or 1.0) ** in_um
        for side, width in zip(optics.voxel_um, widths, strict=True)
    )

    def text(length: float | None) -> str:
        return f"{length:.{3 if in_um else 1}f} {unit}" if length else "beyond this shape"

    lateral = (
        text(x or y) if not (x and y) or abs(x / y - 1) < 0.02 else f"Y {text(y)}, X {text(x)}"
    )
    yield f"  lateral FWHM  {lateral}"
    yield f"  axial FWHM    {text(z)}"
    exact = model.nyquist(optics) if in_um else None
    axial, across = exact or (z and z / 2, min(filter(None, (y, x)), default=0) / 2)
    basis = "" if exact else " (half the FWHM)"
    yield f"  Nyquist       lateral {text(across)}, axial {text(axial)}{basis}"
    if in_um:
        axes = zip("ZYX", optics.voxel_um, (axial, across, across), strict=True)
        ratios = [f"{a} {side / limit:.2f}" for a, side, limit in axes if side and limit]
        yield f"  voxel         {', '.join(ratios)} times the Nyquist spacing"


@hookimpl
def register_commands(register: Register) -> None:
    register(psf)
