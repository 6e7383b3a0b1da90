"""Stored values as photons."""

from dataclasses import dataclass

import numpy as np

from ..errors import warn
from ..imaging.arrays import Array, dot
from ..plugin.kinds.survey import Counts
from ..spec.schema import Spec
from .voxels import Block

#: Solvers keep voxels a little above zero. A result below this many photons is all zero.
_NO_LIGHT = 1e-9


def counts_of(spec: Spec) -> Counts:
    """The detector and the background, as far as `spec` states them."""
    given = {**dict(spec.likelihood), "background": spec.background}
    return Counts(**{key: None if given[key] == "auto" else given[key] for key in vars(Counts())})


def with_counts(spec: Spec, counts: Counts) -> Spec:
    """`spec` with what it leaves on `auto` taken from `counts`."""
    stated = vars(counts_of(spec))
    found = {key: float(getattr(counts, key)) for key in stated if stated[key] is None}
    background = found.pop("background", spec.background)
    likelihood = spec.likelihood.replace(**found)
    return spec.model_copy(update={"background": background, "likelihood": likelihood})


@dataclass(frozen=True)
class Detector:
    """Converts between the stored values and the photons of a calibrated spec."""

    photons_per_unit: float
    offset: float
    #: In photons.
    background: float

    @classmethod
    def of(cls, spec: Spec) -> "Detector":
        scale, offset = float(spec.likelihood.photons_per_unit), float(spec.likelihood.offset)
        return cls(scale, offset, max(float(spec.background) - offset, 0.0) * scale)

    def photons(self, block: Block) -> Array:
        """The block in photons, with none in the voxels that say nothing of the light."""
        data = block.floats(unusable=self.offset)
        data.put(block.clipped, block.values.take(block.clipped))
        data -= np.float32(self.offset)
        data *= np.float32(self.photons_per_unit)
        return data

    def stored_object(self, estimate: Array, unit: float) -> Array:
        dark = max(estimate.max(), -estimate.min()) < _NO_LIGHT
        return np.multiply(estimate, 0 if dark else unit / self.photons_per_unit, dtype=np.float32)

    def stored_image(self, model: Array) -> Array:
        values: Array = np.multiply(model, 1 / self.photons_per_unit, dtype=np.float32)
        values += np.float32(self.offset)
        return values

    def warn_if_drowned(self, data: Array, usable: Array) -> None:
        """Warn of a background or an offset that leaves no light for the object."""
        mean = dot(data, usable) / int(np.count_nonzero(usable))
        if mean < 0.9 * self.background - 0.1:
            level = self.offset + mean / self.photons_per_unit
            warn(
                f"The background lies above the image's mean of {level:.4g}, so most of the "
                "result is black. Check --background and --offset."
            )
