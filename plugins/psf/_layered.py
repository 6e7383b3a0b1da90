"""Focusing through immersion, coverslip and sample (Gibson and Lanni, 1992)."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from fluodecon import Array, Optics, Shape, option, warn

from ._polar import RadialModel, bessel_orders, on_pixels
from ._pupil import Field, Rays, aperture, spherical_shapes
from ._sampling import known, lens, widefield_nyquist

#: The largest aberration that an option takes.
MOST_NM = 2000
#: Radii for each Nyquist spacing in the table of what astigmatism and coma change.
_RADII_PER_NYQUIST = 2.5
#: That table ends this many Nyquist spacings from the axis, where the haze is faint and smooth.
_FURTHEST = 120
#: Terms of the wave's Fourier series around the pupil are dropped below this amplitude.
_FAINTEST_TERM = 0.01
#: The least depth, in µm, of a point that has been moved: it is inside the sample.
_JUST_INSIDE = 1e-6
_WATER = 1.333
SAMPLE_INDEX_REMEDY = "Give --medium, or --set psf.sample_index=X."


def _wavefront(description: str) -> float:
    return option(
        0.0, f"{description}, in nm RMS of wavefront.", ge=-MOST_NM, le=MOST_NM, added=0.0
    )


class LayeredModel(RadialModel):
    """A widefield model whose layers may differ from the objective's design.

    Its pupil may also be aberrated, underfilled or dim at its rim.
    """

    spherical_nm: float = _wavefront(
        "Spherical aberration, positive as in a medium of too low an index"
    )
    spherical2_nm: float = _wavefront("Secondary spherical aberration")
    astigmatism_nm: float = _wavefront("Astigmatism along X and Y")
    oblique_astigmatism_nm: float = _wavefront("Astigmatism along the diagonals")
    coma_x_nm: float = _wavefront("Coma along X")
    coma_y_nm: float = _wavefront("Coma along Y")
    aperture: float = option(1.0, "The share of the NA that is in use.", ge=0.1, le=1, added=1.0)
    apodization: float = option(
        0.0,
        "How much dimmer the pupil's rim is: it passes exp(−2 · this) of the light.",
        ge=-3,
        le=5,
        added=0.0,
    )
    sample_index: PositiveFloat | None = option(
        None, "The medium's refractive index. By default that of --medium, or else the immersion's."
    )
    depth_um: NonNegativeFloat = option(0.0, "The point's distance from the coverslip.")
    coverslip_index: PositiveFloat = option(1.515, "The coverslip's refractive index.")
    coverslip_um: NonNegativeFloat = option(170.0, "The coverslip's thickness.")
    design_coverslip_index: PositiveFloat = option(
        1.515, "The coverslip index that the lens is made for."
    )
    design_coverslip_um: NonNegativeFloat = option(
        170.0, "The coverslip thickness that the lens is made for."
    )
    design_immersion_index: PositiveFloat | None = option(
        None, "The immersion index that the lens is made for. By default, the one in use."
    )
    working_distance_um: PositiveFloat = option(
        150.0, "The lens's working distance. It matters only with the wrong immersion."
    )
    centre: Literal["peak", "paraxial"] = option(
        "peak", "The middle plane: the brightest, or the focus of rays near the axis."
    )
    direction: Literal["inward", "outward"] = option(
        "inward", "Whether later planes lie further into the sample, or nearer the coverslip."
    )

    @abstractmethod
    def fields(self, optics: Optics, rays: Rays) -> list[Field]:
        """The parts whose intensities add up to the PSF."""

    def defocus(self, optics: Optics, z: Array) -> Array:
        """The defocus of planes at these distances from the PSF's centre."""
        self.warn_of_sample(optics)
        z = z if self.direction == "inward" else -z
        return z + (self._peak(optics) if self.centre == "peak" else 0.0)

    def rays(self, optics: Optics, z: Array, r: Array) -> Rays:
        """Rays that reach these places, with all that is the same around the pupil."""
        path_um = 4 * self._aberration_um(optics)
        rays = aperture(optics, z, r, path_um, self.medium(optics), self.aperture)
        layers = np.exp(2j * math.pi / lens(optics)[2] * self._path(optics, rays.sine))
        return replace(rays, wave=rays.wave * layers * self.even_wave(optics, rays.sine))

    def medium(self, optics: Optics) -> float:
        """The sample's refractive index."""
        return self.sample_index or optics.sample_index or lens(optics)[1]

    def rim(self, optics: Optics) -> float:
        """n sin θ of the steepest ray that leaves the sample and passes the pupil."""
        return min(self.aperture * lens(optics)[0], self.medium(optics))

    def free(self, optics: Optics) -> Mapping[str, tuple[float, float]]:
        """An unknown medium shapes the spherical aberration, and may narrow the aperture."""
        _, index, wavelength = lens(optics)
        wave = 1000 * wavelength
        unknown = not (self.sample_index or optics.sample_index) and index > _WATER + 0.02
        uneven = ("astigmatism_nm", "oblique_astigmatism_nm", "coma_x_nm", "coma_y_nm")
        return {
            "spherical_nm": (-wave, wave),
            **({"sample_index": (_WATER, index)} if unknown else {}),
            "spherical2_nm": (-0.1 * wave, 0.1 * wave),
            **dict.fromkeys(uneven, (-0.2 * wave, 0.2 * wave)),
            "aperture": (0.6, 1.0),
            "apodization": (0.0, 3.0),
        }

    def deeper(self, travel_um: float, optics: Optics) -> Self:
        depth = self.depth_um + self.depth_change(travel_um, optics)
        return self.replace(depth_um=max(depth, _JUST_INSIDE))

    def depth_change(self, travel_um: float, optics: Optics) -> float:
        """Refraction moves the focus by another distance than the objective."""
        na, index = known(optics, "na"), known(optics, "immersion_index")
        sample = self.medium(optics)
        # The focus appears about where the ray halfway out in the pupil crosses the axis.
        sine = min(na, sample, index) / 2 if self.centre == "peak" else 0.0
        ratio = math.sqrt((sample**2 - sine**2) / (index**2 - sine**2))
        return travel_um * ratio * (1 if self.direction == "inward" else -1)

    def intensity(self, optics: Optics, z: Array, r: Array) -> Array:
        z = self.defocus(optics, z)
        return self.focus(optics, self.rays(optics, z, r), z, r)

    def focus(self, optics: Optics, rays: Rays, z: Array, r: Array) -> Array:
        """The table h[z, r] that these rays give, without astigmatism and coma."""
        fields = self.fields(optics, rays)
        bessel = bessel_orders(np.outer(rays.lateral, r), fields[-1].order)
        return np.sum([rays.intensity(z, a, bessel[m]) for m, a in fields], axis=0)

    def sample(self, optics: Optics, shape: Shape, *, average: bool) -> Array:
        even = super().sample(optics, shape, average=average)
        if not self._uneven_um():
            return even
        step = widefield_nyquist(optics)[1] / _RADII_PER_NYQUIST
        even += on_pixels(
            lambda z, r: self._unevenness(optics, self.defocus(optics, z), r),
            optics,
            shape,
            step,
            int(_FURTHEST * _RADII_PER_NYQUIST),
            average,
        )
        return np.maximum(even, 0, out=even)

    def even_wave(self, optics: Optics, sine: Array) -> Array:
        """The factor that spherical aberration and apodization put on each ray."""
        radius = np.minimum(sine / self.rim(optics), 1)
        phase = 2 * math.pi / lens(optics)[2] * self.spherical_path(optics, sine)
        return np.exp(1j * phase - self.apodization * radius**2)

    def spherical_path(self, optics: Optics, sine: Array) -> Array:
        """The path in µm that both spherical terms add; imaginary where rays decay."""
        if not (self.spherical_nm or self.spherical2_nm):
            return np.zeros(len(sine), complex)
        shapes = spherical_shapes(sine, self.rim(optics), lens(optics)[1], self.medium(optics))
        path = (self.spherical_nm * shapes[0] + self.spherical2_nm * shapes[1]) / 1000
        return path.real + 1j * np.abs(path.imag)

    def _uneven_um(self) -> float:
        astigmatism = math.hypot(self.astigmatism_nm, self.oblique_astigmatism_nm)
        return (astigmatism + math.hypot(self.coma_x_nm, self.coma_y_nm)) / 1000

    def _uneven_terms(self, optics: Optics, sine: Array) -> dict[int, Array]:
        """The wave of astigmatism and coma as Σ cₘ exp(i m φ), with each cₘ against the rays."""
        k = 2 * math.pi / lens(optics)[2]
        count = 2 * math.ceil(12 + 8 * k * self._uneven_um())
        phi = 2 * math.pi * np.arange(count)[:, None] / count
        radius = np.minimum(sine / self.rim(optics), 1)
        path_nm = math.sqrt(6) * radius**2 * (
            self.astigmatism_nm * np.cos(2 * phi) + self.oblique_astigmatism_nm * np.sin(2 * phi)
        ) + math.sqrt(8) * (3 * radius**3 - 2 * radius) * (
            self.coma_x_nm * np.cos(phi) + self.coma_y_nm * np.sin(phi)
        )
        terms = np.fft.fft(np.exp(1j * k * path_nm / 1000), axis=0) / count
        orders = np.fft.fftfreq(count, 1 / count).round().astype(int)
        strength = np.sqrt(np.mean(np.abs(terms) ** 2, axis=1))
        most = max(np.abs(orders[strength > min(_FAINTEST_TERM, k * self._uneven_um() / 20)]))
        return {m: terms[m] for m in range(-most, most + 1)}

    def _unevenness(self, optics: Optics, z: Array, r: Array) -> Array:
        """What astigmatism and coma add to the PSF, against azimuth, z and radius.

        A term exp(i m φ) of the pupil gives iᵐ Jₘ(k r) exp(i m ψ) at the focus.
        """
        rays = self.rays(optics, z, r)
        terms, fields = self._uneven_terms(optics, rays.sine), self.fields(optics, rays)
        bessel = bessel_orders(np.outer(rays.lateral, r), max(terms) + fields[-1].order)
        azimuths = 2 * math.pi * np.arange(count := 16 + 4 * max(terms)) / count
        waves = rays.defocused(z)
        table = np.zeros((count, len(z), len(r)), np.float32)
        for order, amplitude in fields:
            table -= rays.intensity(z, amplitude, bessel[order])
            for turn in {order, -order}:
                orders = np.array(list(terms)) + turn
                radial = np.empty((len(terms), len(z), len(r)), np.complex64)
                for i, (m, term) in enumerate(zip(np.abs(orders), terms.values(), strict=True)):
                    part = waves * (1j**m * term * amplitude).astype(np.complex64)
                    radial[i].real, radial[i].imag = np.stack([part.real, part.imag]) @ bessel[m]
                around = np.exp(1j * np.outer(azimuths, orders)) * math.sqrt(0.5 if order else 1)
                field = np.tensordot(around.astype(np.complex64), radial, 1)
                table += field.real**2 + field.imag**2
        return table

    def _layers(self, optics: Optics) -> list[tuple[float, float]]:
        """The index and thickness of what is in the light's way; the design's count against it."""
        index = lens(optics)[1]
        return [
            (self.medium(optics), self.depth_um),
            (self.coverslip_index, self.coverslip_um),
            (self.design_coverslip_index, -self.design_coverslip_um),
            (self.design_immersion_index or index, -self.working_distance_um),
        ]

    def _path(self, optics: Optics, sine: Array) -> Array:
        """The optical path difference at the paraxial focus, in µm; imaginary where rays decay."""
        index = lens(optics)[1]
        thicknesses = dict[float, float]()
        for n, thickness in self._layers(optics):
            thicknesses[n] = thicknesses.get(n, 0.0) + thickness
            thicknesses[index] = thicknesses.get(index, 0.0) - thickness * index / n
        parts = [t * np.sqrt((n**2 - sine**2).astype(complex)) for n, t in thicknesses.items()]
        return sum(part.real + 1j * np.abs(part.imag) for part in parts) + 0j * sine

    def _aberration_um(self, optics: Optics) -> float:
        sine = np.linspace(0, self.aperture * lens(optics)[0], 64)
        return float(np.ptp((self._path(optics, sine) + self.spherical_path(optics, sine)).real))

    def _peak(self, optics: Optics) -> float:
        """The defocus, from the paraxial focus, at which the axis is brightest."""
        step, axis = widefield_nyquist(optics)[0], np.zeros(1)
        waves = self._aberration_um(optics) / lens(optics)[2]
        if waves < 1e-6:
            return 0.0
        best, reach = 0.0, step * (2 + 4 * waves)
        for _ in range(2):
            z = best + np.linspace(-reach, reach, 65 + 2 * min(math.ceil(2 * reach / step), 1000))
            best = z[self.focus(optics, self.rays(optics, z, axis), z, axis).argmax()]
            reach = z[1] - z[0]
        return float(best)

    def warn_of_sample(self, optics: Optics) -> None:
        index = lens(optics)[1]
        if not (self.sample_index or optics.sample_index) and self.depth_um > 0:
            warn(
                f"The sample's index is unknown: the immersion's, {index:g}, is assumed, so depth "
                f"has no effect. {SAMPLE_INDEX_REMEDY}"
            )
        elif self.sample_index not in (None, index) and not (self.depth_um or self.spherical_nm):
            warn(
                f"The index mismatch ({self.sample_index:g} against {index:g}) has no effect on "
                "the focus, because the depth is zero. Give --set psf.depth_um=X, "
                "or --set blur=depth-variant."
            )


class DipoleModel(LayeredModel):
    """A freely rotating dye: h = |I₀|² + 2|I₁|² + |I₂|², with Richards and Wolf's integrals."""

    def fields(self, optics: Optics, rays: Rays) -> list[Field]:
        immersion = lens(optics)[1]
        glass, sample = self.coverslip_index, self.medium(optics)
        cos_i, cos_g, cos_s = (rays.cosine(n) for n in (immersion, glass, sample))
        # Both carry the aplanatic factor √cos θ, in place of the cos θ that the rays have.
        common = 4 * immersion * glass * np.sqrt(cos_i) * cos_g
        t_s = common / ((immersion * cos_i + glass * cos_g) * (glass * cos_g + sample * cos_s))
        t_p = common / ((glass * cos_i + immersion * cos_g) * (sample * cos_g + glass * cos_s))
        return [
            Field(0, t_s + t_p * cos_s),
            Field(1, math.sqrt(2) * t_p * rays.sine / sample),
            Field(2, t_s - t_p * cos_s),
        ]
