"""A whole simulated acquisition: a recipe and a spec's optics become image, truth and PSF."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, field_validator

from fluodecon import (
    Array,
    FluodeconError,
    Image,
    Optics,
    Phantom,
    PsfModel,
    Registry,
    Shape,
    Spec,
    option,
)
from fluodecon.commands import (
    Options,
    assigned,
    kernel_from_model,
    load_spec,
    plugin_name,
    settle_channels,
    with_optics,
)
from fluodecon_plugins.numerics import stacked_centred

_VOXEL_UM = (0.2, 0.07, 0.07)
DEFAULT_OPTICS = {
    "voxel_um": _VOXEL_UM,
    "modality": "confocal",
    "na": 1.4,
    "immersion_index": 1.515,
    "emission_nm": 520,
    "pinhole_au": 1,
}
#: The default excitation as a share of the emission: 488 nm, or 920 nm for two photons, at 520 nm.
_EXCITATION, _TWO_PHOTON_EXCITATION = 488 / 520, 920 / 520
_PINHOLED = ("confocal", "airyscan", "spinning-disk", "sted")
#: The peak memory for each voxel of the object, margins included.
_BYTES_PER_VOXEL = 32
#: Above this mean, NumPy cannot draw Poisson numbers.
_MOST = 1e15


class Recipe(Options):
    """All about a simulation but its optics."""

    shape: tuple[PositiveInt, ...] = option((32, 128, 128), "Z,Y,X, or Y,X.")
    phantom: Phantom = option("cells", "The object.")
    photons: PositiveFloat = option(
        500, "Photons from the object in the brightest voxel.", le=_MOST
    )
    background: NonNegativeFloat = option(10, "Photons of background in each voxel.", le=_MOST)
    gain: PositiveFloat = option(1, "Grey levels per photon.", le=_MOST)
    offset: NonNegativeFloat = option(0, "The grey level of a voxel with no light.", le=_MOST)
    read_noise: NonNegativeFloat = option(0, "A standard deviation, in photons.", le=_MOST)
    aberration: tuple[str, ...] = option((), "Wavefront errors, each as NAME=NM.")
    seed: NonNegativeInt = option(0, "Fixes the object and the noise.")

    @field_validator("shape")
    @classmethod
    def _zyx(cls, shape: tuple[int, ...]) -> tuple[int, ...]:
        if len(shape) not in (2, 3):
            raise ValueError(f"takes three values, Z,Y,X, or two, Y,X, not {len(shape)}.")
        return (1, *shape)[-3:]


@dataclass(frozen=True)
class Simulation:
    """Float32 ZYX volumes in grey levels. Under `psf` alone, `image` is restored to `truth`."""

    image: Array
    #: The object inside the image, without the background.
    truth: Array
    #: The stored value where no object is, with the offset: what `--background` takes.
    background: float
    #: It sums to 1.
    psf: Array


@dataclass(frozen=True)
class Acquisition:
    """Images with one time point and the optics that made them."""

    image: Image
    truth: Image
    psf: Image
    background: float
    #: Restores `image` with its true background and detector. `chosen` holds the recipe.
    spec: Spec


def simulate(
    phantom: Any, psf: Any, shape: Shape, voxel_um: tuple[float, ...] | None, **options: Any
) -> Simulation:
    """`fluodecon.simulate`."""
    named = psf is None or isinstance(psf, str | os.PathLike | Mapping | PsfModel)
    flags = {"phantom": phantom, "shape": shape, "voxel_um": voxel_um, **options}
    if not named:
        z, y, x = voxel_um or _VOXEL_UM
        recipe = Recipe(phantom=phantom, shape=shape, **options)
        if recipe.aberration:
            raise FluodeconError("An array cannot be given an aberration. Name a PSF model.")
        return _imaged(recipe, psf, (z, y, x))
    registry = Registry()
    made = acquire(*recipe_and_spec({**flags, "psf": psf}, (), registry), registry, in_unit=False)
    channels = slice(None) if len(made.image.channels) > 1 else 0
    image, truth, kernel = (part.data[0, channels] for part in (made.image, made.truth, made.psf))
    return Simulation(image, truth, made.background, kernel)


def recipe_and_spec(
    flags: Mapping[str, Any], assignments: Iterable[str], registry: Registry
) -> tuple[Recipe, Spec]:
    """What flags and `KEY=VALUE` texts ask for, with the default optics filled in."""
    given = {key: value for key, value in flags.items() if value is not None}
    recipe = {key: given.pop(key) for key in Recipe.model_fields if key in given}
    for_spec = []
    for assignment in assignments:
        (key,) = assigned({}, [assignment])
        if key in Recipe.model_fields:
            recipe = assigned(recipe, [assignment])
        elif key in ("psf", "optics", "writer"):
            for_spec.append(assignment)
        else:
            raise FluodeconError(
                f"--set {assignment}: a simulation has no '{key}'. "
                f"Its keys are psf, optics, writer, {', '.join(Recipe.model_fields)}."
            )
    return Recipe(**recipe), load_spec(None, DEFAULT_OPTICS | given, for_spec, registry=registry)


def acquire(recipe: Recipe, spec: Spec, registry: Registry, in_unit: bool = True) -> Acquisition:
    """Simulate one channel for each wavelength or modality that `spec.optics` lists.

    The truth is `in_unit` of the optics, or else in that of its PSF as a bare array.
    """
    z, y, x = recipe.shape
    blank = _blank(spec, (z, y, x))
    dz, dy, dx = (side or 0.0 for side in blank.voxel_um)
    images, truths, kernels = [], [], []
    for c, setup in settle_channels(blank, spec, registry).items():
        if setup.psf is None:
            raise FluodeconError("Only fluorescence can be simulated. Choose another --modality.")
        _check_memory((z, y, x), (1, 1, 1))
        model = _aberrated(setup.psf, setup.optics, recipe.aberration, registry)
        kernels.append(kernel_from_model(model, setup.optics, (z, y, x)))
        psf = kernels[-1].values
        _check_memory((z, y, x), psf.shape)
        made = _imaged(recipe.replace(seed=recipe.seed + c), psf, (dz or dy, dy, dx))
        images.append(made.image)
        truths.append(made.truth * np.float32(kernels[-1].unit if in_unit else 1))

    def stacked(volumes: list[Array]) -> Image:
        return replace(blank, data=Image.from_array(np.stack(volumes)).data)

    detector = {"photons_per_unit": 1 / recipe.gain, "offset": recipe.offset}
    told = spec.replace(
        background=made.background,
        likelihood=spec.likelihood.replace(**detector, read_noise=recipe.read_noise),
        chosen=({"simulation": recipe.to_dict()},),
    )
    psfs = list(stacked_centred([kernel.values for kernel in kernels]))
    return Acquisition(stacked(images), stacked(truths), stacked(psfs), made.background, told)


def _aberrated(
    model: PsfModel, optics: Optics, texts: Iterable[str], registry: Registry
) -> PsfModel:
    """The model under NAME=NM texts. Its aberrations are the lengths that a fit may change."""
    for text in texts:
        free = (key for key in model.free(optics) if key.endswith("_nm"))
        keys = {plugin_name(key.rpartition(".")[2].removesuffix("_nm")): key for key in free}
        typed, _, size = text.partition("=")
        if (name := plugin_name(typed).removesuffix("-nm")) not in keys or not size:
            raise FluodeconError(
                f"--aberration takes NAME=NM, such as spherical=100, not '{text}'. "
                f"The aberrations of psf '{model.name}': {', '.join(keys) or 'none'}."
            )
        model = registry.create(
            "psf", assigned({"psf": model}, [f"psf.{keys[name]}={size}"])["psf"]
        )
    return model


def _blank(spec: Spec, shape: Shape) -> Image:
    """An empty image with each channel's optics."""
    optics = spec.optics
    lists = (optics.modality, optics.emission_nm, optics.excitation_nm)
    count = max(len(values or ()) for values in lists)
    try:
        zeros = np.broadcast_to(np.float32(0), (count, *shape))
    except ValueError:
        raise FluodeconError(f"shape: {shape} is too large. Use a smaller --shape.") from None
    image = with_optics(Image.from_array(zeros), spec)
    channels = []
    for channel in image.channels:
        share = _TWO_PHOTON_EXCITATION if channel.modality == "two-photon" else _EXCITATION
        excitation = channel.excitation_nm or float(round(share * (channel.emission_nm or 0)))
        pinholed = channel.modality in _PINHOLED or (spec.psf and "pinhole_au" in spec.psf.needs())
        pinhole = channel.pinhole_au if pinholed else None
        channels.append(replace(channel, excitation_nm=excitation, pinhole_au=pinhole))
    return replace(image, channels=tuple(channels))


