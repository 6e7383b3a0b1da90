"""Deconvolution from Python: the flow's two steps, and the calls that a runner carries out."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import FluodeconError, warn
from .imaging.arrays import Array, as_volume, shape_of
from .imaging.threads import available_threads
from .pipeline.solve import solve_block
from .plugin.registry import Registry
from .solving.kernel import kernel_from_model
from .solving.result import Callback, Result
from .solving.voxels import screened
from .spec.findings import Findings
from .spec.schema import Spec

PathLike = str | os.PathLike[str]
#: Gets what a run is doing, and the share of it that is done if that is known.
Status = Callable[[str, float | None], object]


def survey(
    images: Any,
    spec: PathLike | Mapping[str, Any] | Spec | None = None,
    *,
    psf: Any = None,
    threads: int | None = None,
    memory: str | int | None = None,
    registry: Registry | None = None,
    runner: Any = "standard",
    **options: Any,
) -> Findings:
    """Learn each channel's findings from one image, or from a list of images taken alike.

    An image is a file, an `Image`, or a YX, ZYX, CZYX or TCZYX array. The other arguments are
    those of `deconvolve`.

    >>> import fluodecon
    >>> made = fluodecon.simulate("beads", shape=(8, 32, 32), background=10)
    >>> found = fluodecon.survey(made.image, psf=made.psf, background=10)[0]
    >>> found.background, found.sources.background, found.sources.stop
    (10.0, 'stated', 'measured')
    """
    registry = registry or Registry()
    options |= {"spec": spec, "threads": threads, "memory": memory, "registry": registry}
    return _runner(runner, registry).survey(images, psf, **options)


def solve(
    piece: ArrayLike, findings: Findings, channel: int = 0, *, threads: int | None = None
) -> Array:
    """Restore a YX or ZYX array of stored values under a channel's findings. It decides nothing.

    >>> import fluodecon
    >>> made = fluodecon.simulate("beads", shape=(8, 32, 32))
    >>> findings = fluodecon.survey(made.image, psf=made.psf)
    >>> fluodecon.solve(made.image[:, :16], findings).shape
    (8, 16, 32)
    """
    values = np.asarray(piece)
    if values.ndim not in (2, 3) or not values.size or values.dtype.kind not in "buif":
        raise FluodeconError(
            f"A piece is a YX or ZYX array of numbers, not {values.dtype} of shape {values.shape}."
        )
    if channel not in findings:
        raise FluodeconError(f"There are no findings for channel {channel}, but for {[*findings]}.")
    found, spec, volume = findings[channel], findings.spec, as_volume(values)
    block = screened(volume, spec.screen if found.screen is None else found.screen)
    kernel = kernel_from_model(
        found.psf, found.optics, shape_of(volume), spec.blur, found.sized_for
    )
    result = solve_block(block, kernel, found, spec, threads=threads or available_threads())
    for message in result.warnings:
        warn(message)
    return result.data.reshape(values.shape)


def deconvolve(
    image: Any,
    psf: Any = None,
    *,
    spec: str | os.PathLike[str] | Mapping[str, Any] | Spec | None = None,
    like: PathLike | Findings | None = None,
    noise_map: bool = False,
    callback: Callback | None = None,
    status: Status | None = None,
    verbose: bool = False,
    threads: int | None = None,
    memory: str | int | None = None,
    registry: Registry | None = None,
    runner: Any = "standard",
    **options: Any,
) -> Result:
    """Restore every volume of an image.

    `image` is an array, an `Image` or a file. An array is YX, ZYX, CZYX or TCZYX unless `axes`
    says otherwise, and the result's `data` has its shape. For a Dask array, `data` and `model`
    are lazy Dask arrays, and `history` is empty.

    `psf` is an array, a file, or a model's name, table or object; a list of files or models has
    one for each channel. By default, each channel's optics choose it.

    `options` override `spec`, which may also be an earlier output. Each is a key of the spec,
    such as `solver` or `iterations`, or the name of a flag, such as `na`, `voxel_um` or `gain`.

    `memory`, such as "2GB", bounds what the solver takes: a volume that needs more is tiled.
    `callback` sees each iteration; with several volumes or tiles, it sees one at a time.
    `status` is told each phase, as for `run`, and `verbose` prints what was used and found.
    `like` takes `Findings`, or an output that holds them, in place of a survey. `noise_map` asks
    for `Result.noise`. `runner` names the plugin that does it all.

    >>> import fluodecon
    >>> made = fluodecon.simulate("beads", shape=(8, 32, 32))
    >>> result = fluodecon.deconvolve(made.image, made.psf, iterations=5)
    >>> result.data.shape, result.iterations
    ((8, 32, 32), 5)
    """
    registry = registry or Registry()
    settings = {"callback": callback, "status": status, "verbose": verbose, "like": like}
    options |= {"spec": spec, "threads": threads, "memory": memory, "registry": registry}
    return _runner(runner, registry).deconvolve(
        image, psf, noise_map=noise_map, **settings, **options
    )


def run(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    psf: Any = None,
    *,
    spec: PathLike | Mapping[str, Any] | Spec | None = None,
    like: PathLike | Findings | None = None,
    report: PathLike | None = None,
    table: PathLike | None = None,
    save_psf: PathLike | None = None,
    noise_map: PathLike | None = None,
    overwrite: bool = False,
    status: Status | None = None,
    verbose: bool = False,
    threads: int | None = None,
    memory: str | int | None = None,
    scheduler: str | None = None,
    registry: Registry | None = None,
    runner: Any = "standard",
    **options: Any,
) -> dict[Path, tuple[dict[str, Any], ...]]:
    """Restore files to files, as `fluodecon run` does. The same call resumes an interrupted one.

    Returns each output with its record, `Spec.chosen`. If an input fails, the others are finished
    before the error is raised. `status` may raise `KeyboardInterrupt` to interrupt the run. The
    other arguments are those of `deconvolve`, and the command's flags.

    >>> import fluodecon
    >>> made = fluodecon.simulate("beads", shape=(8, 32, 32))
    >>> image = fluodecon.Image.from_array(made.image, voxel_um=(0.2, 0.07, 0.07))
    >>> fluodecon.write("raw.tif", image)
    >>> optics = {"modality": "widefield", "na": 1.4, "immersion_index": "oil", "emission_nm": 520}
    >>> [path.name for path in fluodecon.run("raw.tif", "restored.ome.tif", quick=True, **optics)]
    ['restored.ome.tif']
    """
    registry = registry or Registry()
    settings = {"report": report, "table": table, "save_psf": save_psf, "overwrite": overwrite}
    options |= {"spec": spec, "threads": threads, "memory": memory, "registry": registry}
    options |= {"like": like, "status": status, "verbose": verbose, "scheduler": scheduler}
    return _runner(runner, registry).run(
        inputs, output, psf, noise_map=noise_map, **settings, **options
    )


def simulate(
    phantom: Any = "cells",
    psf: Any = None,
    shape: tuple[int, ...] = (32, 128, 128),
    voxel_um: tuple[float, ...] | None = None,
    *,
    simulator: Any = "camera",
    **options: Any,
) -> Any:
    """Simulate a stack, as `fluodecon simulate` does. `options` are that command's flags.

    `phantom` is a name, a table or a `Phantom`; `psf` is as for `deconvolve`. The result has the
    float32 arrays `image`, `truth` and `psf`, which are ZYX (CZYX for several wavelengths), and
    `background`. A perfect restoration of `image` is `truth`.

    >>> import fluodecon
    >>> fluodecon.simulate("filaments", shape=(8, 32, 32), background=5).background
    5.0
    """
    plugin = Registry().create("simulator", simulator)
    return plugin.simulate(phantom, psf, shape, voxel_um, **options)


def _runner(choice: Any, registry: Registry) -> Any:
    return (registry if registry.entries("runner") else Registry()).create("runner", choice)
