"""The kinds that settle what a channel's pixels can tell, before any of it is solved.

A plugin's findings are a copy of itself, or of a PSF model, with options filled in. So they are
plain data, which go to every tile, time point and worker.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from ...imaging.arrays import Array, Shape
from ...imaging.image import Region
from ...imaging.optics import Optics
from ..options import Plugin
from ..registry import Registry
from .psf import PsfModel


@dataclass(frozen=True, kw_only=True)
class Sample:
    """The volume that stands for a channel. It may be far larger than memory."""

    shape: Shape
    optics: Optics
    #: The PSF of the stated optics, sampled like the image.
    psf: Array
    #: A region's stored values as float32, with NaN for the voxels that are left out.
    read: Callable[[Region], Array]
    #: Boxes spread from edge to edge that hold about this many voxels in all.
    spread: Callable[[int], Sequence[Region]]
    threads: int = 1
    #: The bytes that a plugin may take.
    memory: int = 2**30
    registry: Registry | None = None


class Sampler(Plugin):
    """Chooses the parts of a large image from which its settings are found."""

    kind = "sampler"

    @abstractmethod
    def spread(self, shape: Shape, voxels: int) -> Sequence[Region]:
        """Boxes that represent a volume, with at most about `voxels` voxels in all."""

    @abstractmethod
    def rate(self, values: Array, usable: Array) -> float:
        """How much a tile or a time point has to show, from 0 up. The best one leads."""

    @abstractmethod
    def trial(self, photons: Array, psf_shape: Shape) -> Region:
        """The box in which weight rules make their trial runs."""


class Screen(Plugin):
    """Finds the voxels that are not measurements, so that they are left out."""

    kind = "screen"
    #: The kinds of flaw whose stored value is a lower bound on the truth, which a solver may use.
    bounds: ClassVar[tuple[str, ...]] = ()
    #: The kinds that leave gaps. The result is zero in a gap that is too wide to bridge.
    gaps: ClassVar[tuple[str, ...]] = ()
    #: Whether it finds saturation, which stages must know of before they change any value.
    saturation: ClassVar[bool] = False
    #: Whether `surveyed` sees the values that the `before` stages leave, and not the raw ones.
    staged: ClassVar[bool] = False

    def surveyed(self, sample: Sample) -> "Screen":
        """This screen with whatever it must know of the whole channel settled."""
        return self

    @abstractmethod
    def find(self, block: Array, origin: Shape) -> Mapping[str, Array]:
        """A mask for each kind of flaw, such as "saturated", in the stored values at `origin`.

        What earlier screens found is NaN. It must also work before `surveyed` has been called.
        """


@dataclass(frozen=True, kw_only=True)
class Counts:
    """How stored values relate to photons: value = offset + photons / photons_per_unit.

    `offset` and `background` are stored values, the background with the offset included;
    `read_noise` is a standard deviation in photons. `None` means not yet known.
    """

    photons_per_unit: float | None = None
    offset: float | None = None
    read_noise: float | None = None
    background: float | None = None


@dataclass(frozen=True, kw_only=True)
class Estimate(Counts):
    """`Counts` from a calibration that says how far to believe them."""

    #: Those of "gain", "offset", "read_noise" and "background" that the pixels did not show.
    assumed: tuple[str, ...] = ()
    #: The standard errors of those that they did show. The gain's is in grey levels per photon.
    errors: Mapping[str, float] = field(default_factory=dict)


class Calibration(Plugin):
    """Estimates the detector's response and the background from the image."""

    kind = "calibration"

    @abstractmethod
    def estimate(self, blocks: Sequence[Array], psf: Array, known: Counts) -> Counts:
        """`known` with every gap filled, from ZYX blocks of one volume. NaN marks bad voxels."""

    def surveyed(self, blocks: Sequence[Array], counts: Counts) -> "Calibration":
        """This calibration with what `background_of` must remember of the surveyed volume."""
        return self

    def pooled(
        self, volumes: Iterable[Sequence[Array]], bright: Sequence[Array], psf: Array, known: Counts
    ) -> tuple["Calibration", Counts]:
        """`surveyed` and `estimate` for the blocks of several volumes. By default the first serves.

        `bright` are further blocks of a large first volume, where it has most light.
        """
        blocks = next(iter(volumes))
        counts = self.estimate([*blocks, *bright], psf, known)
        return self.surveyed(blocks, counts) if known.background is None else self, counts

    def background_of(self, blocks: Sequence[Array], counts: Counts) -> float:
        """The background of another time point or file, given the surveyed volume's `counts`."""
        return counts.background or 0.0


@dataclass(frozen=True)
class Fitted:
    """What a fit found: the PSF to use, and perhaps a better background, as a stored value."""

    model: PsfModel
    background: float | None = None


class PsfFit(Plugin):
    """Fits a PSF model to the image itself."""

    kind = "fit"

    def applies(self, model: PsfModel, optics: Optics, named: bool) -> bool:
        """Whether to fit this model. `named` says that the user chose it."""
        return not named

    @abstractmethod
    def fit(self, model: PsfModel, sample: Sample, counts: Counts, known: Counts) -> Fitted:
        """Fit `model`. `counts` is the calibration, of which the user stated the part `known`."""
