"""The default PSF fit."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fluodecon import (
    Counts,
    Fitted,
    Optics,
    PsfFit,
    PsfModel,
    Register,
    Sample,
    hookimpl,
    option,
)

from ._family import Family
from ._words import AFTER_SEARCH, Reason, note_image, note_nominal

if TYPE_CHECKING:
    from ._patches import Patch
    from ._search import Found

#: Fewer planes, pixels along a side, or voxels than this cannot show an aberration.
_LEAST_PLANES, _LEAST_SIDE, _LEAST_VOXELS = 8, 32, 80_000
#: Nor can a stack that is thinner than this many axial Nyquist spacings.
_LEAST_DEPTH = 7
#: Voxels are binned up to this many Nyquist spacings.
_COARSEST = 1.3
#: The modalities in which a longer focus is the main sign of an aberration.
_SECTIONING = ("confocal", "spinning-disk", "two-photon", "airyscan")


class FromImage(PsfFit):
    """Finds the aberrations whose removal makes the sample's fine detail sharpest.

    It varies the options that the model offers in `free`, and keeps those that the data bear out.
    Where there are none, the nominal PSF stays.
    """

    named: bool = option(False, "Also fit a model that --psf names.")
    focus: PsfModel = option("pupil", "The model that is fitted in place of `gibson-lanni`.")

    def applies(self, model: PsfModel, optics: Optics, named: bool) -> bool:
        return (self.named or not named) and not optics.skew_deg and bool(model.free(optics))

    def fit(self, model: PsfModel, sample: Sample, counts: Counts, known: Counts) -> Fitted:
        optics, (depth, *sides) = sample.optics, sample.shape
        if depth < _LEAST_PLANES:
            return note_nominal(model, Reason.PLANES)
        if min(sides) < _LEAST_SIDE or math.prod(sample.shape) < _LEAST_VOXELS:
            return note_nominal(model, Reason.SIZE)
        family = Family(model if self.named else model.built_on(self.focus), optics, sample.threads)
        voxel = np.array([side or 1.0 for side in optics.voxel_um])
        if depth * voxel[0] < _LEAST_DEPTH * family.spacing[0]:
            return note_nominal(model, Reason.PLANES)
        bins = np.maximum(_COARSEST * np.array(family.spacing) // voxel, 1).astype(int)
        bins = np.minimum(bins, np.array(sample.shape) // (_LEAST_PLANES, _LEAST_SIDE, _LEAST_SIDE))

        from ._patches import informative_patches

        patches = informative_patches(sample, counts, bins)
        if not patches:
            return note_nominal(model, Reason.DETAIL)
        dz, dy, dx = map(float, voxel * bins)
        found = _found(family, patches, replace(optics, voxel_um=(dz, dy, dx)), model)
        if not found.accepted:
            return note_nominal(model, AFTER_SEARCH[found.check], found.check)

        # Where the detail lies along z, for the depth at which the aberration holds.
        planes = np.concatenate([p.corner[0] + np.arange(len(p.profile)) for p in patches])
        places = ((planes + 0.5) * bins[0] - 0.5) * voxel[0]
        detail = np.concatenate([patch.profile for patch in patches])
        middle = float(np.average(places, weights=detail))
        thickness = math.sqrt(12 * np.average((places - middle) ** 2, weights=detail))
        note_image(family, found, optics, thickness)
        return Fitted(family.model(found.x).fitted_at(round(middle, 2)))


def _found(family: Family, patches: "list[Patch]", optics: Optics, nominal: PsfModel) -> "Found":
    """First what the OTF's phase shows, and then what only trial restorations do."""
    from ._search import Search
    from ._spectra import Spectra
    from ._trials import Trials

    sectioning = optics.modality in _SECTIONING
    spectra = Spectra(patches, np.array(optics.voxel_um))
    search = Search(family, spectra, sectioning)
    found = search.run()
    tried = ~family.asymmetric
    tried[0] |= family.hazy and not sectioning
    if not tried.any():
        return found
    trials, centred = Trials(family, patches[0], optics), found.x * ~family.off_axis
    if (change := trials.refined(centred, tried) - centred).any():
        return search.resumed(found, found.x + change)
    if not found.accepted and family.model(centred) != nominal and trials.beats(centred, nominal):
        return replace(found, by_trials=True)
    return found


@hookimpl
def register_psf_fits(register: Register) -> None:
    register(FromImage)
