"""The kinds that serve a run without changing its result."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...imaging.image import Image
from ...imaging.optics import Optics
from ..options import Plugin
from ..registry import Registry
from .problem import Problem

#: Returns the value of finished work, or raises its error.
Outcome = Callable[[], Any]


class Workers(ABC):
    """Processes that see the same files as this one."""

    @abstractmethod
    def start(self, work: Callable[[], Any], done: Callable[[Outcome], object]) -> object:
        """Hand over work, which survives cloudpickle. The returned value is kept until `done`."""

    @abstractmethod
    def room(self) -> int:
        """How many tasks should be under way at once."""

    def memory(self, free: Callable[[], int]) -> int:
        """The bytes that each task may take. `free` measures the machine that calls it."""
        return free() // self.room()

    def close(self) -> None:  # noqa: B027
        """Let go of the workers."""


class Cluster(Plugin):
    """Finds the workers behind `--scheduler`: the plugin's name, or an address for `dask`."""

    kind = "cluster"

    @abstractmethod
    def connect(self, address: str, plugins: Sequence[Plugin], paths: Sequence[Path]) -> Workers:
        """The workers at `address`. They need these plugins, and must see these paths."""


class Adviser(Plugin):
    """Questions optics that are doubtful, and asks for those that are missing."""

    kind = "adviser"

    @abstractmethod
    def question(
        self,
        optics: Optics,
        sources: Mapping[str, str],
        needs: Collection[str],
        shape: Sequence[int],
        registry: Registry,
    ) -> None:
        """Refuse what is impossible, and warn of what is unlikely.

        `sources` says where each value came from, `needs` lists those that the PSF needs, and
        `shape` is the image's ZYX.
        """

    def ask(self, image: Image, missing: Mapping[str, Sequence[int]]) -> str:
        """The message for optics that are missing. It lists the channels that lack each key."""
        return f"The PSF cannot be computed without these optics: {', '.join(missing)}."


class Runner(Plugin):
    """Takes whole images and files through the flow: their tiles, their tasks and their outputs."""

    kind = "runner"

    @abstractmethod
    def survey(self, images: Any, psf: Any, **keywords: Any) -> Any:
        """Do what `fluodecon.survey` describes."""

    @abstractmethod
    def deconvolve(self, image: Any, psf: Any, **keywords: Any) -> Any:
        """Do what `fluodecon.deconvolve` describes."""

    @abstractmethod
    def run(self, inputs: Any, output: Any, psf: Any, **keywords: Any) -> Any:
        """Do what `fluodecon.run` describes."""


class Simulator(Plugin):
    """Images a phantom, for `fluodecon.simulate`."""

    kind = "simulator"

    @abstractmethod
    def simulate(self, phantom: Any, psf: Any, shape: Any, voxel_um: Any, **options: Any) -> Any:
        """An object with the arrays `image`, `truth` and `psf`, and the number `background`."""


class Checker(Plugin):
    """Holds plugins to their contracts, for `fluodecon.testing`."""

    kind = "checker"

    @abstractmethod
    def examine(self, plugin: Plugin, **given: Any) -> None:
        """Raise `AssertionError` at a broken rule. `given` are the keywords of `check_plugin`."""

    @abstractmethod
    def sample_problem(self, **options: Any) -> Problem:
        """A small problem under these keys of the spec."""
