"""Whether restored intensities can be compared: across a batch, a time series, and crops.

Every run gets camera counts and the optics that a file would state, and no other flag. An object's
light is the sum over its voxels and the room around it. deconwolf takes part if `dw` is on PATH;
the true background is taken off its result and off the raw data.
"""

import argparse
import shutil
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

import fluodecon
from fluodecon import Array, Channel, Image

from .lifelike import deconwolf
from .lifelike_microscope import Microscope
from .lifelike_stacks import GAIN, OFFSET, Recording
from .measuring import heading, row
from .specimens import Field, imaged

_FAULTS = {"roughness_nm": 12, "rim_loss": 0.2}
#: Each microscope, with the control's peak and the background, in photons.
_MICROSCOPES = {
    "widefield": (
        Microscope(1.42, 1.518, (0.25, 0.108, 0.108), 600, medium=1.45, depth_um=5),
        3000,
        40,
    ),
    "confocal": (Microscope(1.3, 1.515, (0.25, 0.09, 0.09), 580, "confocal", 1.44, 8), 300, 3),
}
_KINDS = ("cells", "spots")
_SHAPE, _FILLS = (36, 112, 112), 0.45
#: Each condition's brightness and number of planes. The last is the blank control.
_CONDITIONS = ((1, 36), (0.5, 22), (0.25, 28), (0, 24))
_FADING = (1, 0.8, 0.6, 0.4)
_CROPS = {
    "22 of 36 planes": np.s_[7:29, :, :],
    "Half the area": np.s_[:, 16:96, 16:96],
    "Both": np.s_[7:29, 16:96, 16:96],
}


def batch(seed: int, threads: int) -> None:
    """Each condition has another depth, and a name that sorts at random."""
    heading("Experiment", "Measured in", "0.5 comes out as", "0.25 comes out as", "Blank")
    for name, kind in product(_MICROSCOPES, _KINDS):
        scope, _, background = _microscope(name)
        level, same = OFFSET + GAIN * background, [seed] * len(_CONDITIONS)
        fields, stacks = _conditions(kind, name, same)
        results = {
            "fluodecon": _restored(stacks, scope, seed, threads),
            "fluodecon, no blank": _restored(stacks[:-1], scope, seed, threads),
            "Raw data": [stack - np.float32(level) for stack in stacks],
        }
        if shutil.which("dw"):
            recordings = (Recording("", s, scope.stated(), s, s, level) for s in stacks)
            results["deconwolf"] = [deconwolf(recording, threads) for recording in recordings]
        for tool, restored in results.items():
            row(f"{kind}, {name}", tool, *_ratios(restored, fields))


def fields(seed: int, threads: int) -> None:
    """The same, but each condition shows other objects, and is corrected for their true dye."""
    heading("Experiment", "Measured in", "0.5 comes out as", "0.25 comes out as", "Blank")
    for name, kind in product(_MICROSCOPES, _KINDS):
        scope, _, background = _microscope(name)
        fields, stacks = _conditions(kind, name, range(seed, seed + len(_CONDITIONS)))
        raw = [stack - np.float32(OFFSET + GAIN * background) for stack in stacks]
        row(
            f"{kind}, {name}",
            "fluodecon",
            *_ratios(_restored(stacks, scope, seed, threads), fields),
        )
        row(f"{kind}, {name}", "Raw data", *_ratios(raw, fields))


def _conditions(kind: str, name: str, seeds: Sequence[int]) -> tuple[list[Field], list[Array]]:
    (scope, peak, background), fields, stacks = _microscope(name), [], []
    for n, (seed, (share, planes)) in enumerate(zip(seeds, _CONDITIONS, strict=True)):
        first = (_SHAPE[0] - planes) // 2
        fields.append(imaged(kind, scope, _SHAPE, seed, _FILLS)[first : first + planes,])
        stacks.append(fields[-1].recorded(share * peak, background, seed + n))
    return fields, stacks


