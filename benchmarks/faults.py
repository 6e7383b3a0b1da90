"""Faults of a microscope, and how often the `faults` screen names them or cries wolf.

Each fault is a pure function from a sound ZYX stack to a spoiled float32 one of the same shape,
but for `skipped_planes`. `python -m benchmarks.faults` runs the checks, and restores nothing.
"""

import argparse
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import fft, ndimage

from fluodecon import Array, Optics, Registry, Sample, Shape, Spec
from fluodecon.errors import collect_warnings
from fluodecon.solving.voxels import screened

from .lifelike_microscope import Microscope
from .lifelike_stacks import GAIN, OFFSET, READ_NOISE, _draw


def line_offset(stack: Array, pixels: float) -> Array:
    """The odd lines lie `pixels` further along X than the even ones. Each has moved half way."""
    spoiled = np.empty(stack.shape, np.float32)
    for first, shift in enumerate((-pixels / 2, pixels / 2)):
        spoiled[:, first::2] = _moved(stack[:, first::2], shift, 2)
    return spoiled


def ripple(
    stack: Array, height: float, cycles: Sequence[float], fixed: bool = False, seed: int = 0
) -> Array:
    """Stripes of ±`height`, with so many `cycles` a pixel along Y and X."""
    y, x = np.ogrid[: stack.shape[1], : stack.shape[2]]
    phase = np.random.default_rng(seed).random((1 if fixed else len(stack), 1, 1))
    return np.float32(stack + height * np.sin(2 * np.pi * (cycles[0] * y + cycles[1] * x + phase)))


def banding(stack: Array, rms: float, axis: int = 1, fixed: bool = False, seed: int = 0) -> Array:
    """Each row (`axis` 1) or column (2) has an offset of its own."""
    shape = [1 if fixed else len(stack), 1, 1]
    shape[axis] = stack.shape[axis]
    return np.float32(stack + np.random.default_rng(seed).normal(0, rms, shape))


def flicker(stack: Array, share: float, offset: float = OFFSET, seed: int = 0) -> Array:
    """The light above the camera's `offset` varies between planes by this `share`, as an RMS."""
    lamp = np.random.default_rng(seed).normal(1, share, (len(stack), 1, 1))
    return np.float32(offset + (np.float32(stack) - offset) * lamp)


def bump(stack: Array, plane: int, pixels: float, lasting: bool = True) -> Array:
    """The sample jumps along X at a plane, and stays there if the bump is `lasting`."""
    spoiled, planes = stack.astype(np.float32), slice(plane, None if lasting else plane + 1)
    spoiled[planes] = _moved(stack[planes], pixels, 2)
    return spoiled


def repeated_plane(stack: Array, plane: int) -> Array:
    """A plane is stored again in place of the next, noise and all."""
    return np.float32(stack[np.r_[: plane + 1, plane, plane + 2 : len(stack)]])


def swapped_planes(stack: Array, plane: int) -> Array:
    """A plane and the next have changed places."""
    return np.float32(stack[np.r_[:plane, plane + 1, plane, plane + 2 : len(stack)]])


def skipped_planes(stack: Array, planes: Sequence[int]) -> Array:
    """The focus passed over these planes, so the stack is shorter and some steps are longer."""
    return np.float32(np.delete(stack, planes, axis=0))


def wrong_voxel(voxel_um: Sequence[float], z: float = 1, pixel: float = 1) -> tuple[float, ...]:
    """The voxel that a file states if its Z step and its pixel are off by these factors."""
    return voxel_um[0] * z, voxel_um[1] * pixel, voxel_um[2] * pixel


def _moved(values: Array, shift: float, axis: int) -> Array:
    """Shifted by Fourier's theorem, which keeps the noise white, with mirrored edges."""
    both = np.concatenate([values, np.flip(values, axis)], axis).astype(np.float32)
    spectrum = ndimage.fourier_shift(fft.fft(both, axis=axis), shift * (np.arange(3) == axis))
    return fft.ifft(spectrum, axis=axis).real.take(range(values.shape[axis]), axis)


class _Scope(Microscope):
    psf = cache(Microscope.psf)


