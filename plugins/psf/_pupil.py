"""The rays through a pupil, and the shapes of its spherical aberration."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fluodecon import Array, Optics

from ._sampling import gauss_nodes, lens, pupil_nodes


@dataclass(frozen=True)
class Rays:
    """Quadrature nodes over the objective's aperture."""

    #: n sin θ, which is the same in every layer.
    sine: Array
    #: The wave along each ray, times its share of the pupil's area.
    wave: Array
    #: The lateral and axial wave numbers in the immersion, in radians for each µm.
    lateral: Array
    axial: Array

    def cosine(self, index: float) -> Array:
        """cos θ in a layer; imaginary beyond its critical angle."""
        return np.sqrt((1 - (self.sine / index) ** 2).astype(complex))

    def defocused(self, z: Array) -> Array:
        """wave · exp(−i k_z z), against z and ray."""
        # Whole turns go first, so that the far quicker single precision is exact enough.
        turns = np.outer(z, self.axial / (2 * math.pi))
        phase = np.asarray(2 * math.pi * (turns - np.rint(turns)), np.float32)
        return self.wave.astype(np.complex64) * (np.cos(phase) - 1j * np.sin(phase))

    def intensity(self, z: Array, amplitude: Array | float, bessel: Array) -> Array:
        """|Σ amplitude · wave · exp(−i k_z z) · bessel|² against z and radius."""
        waves = amplitude * self.defocused(z)
        real, imaginary = np.stack([waves.real, waves.imag]).astype(bessel.dtype) @ bessel
        return real**2 + imaginary**2


def aperture(
    optics: Optics, z: Array, r: Array, path_um: float = 0, split: float = 0, share: float = 1
) -> Rays:
    """Enough rays of a perfect lens to reach `z` and `r` with `path_um` of aberration added.

    They fill `share` of the NA. The rule breaks at the sine `split`, where the integrand has a
    corner.
    """
    na, index, wavelength = lens(optics)
    na *= share
    k, widest = 2 * math.pi / wavelength, math.asin(na / index)
    phase = k * (na * r.max() + index * np.abs(z).max() * widest * na / index + path_um)
    count = min(24 + math.ceil(0.5 * phase), 4096)
    edges = [0, math.asin(split / index), widest] if 0 < split < na else [0, widest]
    rules = [gauss_nodes(edges[i], edges[i + 1], count) for i in range(len(edges) - 1)]
    theta, weights = np.hstack(rules)
    sine, cosine = np.sin(theta), np.cos(theta)
    return Rays(index * sine, weights * sine * cosine, k * index * sine, k * index * cosine)


def spherical_shapes(sine: Array, rim: float, immersion: float, medium: float) -> Array:
    """Primary and secondary spherical aberration, orthonormal over the pupil and free of defocus.

    With q = n cos θ, a layer of the medium adds a path in proportion to 1 / (q_medium +
    q_immersion). That is the primary shape, and at a low NA it is Zernike's. It is also that of a
    wrong oil or coverslip. The secondary shape is what is left of a cubic in q_immersion.
    """
    nodes, area = pupil_nodes(rim)
    sines = np.concatenate([nodes, sine])
    q, q_medium = (np.sqrt(n**2 - sines**2 + 0j) for n in (immersion, medium))
    sag = (immersion - q) / (immersion - math.sqrt(immersion**2 - rim**2))
    terms = np.array([q**0, sag, -1 / (q + q_medium + 1e-9), -(sag**3)])
    triangle = np.linalg.qr((terms[:, : len(nodes)].real * np.sqrt(area)).T, mode="r")
    triangle *= np.sign(np.diag(triangle))[:, None]
    shapes: Array = np.linalg.solve(triangle.T, terms[:, len(nodes) :])[2:]
    shapes[1] = shapes[1].real
    return shapes


class Field(NamedTuple):
    """A part of the light that interferes with no other: amplitude · cos or sin (order · φ)."""

    order: int
    amplitude: Array
