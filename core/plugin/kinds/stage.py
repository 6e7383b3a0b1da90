"""The kind that corrects whole images."""

from abc import abstractmethod
from typing import ClassVar

from ...imaging.image import Image
from ...imaging.optics import Optics
from ..options import Plugin
from .psf import PsfModel


class Stage(Plugin):
    """Corrects an image before the solver, or its result afterwards."""

    kind = "stage"
    #: Whether `apply` only selects a box of the image, and so reads no pixels.
    crops: ClassVar[bool] = False

    @abstractmethod
    def apply(self, image: Image) -> Image:
        """The corrected image. Keep it lazy: `Image.map` does."""

    def check_input(self, image: Image) -> None:
        """Raise `FluodeconError` for an image that `apply` would refuse. Read no pixels.

        A stage after the solver is asked before anything is solved.
        """

    def psf_for(self, model: PsfModel, optics: Optics) -> PsfModel:
        """The PSF on the grid that the solver sees, if this stage implies another one."""
        return model
