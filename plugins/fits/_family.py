"""The PSFs among which a fit chooses, and their transfer functions."""

import math
from collections.abc import Callable, Sequence
from contextvars import copy_context
from dataclasses import replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from fluodecon import Array, Optics, PsfModel, Shape, in_parallel, working

if TYPE_CHECKING:
    from ._spectra import Spectra

#: Bounds on a trial PSF's shape, in Nyquist spacings.
_LEAST, _MOST = (41, 33, 33), (49, 81, 81)
#: Each thread holds a few copies of a patch.
_MOST_THREADS = 4
T = TypeVar("T")


def _with_values(model: PsfModel, values: dict[str, Any]) -> PsfModel:
    """A copy of the model with these options, whose keys may be dotted."""
    own, inner = {}, dict[str, dict[str, Any]]()
    for key, value in values.items():
        parent, _, rest = key.partition(".")
        if rest:
            inner.setdefault(parent, {})[rest] = value
        else:
            own[key] = value
    return model.replace(**own, **{k: _with_values(getattr(model, k), v) for k, v in inner.items()})


def taper(length: int, share: float) -> Array:
    """Ones that fall smoothly towards zero over this share of the length, at each end."""
    inward = np.minimum(np.arange(length) + 1, length - np.arange(length)) / (share * length + 1)
    return np.asarray(np.sin(math.pi / 2 * np.minimum(inward, 1)) ** 2, np.float32)


def _differ(a: Array, b: Array) -> bool:
    return bool(np.linalg.norm(a - b) > 0.2 * np.linalg.norm(a))


class Family:
    """A model's free options as a vector x, in which each option's bounds are 1 apart.

    x = 0 is the model as given. An option that has no value starts at its upper bound.
    """

    def __init__(self, model: PsfModel, optics: Optics, threads: int = 1) -> None:
        free, self._threads = model.free(optics), min(threads, _MOST_THREADS)
        self.keys = list(free)
        least, most = np.array(list(free.values()), float).T
        given = [attrgetter(key)(model) for key in free]
        start = [top if value is None else value for value, top in zip(given, most, strict=True)]
        self._model, self._start, self._span = model, np.array(start), most - least
        self.low = np.minimum((least - self._start) / self._span, 0)
        self.high = np.maximum((most - self._start) / self._span, 0)

        dz, dy, dx = (side or 1.0 for side in optics.voxel_um)
        axial, lateral = model.nyquist(optics) or (dz, min(dy, dx))
        #: The spacings that just sample the PSF. Trial PSFs have them whatever the image has.
        self.spacing = (axial, lateral, lateral)
        self._optics = replace(optics, voxel_um=self.spacing)
        z, y, _ = np.clip(model.extent(self._optics, _MOST), _LEAST, _MOST) // 2 * 2 + 1
        self.shape: Shape = int(z), int(y), int(y)

        given_psf = self.psf(0 * self.low)
        planes = given_psf.sum(axis=(1, 2))
        #: Whether light that is out of focus stays in the image.
        self.hazy = bool(planes[len(planes) // 4] > 0.3 * planes.max())
        #: The options that make the PSF lopsided, and so turn the OTF's phase.
        ends = np.where(self.high > -self.low, self.high, self.low)
        changes = [psf - given_psf for psf in self.each(self.psf, list(np.diag(0.2 * ends)))]
        self.asymmetric = np.array([_differ(c, c[::-1, ::-1, ::-1]) for c in changes])
        #: The main aberration, which is the first option, and the unknown that shapes it, if any.
        self.main = np.array(
            [i == 0 or (i == 1 and value is None) for i, value in enumerate(given)]
        )
        self.main &= self.asymmetric[0]
        self.asymmetric |= self.main
        #: Those of them that act sideways, such as coma. They hardly move the haze.
        self.off_axis = self.asymmetric & [_differ(c, np.rot90(c, axes=(1, 2))) for c in changes]

    def each(self, work: Callable[[Array], T], points: Sequence[Array]) -> list[T]:
        """`work` at each point, on a few threads that share the run's warnings."""
        working("finding the PSF")
        contexts = [copy_context() for _ in points]
        shares = in_parallel(
            lambda _, share: [contexts[i].run(work, points[i]) for i in share],
            len(points),
            self._threads,
        )
        return [result for share in shares for result in share]

    def values(self, x: Array) -> dict[str, float]:
        """The options that differ from the given model's, to four figures."""
        found = zip(self.keys, self._start + x * self._span, x, strict=True)
        return {key: float(f"{value:.4g}") for key, value, moved in found if moved}

    def model(self, x: Array) -> PsfModel:
        return _with_values(self._model, self.values(x))

    def psf(self, x: Array) -> Array:
        return np.asarray(self.model(x).compute(self._optics, self.shape), np.float32)

    def transfer(self, x: Array, spectra: "Spectra") -> Array:
        """The OTF at the patches' frequencies, of as much of the PSF as they show.

        The PSF is tapered about its bright core, whose place is the origin.
        """
        psf = self.psf(x)
        energy = np.einsum("zyx,zyx->z", psf, psf, dtype=float) ** 2
        core = np.average(np.arange(len(psf)) - len(psf) // 2, weights=energy)
        waves = []
        for axis, f in enumerate(spectra.frequencies):
            length, step = psf.shape[axis], self.spacing[axis]
            places = (np.arange(length) - length // 2 - (0 if axis else core)) * step
            window = taper(length, 0.25) * (1 if axis else spectra.visible(places))
            wave = np.exp(-2j * math.pi * np.outer(f, places)) * window
            waves.append(np.asarray(wave * (np.abs(f) * step <= 0.5)[:, None], np.complex64))
        rows = psf @ np.ascontiguousarray(waves[2].T).view(np.float32)
        otf: Array = np.tensordot(waves[0], waves[1] @ rows.view(np.complex64), 1)
        return otf / np.abs(otf).max()
