"""Moves a lazy image to another grid, keeping its summed intensity and its sign.

A move is a few passes, each of which slides and stretches the lines along one axis.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fluodecon import Array, LazyArray, Region

from ._sample import BRIGHTEST

#: No block on the way to a region has more voxels than this.
_BLOCK = 2**20
#: Starting on a block costs as much as moving this many voxels.
_OVERHEAD = 2**16
#: A voxel's parabola depends on this many neighbours each way.
_REACH = 2

Box = tuple[range, ...]


@dataclass(frozen=True)
class Pass:
    """Voxel (z, y, x) takes its light from `row · (z, y, x, 1) + by_plane[z]` along `axis`."""

    axis: int
    row: Array
    by_plane: Array | None = None

    @property
    def idle(self) -> bool:
        return self.by_plane is None and np.allclose(self.row, np.eye(4)[self.axis], 0, 1e-9)

    def starts(self, box: Box) -> Array:
        """For each line of a box, where its first voxel begins, if old voxel k begins at k."""
        lines = [span[:1] if axis == self.axis else span for axis, span in enumerate(box)]
        z, y, x = np.ix_(*(np.arange(span.start, span.stop) for span in lines))
        own = 0 if self.by_plane is None else self.by_plane[z]
        begin = self.row[3] + (1 - self.row[self.axis]) / 2
        return (self.row[0] * z + own + begin) + self.row[1] * y + self.row[2] * x

    def source(self, box: Box) -> Box:
        """The box that `box` is made from."""
        ends = [sorted((r * s[0], r * s[-1])) for r, s in zip(self.row, box, strict=False)]
        low, high = (sum(end[side] for end in ends) + self.row[3] for side in (0, 1))
        if self.by_plane is not None:
            own = self.by_plane[box[0].start : box[0].stop]
            low, high = low + own.min(), high + own.max()
        half = self.row[self.axis] / 2
        span = range(math.floor(low + 0.5 - half) - _REACH, math.ceil(high + 0.5 + half) + _REACH)
        return tuple(span if axis == self.axis else old for axis, old in enumerate(box))


def affine_passes(matrix: Array) -> list[Pass]:
    """The passes along Z, Y and X that fill voxel p from `matrix @ (p, 1)`, for a 4×4 matrix."""
    passes = []
    for axis in (2, 1, 0):
        last = np.eye(4)
        last[axis] = matrix[axis]
        passes.append(Pass(axis, last[axis]))
        matrix = matrix @ np.linalg.inv(last)
    return [step for step in reversed(passes) if not step.idle]


def translation(shift: Sequence[float] | Array) -> Array:
    """The 4×4 matrix that adds a ZYX shift."""
    matrix = np.eye(4)
    matrix[:3, 3] = shift
    return matrix


def resampled(
    data: LazyArray,
    shape: Sequence[int],
    passes_of: Callable[[int, int], Sequence[Pass]],
    nan: bool,
) -> LazyArray:
    """`data` on a ZYX grid of this shape, each volume moved by `passes_of(t, c)`.

    With `nan`, a voxel that lacks any of its data is NaN. Otherwise what is lacking counts as 0.
    """

    def read(t: int, c: int, region: Region) -> Array:
        passes, whole = passes_of(t, c), tuple(range(s.start, s.stop) for s in region)
        out = np.empty([len(span) for span in whole], np.float32)
        for box in _blocks(whole, passes):
            out[*_place(box, whole)] = _moved(data, t, c, passes, box, nan)
        return out

    return LazyArray((*data.shape[:2], *shape), np.float32, read)


def _place(part: Sequence[range | slice], box: Box) -> list[slice]:
    return [slice(p.start - b.start, p.stop - b.start) for p, b in zip(part, box, strict=True)]


def _boxes(box: Box, passes: Sequence[Pass]) -> list[Box]:
    """The box that is read, and the box after each pass."""
    boxes = [box]
    for step in reversed(passes):
        boxes.insert(0, step.source(boxes[0]))
    return boxes


def _blocks(box: Box, passes: Sequence[Pass]) -> Iterator[Box]:
    """A box in parts that are small, and that read little more than they need."""

    def sizes(part: Box) -> list[int]:
        return [math.prod(map(len, each)) for each in _boxes(part, passes)]

    def cost(parts: Sequence[Box]) -> int:
        return sum(_OVERHEAD + sum(sizes(part)) for part in parts)

    cuts = [
        [(*box[:axis], half, *box[axis + 1 :]) for half in (span[:middle], span[middle:])]
        for axis, span in enumerate(box)
        if (middle := len(span) // 2)
    ]
    halves = min(cuts, key=cost, default=None)
    if halves and (max(sizes(box)) > _BLOCK or cost(halves) < cost([box])):
        for half in halves:
            yield from _blocks(half, passes)
    else:
        yield box


def _moved(data: LazyArray, t: int, c: int, passes: Sequence[Pass], box: Box, nan: bool) -> Array:
    from ._remap import MISSING, remap

    boxes, empty = _boxes(box, passes), np.float32(np.nan if nan else 0)
    inside = [
        slice(max(s.start, 0), min(s.stop, n))
        for s, n in zip(boxes[0], data.shape[2:], strict=True)
    ]
    if any(span.start >= span.stop for span in inside):
        return np.asarray(empty)
    values = data[t, c, *inside]
    block = np.full([len(span) for span in boxes[0]], MISSING)
    np.copyto(block[*_place(inside, boxes[0])], values, "unsafe", where=np.abs(values) < BRIGHTEST)
    for step, old, new in zip(passes, boxes, boxes[1:], strict=False):
        out = np.empty([len(span) for span in new], np.float32)
        starts = step.starts(new) - old[step.axis].start
        lines = math.prod(out.shape[: step.axis]), -1, math.prod(out.shape[step.axis + 1 :])
        scale = float(step.row[step.axis])
        remap(block.reshape(lines), starts.reshape(lines[::2]), scale, nan, out.reshape(lines))
        block = out
    return np.where(block > MISSING, block, empty)
