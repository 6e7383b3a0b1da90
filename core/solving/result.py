"""What a restoration gives, as it goes and in the end."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..imaging.arrays import Array
from ..imaging.image import Image
from ..journal import Note
from ..plugin.kinds.problem import Row
from ..plugin.kinds.psf import Kernel
from ..spec.findings import Findings
from ..spec.schema import Spec


@dataclass(frozen=True)
class Progress:
    """What a callback sees after each iteration."""

    #: This iteration's row of the history. A callback may add figures to it.
    figures: Row
    _estimate: Callable[[], Array] = field(repr=False)

    @property
    def iteration(self) -> int:
        """The iteration's number, from 1."""
        return int(self.figures["iteration"])

    @property
    def data(self) -> Array:
        """A copy of the current estimate, in the input's shape and units. Valid in the callback."""
        return self._estimate()


#: Called after each iteration; a true value ends the run.
Callback = Callable[[Progress], bool | None]


@dataclass(frozen=True, kw_only=True)
class Result:
    """A restored image and how it came about."""

    #: The object: float32, in the input's shape and units, without the background.
    data: Array
    #: The object blurred again, with the background: what the input would be with no noise.
    model: Array
    #: One row for each iteration: `iteration`, `seconds`, `objective` and what each stop watches.
    history: list[Row]
    #: The spec that repeats this run. Its `chosen` records what was estimated.
    spec: Spec
    #: The iteration that gave `data`.
    iterations: int
    #: Why the run stopped.
    reason: str
    warnings: tuple[str, ...]
    #: `data` as TCZYX with its voxel size and channels, for `write`. None for a Dask array.
    image: Image | None = None
    #: By channel, the PSF that was used: its `values`, and the `model` that made them.
    psfs: Mapping[int, Kernel] = field(default_factory=dict)
    #: By channel, how far the result can be trusted, in plain words.
    verdicts: Mapping[int, str] = field(default_factory=dict)
    #: By channel, what the judge measured, such as `noise_share` and `resolution_xy_nm`.
    figures: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    #: With `noise_map`, each voxel's standard deviation, before the stages after the solver.
    noise: Array | None = None
    #: What plugins found. Each has a `topic` and a `text`, and a `channel` if it is about one.
    notes: tuple[Note, ...] = ()
    #: What was learnt from the pixels, to solve other images with. None for a Dask array.
    findings: Findings | None = None