_REAL = {"roughness_nm": 12, "rim_loss": 0.2}
#: The checks' constants were chosen on these microscopes, and on real stacks.
TUNING = {
    "widefield": _Scope(1.4, 1.515, (0.25, 0.1, 0.1)),
    "aberrated": _Scope(1.3, 1.515, (0.2, 0.065, 0.065), medium=1.38, depth_um=8, coma_nm=30),
    "coarse": _Scope(0.75, 1.0, (1.5, 0.32, 0.32), **_REAL),
    "confocal": _Scope(1.4, 1.515, (0.15, 0.055, 0.055), modality="confocal"),
    "coarse confocal": _Scope(1.2, 1.333, (0.5, 0.2, 0.2), modality="confocal", **_REAL),
    "disk": _Scope(1.4, 1.515, (0.2, 0.1, 0.1), 600, "spinning-disk", **_REAL),
    "two-photon": _Scope(1.0, 1.333, (0.5, 0.15, 0.15), modality="two-photon", **_REAL),
}
UNSEEN = {
    "widefield": _Scope(1.42, 1.518, (0.2, 0.108, 0.108), 600, medium=1.45, depth_um=6, **_REAL),
    "fine": _Scope(1.1, 1.333, (0.15, 0.065, 0.065), 525, astigmatism_nm=35),
    "coarse": _Scope(1.3, 1.515, (0.6, 0.22, 0.22), 460, **_REAL),
    "confocal": _Scope(1.3, 1.515, (0.2, 0.08, 0.08), 580, "confocal", medium=1.44, depth_um=8),
    "fine confocal": _Scope(1.2, 1.333, (0.12, 0.045, 0.045), 525, "confocal"),
    "disk": _Scope(1.35, 1.515, (0.3, 0.11, 0.11), 525, "spinning-disk", **_REAL),
    "two-photon": _Scope(0.8, 1.333, (1.0, 0.3, 0.3), 530, "two-photon", **_REAL),
}
_SAMPLES = ("filaments", "spots", "cells", "beads", "chromatin", "layer", "fibres", "walls", "grid")
_SHAPE = (24, 96, 96)
Stack = tuple[str, Array, Optics]


def sound_stacks(scopes: dict[str, Microscope], seed: int = 0) -> Iterator[Stack]:
    """Each sample through each microscope, dim and bright."""
    for (label, scope), sample in itertools.product(scopes.items(), _SAMPLES):
        name, rng = f"{label} {sample}", np.random.default_rng(seed := seed + 1)
        light = _light(scope, sample, rng)
        if scope.modality == "spinning-disk":  # A disk leaves faint stripes of its own.
            light = light * ripple(np.ones(_SHAPE), 0.02, rng.uniform(0.03, 0.1, 2), seed=seed)
        usual = 1000 if scope.modality == "widefield" else 100
        for level, peak in ("dim", usual / 5), ("bright", usual * 4):
            photons = rng.poisson(peak * light) + rng.normal(0, READ_NOISE, _SHAPE)
            counts = np.float32(np.rint(OFFSET + GAIN * photons))
            yield f"{name}, {level}", counts, Optics(**scope.stated())
        yield f"{name}, noise-free", np.float32(light), Optics(**scope.stated())


