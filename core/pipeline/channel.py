"""How the volumes of one channel are restored."""

from dataclasses import dataclass, replace

from ..imaging.arrays import Array, Shape
from ..imaging.optics import Optics
from ..plugin.kinds.psf import Kernel, PsfModel
from ..plugin.registry import Registry
from ..solving.kernel import kernel_from_model
from ..spec.schema import Spec
from .tiling import Cuts, Tiling


@dataclass(frozen=True)
class Machine:
    """What a task may take: threads, and bytes for its arrays."""

    threads: int = 1
    memory: int = 2**30

    def tiling(self, spec: Spec, psf: Array, shape: Shape) -> Tiling:
        """How a volume is cut to fit. By default it is solved whole."""
        return Tiling(tuple(map(Cuts, shape)))


@dataclass(frozen=True)
class ChannelPlan:
    """What is asked of a channel, with the PSF and the tiles that follow from that."""

    #: Its `psf` is this channel's nominal model.
    spec: Spec
    optics: Optics
    kernel: Kernel
    tiling: Tiling
    #: Whether the survey is to fit the PSF, and whether the user chose it.
    fits: bool
    named: bool
    registry: Registry
    machine: Machine
    #: The machine's, or a share of them while several volumes are solved at once.
    threads: int
    #: Whether the tiles must stay even if a fitted PSF would be better served by others.
    fixed_tiles: bool = False
    #: The scene's warnings, for the verdict.
    doubts: tuple[str, ...] = ()
    #: The shape of stack for which `kernel` is sized, if that is not simply the volume's.
    sized_for: Shape | None = None

    @property
    def model(self) -> PsfModel:
        assert self.kernel.model
        return self.kernel.model

    def with_psf(self, model: PsfModel, sized_for: Shape | None = None) -> "ChannelPlan":
        """The plan under the PSF that a survey found, which may need other tiles."""
        if (model, sized_for := sized_for or self.sized_for) == (self.model, self.sized_for):
            return self
        spec, tiling = self.spec, self.tiling
        kernel = kernel_from_model(model, self.optics, tiling.shape, spec.blur, sized_for)
        if not self.fixed_tiles:
            tiling = self.machine.tiling(spec, kernel.values, tiling.shape)
        return replace(self, kernel=kernel, tiling=tiling, sized_for=sized_for)
