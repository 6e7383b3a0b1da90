"""Microscopes whose PSF is a product of widefield foci."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from fluodecon import Array, Optics, PsfModel, Shape, Spec, note, option, warn

from ._extent import SizedModel
from ._polar import RadialModel
from ._sampling import Sides, known, offsets, plane_thickness, voxel_sides, widefield_nyquist

#: The fine grid ends this many samples from the centre, where a product of foci is dark.
_MOST_SAMPLES = 160
#: A pinhole with a radius of this many Nyquist spacings, 33 Airy units across, passes everything.
_OPEN = 80
#: A usual dye is excited at this share of its emission wavelength.
_STOKES_RATIO = 0.94


@dataclass(frozen=True)
class FineGrid:
    """Points close enough to multiply foci on. Every length is odd."""

    shape: Shape
    steps: Sides

    def axis(self, axis: int) -> Array:
        """The points' distances from the centre along one axis, in µm."""
        return offsets(self.shape[axis], self.steps[axis])


class Composite(SizedModel):
    """A model that is built on any widefield model."""

    least_reach, most_reach = (3, 8), (32, 48)

    widefield: PsfModel = option("gibson-lanni", "The widefield model that this one is built on.")
    sample_index: PositiveFloat | None = option(None, "Short for widefield.sample_index.")
    depth_um: NonNegativeFloat | None = option(None, "Short for widefield.depth_um.")

    def check(self, spec: Spec) -> None:
        self.focus_model()

    def focus_model(self) -> PsfModel:
        """The widefield model, with the sample's options passed on to it."""
        sample = {"sample_index": self.sample_index, "depth_um": self.depth_um}
        given = {key: value for key, value in sample.items() if value is not None}
        return self.widefield.replace(**given) if given else self.widefield

    def needs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*super().needs(), *self.widefield.needs())))

    def built_on(self, widefield: PsfModel) -> Self:
        return self.replace(widefield=self.widefield.built_on(widefield))

    def fitted_at(self, travel_um: float) -> Self:
        return self.replace(widefield=self.widefield.fitted_at(travel_um))

    def spherical_nm_per_um(self, optics: Optics) -> float:
        return self.widefield.spherical_nm_per_um(optics)

    def assumed(self, key: str, usual: float, what: str, amount: str, minor: bool = False) -> float:
        """An option's value, or else `usual` with a warning, or with a note if it is `minor`."""
        if (given := getattr(self, key)) is None:
            flags = f"--psf {self.name} --set psf.{key}=X"
            text = f"{what} is unknown: {amount.format(usual)} is assumed. Give {flags}."
            (partial(note, "Optics") if minor else warn)(text)
        return usual if given is None else given

    def deeper(self, travel_um: float, optics: Optics) -> Self:
        return self.replace(widefield=self.focus_model().deeper(travel_um, optics), depth_um=None)


class Scanned(Composite):
    """A model that multiplies foci on a fine grid, and then averages over each voxel."""

    @abstractmethod
    def combine(self, optics: Optics, grid: FineGrid) -> Array:
        """The PSF at the grid's points."""

    def excitation_nm(self, optics: Optics) -> float:
        return known(optics, "excitation_nm")

    def nyquist(self, optics: Optics) -> tuple[float, float]:
        axial, lateral = widefield_nyquist(replace(optics, emission_nm=self.excitation_nm(optics)))
        return axial / 2, lateral / 2

    def free(self, optics: Optics) -> Mapping[str, tuple[float, float]]:
        """A smaller aperture only lengthens a scanned focus, as a longer sample would."""
        light = replace(optics, emission_nm=optics.emission_nm or optics.excitation_nm)
        free = self.focus_model().free(light).items()
        return {f"widefield.{k}": span for k, span in free if k not in ("aperture", "apodization")}

    def compute(self, optics: Optics, shape: Shape) -> Array:
        sides, (axial, lateral) = voxel_sides(optics, shape), self.nyquist(optics)
        thickness = plane_thickness(sides[0], axial)
        dz, z = refined(shape[0], sides[0], thickness, axial)
        dy, y = refined(shape[1], sides[1], sides[1], lateral)
        dx, x = refined(shape[2], sides[2], sides[2], lateral)
        fine = self.combine(optics, FineGrid((z.shape[1], y.shape[1], x.shape[1]), (dz, dy, dx)))
        return np.maximum(np.tensordot(z, y @ fine.astype(np.float32) @ x.T, 1), 0)

    def focus(self, optics: Optics, wavelength_nm: float, grid: FineGrid) -> Array:
        """The widefield model at one wavelength on `grid`, with a peak of 1."""
        fine = replace(optics, emission_nm=wavelength_nm, voxel_um=grid.steps, modality="widefield")
        model = self.focus_model()
        if isinstance(model, RadialModel):
            values = model.sample(fine, grid.shape, average=False)
        else:
            values = np.asarray(model.compute(fine, grid.shape), np.float32)
        return values / (values.max() or np.float32(1))