def _check_memory(shape: Shape, psf_shape: tuple[int, ...]) -> None:
    import psutil

    need = _BYTES_PER_VOXEL * math.prod(n + k for n, k in zip(shape, psf_shape, strict=True))
    if need > (available := psutil.virtual_memory().available):
        raise FluodeconError(
            f"A stack of shape {shape} takes about {need / 1e9:,.1f} GB to simulate, and "
            f"{available / 1e9:.1f} GB is free. Use a smaller --shape."
        )


def _imaged(recipe: Recipe, psf: Array, voxel_um: tuple[float, float, float]) -> Simulation:
    """Image a phantom that goes on beyond the edges: offset + gain · (Poisson(K w + b) + noise).

    `photons` is the peak of K w. The seed and the two shapes fix the object's form.
    """
    phantom, shape, gain, offset = recipe.phantom, recipe.shape, recipe.gain, recipe.offset
    background, read_noise = recipe.background, recipe.read_noise
    kernel = np.array(psf, np.float32, ndmin=3)
    kernel = kernel / np.float32(kernel.sum(dtype=np.float64))
    z, y, x = (n + 2 * (k // 2) for n, k in zip(shape, kernel.shape, strict=True))
    rng = np.random.default_rng(recipe.seed)
    scene = np.asarray(phantom.draw((z, y, x), voxel_um, rng), np.float32)
    blurred = np.maximum(_blurred(scene, kernel, shape), 0)
    if not blurred.max() > 0:
        raise FluodeconError(f"phantom '{phantom.name}' drew no light. Try another seed or shape.")
    scale = recipe.photons / float(blurred.max())

    image = np.empty(shape, np.float32)
    for plane, light in zip(image, blurred, strict=True):
        counts = rng.poisson(light * scale + background) + rng.normal(0, read_noise, light.shape)
        plane[...] = offset + gain * counts
    window = tuple(slice(k // 2, k // 2 + n) for n, k in zip(shape, kernel.shape, strict=True))
    truth = scene[window] * np.float32(scale * gain)
    return Simulation(image, truth, offset + gain * background, kernel)


def _blurred(scene: Array, kernel: Array, shape: tuple[int, ...]) -> Array:
    """The middle of the convolution, which no light reaches by wrapping around."""
    from scipy import fft

    lengths = [fft.next_fast_len(n, real=True) for n in scene.shape]
    spectrum = fft.rfftn(scene, lengths)
    spectrum *= fft.rfftn(kernel, lengths)
    starts = (2 * (k // 2) for k in kernel.shape)
    window = tuple(slice(start, start + n) for start, n in zip(starts, shape, strict=True))
    return fft.irfftn(spectrum, lengths, overwrite_x=True)[window]
