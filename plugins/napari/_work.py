"""Previews and restorations of a stack."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import psutil

import fluodecon
from fluodecon import Array, FluodeconError, Image, Optics, PsfModel, Region, Registry, Result, Spec
from fluodecon.commands import with_optics

from ._job import Job
from ._stacks import Stack, stack_of_file

#: A preview keeps to this many planes, and voxels in all channels, so that it takes seconds.
_MOST_PLANES, _MOST_VOXELS = 48, 640_000
#: A smaller region has too little in it to measure the noise, the background and the PSF.
_LEAST_VOXELS = 100_000
#: What a result in memory takes for each voxel: the object, the blurred object, and their pieces.
_BYTES_PER_VOXEL = 16


@dataclass(frozen=True)
class Finding:
    """What a run says of one channel."""

    verdict: str
    notes: Sequence[str]
    psf: Array


@dataclass
class Outcome:
    """A restored image, and where it lies in the stack that it came from."""

    image: Image
    #: Its TCZYX pixels, unless they are in a file.
    data: Any
    #: The stack's channel for each of the image's, and the findings for those that were restored.
    channels: Sequence[int]
    findings: Mapping[int, Finding]
    #: The stack's voxel size, with what the user typed.
    source_um: Sequence[float | None]
    #: By axis, the stack's voxel at which the image starts, and how much larger its voxels are.
    start: dict[str, float] = field(default_factory=dict)
    stretch: dict[str, float] = field(default_factory=dict)
    #: The file that it was written to, opened again.
    written: Stack | None = None

    def placed(self, source: Image) -> "Outcome":
        """Stages may have moved the grid, or changed the voxel size."""
        grids = (source.position_um, self.image.position_um, self.source_um, self.image.voxel_um)
        for axis, origin, position, before, after in zip("ZYX", *grids, strict=True):
            if before and after:
                self.stretch[axis] = after / before
                if origin is not None and position is not None:
                    self.start[axis] = (position - origin) / before
        return self


def preview_box(
    shape: Sequence[int], view: Region, middles: Sequence[int], channels: int
) -> Region:
    """The region in view, grown or cut about `middles` to the size of a preview."""
    depth = min(shape[0], _MOST_PLANES)
    least = math.isqrt(_LEAST_VOXELS // depth) + 1
    wanted = [min(max(s.stop - s.start, least), n) for s, n in zip(view, shape, strict=True)]
    area = max(_MOST_VOXELS // channels, 2 * _LEAST_VOXELS) // depth
    height = min(wanted[1], max(math.isqrt(area), area // wanted[2]))
    sides = (depth, height, min(wanted[2], area // height))
    starts = (min(max(m - k // 2, 0), n - k) for m, k, n in zip(middles, sides, shape, strict=True))
    z, y, x = (slice(start, start + k) for start, k in zip(starts, sides, strict=True))
    return z, y, x


class _Measured(NamedTuple):
    """What a channel's first preview found out."""

    psf: PsfModel | None = None
    #: Keys of the spec.
    settled: Mapping[str, Any] = {}
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


class Previewer:
    """Restores parts of one stack. What takes long is kept for the next preview."""

    def __init__(self, stack: Stack, spec: Spec, registry: Registry) -> None:
        self.stack, self._spec, self._registry = stack, spec, registry
        self._corrected: Image | None = None
        self._known: dict[int, _Measured] = {}

    def suits(self, stack: Stack, spec: Spec) -> bool:
        """Whether what is kept still holds."""
        keys = ("optics", "before", "after", "psf", "fit", "screen", "calibration", "background")
        same = (getattr(spec, key) == getattr(self._spec, key) for key in (*keys, "likelihood"))
        return stack is self.stack and all(same)

    def preview(
        self, spec: Spec, t: int, channels: Sequence[int], box: Region, job: Job
    ) -> Outcome:
        source, results, findings = _located(self.stack.image), [], {}
        for c in channels:
            known = self._known.get(c, _Measured())
            stage = self._stage(spec, box, known.psf)
            part = spec.replace(before=[stage], after=(), time=t, channel=c, **known.settled)
            result = _deconvolved(
                source, part, self._registry, job, f"{self.stack.channel_name(c)}: "
            )
            found = _findings(result)[c]
            findings[c] = replace(found, notes=list(dict.fromkeys([*known.notes, *found.notes])))
            for message in known.warnings:
                fluodecon.warn(message)
            if c not in self._known:
                chosen = result.spec.chosen[0]
                settled: dict[str, Any] = {
                    k: chosen[k] for k in ("background", "likelihood") if k in chosen
                }
                psf = result.psfs[c].model
                self._known[c] = _Measured(
                    psf, {**settled, "fit": None}, found.notes, result.warnings
                )
            results.append(result)
        data = np.concatenate([result.data for result in results], axis=1)
        outcome = Outcome(
            _image(results[0]), data, channels, findings, with_optics(source, spec).voxel_um
        )
        outcome.start = {"T": t, **{axis: s.start for axis, s in zip("ZYX", box, strict=True)}}
        return outcome.placed(source)

    def _stage(self, spec: Spec, box: Region, fitted: PsfModel | None) -> fluodecon.Stage:
        """The corrections see the whole stack, as they will in the full run; then it is cut."""

        def corrected(image: Image) -> Image:
            if self._corrected is None:
                for stage in spec.before:
                    stage.check_input(image)
                    image = stage.apply(image)
                self._corrected = image
            return self._corrected

        class InView(fluodecon.Stage):
            def apply(self, image: Image) -> Image:
                return corrected(image).select(region=_followed(box, image, corrected(image)))

            def psf_for(self, model: PsfModel, optics: Optics) -> PsfModel:
                for stage in (*spec.before, *spec.after):
                    model = stage.psf_for(model, optics)
                return fitted or model

        return InView()


