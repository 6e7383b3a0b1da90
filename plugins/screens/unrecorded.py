"""Voxels that hold a filler where nothing was recorded."""

from collections.abc import Mapping

import numpy as np

from fluodecon import Array, Register, Sample, Screen, Shape, hookimpl, option

from ._flat import SQUARE, flat, grown, is_noisy
from ._sample import blocks_of

#: Only this many values can be fillers in one block: those with the largest flat areas.
_MOST_FILLERS = 3
#: An edge is judged from at least this many voxels.
_LEAST_EDGE = 16
#: A plane cannot be truly blank between two that have light in this share of their voxels.
_LIT = 0.02


class Unrecorded(Screen):
    """Finds the gaps of a mosaic, borders left by registration or deskewing, and dropped planes.

    They hold one value, and end abruptly at noisy voxels. The true zeros of a photon counter, a
    clipped peak and a simulation's empty parts fade into their surroundings, so they are kept.
    """

    gaps = ("unrecorded", "NaN")

    fillers: tuple[float, ...] = option(
        (), "Found by the run: values whose flat areas were never recorded."
    )
    measured: tuple[float, ...] = option(
        (), "Found by the run: values whose flat areas are measurements."
    )
    noisy: bool = option(False, "Found by the run: whether the image has noise.")

    def surveyed(self, sample: Sample) -> Screen:
        votes: dict[float, int] = {}
        blocks = blocks_of(sample)
        for block in blocks:
            for value, area in _flat_areas(block):
                if (abrupt := _ends_abruptly(block, value, area)) is not None:
                    votes[value] = votes.get(value, 0) + (1 if abrupt else -1) * int(area.sum())
        new = sorted(votes.keys() - {*self.fillers, *self.measured})
        return self.replace(
            fillers=(*self.fillers, *(value for value in new if votes[value] > 0)),
            measured=(*self.measured, *(value for value in new if votes[value] <= 0)),
            noisy=is_noisy(*blocks),
        )

    def find(self, block: Array, origin: Shape) -> Mapping[str, Array]:
        found = np.zeros(block.shape, bool)
        for value, area in _flat_areas(block):
            if self._is_filler(block, value, area):
                found |= _whole_gap(block, value, area)
            else:
                found[_dropped_planes(block, value)] = True
        return {"unrecorded": found}

    def _is_filler(self, block: Array, value: float, area: Array) -> bool:
        if value in self.fillers or value in self.measured:
            return value in self.fillers
        # A time point may have gaps that the surveyed one has not, or be blank altogether.
        abrupt = _ends_abruptly(block, value, area)
        return self.noisy if abrupt is None else abrupt


def _flat_areas(block: Array) -> list[tuple[float, Array]]:
    """The values with the largest flat areas, each with the mask of those areas."""
    if not (areas := flat(block)).any():
        return []
    held = block[areas]
    values, counts = np.unique(held[:: 1 + held.size // 10_000], return_counts=True)
    largest = values[np.argsort(-counts, kind="stable")[:_MOST_FILLERS]]
    return [(float(value), areas & (block == value)) for value in largest if np.isfinite(value)]


def _rings(block: Array, area: Array, count: int) -> list[Array]:
    """The masks of the finite voxels that lie 1, 2, … steps outside an area."""
    rings, finite = [], np.isfinite(block)
    for _ in range(count):
        wider = grown(area)
        rings.append(wider & ~area & finite)
        area = wider
    return rings


def _ends_abruptly(block: Array, value: float, area: Array) -> bool | None:
    """Whether full noise begins right beside an area. None if too little lies beside it."""
    first, second, _, fourth = _rings(block, area, 4)
    lit = (first & (block != value))[..., 1:-1]
    lone = lit & (block[..., :-2] == value) & (block[..., 2:] == value)
    if 2 * np.count_nonzero(lone) > np.count_nonzero(lit):
        return False  # A detector counted single photons in it.
    if min(np.count_nonzero(second), np.count_nonzero(fourth)) < _LEAST_EDGE:
        return None
    near, far = (_distances(block[ring], value) for ring in (second, fourth))
    usual = _distances(block.ravel()[:: 1 + block.size // 10_000], value)
    if near.size < 0.7 * np.count_nonzero(first) or 2 * np.count_nonzero(near) < near.size:
        return False  # The area has holes, or its value is the usual one outside.
    if near.mean() < max(0.7 * far.mean(), 0.02 * usual[np.isfinite(usual)].mean()):
        return False  # The light fades towards it.
    steps = _distances(block[..., 1:][fourth[..., 1:]], block[..., :-1][fourth[..., 1:]])
    steps = steps[steps > 0]
    if 2 * steps.size < far.size and np.median(near) < 2 * steps.min(initial=np.inf):
        return False  # It is one of the terraces that rounding makes where there is little noise.
    return is_noisy(block, where=fourth)


def _whole_gap(block: Array, value: float, area: Array) -> Array:
    """An area with its narrow tips, and with the rim that interpolation has blended into it."""
    filled = block == value
    for _ in range(SQUARE):
        area = grown(area) & filled
    first, second = (_distances(block[ring], value) for ring in _rings(block, area, 2))
    if min(first.size, second.size) < _LEAST_EDGE:
        return area
    error = second.std() * (1 / first.size + 1 / second.size) ** 0.5
    return grown(area) if first.mean() < 0.95 * second.mean() - 3 * error else area


def _dropped_planes(block: Array, value: float) -> Array:
    """Which planes hold only a value that is common enough, yet cannot have been that dark."""
    lit = np.array([np.count_nonzero(plane != value) for plane in block])
    blank, kept = np.flatnonzero(lit == 0), np.flatnonzero(lit)
    if not (blank.size and kept.size and is_noisy(block)):
        return blank[:0]
    following = np.searchsorted(kept, blank)
    before, after = (lit[kept.take(i, mode="clip")] for i in (following - 1, following))
    between = (following > 0) & (following < kept.size)
    least = np.maximum(np.where(between, _LIT, 0.5) * block[0].size, 100)
    dropped: Array = blank[np.minimum(before, after) > least]
    return dropped


def _distances(values: Array, value: float | Array) -> Array:
    distances: Array = np.abs(values.astype(np.float64) - value)
    return distances


@hookimpl
def register_screens(register: Register) -> None:
    register(Unrecorded)
