"""A pupil fitted to a measured PSF."""

from dataclasses import replace

from fluodecon import (
    Counts,
    Fitted,
    FluodeconError,
    Optics,
    PsfFit,
    PsfModel,
    Register,
    Registry,
    Sample,
    hookimpl,
    option,
    warn,
)

from ._family import Family
from ._words import note_beads

#: A model that differs from the beads by more than this share does not describe them.
_POOR = 0.3


class FromBeads(PsfFit):
    """Fits the optics' model to the beads or the PSF given with `--psf`, and uses that model.

    The result is free of noise and as deep as the image needs, but has only the aberrations that
    the model offers.
    """

    focus: PsfModel = option("pupil", "The widefield model whose free options are fitted.")

    def applies(self, model: PsfModel, optics: Optics, named: bool) -> bool:
        if not named:
            raise FluodeconError(f"fit '{self.name}' needs a stack of beads. Give --psf FILE.")
        if not optics.modality:
            raise FluodeconError(f"fit '{self.name}' needs the modality. Give --modality.")
        # This asks for any optics that are missing, before a pixel is read.
        self.focus.free(replace(optics, emission_nm=optics.emission_nm or optics.excitation_nm))
        return True

    def fit(self, model: PsfModel, sample: Sample, counts: Counts, known: Counts) -> Fitted:
        from ._matching import matched

        if min(sample.psf.shape) < 5:
            raise FluodeconError(
                f"fit '{self.name}' needs a PSF and an image that span 5 voxels along each axis. "
                "Leave it out to use the beads as they are."
            )
        family = Family(self._start(sample), sample.optics, sample.threads)
        x, difference = matched(family, sample.psf, sample.optics)
        if difference > _POOR:
            warn(
                f"The fitted pupil differs from the beads by {difference:.0%}. Check the NA, the "
                f"wavelength and the voxel size, or leave out fit '{self.name}'."
            )
        note_beads(family, x, sample.optics, difference)
        return Fitted(family.model(x))

    def _start(self, sample: Sample) -> PsfModel:
        """The modality's own model, built on `focus`."""
        registry, optics = sample.registry or Registry(), sample.optics
        models = (e.plugin for e in registry.entries("psf") if issubclass(e.plugin, PsfModel))
        if default := next((m for m in models if m.default_for == optics.modality), None):
            model: PsfModel = registry.create("psf", default).built_on(self.focus)
            if model.free(optics):
                return model
        raise FluodeconError(
            f"fit '{self.name}' finds nothing to fit in a {optics.modality} PSF that is built on "
            f"'{self.focus.name}'. Give --modality, such as widefield or confocal, or leave it out."
        )


@hookimpl
def register_psf_fits(register: Register) -> None:
    register(FromBeads)
