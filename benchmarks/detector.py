"""What it costs to know nothing of the detector, and what its flaws cost.

Every run gets the true PSF. Unless a column says "given", it gets nothing else.
"""

import argparse
import warnings
from collections.abc import Iterator
from itertools import cycle, product
from statistics import fmean
from typing import Any

import numpy as np

import fluodecon
from fluodecon import Array, Result, relative_error

from .measuring import heading, row
from .stacks import Stack, simulated, spread

#: Gains and offsets, taken in turn.
_CAMERAS = ((0.4, 100), (2.0, 400), (6.0, 1600))
_READ_NOISE = 1.5
_MICROSCOPES = ("confocal water", "widefield water")


def counts(threads: int) -> None:
    """The error from camera counts, over that with the detector and the background given."""
    heading("Stack", "Gain found / true", "Given", "Nothing given", "Ratio", "Doubtful")
    ratios = []
    for stack, (gain, offset) in zip(spread(), cycle(_CAMERAS)):
        image = _recorded(stack.image, gain, offset)
        known = {"gain": gain, "offset": offset, "read_noise": _READ_NOISE}
        told = _restore(image, stack, threads, background=offset + gain * stack.background, **known)
        blind = _restore(image, stack, threads)
        given, error = (relative_error(r.data / gain, stack.truth) for r in (told, blind))
        ratios.append(error / given)
        found = 1 / blind.spec.chosen[0]["likelihood"]["photons_per_unit"] / gain
        figures = f"{found:.2f}", f"{given:.3f}", f"{error:.3f}", f"{ratios[-1]:.2f}"
        row(stack.name, *figures, "yes" * _doubtful(blind))
    for name, summary in (("Mean", fmean), ("Worst", max)):
        row(f"**{name}**", "", "", "", f"**{summary(ratios):.2f}**", "")


def small(threads: int, seeds: int = 6) -> None:
    """Fields of 12×48×48 voxels, many of which have no empty place."""
    heading("Object", "Error / the input's: mean", "Worst", "Backgrounds far off", "Not warned of")
    for phantom, microscope in product(("cells", "spots", "filaments"), _MICROSCOPES):
        ratios, far_off, silent = [], 0, 0
        for seed, (gain, offset) in zip(range(seeds), cycle(_CAMERAS)):
            stack = simulated(phantom, microscope, 500, (12, 48, 48), 700 + seed)
            result = _restore(_recorded(stack.image, gain, offset), stack, threads)
            light = np.float32(stack.image) - stack.background
            errors = (relative_error(x, stack.truth) for x in (result.data / gain, light))
            ratios.append(np.divide(*errors))
            found = (result.spec.chosen[0]["background"] - offset) / gain
            if abs(found - stack.background) > 0.2 * light.mean():
                far_off, silent = far_off + 1, silent + (not _doubtful(result))
        figures = f"{fmean(ratios):.2f}", f"{max(ratios):.2f}", f"{far_off} of {seeds}", silent
        row(f"{phantom}, {microscope}", *figures)


def flaws(threads: int) -> None:
    """The error in the recorded part, with the default screens and with `saturation` alone."""
    heading("Flaw", "Microscope", "Without the flaw", "Not screened", "Screened")
    for microscope in _MICROSCOPES:
        stack = simulated("filaments", microscope, 500, (16, 64, 64), 800)
        clean = _recorded(stack.image, 2, 100)
        best = _restore(clean, stack, threads)
        for name, image, recorded in _flawed(clean):
            plain = _restore(image, stack, threads, screen="saturation")
            results = best, plain, _restore(image, stack, threads)
            errors = (relative_error(r.data[recorded] / 2, stack.truth[recorded]) for r in results)
            row(name, microscope, *(f"{error:.3f}" for error in errors))


def series(threads: int) -> None:
    """A time lapse's total light, over that of its first time point and the true change."""
    changes = {"Half as bright": (0.5, 1), "Twice as bright": (2, 1), "Background doubled": (1, 2)}
    heading("Stack", "Still: span of 4 time points", *changes)
    for phantom, microscope in product(("spots", "filaments"), _MICROSCOPES):
        stack = simulated(phantom, microscope, 5_000, (16, 64, 64), 900)
        light = np.maximum(np.float32(stack.image) - stack.background, 0) / 10
        scales, backgrounds = np.transpose([(1, 1)] * 4 + list(changes.values()))
        rng = np.random.default_rng(0)
        frames = [rng.poisson(s * light + 10 * b) for s, b in zip(scales, backgrounds, strict=True)]
        result = _restore(_recorded(np.stack(frames), 2, 100), stack, threads, axes="TZYX")
        totals = result.data.sum(axis=(1, 2, 3), dtype=float) / scales
        totals /= totals[0]
        moved = (f"{total - 1:+.1%}" for total in totals[4:])
        row(f"{phantom}, {microscope}", f"{np.ptp(totals[:4]):.1%}", *moved)


def _flawed(clean: Array) -> Iterator[tuple[str, Array, Array]]:
    """Each flaw's name, the image with it, and the voxels that were recorded."""
    z, y, x = np.indices(clean.shape)
    gap, everywhere = (y >= 32) & (x >= 32), z >= 0
    yield "A missing tile", np.where(gap, 0, clean), ~gap
    yield "A dropped plane", np.where(z == 7, 0, clean), everywhere
    yield "4 hot pixels", clean + 3000 * ((y % 32 == 11) & (x % 32 == 21)), everywhere
    yield "A cosmic ray", clean + 8000 * ((z == 9) & (y == 40) & (abs(x - 20) < 3)), everywhere
    yield "Clipped at 60% of the peak", np.minimum(clean, 700), everywhere


def _recorded(photons: Array, gain: float, offset: float) -> Array:
    noise = np.random.default_rng(0).normal(0, _READ_NOISE, photons.shape)
    return np.round(offset + gain * (photons + noise)).astype(np.uint16)


def _restore(image: Array, stack: Stack, threads: int, **options: Any) -> Result:
    return fluodecon.deconvolve(image, stack.psf, threads=threads, **options)


def _doubtful(result: Result) -> bool:
    return any("rough estimate" in str(note) for note in result.notes)


def main() -> None:
    parts = {part.__name__: part for part in (counts, small, flaws, series)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.detector", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    warnings.simplefilter("ignore", fluodecon.FluodeconWarning)
    for name in arguments.parts or parts:
        parts[name](arguments.threads)


if __name__ == "__main__":
    main()