class Pinholed(Scanned):
    """A model that excites at one wavelength and detects through a pinhole."""

    def excitation_nm(self, optics: Optics) -> float:
        """The excitation wavelength, or a usual one with a note."""
        if optics.excitation_nm:
            return optics.excitation_nm
        emission = known(optics, "emission_nm")
        note(
            "Optics",
            f"The excitation wavelength is unknown: {_STOKES_RATIO * emission:.0f} nm is assumed "
            f"for emission at {emission:g} nm. Give --excitation-nm.",
        )
        return _STOKES_RATIO * emission

    def pinhole_radius_um(self, optics: Optics) -> float:
        """The pinhole's radius in the sample. An Airy unit is 1.22 λ / NA at the emission."""
        if optics.pinhole_au is None:
            warn("The pinhole is unknown: 1 Airy unit is assumed. Give --pinhole-au.")
        diameter = 1.0 if optics.pinhole_au is None else optics.pinhole_au
        return diameter * 0.61 * known(optics, "emission_nm") / 1000 / known(optics, "na")

    def confocal(self, optics: Optics, grid: FineGrid) -> Array:
        """h_ex · (h_em ∗ pinhole)."""
        excitation = self.focus(optics, self.excitation_nm(optics), grid)
        excitation *= self.through_pinhole(optics, known(optics, "emission_nm"), grid)
        return excitation

    def through_pinhole(self, optics: Optics, wavelength_nm: float, grid: FineGrid) -> Array:
        """A focus convolved with the pinhole in each plane."""
        from scipy import fft

        radius = self.pinhole_radius_um(optics)
        if radius == 0:
            return self.focus(optics, wavelength_nm, grid)
        dy, dx = (step or self.nyquist(optics)[1] for step in grid.steps[1:])
        if radius > _OPEN * widefield_nyquist(optics)[1]:
            return np.ones(grid.shape, np.float32)
        top, left = math.ceil(radius / dy) + 2, math.ceil(radius / dx) + 2
        depth, height, width = grid.shape
        wide = FineGrid((depth, height + 2 * top, width + 2 * left), (grid.steps[0], dy, dx))
        lengths = [fft.next_fast_len(n, real=True) for n in wide.shape[1:]]
        frequency = np.hypot(fft.fftfreq(lengths[0], dy)[:, None], fft.rfftfreq(lengths[1], dx))
        spectra = fft.rfft2(self.focus(optics, wavelength_nm, wide), lengths)
        spectra *= disc_spectrum(radius, frequency)
        passed = fft.irfft2(spectra, lengths, overwrite_x=True)
        return np.maximum(passed[:, top : top + height, left : left + width], 0)


def disc_spectrum(radius: float, frequency: Array) -> Array:
    """The Fourier transform of a disc of unit weight."""
    from scipy.special import j1

    v = np.maximum(2 * math.pi * radius * frequency, 1e-9)
    return np.asarray(2 * j1(v) / v, np.float32)


def refined(length: int, side: float, width: float, finest: float) -> tuple[float, Array]:
    """A fine step, and the matrix that averages fine samples over `width` about each voxel."""
    if length == 1:
        return 0.0, np.ones((1, 1), np.float32)
    factor = math.ceil(side / finest - 1e-9) // 2 * 2 + 1
    step = side / factor
    half = min(length // 2 * factor + factor // 2, _MOST_SAMPLES * max(1, int(finest / step)))
    distance = np.abs(offsets(length, factor)[:, None] - offsets(2 * half + 1, 1))
    overlap = np.clip(max(width / step, 1) / 2 + 0.5 - distance, 0, 1)
    return step, overlap.astype(np.float32)
