"""Small, seeded inputs: odd and even sizes, and a PSF with no symmetry."""

from dataclasses import replace
from typing import Any

import numpy as np

from fluodecon import (
    Array,
    Channel,
    Grid,
    Image,
    Kernel,
    Optics,
    Problem,
    PsfModel,
    Sample,
    Shape,
    Spec,
)

BACKGROUND = 10.0
VOXEL_UM = (0.2, 0.08, 0.08)
CHANNEL = Channel(
    name="Aé <1>",
    modality="widefield",
    na=1.2,
    immersion_index=1.333,
    emission_nm=520.0,
    excitation_nm=488.0,
    pinhole_au=1.0,
)
OPTICS = Optics(**vars(CHANNEL), voxel_um=VOXEL_UM)


class Lopsided(PsfModel):
    """A fixed PSF with no symmetry, so that convolution and correlation differ."""

    def extent(self, optics: Optics, image_shape: Shape) -> Shape:
        return 3, 5, 5

    def compute(self, optics: Optics, shape: Shape) -> Array:
        z, y, x = np.meshgrid(*(np.arange(n) - n // 2 for n in shape), indexing="ij")
        values = np.exp(-(z**2) - (y - 0.3 * z) ** 2 / 2 - (x - 0.3) ** 2 / 3)
        values *= (abs(z) <= 1) & (abs(y) <= 2) & (abs(x) <= 2)
        return (values / values.sum()).astype(np.float32)

    def deeper(self, travel_um: float, optics: Optics) -> PsfModel:
        return self


class Widening(Lopsided):
    """A PSF that grows wider with depth."""

    depth_um: float = 0.0

    def compute(self, optics: Optics, shape: Shape) -> Array:
        values: Array = super().compute(optics, shape) ** np.float32(2.0**-self.depth_um)
        return values / np.float32(values.sum())

    def deeper(self, travel_um: float, optics: Optics) -> PsfModel:
        return self.replace(depth_um=self.depth_um + travel_um)


def optics_for(model: PsfModel) -> Optics:
    """Every value that a microscope of the model's kind would state."""
    optics = replace(OPTICS, modality=model.default_for or OPTICS.modality)
    return replace(optics, excitation_nm=900.0) if optics.modality == "two-photon" else optics


def sample_kernel(model: PsfModel | None = None) -> Kernel:
    model = model or Lopsided()
    return Kernel(model.compute(OPTICS, (3, 5, 5)), model, OPTICS)


def convolved(w: Array, psf: Array, grid: Grid) -> Array:
    """K w by direct summation."""
    total = np.zeros(w.shape)
    for index, weight in np.ndenumerate(psf):
        shift = [i - n // 2 for i, n in zip(index, psf.shape, strict=True)]
        total += weight * np.roll(w, shift, (0, 1, 2))
    return total[grid.window]


def sample_counts(shape: Shape = (7, 20, 21), seed: int = 0) -> Array:
    """Photon counts of blurred spots on a slope, with the background."""
    rng = np.random.default_rng(seed)
    scene = 2000.0 * (rng.random(shape) < 0.02) + np.linspace(0, 30, shape[2])
    light = convolved(scene, sample_kernel().values, Grid(shape, shape))
    return rng.poisson(light + BACKGROUND).astype(np.float32)


def sample_pixels() -> Array:
    """A TCZYX array in which no two volumes are alike."""
    volumes = [sample_counts((5, 20, 21), seed) for seed in range(6)]
    return np.reshape(volumes, (3, 2, 5, 20, 21))


def sample_image(pixels: Array) -> Image:
    return Image.from_array(pixels, voxel_um=VOXEL_UM, channels=(CHANNEL,) * pixels.shape[1])


def sample_of(counts: Array) -> Sample:
    z, y, x = (slice(0, n) for n in counts.shape)
    return Sample(
        shape=(z.stop, y.stop, x.stop),
        optics=OPTICS,
        psf=sample_kernel().values,
        read=lambda region: counts[region].copy(),
        spread=lambda voxels: [(z, y, x)],
    )


def sample_spec(**options: Any) -> Spec:
    """A spec that knows the samples' detector and background."""
    spec = Spec.load({"blur": "scipy", "background": BACKGROUND}, options)
    detector = {"photons_per_unit": 1.0, "offset": 0.0, "read_noise": 0.0}
    unknown = {key: detector[key] for key in detector if getattr(spec.likelihood, key) == "auto"}
    return spec.replace(likelihood=spec.likelihood.replace(**unknown).fitted(sample_counts()))


def sample_problem(**options: Any) -> Problem:
    return posed(sample_spec(**{"regularizer": "none", **options}))


def posed(spec: Spec) -> Problem:
    data, kernel = sample_counts(), sample_kernel()
    z, y, x = data.shape
    margins = spec.boundary.margins(kernel.values, (z, y, x))
    depth, height, width = (
        spec.blur.fast_length(n + margin) if margin else n
        for n, margin in zip(data.shape, margins, strict=True)
    )
    grid = Grid((z, y, x), (depth, height, width))
    return Problem(
        data=data,
        mask=np.random.default_rng(1).random(data.shape) > 0.02,
        background=float(spec.background),
        kernel=kernel,
        grid=grid,
        blur=spec.blur,
        operator=spec.blur.build(kernel, grid, 1),
        likelihood=spec.likelihood,
        regularizer=spec.regularizer,
        spacing=(2.5, 1.0, 1.0),
    )
