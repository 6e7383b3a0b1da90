"""Measures the shift between two volumes, from small patches where the first has most detail.

An overview gives the rough shift. Gauss-Newton steps then raise the patches' correlations, each
patch counting by how alike it is in both. So what has moved, appeared or faded counts for little.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluodecon import Array

from ._overview import THINNEST, Overview, Volume

#: A patch's size, and its margin for smoothing and for moving, in voxels along Z, Y and X.
_CORE, _MARGIN = np.array([8, 16, 16]), np.array([3, 5, 5])
#: The least and the most patches.
_PATCHES = 40, 96
#: Detail is what lies between these two Gaussian blurs.
_FINE, _COARSE = (0.8, 1.1, 1.1), 3.0
#: The box in which a shift from large bins is made finer.
_CLOSER = np.array([32, 128, 128])
#: About how many independent values a patch holds.
_DEGREES_OF_FREEDOM = 30
#: Patches are alike from this correlation up.
_ALIKE = 0.6
#: A shift that is less sure than this, in voxels, is not known.
_UNSURE = 0.4
#: Unrelated volumes match by chance, but in many places about equally well. So the best match
#: must score this many times the next and hold for some of the detail, or else hold for nearly
#: all of it, in enough patches.
_CLEAR, _SOME, _NEARLY_ALL, _ENOUGH = 2.0, 0.15, 0.75, 8


@dataclass(frozen=True)
class Match:
    """How far the content lies further on in the second volume, in voxels along Z, Y and X."""

    shift: Array
    #: The standard errors. Along an axis where nothing is known it is infinite, and the shift 0.
    error: Array
    #: The share of the detail that is alike in both.
    shared: float


class View:
    """A volume, with what has been read of it for matching."""

    def __init__(self, volume: Volume) -> None:
        self.volume, self._lazy = volume.in_memory(), volume
        self.free = np.array(volume.shape) >= THINNEST
        self.core = np.minimum(_CORE, volume.shape)
        self.margin = _MARGIN * self.free

    @cached_property
    def overview(self) -> Overview:
        return Overview(self.volume)

    @cached_property
    def corners(self) -> Array:
        cores = math.prod(self.volume.shape) // math.prod(self.core)
        return self.overview.busiest(self.core, min(max(cores // 4, _PATCHES[0]), _PATCHES[1]))

    @cached_property
    def own_patches(self) -> Array:
        return self.patches(self.corners)

    def shrink(self) -> None:
        """Keep only what is needed to match later volumes with this one."""
        _ = self.own_patches
        self.volume = self._lazy

    def patches(self, corners: Array) -> Array:
        size = self.core + 2 * self.margin
        return np.stack([self.volume.box(corner - self.margin, size) for corner in corners])


def find(first: View, second: View, reach: Array | None = None) -> Match | None:
    """The shift, up to `reach` voxels along each axis, or None if they have nothing in common."""
    reach = np.array(first.volume.shape) if reach is None else reach
    guess, peak_ratio = _rough_shift(first, second, reach)
    match = matched(first, second, guess) if peak_ratio > 0 else None
    if not match or (abs(match.shift) > reach).any():
        return None
    if peak_ratio > _CLEAR:
        return match if match.shared > _SOME else None
    return match if match.shared > _NEARLY_ALL and len(first.corners) >= _ENOUGH else None


def _rough_shift(first: View, second: View, reach: Array) -> tuple[Array, float]:
    """The shift to within a voxel or two, and the best match's score over the next best's."""
    shift, peak_ratio = first.overview.shift_to(second.overview, reach)
    bins = first.overview.bins
    if bins.max() > 4:
        size, whole = np.minimum(_CLOSER, first.volume.shape), shift.round().astype(int)
        corner = first.corners[0] + (first.core - size) // 2
        low, high = np.maximum(-whole, 0), first.volume.shape - size - np.maximum(whole, 0)
        corner = np.maximum(np.minimum(corner, high), low)
        here, there = first.volume.part(corner, size), second.volume.part(corner + whole, size)
        rest, _ = Overview(here).shift_to(Overview(there), bins)
        shift = np.where(abs(whole + rest - shift) < bins / 2, whole + rest, shift)
    return shift, peak_ratio


def matched(first: View, second: View, guess: Array) -> Match | None:
    """The shift near a guess, or None if no detail of the first is found there in the second."""
    match = None
    for _ in range(3):
        whole = guess.round().astype(int) * first.free
        match = _refined(first, second, whole, (guess - whole) * first.free)
        if match is None or abs(match.shift - whole).max() < 1.2:
            break
        guess = match.shift
    if match is None or not (sure := (match.error < _UNSURE) & first.free).any():
        return None
    return Match(match.shift * sure, np.where(sure, match.error, np.inf), match.shared)


def _refined(first: View, second: View, whole: Array, rest: Array) -> Match | None:
    """Steps from `whole + rest`, for as long as the patches that were read at `whole` reach.

    SciPy's `least_squares` does not serve: it cannot weigh each patch anew at every step.
    """
    corners = first.corners
    seen = [_seen(first, axis, whole[axis] + rest[axis]) for axis in range(3)]
    mask = seen[0][:, :, None, None] * seen[1][:, None, :, None] * seen[2][:, None, None, :]
    fixed = _detail(first, first.own_patches, corners, np.zeros(3), seen)
    slopes = [np.gradient(fixed, axis=a + 1) if first.free[a] else 0 * fixed for a in range(3)]
    rows = (np.stack([fixed, *slopes], axis=1) * mask[:, None]).reshape(len(corners), 4, -1)
    strength = _lengths(rows[:, 0])
    rows /= strength[:, None, None]
    # Each patch has its own brightness, so a slope counts only apart from the patch itself.
    rows[:, 1:] -= (rows[:, 1:] @ rows[:, 0, :, None]) * rows[:, :1]
    hessian = (rows[:, 1:] @ rows[:, 1:].swapaxes(1, 2)).astype(float)

    patches = second.patches(corners + whole)
    taken, before = np.zeros((2, 3))
    for _ in range(10):
        moved = (_detail(second, patches, corners + whole, rest, seen) * mask).reshape(
            len(rows), -1
        )
        products = (rows @ moved[:, :, None])[..., 0] / _lengths(moved)[:, None]
        correlation, gradient = products[:, 0].clip(0, 1).astype(float), products[:, 1:]
        weight = correlation**3 / (1.03 - correlation**2) * mask.mean(axis=(1, 2, 3))
        inverse = np.linalg.inv(np.tensordot(weight * correlation, hessian, 1) + 1e-6 * np.eye(3))
        step = -inverse @ (weight @ gradient)
        # Noise makes the patches seem stiffer than they are. The last step shows by how much.
        relaxation = (
            np.clip(taken @ taken / (taken @ (before - step) or 1), 0.7, 3) if taken.any() else 1
        )
        settled = taken.any() and abs(relaxation * step).max() < 0.02
        taken, before = np.clip(relaxation * step, -1, 1), step
        rest = rest + taken
        if settled or not taken.any() or abs(rest).max() > 1.5:
            break
    alike = correlation > _ALIKE
    if not alike.any():
        return None
    scatter = (weight[:, None] * gradient) @ inverse + weight[:, None] * (hessian @ step) @ inverse
    error = np.sqrt((scatter**2).sum(axis=0) + inverse.diagonal() / _DEGREES_OF_FREEDOM)
    votes = np.sqrt(strength)
    return Match(whole + rest, error, float(votes[alike].sum() / votes.sum()))


def _lengths(rows: Array) -> Array:
    return np.sqrt(np.einsum("ki,ki->k", rows, rows, dtype=np.float64)).astype(np.float32) + 1e-20


def _seen(view: View, axis: int, shift: float) -> Array:
    """Along one axis, 1 for each patch's voxels that are clear of the edges in both volumes."""
    places = view.corners[:, axis, None] + np.arange(view.core[axis])
    room = (0.9 if axis == 0 else 2) * view.free[axis]
    low, high = room - min(shift, 0), view.volume.shape[axis] - 1 - room - max(shift, 0)
    return ((places >= low) & (places <= high)).astype(np.float32)