def _followed(box: Region, raw: Image, corrected: Image) -> Region:
    """The box on the corrected image's grid: at the same place, or else as far along each axis."""
    spans = []
    for n, span in enumerate(box):
        origin, position, side = raw.position_um[n], corrected.position_um[n], raw.voxel_um[n]
        length, middle = corrected.shape[2 + n], (span.start + span.stop) / 2
        if origin is not None and position is not None and side and side == corrected.voxel_um[n]:
            middle -= (position - origin) / side
        else:
            middle *= length / raw.shape[2 + n]
        size = min(span.stop - span.start, length)
        start = min(max(round(middle - size / 2), 0), length - size)
        spans.append(slice(start, start + size))
    return spans[0], spans[1], spans[2]


def restore(stack: Stack, spec: Spec, registry: Registry, output: Path | None, job: Job) -> Outcome:
    """Restore the whole stack, into memory or into a file."""
    if stack.path and output:
        return _restore_file(stack, spec, registry, output, job)
    needed = _BYTES_PER_VOXEL * math.prod(stack.image.shape)
    if needed > 0.7 * psutil.virtual_memory().available:
        advice = "Use" if stack.path else "Open its file with “Open…”, and use"
        raise FluodeconError(
            f"The result needs {needed / 1e9:.1f} GB of memory, which is more than is free. "
            f"{advice} “Restore to file”."
        )
    source = _located(stack.image)
    result = _deconvolved(source, spec, registry, job)
    if output:
        job.status(f"writing {output.name}")
        fluodecon.write(output, _image(result), result.spec, overwrite=True, registry=registry)
    channels = range(result.data.shape[1])
    return Outcome(
        _image(result), result.data, channels, _findings(result), with_optics(source, spec).voxel_um
    ).placed(source)


def _restore_file(stack: Stack, spec: Spec, registry: Registry, output: Path, job: Job) -> Outcome:
    assert stack.path
    with TemporaryDirectory() as folder:
        saved = Path(folder, "psf.ome.tif")
        own = spec.replace(scene=stack.scene, axes=stack.renamed)
        how: dict[str, Any] = {"overwrite": True, "status": job.status, "registry": registry}
        (record,) = fluodecon.run(stack.path, output, spec=own, save_psf=saved, **how).values()
        with fluodecon.read(saved, registry=registry) as image:
            psfs = image.data[0]
    label = rf"^{re.escape(str(stack.path))}(, scene \d+)?: "
    job.warnings = [re.sub(label, "", message) for message in job.warnings]
    findings = {}
    for entry in record:
        if "psf" in entry:
            notes = [note["text"] for note in (*entry.get("stages", ()), *entry.get("notes", ()))]
            c = entry["channel"]
            if c not in findings or "calibration" in entry:
                findings[c] = Finding(_verdict(entry.get("verdict", ""), entry), notes, psfs[c])
    written, source = stack_of_file(output), _located(stack.image)
    image = written.image
    if None in stack.image.position_um:
        # The output has no position either, so a crop's corner is worked out again.
        cut = with_optics(source, spec)
        for stage in (*spec.before, *spec.after):
            cut = stage.apply(cut) if stage.crops else cut
        image = replace(image, position_um=cut.position_um)
    channels, voxel_um = range(image.shape[1]), with_optics(source, spec).voxel_um
    return Outcome(image, None, channels, findings, voxel_um, written=written).placed(source)


def _deconvolved(image: Image, spec: Spec, registry: Registry, job: Job, name: str = "") -> Result:
    def status(text: str, share: float | None = None) -> None:
        job.status(name + text, None if name else share)

    return fluodecon.deconvolve(image, spec=spec, status=status, registry=registry)


def _image(result: Result) -> Image:
    assert result.image  # Only a Dask array's result has none.
    return result.image


def _findings(result: Result) -> dict[int, Finding]:
    """A note that is about no one channel goes with the first."""
    first = min(result.psfs, default=0)
    return {
        c: Finding(
            _verdict(result.verdicts.get(c, ""), result.figures.get(c, {})),
            [note["text"] for note in result.notes if note.get("channel", first) == c],
            kernel.values,
        )
        for c, kernel in result.psfs.items()
    }


def _verdict(text: str, figures: Mapping[str, Any]) -> str:
    """A verdict, with what the judge measured."""
    words = {
        "resolution_xy_nm": "resolution {} nm in XY",
        "resolution_z_nm": "{} nm in Z",
        "noise_share": "noise share {:.0%}",
        "psf_check": "PSF {}",
    }
    measured = ", ".join(form.format(figures[key]) for key, form in words.items() if key in figures)
    return f"{text} Measured: {measured}." if measured else text


def _located(image: Image) -> Image:
    """The image with a position, from which that of a part or of a result can be measured."""
    z, y, x = (at or 0.0 for at in image.position_um)
    return replace(image, position_um=(z, y, x))
