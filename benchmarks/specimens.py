"""Crowded specimens with all their haze, and the objects in them whose light can be measured.

A specimen is a layer that repeats itself sideways, so light reaches a field from far outside it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from fluodecon import Array, Shape

from .lifelike_microscope import Microscope
from .lifelike_stacks import GAIN, OFFSET, READ_NOISE

#: The specimen's period along Y and X, in fields.
_PERIOD = 1.75


@dataclass(frozen=True)
class Field:
    """What a microscope sees of a specimen, with no noise and no background."""

    #: Its brightest voxel is 1.
    light: Array
    #: In one unit for all fields of a microscope and a shape: the same value gives the same light.
    truth: Array
    #: A number for each object, with the room that a user would leave around it. 0 is the rest.
    labels: Array
    #: By number, all of an object's dye, of which a field may cut some off.
    dye: Array

    def __getitem__(self, box: tuple[slice, ...]) -> "Field":
        return Field(self.light[box], self.truth[box], self.labels[box], self.dye)

    def recorded(self, peak_photons: float, background: float, seed: int) -> Array:
        """Camera counts. The background is in photons."""
        rng = np.random.default_rng(seed)
        photons = rng.poisson(peak_photons * self.light + background)
        counts = OFFSET + GAIN * (photons + rng.normal(0, READ_NOISE, photons.shape))
        return np.uint16(np.rint(counts))


@lru_cache(8)
def imaged(kind: str, microscope: Microscope, shape: Shape, seed: int, fills: float = 0.6) -> Field:
    """A field of a specimen that `fills` this share of the stack's depth, about its middle."""
    depth, side = max(shape[0], round(fills * shape[0])), int(_PERIOD * max(shape[1:])) // 2 * 2
    z = (np.arange(depth) - (depth - 1) / 2) / (fills * shape[0] / 2)
    # Larger voxels get a larger specimen, so that every stack holds about as much.
    voxel = np.array(microscope.voxel_um) * min(0.11 / microscope.voxel_um[1], 1.5)
    canvas = _Canvas((depth, side, side), voxel, z, np.random.default_rng(seed))
    drawn, labels = getattr(canvas, kind)()
    truth = ndimage.gaussian_filter(np.float32(drawn), 0.7, mode=("constant", "wrap", "wrap"))
    spectrum = fft.rfftn(truth, (2 * depth, side, side)) * _transfer(microscope, depth, side)
    light = np.maximum(fft.irfftn(spectrum)[:depth], 0)
    first = (depth - shape[0]) // 2
    box = np.s_[first : first + shape[0], : shape[1], : shape[2]]
    truth /= light[box].max()
    dye = np.bincount(labels.ravel(), truth.ravel())
    return Field(light[box] / light[box].max(), truth[box], labels[box], dye)


@lru_cache(2)
def _transfer(microscope: Microscope, depth: int, side: int) -> Array:
    psf = np.pad(microscope.psf((2 * depth - 1, side - 1, side - 1)), (1, 0))
    if microscope.modality == "widefield":  # What left the PSF's box comes back as an even glow.
        planes = psf.sum(axis=(1, 2), keepdims=True)
        psf += (planes.max() - planes) / side**2
    return fft.rfftn(fft.ifftshift(psf))


@dataclass(frozen=True)
class _Canvas:
    """Each kind of specimen is a method, which gives the dye and the objects' labels."""

    shape: Shape
    voxel_um: Array
    #: Each plane's height: the layer lies between −1 and 1.
    z: Array
    rng: np.random.Generator

    def cells(self) -> tuple[Array, Array]:
        """Cells that touch, with a textured cytoplasm, a dark nucleus and bright vesicles."""
        distance, labels = self._bodies(3.6, 2.3)
        cytoplasm = (distance < 1) * np.where(distance < 0.4, 0.2, np.exp(0.35 * self._grain(0.25)))
        vesicles = 40 * (self.rng.random(self.shape) < 4e-4) * (distance < 1)
        return self._own_brightness(labels) * (cytoplasm + vesicles), labels * (distance < 1.15)

    def nuclei(self) -> tuple[Array, Array]:
        distance, labels = self._bodies(3.6, 1.5)
        chromatin = (distance < 1) * np.exp(0.4 * self._grain(0.18))
        return self._own_brightness(labels) * chromatin, labels * (distance < 1.25)

    def membranes(self) -> tuple[Array, Array]:
        distance, labels = self._bodies(3.2, 1.7)
        walls = np.exp(-(((distance - 1) / 0.07) ** 2)) + 0.08 * (distance < 1)
        dye = self._own_brightness(labels) * walls * np.exp(0.2 * self._grain(0.3))
        return dye, labels * (distance < 1.25)

    def network(self) -> tuple[Array, Array]:
        """Tubules, where two random fields both vanish."""
        distance, labels = self._bodies(4.5, 2.6)
        tubules = np.exp(-(self._grain(0.55) ** 2 + self._grain(0.55) ** 2) / 0.04)
        dye = self._own_brightness(labels) * (tubules + 0.02) * (distance < 1)
        return dye, labels * (distance < 1.15)

    def spots(self) -> tuple[Array, Array]:
        distance, labels = self._bodies(2.2, 0.6, round_=True)
        return self._own_brightness(labels) * np.exp(-((distance / 0.2) ** 2)), labels * (
            distance < 1
        )

    def _bodies(
        self, apart_um: float, radius_um: float, round_: bool = False
    ) -> tuple[Array, Array]:
        """For each voxel, the nearest of some ellipsoids, and its distance in that one's radii."""
        period, half = self.shape[1] * self.voxel_um[1], self.voxel_um[0] / (self.z[1] - self.z[0])
        count, places = (
            max(round(period / apart_um), 2),
            np.arange(self.shape[1]) * self.voxel_um[1],
        )
        nearest, labels = np.full(self.shape, np.inf, np.float32), np.zeros(self.shape, np.uint16)
        for label, cell in enumerate(np.ndindex(count, count), start=1):
            centre = (np.add(cell, self.rng.uniform(0.25, 0.75, 2))) * period / count
            radii = radius_um * self.rng.uniform(0.85, 1.15, 2)
            y, x = ((places - centre[:, None] + period / 2) % period - period / 2) / radii[:, None]
            height = 1.6 * radius_um / half if round_ else self.rng.uniform(0.65, 0.95)
            z = (self.z - self.rng.uniform(-1, 1) * max(1 - height, 0)) / height
            distance = np.sqrt(np.float32(z[:, None, None] ** 2 + y[:, None] ** 2 + x**2))
            labels[distance < nearest] = label
            np.minimum(nearest, distance, out=nearest)
        return nearest, labels

    def _own_brightness(self, labels: Array) -> Array:
        return self.rng.uniform(0.4, 1, labels.max() + 1)[labels]

    def _grain(self, um: float) -> Array:
        noise = self.rng.standard_normal(self.shape, np.float32)
        field = ndimage.gaussian_filter(noise, um / self.voxel_um, mode="wrap")
        return field / field.std()