def _detail(view: View, patches: Array, corners: Array, shift: Array, seen: list[Array]) -> Array:
    """The patches' detail at a fraction of a voxel further on.

    Centring the smoothing there takes the place of interpolation, which would favour whole voxels.
    """
    smoothers, wideners = [], []
    for axis, (n, margin) in enumerate(zip(view.core, view.margin, strict=True)):
        read, kept = np.arange(-margin, n + margin), np.arange(n)[:, None]
        places = corners[:, axis, None] + read
        inside = (places >= 0) & (places < view.volume.shape[axis])
        smoothers.append(_averages((read - kept - shift[axis]) / _FINE[axis], inside))
        wideners.append(_averages((kept.T - kept) / _COARSE, seen[axis]))
    smooth = _filtered(patches, smoothers)
    return smooth - _filtered(smooth, wideners)


def _averages(distances: Array, counted: Array) -> Array:
    """For each patch, the matrix of Gaussian averages over its counted voxels."""
    weights = np.exp(-0.5 * distances**2) * counted[:, None]
    weights /= weights.sum(axis=2, keepdims=True) + 1e-9
    return np.where(weights > 1e-7, weights, 0).astype(np.float32)


def _filtered(patches: Array, matrices: list[Array]) -> Array:
    count, depth, height, width = patches.shape
    z, y, x = matrices
    planes = (z @ patches.reshape(count, depth, -1)).reshape(count, -1, width)
    columns = (planes @ np.ascontiguousarray(x.swapaxes(1, 2))).reshape(
        count, z.shape[1], height, -1
    )
    return y[:, None] @ columns
