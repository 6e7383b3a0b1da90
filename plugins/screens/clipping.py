"""Clipping at any value, by the detector or by software."""

from collections.abc import Mapping, Sequence

import numpy as np

from fluodecon import Array, Register, Sample, Screen, Shape, hookimpl, note, option, warn

from ._flat import is_noisy
from ._sample import blocks_of

#: A ceiling holds at least this many voxels.
_LEAST_PILE = 6
#: Clipping at the dark end is mentioned from this share of the voxels, and warned of from that.
_NOTED, _WARNED = 0.01, 0.5


class Clipping(Screen):
    """Finds the highest value if voxels pile up there, and reports a pile at the lowest one.

    Voxels at the lowest value stay in the fit, since they show that the sample is dark there.
    """

    bounds = ("clipped", "saturated")

    ceiling: float | None = option(
        None, "The value at which the image is clipped. By default, the run finds it."
    )
    highest: float | None = option(
        None, "Found by the run: the highest value seen, below which no ceiling can lie."
    )

    def surveyed(self, sample: Sample) -> Screen:
        blocks = blocks_of(sample)
        if not is_noisy(*blocks):
            return self
        _report_floor(blocks)
        peak, piled = _peak(blocks)
        found = peak if piled and self.ceiling is None else self.ceiling
        return self.replace(ceiling=found, highest=peak)

    def find(self, block: Array, origin: Shape) -> Mapping[str, Array]:
        top = np.fmax.reduce(block, None)
        if top == self.ceiling:
            return {"clipped": block == top}
        # The survey sees only a part of a large volume, and one time point or file.
        if self.highest is not None and top >= self.highest:
            peak, piled = _peak([block])
            if piled:
                return {"clipped": block == peak}
        return {}


def _peak(blocks: Sequence[Array]) -> tuple[float, bool]:
    """The highest value, and whether it is far more common than the next two."""
    peak, count = _next_below(blocks, np.inf)
    if count < _LEAST_PILE or 2 * count > sum(block.size for block in blocks):
        return peak, False
    second, seconds = _next_below(blocks, peak)
    return peak, count > 2 + 2 * max(seconds, _next_below(blocks, second)[1])


def _next_below(blocks: Sequence[Array], limit: float) -> tuple[float, int]:
    """The highest value below `limit`, and how many voxels hold it."""
    below = (plane[plane < limit] for block in blocks for plane in block)
    value = max((float(values.max()) for values in below if values.size), default=-np.inf)
    return value, sum(int(np.count_nonzero(block == value)) for block in blocks)


def _report_floor(blocks: Sequence[Array]) -> None:
    floor = min(np.fmin.reduce(block, None, initial=np.inf) for block in blocks)
    count = sum(np.count_nonzero(block == floor) for block in blocks)
    share = count / sum(np.count_nonzero(np.isfinite(block)) for block in blocks)
    if share < _NOTED:
        return
    # Between two of a photon counter's zeros, a voxel that is not zero mostly holds one photon.
    lone = np.concatenate(
        [b[..., 1:-1][(b[..., :-2] == floor) & (b[..., 2:] == floor)] for b in blocks]
    )
    lone = lone[lone > floor]
    if lone.size < 20 or 2 * np.count_nonzero(lone == lone.min()) > lone.size:
        return
    if count < 2 * sum(np.count_nonzero(block == lone.min()) for block in blocks):
        return
    text = f"{share:.0%} of the voxels are clipped at the dark end, at {floor:g}."
    if share < _WARNED:
        note("clipping", f"{text} They stay in the fit.", floor=floor, share=share)
    else:
        warn(
            f"{text} Light below that level is lost, so dim objects may come out too dim. Raise "
            "the detector's offset, and subtract no background before restoring."
        )


@hookimpl
def register_screens(register: Register) -> None:
    register(Clipping)