def _ratios(volumes: Sequence[Array], fields: Sequence[Field]) -> list[str]:
    control, *others = map(_recovered, volumes, fields)
    return [f"{other / control:.3f}" for other in others] + [""] * (len(fields) - len(volumes))


def series(seed: int, threads: int) -> None:
    """By how much the worst time point's light is off, over that of the first."""
    heading("Time series", "The specimen fades", "Its background fades too")
    for name, kind in product(_MICROSCOPES, _KINDS):
        scope, peak, background = _microscope(name)
        field, cells = imaged(kind, scope, _SHAPE, seed, _FILLS)[7:29, :80, :80], []
        for shares in ([1] * len(_FADING), _FADING):
            frames = [
                field.recorded(fading * peak, share * background, seed + t)
                for t, (fading, share) in enumerate(zip(_FADING, shares, strict=True))
            ]
            result = fluodecon.deconvolve(frames, axes="TZYX", threads=threads, **scope.stated())
            light = np.array([_recovered(frame, field) for frame in result.data]) / _FADING
            cells.append(f"{max(light / light[0] - 1, key=abs):+.1%}")
        row(f"{kind}, {name}", *cells)


def crops(seed: int, threads: int) -> None:
    """The light of the objects that a crop holds, over theirs in the whole stack."""
    heading("Stack, restored by separate runs", *_CROPS)
    for name, kind in product(_MICROSCOPES, (*_KINDS, "nuclei")):
        scope, peak, background = _microscope(name)
        field = imaged(kind, scope, _SHAPE, seed, _FILLS)
        stack, cells = field.recorded(peak, background, seed), []
        whole = fluodecon.deconvolve(stack, threads=threads, **scope.stated()).data
        for box in _CROPS.values():
            part = fluodecon.deconvolve(stack[box], threads=threads, **scope.stated()).data
            held = _held(field[box])
            ratios = _light(part, field[box], held) / _light(whole[box], field[box], held)
            cells.append(f"{ratios.min():.2f} to {ratios.max():.2f}")
        row(f"{kind}, {name}", *cells)


def _microscope(name: str) -> tuple[Microscope, float, float]:
    scope, peak, background = _MICROSCOPES[name]
    return replace(scope, **_FAULTS), peak, background


def _restored(stacks: Sequence[Array], scope: Microscope, seed: int, threads: int) -> list[Array]:
    """The results of one command on a folder of files."""
    optics = scope.stated()
    about = {"voxel_um": optics.pop("voxel_um"), "channels": (Channel(**optics),)}
    names = [f"{n}.ome.tif" for n in np.random.default_rng(seed).permutation(len(stacks))]
    with tempfile.TemporaryDirectory() as folder:
        raw, out = Path(folder, "raw"), Path(folder, "out")
        raw.mkdir()
        for name, stack in zip(names, stacks, strict=True):
            fluodecon.write(raw / name, Image.from_array(stack, **about))
        fluodecon.run(raw, out, threads=threads)
        return [fluodecon.read(out / name).data[0, 0] for name in names]


def _held(field: Field) -> Array:
    """The objects that have at least 95% of their dye two voxels or more from every face."""
    inner = field[2:-2, 2:-2, 2:-2]
    labels = np.unique(inner.labels[inner.labels > 0])
    return labels[_light(inner.truth, inner, labels) > 0.95 * field.dye[labels]]


def _light(values: Array, field: Field, labels: Array) -> Array:
    return np.bincount(field.labels.ravel(), values.ravel())[labels]


def _recovered(values: Array, field: Field) -> float:
    """The light of a field's whole objects, for each unit of a control's dye."""
    held = _held(field)
    return float(_light(values, field, held).sum() / _light(field.truth, field, held).sum())


def main() -> None:
    parts = {part.__name__: part for part in (batch, fields, series, crops)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.experiment", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seed", type=int, default=600, help="seeds below 600 were for tuning")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    warnings.simplefilter("ignore", fluodecon.FluodeconWarning)
    for name in arguments.parts or parts:
        parts[name](arguments.seed, arguments.threads)


if __name__ == "__main__":
    main()
