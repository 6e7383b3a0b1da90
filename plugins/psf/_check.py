"""Checks a microscope by its beads: widths against theory, aberrations, and channel shift."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fluodecon import Array, Counts, FluodeconError, Optics, PsfModel, Registry, Sample, Spec
from fluodecon.commands import with_optics
from fluodecon.running import collect_notes
from fluodecon_plugins.numerics import measure_peak

from ._distil import sphere_blur
from ._profiles import Beads, fitted, measure_beads, partners
from ._recognise import looks_raw
from ._scanned_beads import lean_of

#: Theory is computed this many of the beads' widths each way, which holds a whole profile.
_REACH = 3
#: It is computed on this many planes for each one: a model takes a coarse plane for a whole slab.
_FINER = 5
#: A fitted pupil that differs from the beads by more than this share does not describe them.
_POOR = 0.3


@dataclass(frozen=True)
class Check:
    """What one channel's beads show. Lengths are in voxels along Z, Y and X; NaN is unknown."""

    optics: Optics
    shape: tuple[int, ...]
    beads: Beads
    #: The PSF that was made of them.
    mean: Array
    #: A number for each bead, which is the same in every channel.
    numbers: Array
    #: The first channel, if this is a later one, and each bead's shift from there.
    reference: int | None
    shift: Array
    #: The FWHM of a bead under a perfect lens.
    theory: Array
    #: Sentences on the theory and the aberrations, or on why there are none.
    remarks: list[str]

    @property
    def scale(self) -> Array:
        """A voxel's sides in `units`."""
        return np.array([1000 * side if side else 1 for side in self.optics.voxel_um])

    @property
    def units(self) -> list[str]:
        return ["nm" if side else "px" for side in self.optics.voxel_um]


def checked(spec: Spec, registry: Registry) -> list[Check]:
    """A check of each channel of the measured PSF's file that holds raw beads."""
    measured: Any = spec.psf
    checks: list[Check] = []
    with measured._opened([]) as stored:
        image = with_optics(stored, spec)
        # As for the PSF, --voxel-um gives the beads' voxel size only where their file does not.
        sides = zip(measured.voxel_um or stored.voxel_um, image.voxel_um, strict=True)
        z, y, x = (own or given for own, given in sides)
        for c, channel in enumerate(image.channels):
            if measured.channel not in (None, c) or channel.modality == "transmitted":
                continue
            raw = np.asarray(image.data[0, c], np.float32)
            stated = measured.content == "beads" or measured.offset is not None
            if stated or (measured.content == "auto" and looks_raw(raw)):
                optics = replace(image.optics(c), voxel_um=(z, y, x))
                checks.append(_check(raw, optics, measured, checks, registry))
    return checks


def _check(
    raw: Array, optics: Optics, measured: Any, earlier: list[Check], registry: Registry
) -> Check:
    try:
        if lean_of(raw)[1]:
            raise FluodeconError("they lean, as in a stage scan. Deskew the stack first.")
        beads = measure_beads(raw)
        if not beads.used.any():
            faults = ", ".join(sorted(set(beads.left_out)))
            raise FluodeconError(f"all are left out ({faults}). Record a wider, deeper field.")
    except FluodeconError as error:
        raise FluodeconError(f"The beads cannot be measured one by one: {error}") from None
    numbers = np.arange(len(beads.centre)) + 1 + max((c.numbers.max() for c in earlier), default=0)
    shift, reference = np.full(beads.centre.shape, np.nan), None
    if earlier:
        first, rows = earlier[0], partners(beads, earlier[0].beads)
        both = (rows >= 0) & beads.used & first.beads.used[rows]
        known = both[:, None] & np.isfinite(beads.fwhm)
        shift[known] = (beads.centre - first.beads.centre[rows])[known]
        numbers, reference = np.where(rows >= 0, rows + 1, numbers), first.optics.channel_index
    mean = measured.compute(optics, measured.extent(optics, raw.shape))
    theory, remarks = np.full(3, np.nan), []
    try:
        model = _nominal(optics, raw.shape, registry)
        theory = _theory(model, optics, beads, measured.bead_um)
        source = f"a {measured.bead_um:g} µm bead" if measured.bead_um else "a point"
        remarks.append(f"Theory is {source} under the model '{model.name}', measured alike.")
        remarks.append(_aberrations(measured, mean, optics, registry))
    except FluodeconError as error:
        remarks.append(f"Theory and aberrations are left out. {error}")
    return Check(optics, raw.shape, beads, mean, numbers, reference, shift, theory, remarks)


def _nominal(optics: Optics, shape: tuple[int, ...], registry: Registry) -> PsfModel:
    """The modality's own model, if the optics that it needs are known."""
    if optics.modality in ("sted", "light-sheet"):
        raise FluodeconError("They depend on the depletion or the sheet, which the optics omit.")
    plugins = (entry.plugin for entry in registry.entries("psf"))
    default = next((p for p in plugins if p.default_for and p.default_for == optics.modality), None)
    model: PsfModel = registry.create("psf", default or "gibson-lanni")
    sized = all(side or n == 1 for side, n in zip(optics.voxel_um, shape, strict=True))
    known = {**vars(optics), "voxel_um": sized, "modality": default}
    if missing := [key for key in ("modality", *model.needs()) if not known[key]]:
        raise FluodeconError(f"Give {', '.join('--' + key.replace('_', '-') for key in missing)}.")
    return model


def _theory(model: PsfModel, optics: Optics, beads: Beads, bead_um: float | None) -> Array:
    """The widths of a perfect bead's image on these voxels, found as the real ones are."""
    widths = np.nan_to_num(np.median(beads.fwhm[beads.used], axis=0))
    z, y, x = (2 * int(n) + 1 for n in np.ceil(_REACH * widths))
    (dz, dy, dx), finer = optics.voxel_um, _FINER if z > 1 else 1
    fine = replace(optics, voxel_um=(dz and dz / finer, dy, dx))
    image = model.compute(fine, (z * finer, y, x))
    if bead_um:
        diameters = np.array([bead_um / (side or np.inf) for side in fine.voxel_um])
        image = sphere_blur(image.shape, diameters)(image)
    image = image[finer // 2 :: finer]
    return fitted(image, measure_peak(image))[1]


def _aberrations(measured: PsfModel, mean: Array, optics: Optics, registry: Registry) -> str:
    if min(mean.shape) < 5:
        return "Aberrations are not fitted to fewer than 5 planes."
    z, y, x = mean.shape
    sample = Sample(
        shape=(z, y, x),
        optics=optics,
        psf=mean,
        read=mean.__getitem__,
        spread=lambda _: [],
        registry=registry,
    )
    try:
        # The fit's warnings speak of a run. Its note says how well it matches.
        with collect_notes() as notes, warnings.catch_warnings(action="ignore"):
            registry.create("fit", "from-beads").fit(measured, sample, Counts(), Counts())
    except FluodeconError:
        return f"Aberrations are not fitted to {optics.modality} data."
    poor = any(note.get("difference", 0) > _POOR for note in notes)
    doubt = " That is a poor match: check the optics, and take these sizes as rough." * poor
    return " ".join(note["text"] for note in notes) + doubt
