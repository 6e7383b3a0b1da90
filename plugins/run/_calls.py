"""What `fluodecon.survey`, `fluodecon.deconvolve` and `fluodecon.run` do."""

import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fluodecon import Array, Findings, FluodeconError, Progress, Registry, Result, Spec, warn
from fluodecon.commands import OPTICS_FLAGS
from fluodecon.running import (
    Planner,
    Volume,
    available_threads,
    execute,
    lead,
    spec_from,
    split_psf,
    watching,
)

from . import _summary
from ._arrays import as_image
from ._batch import Batch
from ._budget import Budget
from ._choosing import candidates, sample_of
from ._groups import Settings
from ._job import Job, Listener
from ._like import Like
from ._memory import DEFAULT_SHARE, free_memory, parse_size
from ._progress import show
from ._provenance import chosen_in
from ._recall import recorded_in
from ._request import Request
from ._restoration import Restoration, scene_work

Status = Callable[[str, float | None], object]


def budget_for(memory: str | int | None, threads: int | None, tasks: int = 1) -> Budget:
    """What each of so many tasks at once may take."""
    size = int(DEFAULT_SHARE * free_memory() / tasks) if memory is None else parse_size(memory)
    return Budget.of(size, _threads(threads) or available_threads() // tasks)


def survey(
    images: Any,
    psf: Any,
    *,
    spec: Any,
    threads: int | None,
    memory: str | int | None,
    registry: Registry,
    **options: Any,
) -> Findings:
    named, given = split_psf(psf)
    spec, planner = spec_from(spec, named, options, registry), Planner(registry, psf=given)
    images = images if isinstance(images, list | tuple) else [images]
    if not (sources := [as_image(image, spec, registry, lazy=False)[0] for image in images]):
        raise FluodeconError("There is no image to survey. Give one, or a list of them.")
    first, *others = (Settings.of(source, spec) for source in sources)
    for n, other in enumerate(others, start=1):
        if faults := other.against(first):
            raise FluodeconError(
                f"Image {n} was not taken like image 0: {'; '.join(faults)}. Survey them apart."
            )
    scenes = [planner.plan(source, spec, budget_for(memory, threads)) for source in sources]
    channels = {}
    for c in scenes[0].plans:
        volumes = sample_of([candidates(Volume.of(scene, c), scene.times) for scene in scenes])
        if not (volumes and (found := lead(volumes[0], None, None, volumes[1:]).findings)):
            raise FluodeconError(f"Channel {c} holds no measurement, so it cannot be surveyed.")
        channels[c] = found
    return Findings.of(spec, channels)


def deconvolve(
    image: Any,
    psf: Any,
    *,
    spec: Any,
    like: Any,
    noise_map: bool,
    callback: Callable[[Progress], bool | None] | None,
    status: Status | None,
    verbose: bool,
    threads: int | None,
    memory: str | int | None,
    registry: Registry,
    **options: Any,
) -> Result:
    named, given = split_psf(psf)
    frozen = None if like is None else Like.of(like, registry)
    resolved = _spec(frozen, spec, named, options, registry)
    if frozen:
        frozen.check(resolved, given)
        given = frozen.given_psf
    lazy = isinstance(image, getattr(sys.modules.get("dask.array"), "Array", ()))
    source, as_given = as_image(image, resolved, registry, lazy)
    # Dask runs a task on each core at once.
    budget = budget_for(memory, threads, available_threads() if lazy else 1)
    scene = Planner(registry, psf=given).plan(source, resolved, budget)
    like = frozen and frozen.findings_for(scene, options)
    if callback and scene.shape[:2] == (1, 1):
        callback = partial(_seen_as_given, callback, as_given)
    if lazy and noise_map:
        raise FluodeconError("A noise map cannot join a Dask graph. Give a NumPy array or a file.")
    if lazy:
        from ._lazy import restore_lazily

        result = restore_lazily(scene, like, callback)
    else:
        relay = _Relay(status, verbose)
        relay.started(scene_work(scene))
        earlier = [Path(spec)] if isinstance(spec, str | os.PathLike) else []
        recorded = recorded_in(earlier, scene, registry)
        restoration = Restoration(scene, like, recorded, callback=callback, advance=relay.advanced)
        with watching(relay.working):
            execute(restoration.plan())
            result = restoration.result()
            if noise_map:
                execute((noise := restoration.of_noise()).plan())
                result = replace(result, noise=as_given(np.asarray(noise.image().data)))
        if verbose:
            show(_summary.finished(restoration, verbose))
        if isinstance(image, str | os.PathLike):
            source.close()
    for message in result.warnings:
        warn(message)
    return replace(result, data=as_given(result.data), model=as_given(result.model))


def run(
    inputs: Any,
    output: Any,
    psf: Any,
    *,
    spec: Any,
    like: Any,
    report: Any,
    table: Any,
    save_psf: Any,
    noise_map: Any,
    overwrite: bool,
    status: Status | None,
    verbose: bool,
    threads: int | None,
    memory: str | int | None,
    scheduler: str | None,
    registry: Registry,
    **options: Any,
) -> dict[Path, tuple[dict[str, Any], ...]]:
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    if not paths:
        raise FluodeconError("There is no input. Give a file, a folder, or a list of them.")
    frozen = None if like is None else Like.of(like, registry)
    files = [Path(file) for file in (like, spec) if isinstance(file, str | os.PathLike)]
    request = Request(
        inputs=[Path(path).expanduser() for path in paths],
        output=Path(output).expanduser(),
        as_folder=str(output).endswith(("/", os.sep)),
        spec=_spec(frozen, spec, psf, options, registry).replace(chosen=()),
        spec_files=files,
        flags=options.keys() & OPTICS_FLAGS,
        like=frozen,
        table=Path(table).expanduser() if table else None,
        report=Path(report).expanduser() if report else None,
        save_psf=Path(save_psf).expanduser() if save_psf else None,
        noise_map=Path(noise_map).expanduser() if noise_map else None,
        overwrite=overwrite,
        threads=_threads(threads),
        memory=None if memory is None else max(parse_size(memory), 1),
        scheduler=scheduler,
    )
    batch = Batch(request, registry, _Relay(status, verbose))
    batch.run()
    if failed := [f"{target.label}: {target.error}" for target in batch.targets if target.error]:
        raise FluodeconError("\n".join(failed))
    outputs = [target.output for target in batch.targets if target.output]
    return {path: tuple(chosen_in(path, registry)) for path in outputs}


def _spec(like: Like | None, spec: Any, psf: Any, options: Any, registry: Registry) -> Spec:
    return spec_from(like.spec if like and spec is None else spec, psf, options, registry)


class _Relay(Listener):
    """Passes a run's phases to `status`, and its warnings to Python."""

    def __init__(self, status: Status | None, verbose: bool) -> None:
        self._verbose = verbose
        self._status = status or (lambda text, share: None)
        self._done = self._total = 0

    def say(self, message: str) -> None:
        warn(message.removeprefix("Warning: "))

    def grouped(self, lines: Sequence[str], comparable: bool) -> None:
        if not comparable:
            warn(" ".join(lines))
        elif self._verbose:
            show(lines)

    def started(self, work: int) -> None:
        self._total = work

    def working(self, text: str) -> None:
        self._status(text, self._done / self._total if self._done else None)

    def advanced(self, work: int, skipped: bool = False) -> None:
        self._done += work

    def finished(self, job: Job) -> None:
        if self._verbose:
            show(
                [
                    f"{job.target.label} -> {job.output}",
                    *_summary.finished(job.restoration, verbose=True),
                ]
            )
        for message in (*job.restoration.suspect_lines(by_channel=True), *job.restoration.warnings):
            warn(f"{job.target.label}: {message}")


def _threads(threads: int | None) -> int | None:
    if threads is not None and threads < 1:
        raise FluodeconError(f"threads: got {threads}, but it should be at least 1.")
    return threads


def _seen_as_given(
    callback: Callable[[Progress], bool | None],
    as_given: Callable[[Array], Array],
    progress: Progress,
) -> bool | None:
    return callback(Progress(progress.figures, lambda: as_given(progress.data[None, None])))