def _light(scope: Microscope, sample: str, rng: np.random.Generator) -> Array:
    """The image without noise, with a peak of about 1."""
    margins = (6, 24, 24)
    whole = tuple(n + 2 * m for n, m in zip(_SHAPE, margins, strict=True))
    if sample == "grid":
        z, y, x = np.indices(whole)
        bars = ((0.96 * x + 0.28 * y) % 11 < 3) | ((0.96 * y - 0.28 * x) % 11 < 3)
        drawn = ndimage.gaussian_filter(np.float32(bars * (np.abs(z - whole[0] // 2) < 3)), 0.7)
    else:
        drawn = np.float32(_draw(sample, whole, scope.voxel_um, rng))
    hazy = scope.modality in ("widefield", "spinning-disk")
    light = scope.blurred(drawn, (47, 129, 129) if hazy else (41, 49, 49), varying=False)
    light = np.maximum(light[tuple(slice(m, -m) for m in margins)], 0)
    return light / light.max() + 0.02


def awkward(stack: Array) -> dict[str, Array]:
    """Sound stacks of awkward kinds, made from one."""
    gaps, clipped = stack.copy(), np.minimum(stack, np.quantile(stack, 0.995))
    gaps[:, :30, :40] = gaps[5] = np.nan
    blank = np.random.default_rng(int(stack.sum())).normal(OFFSET, 3, stack.shape).round()
    return {
        "2-D": stack[12:13],
        "thin": stack[9:15],
        "tiny": stack[8:16, 36:60, 36:60],
        "with gaps": gaps,
        "saturated": clipped,
        "blank": np.float32(blank),
    }


def spoiled(stack: Array, optics: Optics) -> dict[str, tuple[Array, Optics]]:
    """The stack under each fault. The patterns are sized by the image's standard deviation."""
    contrast, middle = float(stack.std()), len(stack) // 2
    pixels = {
        "lines, 2 pixels": line_offset(stack, 2),
        "lines, 0.7 pixel": line_offset(stack, -0.7),
        "ripple, changing": ripple(stack, 0.3 * contrast, (0.06, -0.083)),
        "ripple, fixed": ripple(stack, 0.3 * contrast, (0, 0.137), fixed=True),
        "row banding, changing": banding(stack, 0.3 * contrast),
        "column banding, fixed": banding(stack, 0.3 * contrast, 2, fixed=True),
        "flicker of 15%": flicker(stack, 0.15),
        "bump of 4 pixels": bump(stack, middle, 4),
        "one plane off by 4 pixels": bump(stack, middle, 4, lasting=False),
        "repeated plane": repeated_plane(stack, middle),
        "swapped planes": swapped_planes(stack, middle + 1),
        "one plane skipped": skipped_planes(stack, [middle + 1]),
        "three double steps": skipped_planes(stack, [middle - 2, middle, middle + 2]),
    }
    voxel = partial(wrong_voxel, optics.voxel_um)
    stated = {
        "half the pixel": replace(optics, voxel_um=voxel(pixel=0.5)),
        "half the NA": replace(optics, na=optics.na / 2),
        "a tenth of the Z step": replace(optics, voxel_um=voxel(z=0.1)),
        "ten times the Z step": replace(optics, voxel_um=voxel(z=10)),
        "four times the pixel": replace(optics, voxel_um=voxel(pixel=4)),
    }
    if optics.modality in ("confocal", "two-photon"):
        stated["stated as widefield"] = replace(optics, modality="widefield")
    return {key: (values, optics) for key, values in pixels.items()} | {
        key: (stack, wrong) for key, wrong in stated.items()
    }


@cache
def _defaults() -> tuple[Registry, Spec]:
    return (registry := Registry()), Spec.load(registry=registry)


@cache
def nominal_psf(optics: Optics, shape: Shape) -> Array:
    registry = _defaults()[0]
    plugins = (entry.plugin for entry in registry.entries("psf"))
    name = next(plugin.name for plugin in plugins if plugin.default_for == optics.modality)
    model = registry.create("psf", name)
    with collect_warnings():
        return model.compute(optics, model.extent(optics, shape))


def warnings_of(stack: Array, optics: Optics) -> list[str]:
    """What the `faults` screen warns of, after the screens that come before it in a run."""
    spec, screens = _defaults()[1], ()
    for screen in spec.screen:
        sample = Sample(
            shape=stack.shape,
            optics=optics,
            psf=nominal_psf(optics, stack.shape),
            read=screened(stack, screens).floats,
            spread=partial(spec.sampler.spread, stack.shape),
        )
        with collect_warnings() as warnings:
            screens += (screen.surveyed(sample),)
        if screen.name == "faults":
            break
    return warnings


def doubts_of(optics: Optics, shape: Shape) -> list[str]:
    """What the adviser says of the optics before any pixel is read."""
    registry, sources = _defaults()[0], dict.fromkeys(vars(optics), "file")
    with collect_warnings() as warnings:
        registry.create("adviser", "plain").question(optics, sources, (), shape, registry)
    return warnings


def report(stacks: Sequence[Stack]) -> None:
    tried, warned = Counter[str](), Counter[str]()

    def count(kind: str, stack: Array, optics: Optics, true: Optics) -> list[str]:
        doubts = set(doubts_of(optics, stack.shape)) - set(doubts_of(true, stack.shape))
        warnings = [*doubts, *warnings_of(stack, optics)]
        tried[kind] += 1
        warned[kind] += bool(warnings)
        return warnings

    for name, stack, optics in stacks:
        level = name.rpartition(", ")[2]
        kinds = {level: stack} | (awkward(stack) if level == "bright" else {})
        for kind, values in kinds.items():
            for warning in count(kind, values, optics, optics):
                print(f"False alarm on {name} ({kind}): {warning}")
    print("\n| Sound stacks | Warned of |\n|---|---|")
    for kind, total in tried.items():
        print(f"| {kind} | {warned[kind]} of {total} |")
    print(f"| all | {warned.total()} of {tried.total()} |")

    faults: dict[str, None] = {}
    for name, stack, optics in stacks:
        if (level := name.rpartition(", ")[2]) != "noise-free":
            for fault, (values, stated) in spoiled(stack, optics).items():
                faults[fault] = None
                count(f"{fault} {level}", values, stated, optics)
    print("\n| Fault | Warned of, dim | Bright |\n|---|---|---|")
    for fault in faults:
        cells = (f"{warned[k]} of {tried[k]}" for k in (f"{fault} dim", f"{fault} bright"))
        print(f"| {fault} | {' | '.join(cells)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="use the stacks that were tuned on")
    tuning = parser.parse_args().tuning
    report([*(sound_stacks(TUNING) if tuning else sound_stacks(UNSEEN, seed=1000))])
